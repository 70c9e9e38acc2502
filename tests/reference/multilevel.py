"""The steps of a multilevel set-up and its cycle, on dense matrices and in double.

A strength graph S is a matrix whose zeros are the weak couplings. Labels are those of the kernels.
"""

import numpy as np

FINE, ISOLATED = -1, -2
DOMINANT = 0.2


def signed_strength(A, share):
    """S, and what each row's diagonal has beyond its couplings."""
    couplings = (-A / A.diagonal()[:, None]).real
    pulls = np.maximum(couplings, 0)
    is_strong = pulls >= share * pulls.max(axis=1, keepdims=True)
    is_coupled = pulls.sum(axis=1, keepdims=True) > DOMINANT
    return pulls * is_strong * is_coupled, np.maximum(-couplings.sum(axis=1), 0)


def norm_strength(A, m, share):
    weights, nodes = np.abs(A.diagonal()) ** -0.5, len(A) // m
    blocks = (weights[:, None] * A * weights).reshape(nodes, m, nodes, m)
    sizes = np.sqrt((np.abs(blocks) ** 2).sum(axis=(1, 3)) / m)
    np.fill_diagonal(sizes, 0)
    is_strong = sizes >= share * sizes.max(axis=1, keepdims=True)
    return sizes * is_strong * (sizes.sum(axis=1, keepdims=True) > DOMINANT)


def split(S):
    """The greedy cover, with every demand counted anew when it is needed."""
    depends = S > 0
    is_open, is_coarse = depends.any(axis=1), np.zeros(len(S), bool)

    def demand(point):
        return np.count_nonzero(depends[is_open, point])

    def is_covered(point):
        return (depends[point] & is_coarse).any()

    for row in range(len(S)):
        if is_open[row] and not is_covered(row):
            best = row
            for other in np.flatnonzero(depends[row]):
                if is_open[other] and demand(other) > demand(best):
                    if is_covered(other):
                        is_open[other] = False
                    else:
                        best = other
            is_open[best], is_coarse[best] = False, True
        is_open[row] = False
    labels = np.where(depends.any(axis=1), FINE, ISOLATED)
    labels[is_coarse] = np.arange(np.count_nonzero(is_coarse))
    return labels


def _largest_three(weights, least=0.0):
    """The row with only its three largest weights, scaled to the sum of all."""
    kept, places = np.zeros_like(weights), np.argsort(weights)[-3:]
    kept[places] = weights[places]
    kept[kept < least * kept.max()] = 0
    return kept * weights.sum() / kept.sum() if kept.any() else kept


def classical_interpolation(S, slack, labels, back):
    """Extended+i. back[i, j] is how strongly j depends on i."""
    is_fine, P = labels == FINE, np.eye(len(S))[:, labels >= 0]
    direct, totals = P.copy(), np.ones(len(S))
    for row in np.flatnonzero(is_fine):
        direct[row] = _largest_three(S[row, labels >= 0])
        totals[row] = S[row, ~is_fine].sum()
    for row in np.flatnonzero(is_fine):
        shares = S[row] / (totals + back[row] * is_fine)
        P[row] = _largest_three(shares @ direct, least=0.1) / (slack[row] + shares @ totals)
    return P


def aggregate(S):
    is_coupled = S.any(axis=1)
    roots, count = np.where(is_coupled, -2, -1), 0
    for row in np.flatnonzero(is_coupled):
        members = np.append(np.flatnonzero(S[row]), row)
        if (roots[members] < 0).all():
            roots[members[is_coupled[members]]], count = count, count + 1
    labels = roots.copy()
    for row in np.flatnonzero(roots == -2):
        labels[row] = roots[np.argmax(S[row] * (roots >= 0))]
    return labels


def smoothed_aggregation(A, S, labels, modes, mass, damping):
    """P and the coarse modes, for modes that are independent on every aggregate."""
    m, k, count = len(A) // len(S), modes.shape[1], labels.max() + 1
    P, coarse_modes = np.zeros((len(A), count, k), A.dtype), np.zeros((count, k, k), A.dtype)
    for node in np.flatnonzero(labels >= 0):
        here = slice(m * node, m * node + m)
        P[here, labels[node]] += modes[here]
        for other in np.flatnonzero(labels >= 0):
            there = slice(m * other, m * other + m)
            group = labels[other if S[node, other] else node]
            P[here, group] -= damping[here, None] * (A[here, there] @ modes[there])
    for group in range(count):
        inside = np.repeat(labels == group, m)
        R = np.linalg.qr(np.sqrt(mass[inside, None]) * modes[inside], mode="r")
        coarse_modes[group] = R / R.diagonal()[:, None]
        P[:, group] = P[:, group] @ np.linalg.inv(coarse_modes[group])
    return P.reshape(len(A), -1), coarse_modes.reshape(-1, k)


def smoother(A, reach, is_scaled):
    """The diagonal SPAI, cut back where a row of |smoother·A| would sum to more than `reach`."""
    weights = np.abs(A.diagonal()) ** -0.5 if is_scaled else np.ones(len(A))
    sizes = np.abs(weights[:, None] * A * weights)
    own = sizes.diagonal()
    damping = np.minimum(own**2 / (sizes**2).sum(axis=1), reach * own / sizes.sum(axis=1))
    return damping / A.diagonal()


def cycle(A, levels, b):
    """One V-cycle. Each level is its P, its smoother as a matrix, and the weights of its steps."""
    if not levels:
        return np.linalg.solve(A, b)
    (P, S, weights), x = levels[0], np.zeros_like(b)
    for weight in weights:
        x = x + weight * (S @ (b - A @ x))
    R = P.conj().T
    x = x + P @ cycle(R @ A @ P, levels[1:], R @ (b - A @ x))
    for weight in reversed(weights):
        x = x + weight * (S @ (b - A @ x))
    return x


def forest(A, weights, share, ratios):
    """The first row of each row's tree, and each row's factor over that one's."""
    roots, factors = np.arange(len(A)), np.ones(len(A))
    sizes = np.abs(A - np.diag(A.diagonal())) * weights
    for i, j in np.argwhere((sizes > 0) & (sizes >= share * sizes.max(axis=1, keepdims=True))):
        if roots[i] != roots[j]:
            wanted = factors[i] * (A[i, j] / A[j, i] if ratios else -np.sign(A[i, j]))
            factors[roots == roots[j]] *= wanted / factors[j]
            joined = (roots == roots[i]) | (roots == roots[j])
            roots[joined] = np.argmax(joined)
            factors[joined] /= factors[roots[i]]
    return roots, factors
