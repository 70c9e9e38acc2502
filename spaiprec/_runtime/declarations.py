"""What a kernel may call, declared without Numba. `codegen.frontend` gives them their meaning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any


class Part:
    """A Python function that compiled code calls, and inlines."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __repr__(self) -> str:
        """A name that is the same in every process, and differs for parts that differ."""
        function = self.function
        name = f"{function.__module__}.{function.__qualname__}"
        if "<" in name:  # made by another function, perhaps one of several
            captured = [cell.cell_contents for cell in function.__closure__ or ()]
            name += f":{function.__code__.co_firstlineno}{captured}"
        return name


def part(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which only compiled code may call."""
    return Part(function)


@dataclass(frozen=True)
class Intrinsic:
    """Stands for a Numba intrinsic, whose module is imported when a kernel is compiled."""

    import_module: Callable[[], ModuleType]
    name: str


class _Intrinsics:
    def __init__(self, import_module: Callable[[], ModuleType]) -> None:
        self._import_module = import_module

    def __getattr__(self, name: str) -> Intrinsic:
        if name.startswith("__"):
            raise AttributeError(name)
        return Intrinsic(self._import_module, name)


def intrinsics(import_module: Callable[[], ModuleType]) -> Any:
    """Turns a function that imports a module of intrinsics into a stand-in for that module.

    The import is a statement, and not a string, so that the cache and PyInstaller can follow it.
    """
    return _Intrinsics(import_module)
