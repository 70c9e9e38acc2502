"""Getting a kernel's machine code: from the build, else from the cache, else from the compiler."""

from __future__ import annotations

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

from spaiprec._runtime import built, forks, loader
from spaiprec._runtime.cache import CacheEntry
from spaiprec._runtime.declarations import Part
from spaiprec._runtime.processor import Target
from spaiprec._runtime.signatures import Signature, spelled
from spaiprec.progress import is_reporting, report

logger = logging.getLogger("spaiprec.kernels")


class Variant(NamedTuple):
    """One piece of machine code. A kernel gets its arguments in a frame, and a C function not."""

    part: Part
    signature: Signature
    target: Target
    is_wide: bool = False
    is_c_function: bool = False
    checks_bounds: bool = False

    @property
    def name(self) -> str:
        checks = " with bounds checks" if self.checks_bounds else ""
        return f"{self.part}({spelled(self.signature)}) for {self.target.name}{checks}"


class Supply:
    """Where machine code comes from. The build puts a supply of its own in place."""

    def __init__(self) -> None:
        self.has_told_terminal = False

    def object_code(self, variant: Variant) -> bytes:
        if code := built.find(variant.name):
            return code
        if loader.NEEDS_LLVM:
            _backend()  # only the build has checked that code finds its symbols without Numba
        entry = CacheEntry(variant.part.function, variant.name)
        return entry.load() or self.compile(variant, entry)

    def compile(self, variant: Variant, entry: CacheEntry) -> bytes:
        self._announce(variant)
        with _interrupt_postponed(), _backend().lock:
            code = entry.load()  # another thread may have compiled it meanwhile
            if code is None:
                code = _backend().compile_part(
                    variant.part,
                    variant.signature,
                    variant.target,
                    is_wide=variant.is_wide,
                    is_c_function=variant.is_c_function,
                    checks_bounds=variant.checks_bounds,
                )
                entry.save(code)
        return code

    def _announce(self, variant: Variant) -> None:
        logger.info("Compiling %s", variant.name)
        if is_reporting():
            report(f"spaiprec: compiling the kernel {variant.part.function.__name__}")
        elif not self.has_told_terminal:
            self.has_told_terminal = True
            # sys.stderr may be None, closed, or any object with a `write`.
            with contextlib.suppress(AttributeError, OSError, ValueError):
                if sys.stderr.isatty():
                    sys.stderr.write("spaiprec: compiling kernels, once for these precisions...\n")


supply = Supply()


def address_of(variant: Variant) -> int:
    with forks.finding_code:
        return loader.load(supply.object_code(variant))


def _backend() -> ModuleType:
    import spaiprec._runtime.codegen.backend as backend

    return backend


@contextlib.contextmanager
def _interrupt_postponed() -> Iterator[None]:
    """Hold a Ctrl-C back until the end. LLVM's callbacks would swallow it, and leave Numba broken.

    That takes as long as one kernel compiles, which is about a second.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    frames = []
    signal.signal(signal.SIGINT, lambda _, frame: frames.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if frames:
            handler(signal.SIGINT, frames[0])
