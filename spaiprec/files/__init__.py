"""Reading matrices and vectors as other programs save them, and writing solutions."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .reading import included_vector, read_matrix, read_vector
    from .writing import write_vector

__all__ = ["included_vector", "read_matrix", "read_vector", "write_vector"]


def __getattr__(name: str) -> object:
    """The readers take longer to import than a small system to solve, so they wait until used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "writing" if name == "write_vector" else "reading"
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
