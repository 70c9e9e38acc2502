"""From the options of `solve` to the keywords of `ir_solve`."""

from __future__ import annotations

import importlib.util
import sys
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp

import spaiprec
from spaiprec.inputs import as_matrix
from spaiprec.precision import Array


@dataclass(frozen=True)
class Family:
    """A preconditioner that can be named."""

    class_name: str
    options: tuple[str, ...]


PRECONDITIONERS = {
    "spai": Family(class_name="SPAIPreconditioner", options=("eps", "precision", "storage")),
    "fsai": Family(class_name="FSAIPreconditioner", options=("eps", "precision", "storage")),
    "ilu": Family(class_name="ILUPreconditioner", options=("precision", "storage")),
    "multilevel": Family(class_name="MultilevelPreconditioner", options=("precision", "storage")),
    "lu": Family(class_name="LUPreconditioner", options=("precision",)),
}
_OF_PRECONDITIONER = ("eps", "precision", "storage")
_OF_REFINEMENT = ("rtol", "working_precision", "residual_precision", "inner_rtol", "max_steps")
_LIMITS = ("max_time", "max_memory")


def shows_progress() -> bool:
    return sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None


def check(arguments: Namespace) -> None:
    """Refuse an option that the named preconditioner would ignore."""
    name = arguments.preconditioner or "spai"
    for option in _given(arguments, *_OF_PRECONDITIONER):
        if option not in PRECONDITIONERS[name].options:
            raise ValueError(f"--preconditioner {name} takes no --{option}.")
    is_named = arguments.preconditioner or _given(arguments, *_OF_PRECONDITIONER)
    if arguments.near_null_space and is_named and name != "multilevel":
        raise ValueError(f"--preconditioner {name} takes no --near-null-space.")


def keywords(arguments: Namespace, A: sp.csr_array, modes: Array | None) -> dict[str, Any]:
    shared = {"workers": arguments.workers, "progress": shows_progress()}
    options = _given(arguments, *_OF_REFINEMENT, *_LIMITS) | shared
    options |= {"fallback": not arguments.no_fallback, "near_null_space": modes}
    settings = _given(arguments, *_OF_PRECONDITIONER)
    is_named = settings or arguments.preconditioner
    if is_named and not as_matrix(A).empty_line():  # the solve reports that as singular
        family = PRECONDITIONERS[arguments.preconditioner or "spai"]
        build = getattr(spaiprec, family.class_name)
        if modes is not None:
            settings["near_null_space"] = options.pop("near_null_space")
        options["M"] = build(A, **settings, **shared)
    gmres = _given(arguments, "matvec_precision", "restart")
    gmres |= _given(arguments, "precision", prefix="gmres_")
    return options | ({"solver": spaiprec.MixedPrecisionGMRES(**gmres)} if gmres else {})


def _given(arguments: Namespace, *names: str, prefix: str = "") -> dict[str, Any]:
    values = {name: getattr(arguments, prefix + name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
