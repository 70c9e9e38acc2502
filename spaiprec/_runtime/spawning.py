"""Starting a thread, where the process may not be able to."""

from __future__ import annotations

import threading
from collections.abc import Callable

from spaiprec._runtime.memory import in_address_space

# Bytes, for its stack and its first objects. If a new thread runs out of memory before it has
# reported to the one that started it, Python lets that one wait for ever.
_ROOM_FOR_A_THREAD = 2**26


def started(work: Callable[[], None]) -> threading.Thread | None:
    """A thread that runs `work`, or None if this process may start no more."""
    if in_address_space() < _ROOM_FOR_A_THREAD:
        return None
    thread = threading.Thread(target=work, name="spaiprec", daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread
