"""The two decorators that every kernel is compiled with."""

from __future__ import annotations

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.compiler import Compiler

if numba.config.DISABLE_JIT:
    raise ImportError("spaiprec's kernels only run compiled. Unset NUMBA_DISABLE_JIT.")

logger = logging.getLogger(__name__)

# Without Numba's runtime a kernel cannot allocate, and threads share no reference counts.
# There is no fastmath: it would undo the rounding of each operation, and double-double with it.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# `part` halves the time of compiling by reaching into Numba, and does so only up to this release.
_KNOWN_NUMBA = (0, 68)


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package.

    Numba's cache only watches a kernel's own file, and would miss a change in one of its parts.
    Numba's version is in it too, or two environments would keep overwriting each other's files.
    """
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = re.findall(rb"^from (spaiprec[\w.]+) import", source, re.MULTILINE)
    hashes = "".join(_fingerprint(name.decode()) for name in imported)
    return hashlib.sha256(source + (hashes + numba.__version__).encode()).hexdigest()[:10]


class _AnnouncingCompiler(Compiler):
    """Explains the first pause to someone at a terminal."""

    announced = False

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if not _AnnouncingCompiler.announced:
            _AnnouncingCompiler.announced = True
            if sys.stderr is not None and sys.stderr.isatty():
                print("spaiprec: compiling kernels, once for these precisions...", file=sys.stderr)
        return super().compile_extra(function)


class _LabelledFiles:
    """Numba's cache files, each labelled with the signature and the CPU that its code is for.

    Processes that compile a kernel at the same time, such as MPI ranks, can pick the same file name
    for different signatures. The index would then lead to the wrong machine code for good.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, (key, code))

    def load(self, key: Any) -> Any:
        label, code = self._files.load(key) or (None, None)
        return code if label == key else None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk. Python calls it, and it releases the GIL."""
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    options = {"nogil": True, "pipeline_class": _AnnouncingCompiler, **_OPTIONS}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError as error:
        logger.info("No writable cache, so every process compiles. Set NUMBA_CACHE_DIR: %s", error)
        return numba.njit(**options)(function)
    compiled._cache._cache_file = _LabelledFiles(compiled._cache._cache_file)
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
        return numba.njit(**options)(function)
    compiled = numba.njit(pipeline_class=_PartCompiler, **options)(function)
    template = compiled.get_call_template

    def for_wide_integers(arguments: Any, keywords: Any) -> Any:
        # Else a part is compiled anew for each integer constant and width that it is called with.
        wide = [numba.int64 if isinstance(a, numba.types.Integer) else a for a in arguments]
        return template(tuple(wide), keywords)

    compiled.get_call_template = for_wide_integers
    return compiled
