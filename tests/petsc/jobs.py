"""What the ranks do for the tests and the benchmark. They use the plug-in as a program would."""

import gc
import os
import sys
import tempfile
import threading
import warnings
import weakref
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from tests.benchmarks.applications import petsc_worker as applications
from tests.benchmarks.measure import measure
from tests.benchmarks.petsc_worker import WORLD, load, set_options
from tests.benchmarks.worker import serve
from tests.petsc.launch import SELECT


def _distribute(S, sizes=None, form="aij"):
    """S as a PETSc matrix, of which each rank holds as many rows as `sizes` says."""
    first, last = _own_rows(S.shape[0], sizes)
    rows = sp.csr_array(S)[first:last]
    shape = [
        (last - first, S.shape[0]),
        (last - first if S.shape[0] == S.shape[1] else None, S.shape[1]),
    ]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    A = PETSc.Mat().createAIJ(shape, bsize=2 if "baij" in form else 1, csr=csr)
    if form == "nest":
        return PETSc.Mat().createNest([[A]])
    if form == "shell":
        return PETSc.Mat().createPython(shape, context=object()).setUp()
    if form == "sbaij":
        A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return A if form == "aij" else A.convert(form, PETSc.Mat())


def _own_rows(n, sizes):
    ends = np.cumsum([0, *sizes]) if sizes else n * np.arange(WORLD.size + 1) // WORLD.size
    return int(ends[WORLD.rank]), int(ends[WORLD.rank + 1])


@contextmanager
def _solver(options, prefix=None):
    set_options(options)
    ksp = PETSc.KSP().create(WORLD)
    ksp.setOptionsPrefix(prefix)
    try:
        yield ksp
    finally:
        ksp.destroy()
        PETSc.garbage_cleanup(WORLD)


def _view(ksp):
    with tempfile.NamedTemporaryFile("r") as file:
        viewer = PETSc.Viewer().createASCII(file.name, comm=WORLD)
        ksp.view(viewer)
        viewer.destroy()
        return file.read()


def _dense_rows(apply, A):
    """This rank's rows of the matrix by which `apply` multiplies."""
    x, y = A.createVecs()
    own, columns = np.arange(*A.getOwnershipRange()), []
    for column in range(A.size[0]):
        x.array = own == column
        y.set(np.nan)
        apply(x, y)
        assert np.array_equal(x.array_r, own == column)
        columns.append(y.array_r.copy())
    return np.column_stack(columns)


def _ours(error):
    """The exception that the plug-in raised. Later releases of petsc4py wrap it in their own."""
    while isinstance(error, PETSc.Error):
        if error.__cause__ is None:
            raise error
        error = error.__cause__
    return error.with_traceback(None)


def is_complex():
    return np.dtype(PETSc.ScalarType).kind == "c"


def inverses(matrices, options, *, sizes=None, form="aij", prefix=None, transpose=False):
    """Give one solver each matrix in turn. For each: P and the view, or else the exception."""
    results = []
    with _solver(options, prefix) as ksp:
        for S in matrices:
            A = _distribute(S, sizes, form)
            ksp.setOperators(A)
            try:
                if not results:
                    ksp.setFromOptions()
                pc = ksp.getPC()
                pc.setUp()
                P = _dense_rows(pc.applyTranspose if transpose else pc.apply, A)
                results.append((P, _view(ksp)))
            except (ValueError, TypeError, PETSc.Error) as error:
                results.append(_ours(error))
    return results


def solve(S, options, *, sizes=None):
    """This rank's part of the x with Ax = 1, the iterations, and the view."""
    A = _distribute(S, sizes)
    x, b = A.createVecs()
    b.set(1.0)
    with _solver(options) as ksp:
        ksp.setOperators(A)
        ksp.setFromOptions()
        ksp.solve(b, x)
        return x.array_r.copy(), ksp.getIterationNumber(), _view(ksp)


def solve_on_two_grids(S, interpolation, options):
    """As `solve`, by PCMG with Galerkin's coarse matrix."""
    A, P = _distribute(S), _distribute(interpolation)
    x, b = A.createVecs()
    b.set(1.0)
    with _solver(options | {"pc_mg_galerkin": "both"}) as ksp:
        ksp.setOperators(A)
        pc = ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, P)
        ksp.setFromOptions()
        ksp.solve(b, x)
        return x.array_r.copy(), ksp.getIterationNumber(), _view(ksp)


def fails_alone(S, options):
    """What a solver raises that each rank has for itself."""
    csr = S.indptr.astype(PETSc.IntType), S.indices.astype(PETSc.IntType), S.data
    A = PETSc.Mat().createAIJ(S.shape, csr=csr, comm=PETSc.COMM_SELF)
    set_options(options)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(A)
    ksp.setFromOptions()
    try:
        ksp.setUp()
    except (ValueError, PETSc.Error) as error:
        return _ours(error)
    finally:
        ksp.destroy()


