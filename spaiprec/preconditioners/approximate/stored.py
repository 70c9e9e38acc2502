"""The state of a SPAI or an FSAI, and its way into files and pickles and back.

Settings pass the same checks whether a caller or a file gives them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from spaiprec._runtime.layouts import Csr, Pattern, pattern_of
from spaiprec.files import saved
from spaiprec.inputs import check_choice, check_count, check_tolerance, from_arrays
from spaiprec.precision import BFLOAT16, Array, DType, Format, Precision, format_of, resolve
from spaiprec.preconditioners.approximate.rows import Settings

_GROWTH_CAP = 50
_FORMATS = ("half", "bfloat16", "single", "double")

# The starting pattern: the diagonal, that of Aᵀ, the one given, or one that the strategy chose.
Start: TypeAlias = Pattern | Literal["transpose", "chosen"] | None


class Fit(NamedTuple):
    """How the last build or update went."""

    residual_norms: Array
    baseline: Array  # each row's residual when its pattern was last chosen
    deficient: int
    overflowed: int
    structure: int  # a checksum of A's pattern


class State(NamedTuple):
    settings: Settings
    start: Start
    fit: Fit
    matrix: Csr
    dtype: DType
    scales: tuple[Array, Array]


def checked_settings(
    *,
    eps: float,
    precision: Precision,
    storage: Precision | None,
    max_growth_steps: int | None,
    max_new: int,
    max_nnz: int | str | None,
) -> Settings:
    auto_cap = isinstance(max_nnz, str) and max_nnz == "auto"
    narrows = isinstance(storage, str) and storage == "auto"
    built_in = resolve(precision, "precision")
    steps, cap = max_growth_steps, _GROWTH_CAP if auto_cap else max_nnz
    return Settings(
        eps=check_tolerance(eps, "eps"),
        precision=built_in,
        storage=built_in if storage is None or narrows else _storage(storage),
        max_growth_steps=None if steps is None else check_count(steps, "max_growth_steps", 0),
        max_new=check_count(max_new, "max_new"),
        max_nnz=None if cap is None else check_count(cap, "max_nnz"),
        auto_cap=auto_cap,
        narrows=narrows,
    )


def _storage(storage: Precision) -> Format:
    try:
        return resolve(storage, "storage")
    except ValueError as error:
        raise ValueError(f"{error} Or let storage='auto' choose.") from None


def contents(state: State) -> saved.Contents:
    s, C, fit = state.settings, state.matrix, state.fit
    settings: dict[str, object] = {
        "eps": float(s.eps),
        "precision": s.precision.name,
        "storage": s.storage.name,
        "dtype": state.dtype.name,
        "pattern": "given" if isinstance(state.start, Pattern) else state.start,
        "max_growth_steps": _plain(s.max_growth_steps),
        "max_new": _plain(s.max_new),
        "max_nnz": _plain(s.max_nnz),
        "auto_cap": s.auto_cap,
        "structure": fit.structure,
        "deficient": fit.deficient,
        "overflowed": fit.overflowed,
    }
    if s.narrows:
        settings["narrows"] = True
    arrays = {
        "indptr": C.indptr,
        "indices": C.indices,
        "data": C.data.view(_saved_dtype(format_of(C.data))),
        "row_scale": state.scales[0],
        "column_scale": state.scales[1],
        "residual_norms": fit.residual_norms,
        "baseline": fit.baseline,
    }
    if isinstance(state.start, Pattern):
        arrays |= {"start_indptr": state.start.indptr, "start_indices": state.start.indices}
    return settings, arrays


def restored(record: saved.Record) -> State:
    setting, n = record.setting, record.n
    settings = checked_settings(
        eps=setting("eps"),
        precision=check_choice(setting("precision"), "precision", _FORMATS),
        storage=check_choice(setting("storage"), "storage", _FORMATS),
        max_growth_steps=setting("max_growth_steps"),
        max_new=setting("max_new"),
        max_nnz=setting("max_nnz"),
    )
    auto_cap, narrows = record.flag("auto_cap"), record.flag("narrows", default=False)
    start = check_choice(setting("pattern"), "pattern", (None, "transpose", "given", "chosen"))
    if start == "given":
        indptr, indices = record.pattern("start_")
        start = pattern_of(from_arrays((n, n), indptr, indices, indices))
    dtype = record.dtype()
    matrix = _saved_matrix(record, settings.storage.for_data(dtype.kind == "c"))
    rows, columns = (record.sizes(f"{k}_scale", n or 1, 1, zero=False) for k in ("row", "column"))
    fit = Fit(
        residual_norms=record.sizes("residual_norms", n),
        baseline=record.sizes("baseline", n),
        deficient=check_count(setting("deficient"), "deficient", 0),
        overflowed=check_count(setting("overflowed"), "overflowed", 0),
        structure=check_count(setting("structure"), "structure", 0),
    )
    return State(
        settings=replace(settings, auto_cap=auto_cap, narrows=narrows),
        start=start,
        fit=fit,
        matrix=matrix,
        dtype=dtype,
        scales=(rows, columns),
    )


def _saved_matrix(record: saved.Record, format: Format) -> Csr:
    indptr, indices = record.pattern()
    data = record.array("data", _saved_dtype(format), len(indices))
    if format == BFLOAT16 and ((data & 0x7F80) == 0x7F80).any():
        raise ValueError("data has a value that is not finite")
    return from_arrays((record.n, record.n), indptr, indices, data.view(format.carrier))


def _plain(count: int | None) -> int | None:
    return None if count is None else int(count)


def _saved_dtype(format: Format) -> DType:
    """NumPy's files have no bfloat16, so its bits are stored."""
    return np.dtype(np.uint16) if format == BFLOAT16 else format.dtype
