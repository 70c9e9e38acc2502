"""The plug-in's entries in PETSc's options database."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from petsc4py import PETSc

from spaiprec.inputs import check_choice, check_count, check_tolerance
from spaiprec.precision import resolve
from spaiprec.preconditioners.approximate.rows import Settings


@dataclass(frozen=True)
class Options:
    prefix: str  # all that stands before an option's own name, for messages
    settings: Settings
    pattern: str
    overlap: int
    workers: int

    def describe(self) -> list[str]:
        s = self.settings
        lines = [
            f"eps {s.eps:g}, precision {s.precision}, storage {s.storage}, pattern {self.pattern}",
            f"max_growth_steps {s.max_growth_steps}, max_new {s.max_new}, max_nnz {s.max_nnz}",
            f"overlap {self.overlap}, workers {self.workers}",
        ]
        return [line.lower() for line in lines]


def read_options(pc: PETSc.PC) -> Options:
    prefix = f"{pc.getOptionsPrefix() or ''}pc_spaiprec_"
    database = PETSc.Options(prefix)

    def read(name: str, default: Any, check: Callable[[Any, str], Any]) -> Any:
        value = _parsed(database.getString(name, "")) if database.hasName(name) else default
        return check(value, f"-{prefix}{name}")

    precision = read("precision", "single", resolve)
    settings = Settings(
        eps=read("eps", 0.3, check_tolerance),
        precision=precision,
        storage=read("storage", precision.name, resolve),
        max_growth_steps=read("max_growth_steps", 10, partial(_check_cap, least=0)),
        max_new=read("max_new", 6, check_count),
        max_nnz=read("max_nnz", 50, partial(_check_cap, least=1)),
    )
    patterns = ("matrix", "transpose", "diagonal")
    return Options(
        prefix=f"-{prefix}",
        settings=settings,
        pattern=read("pattern", "matrix", partial(check_choice, choices=patterns)),
        overlap=read("overlap", 2, check_count),
        workers=read("workers", 1, check_count),
    )


def _parsed(text: str) -> int | float | str:
    """The number that `text` spells, or else the text, for the checks to judge."""
    for number in int, float:
        with suppress(ValueError):
            return number(text)
    return text.lower()


def _check_cap(value: Any, name: str, least: int) -> int | None:
    return None if value == "none" else check_count(value, name, least)
