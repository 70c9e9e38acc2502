"""Vectors for the kernels, and norms that neither overflow nor underflow.

Nothing here calls the BLAS: its threads would compete with ours, and change the rounding.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spaiprec._kernels.operators import vectors as kernels
from spaiprec._runtime.layouts import BLOCK, LANES, Diagonal
from spaiprec._runtime.threads import team
from spaiprec.inputs import read_only
from spaiprec.precision import DOUBLE, Array, Format, format_of

_CACHE_LINE = 64
_SHORT = 30_000  # entries, up to which a temporary array costs less than a second pass

# A diagonal matrix is an array of n doubles, or of one that stands for all.
ONE = np.ones(1)


def padded(n: int) -> int:
    return -(-n // LANES) * LANES


def zeros(format: Format, *shape: int) -> Array:
    """Kernel vectors: zero, aligned, and with the last dimension padded to whole lanes."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape) * format.carrier.itemsize
    return _aligned(np.zeros(size + _CACHE_LINE, np.uint8)).view(format.carrier).reshape(shape)


def uninitialised(format: Format, count: int) -> Array:
    """Aligned room for numbers that a kernel is about to write."""
    memory = np.empty(count * format.carrier.itemsize + _CACHE_LINE, np.uint8)
    return _aligned(memory).view(format.carrier)


def _aligned(memory: Array) -> Array:
    """All but one cache line of these bytes, from the start of a line."""
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE
    return memory[start : start + len(memory) - _CACHE_LINE]


def block_sums(format: Format, n: int, *count: int) -> Array:
    """Scratch for the blocks' shares of a sum over n entries, or of several such sums."""
    return zeros(format, *count, n // BLOCK + 1)


def diagonal(values: Array) -> Diagonal:
    return Diagonal(values, -1 if len(values) > 1 else 0)


def largest(x: Array) -> float:
    """‖x‖∞. NaN if x holds one."""
    if x.size == 0:
        return 0.0
    if x.dtype.kind == "c" or x.size < _SHORT:
        return float(np.maximum.reduce(np.abs(x), axis=None))
    return abs(max(float(x.max()), -float(x.min())))


def exponent(size: float) -> int:
    """The e with 2^e ≤ size < 2^(e+1), kept to where 2^e and 2^-e are both normal doubles."""
    return min(max(math.frexp(size)[1] - 1, -1022), 1022) if 0 < size < math.inf else 0


def power_of_two(size: float) -> float:
    """A power of two close to `size`: scaling by it rounds nothing."""
    return 2.0 ** exponent(size)


def ldexp(x: Array, power: int) -> Array:
    """x·2^power for real or complex doubles, also where 2^power itself is out of range."""
    parts = np.ascontiguousarray(x).view(np.float64)
    with np.errstate(over="ignore", under="ignore"):
        return (parts * 2.0**power if abs(power) < 1022 else np.ldexp(parts, power)).view(x.dtype)


def inner(x: Array, y: Array) -> Any:
    """xᴴy."""
    return np.einsum("i,i", x.conj(), y).item()


def norm(x: Array) -> float:
    """‖x‖₂ of a vector of doubles."""
    with np.errstate(all="ignore"):
        squares = inner(x, x).real
        if 1e-280 < squares < 1e280:
            return math.sqrt(squares)
        unit = power_of_two(largest(x))
        x = ldexp(x, -exponent(unit))
        return unit * math.sqrt(inner(x, x).real)


def narrowed(x: Array, scale: Array, out: Array, workers: int) -> float:
    """Set the kernel vector out = scale·x / size, with its largest entry near one. Returns size."""
    size = power_of_two(largest(x) * scale[0] if len(scale) == 1 else largest(x * scale))
    kernels.narrow(team(workers, len(x)), read_only(x), diagonal(scale), 1 / size, out)
    return size


def widened(y: Array, n: int, scale: Array, size: float, workers: int) -> Array:
    """size·scale·y in double, from a kernel vector."""
    x = np.empty(n, DOUBLE.for_data(format_of(y).is_complex).dtype)
    kernels.widen(team(workers, n), y, diagonal(scale), size, x)
    return x
