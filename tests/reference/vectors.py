"""Twins of the vector kernels. They compute in the dtype of their arguments."""

import numpy as np

LANES, BLOCK = 16, 2048


def running_sum(terms, start):
    """From left to right, rounding each addition. `sum` and `@` would accumulate in more."""
    for term in terms:
        start = start + term
    return start


def _folded(terms):
    terms = list(terms)
    while len(terms) > 1:
        rest = (len(terms) + 1) // 2
        pairs = [x + y for x, y in zip(terms, terms[rest:], strict=False)]
        terms = pairs + terms[len(pairs) : rest]
    return terms[0]


def total(terms):
    """The kernels' order: along each lane of a block, across the lanes, across the blocks."""
    zero = terms.dtype.type(0)
    blocks = [terms[first : first + BLOCK] for first in range(0, len(terms), BLOCK)]
    return _folded(
        _folded(running_sum(block[lane::LANES], zero) for lane in range(LANES)) for block in blocks
    )


def conj(x):
    return np.conj(x) if np.iscomplexobj(x) else x


def abs2(x):
    return x.real * x.real + x.imag * x.imag if np.iscomplexobj(x) else x * x


def dot(x, y):
    return total(conj(x) * y)
