"""The two decorators that every kernel is compiled with."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from spaiprec._runtime.cache import KernelCache, fingerprint

if numba.config.DISABLE_JIT:
    raise ImportError("spaiprec's kernels only run compiled. Unset NUMBA_DISABLE_JIT.")

# Without Numba's runtime a kernel cannot allocate, and threads share no reference counts.
# There is no fastmath: it would undo the rounding of each operation, and double-double with it.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# `part` halves the time of compiling by reaching into Numba, and does so only up to this release.
_KNOWN_NUMBA = (0, 68)


class _AnnouncingCompiler(Compiler):
    """Explains the first pause to someone at a terminal."""

    announced = False

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if not _AnnouncingCompiler.announced:
            _AnnouncingCompiler.announced = True
            # sys.stderr may be None, closed, or any object with a `write`.
            with contextlib.suppress(AttributeError, OSError, ValueError):
                if sys.stderr.isatty():
                    sys.stderr.write("spaiprec: compiling kernels, once for these precisions...\n")
        return super().compile_extra(function)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    """Even before it compiles, Numba takes locks. A fork waits for this one, and so for those."""
    with global_compiler_lock:
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk. Python calls it, and it releases the GIL."""
    # The name of the machine code must differ for kernels that differ.
    function.__qualname__ += f"_{fingerprint(function.__module__)}"
    compiled = _jit(function, nogil=True, pipeline_class=_AnnouncingCompiler, **_OPTIONS)
    compiled._cache = KernelCache(function)
    return compiled


class _PartCompiler(Compiler):
    """Leaves a part as LLVM IR, to be optimised once inside the kernels that use it.

    Numba would optimise it and generate its machine code too, and again at each level of nesting.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)

        def leave_as_ir() -> None:
            engine = library.codegen._engine
            library._codegen = SimpleNamespace(_engine=engine, set_env=lambda *_: None)
            library._finalized = True

        library._optimize_final_module = lambda: None
        library._finalize_final_module = leave_as_ir
        self.state.library = library
        return super().compile_extra(function)


def part(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which only compiled code may call."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    if numba.version_info.short > _KNOWN_NUMBA:
        return _jit(function, **options)
    compiled = _jit(function, pipeline_class=_PartCompiler, **options)
    template = compiled.get_call_template

    def for_wide_integers(arguments: Any, keywords: Any) -> Any:
        # Else a part is compiled anew for each integer constant and width that it is called with.
        wide = [numba.int64 if isinstance(a, numba.types.Integer) else a for a in arguments]
        return template(tuple(wide), keywords)

    compiled.get_call_template = for_wide_integers
    return compiled
