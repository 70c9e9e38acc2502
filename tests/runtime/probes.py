"""Kernels that expose the elementary operations."""

from spaiprec._runtime.compiler import kernel
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import get, get_lanes, plain, put, sqrt


@kernel
def in_lanes(x, y, out):
    n = len(x)
    for i in range(0, n, LANES):
        a, b = get_lanes(x, i), get_lanes(y, i)
        put(out, i, a + b)
        put(out, n + i, a - b)
        put(out, 2 * n + i, a * b)
        put(out, 3 * n + i, a / b)
        put(out, 4 * n + i, a * b + a)


@kernel
def one_by_one(x, y, out):
    n = len(x)
    for i in range(n):
        a, b = get(x, i), get(y, i)
        put(out, i, a + b)
        put(out, n + i, a - b)
        put(out, 2 * n + i, a * b)
        put(out, 3 * n + i, a / b)
        put(out, 4 * n + i, a * b + a)


@kernel
def roots(x, out):
    for i in range(0, len(x), LANES):
        put(out, i, sqrt(get_lanes(x, i)))


@kernel
def first_of_many(arrays):
    return plain(get(arrays[0], 0))


@kernel
def first_value(holder):
    return holder.values[0]
