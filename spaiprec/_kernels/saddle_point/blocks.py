"""Taking a vector apart into blocks, and joining them, in the format of the vectors."""

from __future__ import annotations

from typing import Any

from spaiprec._runtime.compiler import kernel, part
from spaiprec._runtime.layouts import BLOCK, Diagonal
from spaiprec._runtime.numbers import get, like, put
from spaiprec._runtime.parallel import run, task
from spaiprec.precision import Array


@part
def _add_taken_block(start: int, stop: int, x: Any, places: Any, out: Any) -> None:
    for i in range(start, stop):
        put(out, i, get(out, i) + get(x, places[i]))


@kernel
def add_taken(team: Array, x: Array, places: Array, out: Array) -> None:
    """out += x[places]."""
    run(team, task(_add_taken_block, (x, places, out)), len(places), BLOCK)


@part
def _place_block(start: int, stop: int, x: Any, places: Any, out: Any) -> None:
    for i in range(start, stop):
        put(out, places[i], get(x, i))


@kernel
def place(team: Array, x: Array, places: Array, out: Array) -> None:
    """out[places] = x."""
    run(team, task(_place_block, (x, places, out)), len(places), BLOCK)


@part
def _add_scaled_block(start: int, stop: int, x: Any, d: Diagonal, out: Any) -> None:
    for i in range(start, stop):
        put(out, i, get(out, i) + get(x, i) * like(out, get(d.values, i & d.mask)))


@kernel
def add_scaled(team: Array, n: int, x: Array, d: Diagonal, out: Array) -> None:
    """out += d·x, for the first n entries."""
    run(team, task(_add_scaled_block, (x, d, out)), n, BLOCK)
