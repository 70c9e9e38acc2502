"""The time by which the solve on this thread has to end."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Seconds. An iteration that sees `is_past` gets this long to hand back what it has reached.
_GRACE = 0.3


class OutOfTimeError(Exception):
    """Ends a set-up or an iteration at the deadline. The solve makes a status of it."""


class _Deadline(threading.local):
    at = math.inf


_deadline = _Deadline()


def after(seconds: float | None) -> float:
    """The deadline so many seconds from now."""
    return math.inf if seconds is None else time.monotonic() + seconds


@contextmanager
def until(at: float) -> Iterator[None]:
    """A solve inside another one, as in a callback, has a deadline of its own."""
    outer, _deadline.at = _deadline.at, at
    try:
        yield
    finally:
        _deadline.at = outer


def is_past() -> bool:
    return _deadline.at < math.inf and time.monotonic() > _deadline.at


def check() -> None:
    """Long work calls this wherever it pauses for a Ctrl-C."""
    if _deadline.at < math.inf and time.monotonic() > _deadline.at + _GRACE:
        raise OutOfTimeError
