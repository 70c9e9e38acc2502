"""The plug-in's entries in PETSc's options database, and their defaults in each role."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from petsc4py import PETSc

from spaiprec.inputs import check_choice, check_count, check_tolerance
from spaiprec.precision import Format, resolve
from spaiprec.preconditioners.approximate.rows import Settings

Value = TypeVar("Value")

# A preconditioner is not told who owns it, but each owner leaves its mark in the prefix.
_SMOOTHER_MARKS = ("mg_levels_", "mg_fine_")
_PART_MARKS = ("sub_", "redundant_", "telescope_", "pc_bddc_")  # may have fewer ranks than it
_INNER_MARKS = (*_PART_MARKS, "mg_", "fieldsplit_", "ksp_")


class Defaults(NamedTuple):
    """The options whose defaults depend on the method and on its role."""

    eps: float
    pattern: str
    threshold: float
    max_growth_steps: int
    max_new: int
    max_nnz: int
    exact_below: int | None = None  # None if the method has no such option


@dataclass(frozen=True)
class Options:
    prefix: str  # all that stands before an option's own name, for messages
    is_inner: bool  # it serves another preconditioner
    is_smoother: bool
    settings: Settings
    pattern: str
    threshold: float
    exact_below: int
    overlap: int
    workers: int
    on_failure: str

    @property
    def grows(self) -> bool:
        return self.settings.max_growth_steps != 0

    def describe(self) -> list[str]:
        s = self.settings
        exact = f", exact_below {self.exact_below}" if self.exact_below else ""
        lines = [
            f"eps {s.eps:g}, precision {s.precision}, storage {'auto' if s.narrows else s.storage}",
            f"pattern {self.pattern}, threshold {self.threshold:g}{exact}",
            f"max_growth_steps {s.max_growth_steps}, max_new {s.max_new}, max_nnz {s.max_nnz}",
            f"overlap {self.overlap}, workers {self.workers}, on_failure {self.on_failure}",
        ]
        return [line.lower() for line in lines]


def read_options(pc: PETSc.PC, alone: Defaults, as_smoother: Defaults) -> Options:
    owner = pc.getOptionsPrefix() or ""
    prefix = f"{owner}pc_spaiprec_"
    database = PETSc.Options(prefix)

    def read(name: str, default: object, check: Callable[..., Value]) -> Value:
        value = _parsed(database.getString(name, "")) if database.hasName(name) else default
        return check(value, f"-{prefix}{name}")

    is_smoother = any(mark in owner for mark in _SMOOTHER_MARKS)
    defaults = as_smoother if is_smoother else alone
    # The ranks outside a part's communicator would never hear of an exception.
    is_part = any(mark in owner for mark in _PART_MARKS)
    others_would_wait = is_part and pc.comm.size < PETSc.COMM_WORLD.size

    precision = read("precision", "single", resolve)
    storage = read("storage", precision.name, _check_storage)
    steps = read("max_growth_steps", defaults.max_growth_steps, partial(_check_cap, least=0))
    settings = Settings(
        eps=read("eps", defaults.eps, check_tolerance),
        precision=precision,
        storage=storage or precision,
        narrows=storage is None,
        max_growth_steps=steps,
        max_new=read("max_new", defaults.max_new, check_count),
        max_nnz=read("max_nnz", defaults.max_nnz, partial(_check_cap, least=1)),
    )
    exact_below = 0
    if defaults.exact_below is not None:
        exact_below = read("exact_below", defaults.exact_below, partial(check_count, least=0))
    check_pattern = partial(check_choice, choices=("matrix", "transpose", "diagonal"))
    check_failure = partial(check_choice, choices=("error", "reason"))
    return Options(
        prefix=f"-{prefix}",
        is_inner=any(mark in owner for mark in _INNER_MARKS),
        is_smoother=is_smoother,
        settings=settings,
        pattern=read("pattern", defaults.pattern, check_pattern),
        threshold=read("threshold", defaults.threshold, partial(check_tolerance, zero=True)),
        exact_below=exact_below,
        overlap=read("overlap", 2, check_count),
        workers=read("workers", 1, check_count),
        on_failure=read("on_failure", "reason" if others_would_wait else "error", check_failure),
    )


def _parsed(text: str) -> int | float | str:
    """The number that `text` spells, or else the text, for the checks to judge."""
    for number in int, float:
        with suppress(ValueError):
            return number(text)
    return text.lower()


def _check_storage(value: str, name: str) -> Format | None:
    """The format, or None for "auto"."""
    try:
        return None if value == "auto" else resolve(value, name)
    except ValueError as error:
        raise ValueError(f"{error} Or let {name} auto choose.") from None


def _check_cap(value: object, name: str, least: int) -> int | None:
    return None if value == "none" else check_count(value, name, least)