def time_steps(options):
    """Integrate y' = −√y with so long a first step that Newton's method meets a NaN Jacobian.

    Returns the reason, the failed nonlinear solves, and the error of y.
    """

    def root(y):
        return np.sqrt(np.maximum(y.array_r.real, 0))

    def function(ts, t, y, rate, f):
        f.array[:] = rate.array_r + root(y)

    def jacobian(ts, t, y, rate, shift, _, J):
        for row, value in enumerate(root(y), J.getOwnershipRange()[0]):
            J[row, row] = shift + 0.5 / value if value else np.nan
        J.assemble()

    set_options(options | {"snes_linesearch_type": "basic", "ts_adapt_type": "basic"})
    J = _distribute(sp.eye_array(8))
    y, f = J.createVecs()
    y.set(1.0)
    ts = PETSc.TS().create(WORLD)
    ts.setType("bdf")
    ts.setIFunction(function, f)
    ts.setIJacobian(jacobian, J)
    ts.setTimeStep(20.0)
    ts.setMaxTime(1.5)
    ts.setMaxSNESFailures(-1)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setFromOptions()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ts.solve(y)
    error = np.abs(y.array_r - (1 - ts.getTime() / 2) ** 2).max()
    result = ts.getConvergedReason(), ts.getSNESFailures(), error
    ts.destroy()
    return result


def solve_again(S, options, *, later=None, spoil=False):
    """Solve, change the options or put a NaN in A, and solve twice more. The views or errors."""
    A, results = _distribute(S), []
    x, b = A.createVecs()
    b.set(1.0)
    with _solver(options) as ksp:
        ksp.setOperators(A)
        ksp.setFromOptions()
        ksp.solve(b, x)
        if later:
            set_options(later)
            ksp.setFromOptions()
        if spoil:
            A[0, 0] = np.nan
            A.assemble()
        for _ in range(2):
            try:
                ksp.solve(b, x)
                results.append(_view(ksp))
            except (ValueError, PETSc.Error) as error:
                results.append(_ours(error))
    return results


def outcomes(matrices, options, *, warn="always"):
    """Give one solver each matrix in turn, as new values of the same PETSc matrix.

    For each: this rank's part of the x with Ax = 1, the reason, the warnings and the view; or else
    the exception.
    """
    A, results = _distribute(matrices[0]), []
    x, b = A.createVecs()
    b.set(1.0)
    with _solver(options) as ksp:
        ksp.setOperators(A)
        ksp.setFromOptions()
        for S in matrices:
            _distribute(S).copy(A, structure=PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter(warn)
                try:
                    ksp.solve(b, x)
                except (ValueError, PETSc.Error) as error:
                    results.append(_ours(error))
                    continue
            outcome = {"x": x.array_r.copy(), "reason": ksp.getConvergedReason()}
            outcome["warnings"] = [str(warning.message) for warning in caught]
            results.append(outcome | {"view": _view(ksp)})
    return results


def threads_started(S, options):
    started = set()
    threading.setprofile(lambda *_: started.add(threading.get_ident()))
    asked = os.environ.pop("OMP_NUM_THREADS")  # which alone would keep it to one
    try:
        solve(S, options)
    finally:
        os.environ["OMP_NUM_THREADS"] = asked
        threading.setprofile(None)
    return len(started)


def outlives_its_solver(S):
    with _solver(SELECT) as ksp:
        ksp.setOperators(_distribute(S))
        ksp.setFromOptions()
        ksp.setUp()
        pc = ksp.getPC()
        context = weakref.ref(pc.getPythonContext())
        pc.destroy()
    gc.collect()
    return context() is not None


def memory_of_a_small_share(n, options):
    """The memory that set-up adds when rank 0 owns 100 rows of a bidiagonal matrix of order n."""
    first, last = _own_rows(n, [100, n - 100])
    columns = np.arange(first, last, dtype=PETSc.IntType)[:, None] + np.array([0, 1], np.int32)
    columns[columns == n] = 0
    indptr = np.arange(0, columns.size + 1, 2, dtype=PETSc.IntType)
    csr = indptr, columns.ravel(), np.tile([4.0, -1.0], last - first)
    A = PETSc.Mat().createAIJ([(last - first, n)] * 2, csr=csr)
    with _solver(options) as ksp:
        ksp.setOperators(A)
        ksp.setFromOptions()
        return measure(ksp.getPC().setUp)[2]


def timed(path, options, *, and_solve=True):
    """The costs of set-up, and of a solve with b = 1, on this rank."""
    A, b = load(path)
    x = A.createVecRight()
    with _solver(options) as ksp:
        ksp.setOperators(A)
        ksp.setFromOptions()
        pc = ksp.getPC()
        _, set_up, peak = measure(pc.setUp, barrier=WORLD.barrier)
        costs = {"set-up": set_up, "peak": peak, "view": _view(ksp)}
        if and_solve:
            costs["solve"] = measure(lambda: ksp.solve(b, x), barrier=WORLD.barrier)[1]
            costs |= {"iterations": ksp.getIterationNumber(), "x": x.array_r.tobytes()}
    return costs


def timed_application(path, options):
    """The costs of set-up, the smoothers' included, and of the solve of an application."""
    A, b = applications.load(path)
    x = A.createVecRight()
    with _solver(options) as ksp:
        ksp.setOperators(A)
        ksp.setFromOptions()

        def set_up():
            ksp.setUp()
            ksp.setUpOnBlocks()

        _, set_up_seconds, peak = measure(set_up, barrier=WORLD.barrier)
        solve_seconds = measure(lambda: ksp.solve(b, x), barrier=WORLD.barrier)[1]
        return {
            "set-up": set_up_seconds,
            "solve": solve_seconds,
            "peak": peak,
            "iterations": ksp.getIterationNumber(),
            "x": x.array_r.tobytes(),
            "view": _view(ksp),
        }


def _answer(job, arguments, keywords):
    return {"result": globals()[job](*arguments, **keywords)}


if __name__ == "__main__":
    serve(sys.argv[1], _answer, rank=WORLD.rank)
