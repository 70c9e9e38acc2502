"""The time of a call and, on Linux with glibc, its peak memory."""

import ctypes
import gc
import re
import statistics
import time
from pathlib import Path

import numpy as np


def _status_bytes(field):
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.search(rf"^{field}:\s*(\d+) kB", status, re.MULTILINE)[1])


def measure(call, *, barrier=lambda: None):
    """Return ``call()``, its seconds, and the most that it added to the resident memory.

    The kernel does the counting, so allocations in C and in compiled kernels are seen. Processes
    that work together pass their `barrier`.
    """
    gc.collect()
    # Memory that an earlier call freed would be used again without being counted.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets VmHWM
    before = _status_bytes("VmRSS")
    barrier()
    start = time.perf_counter()
    result = call()
    barrier()
    seconds = time.perf_counter() - start
    return result, seconds, max(_status_bytes("VmHWM") - before, 0)


def clocked(call, *arguments, **options):
    """The result of the call, and its seconds."""
    started = time.perf_counter()
    result = call(*arguments, **options)
    return result, time.perf_counter() - started


def timed(call):
    return clocked(call)[1]


def medians(*calls, rounds=15):
    """The median seconds of each call, taken in turn after one round to warm up."""
    times = [[timed(call) for call in calls] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def fastest(calls, rounds):
    """The least time and the result of each call. They take turns, after one run to warm up."""
    results = [call() for call in calls]
    return np.min([[timed(call) for call in calls] for _ in range(rounds)], axis=0), results
