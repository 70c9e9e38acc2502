"""Twins of the passes of GMRES and BiCGStab. They compute in the dtype of their arguments."""

import numpy as np

from tests.reference.vectors import abs2, conj, dot, running_sum


def gram_schmidt(basis, w):
    """Modified Gram-Schmidt. Returns the coefficients and what is left of w."""
    column = []
    for v in basis:
        column.append(dot(v, w))
        w = w - column[-1] * v
    return column, w


def normalise(w):
    squares = dot(w, w)
    length = np.sqrt(squares.real if np.iscomplexobj(w) else squares)
    return w / length, length


def givens(column, rotations, g):
    """Make a Hessenberg column triangular. `rotations` and g each gain an entry."""
    h, j = list(column), len(rotations)
    for k, (c, s) in enumerate(rotations):
        h[k], h[k + 1] = conj(c) * h[k] + conj(s) * h[k + 1], c * h[k + 1] - s * h[k]
    unit = max(abs(h[j]), abs(h[j + 1]))
    upper, lower = h[j] / unit, h[j + 1] / unit
    length = np.sqrt(abs2(upper) + abs2(lower))
    c, s = upper / length, lower / length
    rotations.append((c, s))
    g[j:] = conj(c) * g[j], -(s * g[j])
    return [*h[:j], length * unit]


def back_substitute(columns, g):
    y = list(g[: len(columns)])
    for j in reversed(range(len(columns))):
        y[j] = y[j] / columns[j][j]
        for k in range(j):
            y[k] = y[k] - y[j] * columns[j][k]
    return y


def gmres_cycle(apply, v, steps):
    """GMRES for a right-hand side v of unit length. Returns x, the residual norms and the basis."""
    basis, columns, rotations, g, norms = [v], [], [], [v.dtype.type(1)], []
    for _ in range(steps):
        column, w = gram_schmidt(basis, apply(basis[-1]))
        w, length = normalise(w)
        basis.append(w)
        columns.append(givens([*column, length], rotations, g))
        norms.append(float(abs(g[-1])))
    terms = (y * v for y, v in zip(back_substitute(columns, g), basis, strict=False))
    return running_sum(terms, np.zeros_like(v)), norms, basis


def bicgstab_sums(y, shadow, s):
    return dot(shadow, y), dot(y, s), dot(y, y), dot(shadow, s)


def bicgstab_half_step(r, v, alpha):
    return r - alpha * v


def bicgstab_full_step(y, s, p, v, t, alpha, omega, beta):
    """The new iterate, residual and direction."""
    r = s - omega * t
    return y + (alpha * p + omega * s), r, r + beta * (p - omega * v)


def inner(x, y, is_bilinear):
    """xᴴy, or xᵀy."""
    return dot(x.conj() if is_bilinear else x, y)


def cg_step(y, r, p, q, alpha, is_bilinear):
    """The new iterate and residual, and the sums ‖r‖², ‖y‖² and qᴴr."""
    y, r = y + alpha * p, r - alpha * q
    return y, r, (dot(r, r).real, dot(y, y).real, inner(q, r, is_bilinear))


def cg_turn(p, z, r, beta, is_bilinear):
    """The new direction and its slope."""
    p = z + beta * p
    return p, inner(p, r, is_bilinear)
