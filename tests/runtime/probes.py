"""Kernels that expose the elementary operations."""

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import LANES
from spaiprec._runtime.numbers import get, get_lanes, plain, put, sqrt
from spaiprec._runtime.parallel import pointers, run, shifted, task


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


@kernel
def echo(flag, count, real, number, nothing=None):
    return flag, count, real, number, nothing


@kernel
def corner(matrix):
    return matrix[matrix.shape[0] - 1, matrix.shape[1] - 1], matrix.size


@kernel
def refuse(x):
    if x:
        raise ValueError


@part
def _write_in_a_task(start, stop, x, at):
    x[at] = 1.0


@kernel
def reach(team, x, y, way, at):
    """Touch x[at] in one of five ways, and y nowhere."""
    pointer = pointers(x)
    if way == 0:
        x[at] = 1.0
    elif way == 1:
        return shifted(pointer, 8)[at - 8]
    elif way == 2:
        put(pointer, at - LANES + 1, get_lanes(x, 0) + 1.0)
    elif way == 3:
        run(team, task(_write_in_a_task, (x, at)), 1, 1)
    else:
        for i in range(min(at, 0), max(at + 1, 1)):  # which LLVM turns into a call of memset
            pointer[i] = 0.0
    return 0.0
