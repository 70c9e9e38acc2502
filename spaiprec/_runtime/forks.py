"""Forking while another thread compiles or imports our kernels.

Only the forking thread lives on in the child, and a lock that another one held stays locked there
for good. So a fork waits until that work is done. Nothing here imports Numba.
"""

from __future__ import annotations

import importlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from types import ModuleType

_ATTEMPTS = 100  # bounded, since the unfinished import may be the forking thread's own


class _Held(threading.local):
    def __init__(self) -> None:
        self.locks = ExitStack()


_held = _Held()
# Held while a kernel's code is found. That imports modules, and could otherwise begin just after a
# fork has seen that no import is under way.
finding_code = threading.RLock()


def _our_modules() -> dict[str, ModuleType]:
    modules = sys.modules.copy()
    return {name: module for name, module in modules.items() if name.startswith("spaiprec.")}


def _half_imported() -> list[str]:
    specs = {name: getattr(module, "__spec__", None) for name, module in _our_modules().items()}
    return [name for name, spec in specs.items() if getattr(spec, "_initializing", False)]


def _compiler_locks() -> list[AbstractContextManager[object]]:
    """Ours, Numba's, and then LLVM's, which a thread also takes to free what it has compiled."""
    of_numba = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    of_llvm = getattr(getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None), "_lock", None)
    return [lock for lock in (finding_code, of_numba, of_llvm) if lock is not None]


def _wait_for_other_threads() -> None:
    for _ in range(_ATTEMPTS):
        _release_compiler()  # an import may need it
        for name in _half_imported():
            importlib.import_module(name)  # returns when the other thread has finished it
        for lock in _compiler_locks():
            _held.locks.enter_context(lock)
        if not _half_imported():
            return


def _release_compiler() -> None:
    _held.locks.close()


def _unlock_child() -> None:
    _release_compiler()
    # Before Python 3.12 a cached property has one lock for all instances, held while it computes.
    for name, module in _our_modules().items():
        for owner in list(vars(module).values()):
            if isinstance(owner, type) and owner.__module__ == name:
                for member in vars(owner).values():
                    if isinstance(member, cached_property) and "lock" in vars(member):
                        vars(member)["lock"] = threading.RLock()


def make_safe(in_child: Callable[[], None]) -> None:
    """Guard every later fork, and call `in_child` after each."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_wait_for_other_threads,
            after_in_parent=_release_compiler,
            after_in_child=_unlock_child,
        )
        os.register_at_fork(after_in_child=in_child)
