"""Products of small dense blocks, which are defined in `_runtime/codegen/blocks.py`."""

from types import ModuleType

from spaiprec._runtime.compiler import intrinsics


@intrinsics
def _blocks() -> ModuleType:
    import spaiprec._runtime.codegen.blocks as module

    return module


add_block_product = _blocks.add_block_product
row_product = _blocks.row_product
