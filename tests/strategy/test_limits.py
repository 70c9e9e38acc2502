"""`max_time`, `max_memory`, and the limits of the process."""

import gc
import sys
import time
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import IterativeRefinement, MixedPrecisionGMRES, Status, gallery, ir_solve, progress
from spaiprec._runtime import deadline
from spaiprec.inputs import as_matrix
from spaiprec.operators.solver import Budget
from spaiprec.preconditioners.multilevel.preconditioner import MultilevelPreconditioner
from spaiprec.strategy import context
from spaiprec.strategy.candidates import DOUBLE_LU
from spaiprec.strategy.choices import Choices
from spaiprec.strategy.offers import Demand, Offers
from tests.processes import script
from tests.refinement.checks import failure
from tests.strategy import systems
from tests.strategy.records import assert_solved, rough


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (gallery.poisson(20), {}),
        (gallery.swirl(20), {}),
        (gallery.swirl(20), {"M": None, "solver": MixedPrecisionGMRES(restart=200)}),
    ],
    ids=["CG", "BiCGStab", "GMRES"],
)
def test_iteration_hands_back_what_it_has_when_the_time_is_up(A, options, monkeypatch):
    iterations, spend = [], Budget.spend
    monkeypatch.setattr(Budget, "spend", lambda self: (iterations.append(1), spend(self)))
    monkeypatch.setattr(deadline, "is_past", lambda: len(iterations) >= 12)
    b = rough(A)
    result = failure(A, b, rtol=1e-12, max_time=1000, **options)
    assert result.status is Status.OUT_OF_TIME and len(iterations) == 12
    assert np.linalg.norm(b - A @ result.x) < 0.5 * np.linalg.norm(b)


def test_no_time_at_all_gives_its_status_and_a_finite_x():
    A = systems.wave(100)
    assert failure(A, rough(A), max_time=1e-9).status is Status.OUT_OF_TIME


def peak_of(solve):
    solve()  # loading kernels is not the solve's memory
    tracemalloc.start()
    try:
        return solve(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_method_that_needs_too_much_memory_gives_way_to_one_that_fits():
    A = gallery.poisson(150, dimensions=2)
    b = rough(A)
    _, unlimited = peak_of(lambda: ir_solve(A, b, rtol=1e-8))
    result, peak = peak_of(lambda: ir_solve(A, b, rtol=1e-8, max_memory=0.6 * unlimited))
    assert_solved(A, b, result)
    assert peak <= 1.2 * 0.6 * unlimited


def test_memory_for_no_method_gives_its_status():
    A = systems.wave(100)
    result = failure(A, rough(A), max_memory=1e5)
    assert result.status is Status.OUT_OF_MEMORY and "max_memory" in result.message


@pytest.mark.parametrize("is_asked", [False, True])
def test_lu_that_is_found_not_to_fit_is_ordered_only_once(is_asked, monkeypatch):
    calls, room = [], 4e7

    def too_large(A, workers, most_entries):
        calls.append(most_entries)
        assert len(calls) == 1 and most_entries < np.inf

    monkeypatch.setattr(context, "analyse", too_large)
    monkeypatch.setattr(context, "available_memory", lambda: room)
    choices = Choices(max_memory=room if is_asked else None)
    offers = Offers(context.Context(as_matrix(systems.wave(150)), choices))
    for _ in range(2):
        assert offers.firm([DOUBLE_LU], (), Demand(digits=8)) is None
        offers.analyse()
    assert len(calls) == 1


def test_method_that_nothing_could_follow_is_not_left_on_a_plateau():
    A = gallery.poisson(30) - (0.3 - 0.01j) * sp.eye_array(30**3)
    assert_solved(A, rough(A), ir_solve(A, rough(A), rtol=1e-8, max_memory=1.2e7))


def test_preconditioner_that_has_failed_is_freed(monkeypatch):
    built, build = [], MultilevelPreconditioner.for_matrix

    def watched(*arguments, **options):
        built.append(weakref.ref(M := build(*arguments, **options)))
        return M

    monkeypatch.setattr(MultilevelPreconditioner, "for_matrix", watched)
    A = gallery.poisson(300, dimensions=2)
    A.setdiag(3.99)
    refine = IterativeRefinement(A, rtol=1e-8)
    assert_solved(A, rough(A), refine.solve(rough(A)))
    gc.collect()
    assert built and not any(M() for M in built)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the size of the process from /proc")
def test_cap_on_the_address_space_gives_a_status_and_no_abort():
    done = script("""
        import resource, warnings
        import numpy as np, scipy.sparse as sp
        from spaiprec import ILUPreconditioner, gallery, ir_solve

        warnings.simplefilter("ignore")
        small, A = (gallery.poisson(m) - 0.5 * sp.eye_array(m**3) for m in (20, 50))
        for M in "auto", ILUPreconditioner(small):  # so that nothing is compiled under the cap
            ir_solve(small, np.ones(20**3), M=M, rtol=1e-8, max_steps=3)
        for room in 2e6, 2e7:
            size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (int(size + room), resource.RLIM_INFINITY))
            try:
                print(ir_solve(A, np.ones(50**3), rtol=1e-8, max_steps=3).status.name)
            except MemoryError:
                print("MemoryError")
    """)
    assert set(done.stdout.split()) <= {"OUT_OF_MEMORY", "MAX_STEPS", "MemoryError"}


def test_progress_names_each_method_and_ticks_through_a_long_step(capsys, monkeypatch):
    pytest.importorskip("tqdm")
    A = systems.wave(100)
    result = ir_solve(A, rough(A), progress=True)
    assert result.stages[-1] in capsys.readouterr().err
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    shown = ""
    with progress.progress_bar(True, "Waiting", None, "step"):
        for _ in range(10_000):
            if (shown := shown + capsys.readouterr().err).count("Waiting") > 3:
                break
            time.sleep(0.001)
    assert shown.count("Waiting") > 3
