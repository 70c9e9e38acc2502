import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from spaiprec import SPAIPreconditioner, gallery, gmres, ir_solve
from spaiprec._runtime import spawning, threads
from tests.kernels.arrays import random_matrix
from tests.processes import script

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


@pytest.fixture(scope="module", params=["grid", "scattered"])
def problem(request):
    """Large enough that vectors, too, are shared between threads."""
    A = gallery.swirl(38) if request.param == "grid" else random_matrix(54_000, diagonal=4)
    return A, np.random.default_rng(0).standard_normal(A.shape[0])


def results(A, b, workers):
    M = SPAIPreconditioner(A, 0.4, workers=workers)
    P, x = M.tocsr(), gmres(A, b, M=M, restart=8, maxiter=2, workers=workers)[0]
    refined = ir_solve(A, b, rtol=1e-6, workers=workers).x
    return [part.tobytes() for part in (P.indptr, P.indices, P.data, M.T @ b, x, refined)]


def test_results_are_the_same_bit_for_bit_for_any_number_of_threads(problem):
    alone = results(*problem, 1)
    for workers in 2, 5:
        assert results(*problem, workers) == alone


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_process_that_may_start_too_few_threads_works_with_those_it_has(allowed, monkeypatch):
    A, b, start = gallery.swirl(38), np.ones(38**3), threading.Thread.start

    def start_if_allowed(thread):
        if len(our_threads()) >= allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    def solve(workers):
        M = SPAIPreconditioner(A, 0.5, workers=workers)
        return gmres(A, b, M=M, restart=8, maxiter=1, workers=workers)[0].tobytes()

    wait_until_idle()
    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    assert solve(4) == solve(1)
    assert threads.aside(lambda: 7) == 7


def test_no_thread_is_started_where_it_could_run_out_of_addresses(monkeypatch):
    monkeypatch.setattr(spawning, "in_address_space", lambda: 1e6)
    assert threads.aside(threading.get_ident) == threading.get_ident()


def test_a_sandbox_that_hides_the_limits_leaves_the_cores_of_the_machine(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "sched_getaffinity", refuse, raising=False)
    monkeypatch.setattr(type(tmp_path), "read_text", refuse)
    assert threads._cores() == os.cpu_count()
    assert threads._container_quota.__wrapped__() is None


def test_several_threads_solve_at_once_with_one_preconditioner(problem):
    A, b = problem
    M = SPAIPreconditioner(A, 0.5, workers=2)

    def solve(shift):
        x = gmres(A, b + shift, M=M, restart=8, maxiter=2, workers=2)[0]
        return (M.T @ x).tobytes(), SPAIPreconditioner(A, 0.5 + shift / 9, workers=2).nnz

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(4))) == [solve(shift) for shift in range(4)]


@on_posix
def test_a_forked_child_solves_with_threads_of_its_own():
    script("""
        import multiprocessing, threading
        import numpy as np, spaiprec

        A, b = spaiprec.gallery.swirl(38), np.ones(38**3)

        def solve(_):
            M = spaiprec.SPAIPreconditioner(A, 0.5, workers=2)
            x, _ = spaiprec.gmres(A, b, M=M, maxiter=1, workers=2)
            return x.tobytes(), any(t.name == "spaiprec" for t in threading.enumerate())

        in_parent = solve(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map_async(solve, range(2)).get(100) == [in_parent] * 2
    """)


def our_threads():
    return {thread for thread in threading.enumerate() if thread.name == "spaiprec"}


def wait_until_idle():
    for thread in our_threads():
        thread.join(30)
    assert not our_threads()


@pytest.mark.parametrize(
    ("workers", "variable", "helpers"), [(1, "4", 0), (None, "1", 0), (3, "1", 2)]
)
def test_no_more_threads_work_than_the_limit_allows(workers, variable, helpers, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    A, started, start = gallery.swirl(38), [], threading.Thread.start
    wait_until_idle()
    monkeypatch.setattr(threading.Thread, "start", lambda t: started.append(t) or start(t))
    M = SPAIPreconditioner(A, 0.5, workers=workers)
    assert bool(started) == bool(helpers)
    alive = []
    watch = {"callback": lambda _: alive.append(len(our_threads())), "callback_type": "pr_norm"}
    gmres(A, np.ones(38**3), M=M, maxiter=1, workers=workers, **watch)
    ir_solve(A, np.ones(38**3), rtol=1e-2, workers=workers)
    assert max(alive) == helpers and bool(started) == bool(helpers)


def test_a_small_solve_starts_no_thread():
    A = gallery.convection(10)
    wait_until_idle()
    gmres(A, np.ones(1000), workers=4)
    assert not our_threads()


@pytest.mark.parametrize(
    ("cores", "quota", "variable", "expected"),
    [(8, None, "", 8), (3, 4, "5", 3), (8, 2, "5", 2), (8, 6, "4,2", 4)]
    + [(8, None, junk, 8) for junk in ("0", "-1", "many")],
)
@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_the_default_is_the_tightest_limit(cores, quota, variable, expected, name, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)
    monkeypatch.setattr(threads, "_container_quota", lambda: quota)
    monkeypatch.setenv(name, variable)
    assert threads.resolve_workers(None) == expected
    assert threads.resolve_workers(np.int64(11)) == 11


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_a_change_of_affinity_is_noticed():
    allowed = os.sched_getaffinity(0)
    threads.resolve_workers(None)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert threads.resolve_workers(None) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, None),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu.max": "100000 0"}, None),
        ({"cpu.max/a folder, which cannot be read": ""}, None),
        ({"cpu.max": "50000 100000"}, 1),
        ({"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "800000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ({"cpu/pod/job/cpu.cfs_quota_us": "400000", "cpu/pod/job/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_a_containers_quota_is_read_from_either_kind_of_control_group(files, cores, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": "3:cpu,cpuacct:/pod/job\n0::/pod/job"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads._container_quota(tmp_path) == cores


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2"])
def test_a_bad_thread_count_is_named(workers):
    with pytest.raises(ValueError, match="workers must be a positive integer or None"):
        threads.resolve_workers(workers)


def test_an_error_on_another_thread_is_raised_by_the_caller():
    def job(stop):
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError("no workspace")
        assert stop.wait(30)

    with pytest.raises(MemoryError, match="no workspace"):
        threads.share(job, 2)
    with pytest.raises(MemoryError, match="no workspace"):
        threads.aside(lambda: job(None))


def work(kind, tolerance):
    A, limits = gallery.poisson(400, dimensions=2), {"precision": "double", "workers": 2}
    if kind == "gmres":
        return gmres(A, np.ones(400**2), rtol=tolerance, restart=2, workers=2)
    limits |= {"max_growth_steps": None, "max_nnz": 100 if kind == "many rows" else None}
    return SPAIPreconditioner(A, tolerance, **limits)


@on_posix
@pytest.mark.parametrize("kind", ["gmres", "many rows", "one long row"])
def test_ctrl_c_stops_long_work_and_its_threads(kind):
    work(kind, 0.99)  # compile
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    begun = time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            work(kind, 1e-30)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    wait_until_idle()
    assert time.monotonic() - begun < 40  # no timing: left alone, the work takes minutes at least
    A = gallery.convection(38)
    assert gmres(A, np.ones(38**3), rtol=0.5, workers=2)[1] == 0
