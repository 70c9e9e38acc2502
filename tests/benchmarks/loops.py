"""Whole programs with one matrix, against SciPy: python -m tests.benchmarks.loops [LOOP ...]

Set-up is included. The contenders take turns, and the figures are medians.
"""

import argparse
import time

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.integrate import solve_ivp

import spaiprec
from spaiprec import gallery


def heat(side, steps, dimensions=2):
    """Backward Euler, from a smooth start and with a source."""
    L = gallery.poisson(side, dimensions=dimensions)
    A = sp.csc_array(sp.eye_array(L.shape[0]) + 10 * L)
    start, source = 1 + np.sin(np.arange(L.shape[0]) / side), np.full(L.shape[0], 0.01)

    def program(set_up):
        solve, u = set_up(A), start
        for _ in range(steps):
            u = solve(u + source)
        return u

    return program


def shift_invert():
    K = sp.csc_array(gallery.poisson(190, dimensions=2))
    start = np.cos(np.arange(K.shape[0]))

    def program(set_up):
        inverse = sla.LinearOperator(K.shape, set_up(K), dtype=float)
        return np.sort(sla.eigsh(K, 10, sigma=0, v0=start, OPinv=inverse)[0])

    return program


def whole_inverse():
    A, B = sp.csc_array(gallery.poisson(49, dimensions=2)), np.eye(49**2)
    return lambda set_up: set_up(A)(B)


LOOPS = {
    "heat-90000": lambda: heat(300, 100),
    "heat-10000": lambda: heat(100, 400),
    "rod": lambda: heat(1000, 2000, dimensions=1),
    "shift-invert": shift_invert,
    "inverse": whole_inverse,
}
SET_UPS = {
    "SciPy": lambda A: sla.splu(A).solve,
    "factorized": spaiprec.factorized,
    "splu": lambda A: spaiprec.splu(A).solve,
}


def race(contenders, rounds):
    """Prints each time, and its ratio to the first contender's, whose answer all must give."""
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        answers = []
        for name, run in contenders.items():
            start = time.perf_counter()
            answers.append(run())
            times[name].append(time.perf_counter() - start)
        for answer in answers:
            np.testing.assert_allclose(answer, answers[0], atol=1e-3 * abs(answers[0]).max())
    medians = {name: np.median(values) for name, values in times.items()}
    first = next(iter(medians.values()))
    print(*(f"{name} {t:.3f} s ({t / first:.2f})" for name, t in medians.items()), sep=", ")


def sources():
    """128 point sources on a cube of 64,000 unknowns."""
    from pypardiso import PyPardisoSolver

    A = gallery.poisson(40)
    B = np.zeros((A.shape[0], 128), order="F")
    B[np.random.default_rng(0).choice(len(B), 128), np.arange(128)] = 1

    def pardiso():
        solver = PyPardisoSolver(mtype=2)  # Cholesky
        X = solver.solve(sp.csr_matrix(sp.triu(A)), B)
        solver.free_memory(everything=True)
        return X

    return {
        "PARDISO": pardiso,
        "spsolve": lambda: spaiprec.spsolve(A, B),
        "ir_solve": lambda: spaiprec.ir_solve(A, B).x,
    }


def stiff():
    """Fisher's equation on a cube of 13,824 unknowns."""
    L = 6 * gallery.poisson(24)
    start = np.random.default_rng(0).random(L.shape[0])

    def integrate(method):
        def jacobian(t, y):
            return sp.csc_array(sp.diags_array(1 - 2 * y) - L)

        found = solve_ivp(lambda t, y: y * (1 - y) - L @ y, (0, 1), start, method, jac=jacobian)
        return found.y[:, -1]

    return {"SciPy": lambda: integrate("BDF"), "spaiprec.BDF": lambda: integrate(spaiprec.BDF)}


def main():
    others = {"sources": sources, "stiff": stiff}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loops", nargs="*", default=[*LOOPS, *others])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.loops:
        print(f"{name:<13}", end="", flush=True)
        if name in others:
            race(others[name](), arguments.rounds)
        else:
            program = LOOPS[name]()
            race({key: lambda f=f, p=program: p(f) for key, f in SET_UPS.items()}, arguments.rounds)


if __name__ == "__main__":
    main()
