"""Sharing the blocks of a loop between threads, without leaving compiled code.

The calling thread posts a task on a *board*, and helpers that wait in `serve` join in. Blocks are
claimed one by one, so a helper that is asleep, descheduled or lost in a fork delays nobody. What a
block computes never depends on who runs it.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

from spaiprec._runtime.compiler import intrinsics, kernel, part
from spaiprec._runtime.layouts import (
    ARGUMENTS,
    CLAIMED,
    GRAIN,
    INSIDE,
    LINE,
    POSTED,
    SIZE,
    TASK,
    THREADS,
    YIELD,
)
from spaiprec.precision import Array

_SPINS = 2000  # looks at the board between two offers of the core to other processes
_PATIENCE = 1000  # such offers before an idle helper goes to sleep: about a millisecond


@intrinsics
def _pointers() -> ModuleType:
    import spaiprec._runtime.codegen.pointers as module

    return module


pointers = _pointers.pointers
shifted = _pointers.shifted
prefetch = _pointers.prefetch
task = _pointers.task
_add = _pointers.add_atomically
_read = _pointers.read_atomically
_offer_core = _pointers.offer_core
_call = _pointers.call_task


@part
def _claim_blocks(board: Any, me: int) -> None:
    """Work through one's own stretch of the blocks, then help with the others'."""
    threads, size, grain = board[THREADS], board[SIZE], board[GRAIN]
    blocks = (size + grain - 1) // grain
    for turn in range(threads):
        owner = (me + turn) % threads
        first, end = blocks * owner // threads, blocks * (owner + 1) // threads
        while True:
            block = first + _add(board, CLAIMED + owner * LINE, 1)
            if block >= end:
                break
            _call(board[TASK], board[ARGUMENTS], block * grain, min(size, (block + 1) * grain))


@part
def run(team: Array, bound: tuple[int, int], size: int, grain: int) -> None:
    """Run a task on range(size), in blocks of `grain`. `team` is the board."""
    board = pointers(team)
    if board[THREADS] == 1:
        for start in range(0, size, grain):
            _call(bound[0], bound[1], start, min(size, start + grain))
        return
    board[TASK], board[ARGUMENTS], board[SIZE], board[GRAIN] = bound[0], bound[1], size, grain
    for owner in range(board[THREADS]):
        board[CLAIMED + owner * LINE] = 0
    _add(board, POSTED, 1)  # odd while a task is open
    _claim_blocks(board, 0)
    _add(board, POSTED, 1)
    looks = 0
    while _read(board, INSIDE) > 0:
        looks += 1
        if looks % (50 * _SPINS) == 0:
            _offer_core(board[YIELD])


@kernel
def serve(team: Array, me: int) -> None:
    """Help with the tasks on the board, until none has come for a while."""
    board = pointers(team)
    done, looks = 0, 0
    while looks < _PATIENCE * _SPINS:
        posted = _read(board, POSTED)
        looks += 1
        if posted != done and posted % 2 == 1:
            _add(board, INSIDE, 1)
            if _read(board, POSTED) == posted:  # still open, so the caller waits for us
                _claim_blocks(board, me)
            _add(board, INSIDE, -1)
            done, looks = posted, 0
        elif looks % _SPINS == 0:
            _offer_core(board[YIELD])
