"""The instructions of the dense kernels, which `_runtime/codegen/tiles.py` describes."""

from __future__ import annotations

from types import ModuleType

from spaiprec._runtime.declarations import intrinsics

FLUSH_TO_ZERO = 0x8000  # the bit in x86's control register


@intrinsics
def _tiles() -> ModuleType:
    import spaiprec._runtime.codegen.tiles as module

    return module


first_lanes = _tiles.first_lanes
larger_parts = _tiles.larger_parts
magnitude = _tiles.magnitude
minus_product = _tiles.minus_product
pass_columns = _tiles.pass_columns
subtract_product = _tiles.subtract_product

as_words = _tiles.as_words
atomic_add = _tiles.atomic_add
atomic_exchange = _tiles.atomic_exchange
atomic_read = _tiles.atomic_read
flush_subnormals = _tiles.flush_subnormals
on_stack = _tiles.on_stack
