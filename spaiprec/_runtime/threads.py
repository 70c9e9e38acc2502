"""How many threads to use, and the pool that runs them.

Where no thread can be started, the caller works alone.
"""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, partial
from numbers import Integral
from pathlib import Path
from typing import TypeVar

import numpy as np

from spaiprec._runtime import deadline, forks
from spaiprec._runtime.control_groups import MOUNT, own_groups, read
from spaiprec._runtime.layouts import CLAIMED, LINE, THREADS, YIELD
from spaiprec._runtime.parallel import serve
from spaiprec._runtime.spawning import started
from spaiprec.precision import Array

Result = TypeVar("Result")

_SHARED_FROM = 50_000  # entries; a shorter loop is over before a second thread has joined it
_RETIRE_AFTER = 1.0  # seconds without work, after which a helper thread ends
_LIMITING_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


def resolve_workers(workers: int | None) -> int:
    """The thread count: `workers`, or else the cores that this process may use."""
    if workers is None:
        limits = [_cores(), _container_quota(), *map(_asked_for, _LIMITING_VARIABLES)]
        return min(limit for limit in limits if limit)
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a positive integer or None, but got {workers!r}.")
    return int(workers)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        with contextlib.suppress(OSError):  # a sandbox may forbid the question
            return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _asked_for(variable: str) -> int | None:
    count = os.environ.get(variable, "").split(",")[0].strip()
    return int(count) if count.isdecimal() else None


@cache
def _container_quota(root: Path = Path("/")) -> int | None:
    """The smallest CPU quota, in cores, of this process's control groups and their parents."""
    mount, cores = root / MOUNT, []
    for group in own_groups(root):
        words = read(mount / group / "cpu.max").split()
        if not words:  # the first version of control groups has a file for each
            files = (mount / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period"))
            words = [read(file).strip() for file in files]
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            cores.append(math.ceil(int(words[0]) / int(words[1])))
    return min(cores, default=None)


def _new_board(threads: int) -> Array:
    board = np.zeros(CLAIMED + threads * LINE, np.int64)
    board[THREADS] = threads
    if threads > 1:
        if sys.platform == "win32":
            offer_core = ctypes.windll.kernel32.SwitchToThread
        else:
            offer_core = ctypes.CDLL(None).sched_yield
        board[YIELD] = ctypes.cast(offer_core, ctypes.c_void_p).value or 0
    return board


class _Helper:
    """A thread that runs the jobs it is given. It starts on demand, and ends when left idle."""

    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.lock = threading.Lock()
        self.alive = self.serving = False

    def give(self, job: Callable[[], None]) -> bool:
        """False if there is no thread to run it."""
        with self.lock:
            self.alive = self.alive or started(self._work) is not None
            if self.alive:
                self.jobs.put(job)
            return self.alive

    def serve(self, board: Array, me: int) -> None:
        serve(board, me)
        self.serving = False

    def _work(self) -> None:
        while True:
            with contextlib.suppress(queue.Empty):
                self.jobs.get(timeout=_RETIRE_AFTER)()
                continue
            with self.lock:
                if self.jobs.empty():
                    self.alive = False
                    return


class _Teams(threading.local):
    """Each calling thread has boards and helpers of its own, so solves can run side by side."""

    def __init__(self) -> None:
        self.by_size: dict[int, tuple[Array, list[_Helper]]] = {}

    def get(self, workers: int) -> tuple[Array, list[_Helper]]:
        if workers not in self.by_size:
            serve.prepare(_ALONE, 1)  # here, where the caller sees an error
            helpers = [_Helper() for _ in range(workers - 1)]
            self.by_size[workers] = _new_board(workers), helpers
        return self.by_size[workers]


_teams = _Teams()
_ALONE = _new_board(1)
forks.make_safe(in_child=lambda: _teams.by_size.clear())


def team(workers: int, entries: int) -> Array:
    """The board for a kernel that is about to touch this many entries, its helpers woken."""
    deadline.check()
    if workers == 1 or entries < _SHARED_FROM:
        return _ALONE
    board, helpers = _teams.get(workers)
    for me, helper in enumerate(helpers, 1):
        if not helper.serving:
            try:
                helper.serving = True
                if not helper.give(partial(helper.serve, board, me)):
                    helper.serving = False
                    break
            except BaseException:
                helper.serving = False  # or a Ctrl-C here would cost every later solve this helper
                raise
    return board


def aside(call: Callable[[], Result]) -> Result:
    """`call()`, on another thread: this one stays in Python, where it can see a Ctrl-C."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    if (thread := started(work)) is None:
        return call()
    _wait_for(thread)
    return future.result()


def _wait_for(thread: threading.Thread) -> None:
    while thread.is_alive():
        thread.join(0.1)  # an endless wait is deaf to Ctrl-C on some systems
        deadline.check()


def share(job: Callable[[threading.Event], None], workers: int) -> None:
    """Run `job(stop)` on this thread and on up to `workers - 1` others, and wait for them all.

    An exception in any of them, Ctrl-C included, sets `stop` and is raised here.
    """
    stop = threading.Event()
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            job(stop)
        except BaseException as error:
            errors.append(error)
            stop.set()

    try:
        others = [started(guarded) for _ in range(workers - 1)]
        job(stop)
        for thread in filter(None, others):
            _wait_for(thread)
    finally:
        stop.set()
    if errors:
        raise errors[0]
