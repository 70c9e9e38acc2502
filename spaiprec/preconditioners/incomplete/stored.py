"""Incomplete factors as plain arrays, for files and pickles, and the checks on their way back."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import scipy.sparse as sp

from spaiprec.files import saved
from spaiprec.inputs import check_count, check_tolerance
from spaiprec.precision import DOUBLE, SINGLE, Array, DType, Format, resolve
from spaiprec.preconditioners.incomplete.ordering import Order
from spaiprec.preconditioners.incomplete.set_up import Factorisation
from spaiprec.preconditioners.incomplete.settings import HIGHEST_LEVEL, Fill, Settings
from spaiprec.preconditioners.incomplete.triangles import Triangles, as_lines


def contents(factorisation: Factorisation, settings: Settings, dtype: DType) -> saved.Contents:
    """The settings and the arrays. U is held by rows, and L by columns unless it is Uᴴ."""
    triangles, order = factorisation.triangles, factorisation.triangles.order
    recorded = asdict(settings.fill) | {
        "dtype": dtype.name,
        "precision": settings.precision.name,
        "storage": settings.storage.name if settings.storage else "auto",
        "stored_in": triangles.storage.name,
        "is_hermitian": triangles.is_hermitian,
        "shift": factorisation.shift,
        "replaced": factorisation.replaced,
        "needs_double": factorisation.needs_double,
        "updates": factorisation.updates,
        "node_size": order.node_size,
        "bounds": order.bounds.tolist(),
        "phases": order.phases.tolist(),
    }
    arrays = {
        "row_scale": factorisation.row_scale,
        "column_scale": factorisation.column_scale,
        "rows": order.rows,
        "columns": order.columns,
        "pivots": triangles.pivots,
    }
    L, U = triangles.unpacked()
    sides = {"": U} if triangles.is_hermitian else {"": U, "lower_": L.T.tocsr()}
    for prefix, T in sides.items():
        values = T.data.astype(_on_disk(triangles.storage))
        arrays |= {f"{prefix}indptr": T.indptr, f"{prefix}indices": T.indices}
        arrays[f"{prefix}values"] = values
    return recorded, arrays


def restored(record: saved.Record, workers: int) -> tuple[Factorisation, Settings, DType]:
    n, dtype = record.n, record.dtype()
    storage = resolve(record.setting("stored_in"), "stored_in").for_data(dtype.kind == "c")
    order, is_hermitian = _order(record), record.flag("is_hermitian")
    upper = as_lines(_triangle(record, "", order, storage))
    lower = None if is_hermitian else as_lines(_triangle(record, "lower_", order, storage))
    pivots = record.array("pivots", DOUBLE.for_data(storage.is_complex).dtype, n)
    if (np.abs(pivots) < DOUBLE.unit_roundoff).any():
        raise ValueError("a pivot is zero")
    factorisation = Factorisation(
        triangles=Triangles(order, lower, pivots, upper, storage, workers),
        row_scale=record.sizes("row_scale", n, zero=False),
        column_scale=record.sizes("column_scale", n, zero=False),
        shift=check_tolerance(record.setting("shift"), "shift", zero=True),
        replaced=check_count(record.setting("replaced", default=0), "replaced", 0),
        needs_double=record.flag("needs_double", default=False),
        updates=check_count(record.setting("updates"), "updates", 0),
    )
    return factorisation, _settings(record), dtype


def _on_disk(storage: Format) -> DType:
    """A file cannot name bfloat16, but single holds it exactly."""
    return SINGLE.dtype if storage.name == "bfloat16" else storage.dtype


def _settings(record: saved.Record) -> Settings:
    growth, storage = record.setting("growth"), record.setting("storage")
    fill = Fill(
        level=min(check_count(record.setting("level"), "level", 0), HIGHEST_LEVEL),
        tolerance=check_tolerance(record.setting("tolerance"), "tolerance", zero=growth is None),
        growth=None if growth is None else check_tolerance(growth, "growth"),
    )
    return Settings(
        fill=fill,
        precision=resolve(record.setting("precision"), "precision"),
        storage=None if storage == "auto" else resolve(storage, "storage"),
    )


def _order(record: saved.Record) -> Order:
    bounds = _cuts(record, "bounds", record.n)
    return Order(
        rows=_permutation(record, "rows"),
        columns=_permutation(record, "columns"),
        bounds=bounds,
        phases=_cuts(record, "phases", len(bounds) - 1),
        node_size=check_count(record.setting("node_size"), "node_size"),
    )


def _permutation(record: saved.Record, name: str) -> Array:
    indices = record.indices(name, record.n)
    if not np.bincount(indices, minlength=record.n).all():
        raise ValueError(f"{name} is not a permutation")
    return indices.astype(np.int32)


def _cuts(record: saved.Record, name: str, end: int) -> Array:
    cuts = record.setting(name)
    is_list = isinstance(cuts, list) and all(type(cut) is int for cut in cuts)
    if not (is_list and cuts[:1] == [0] and cuts[-1] == end and cuts == sorted(set(cuts))):
        raise ValueError(f"{name} does not rise from 0 to {end}")
    return np.array(cuts, np.int64)


def _triangle(record: saved.Record, prefix: str, order: Order, storage: Format) -> sp.csr_array:
    """A strict upper triangle that couples no two chunks of one phase."""
    indptr, indices = record.pattern(prefix)
    values = record.array(f"{prefix}values", _on_disk(storage), len(indices))
    lines = np.repeat(np.arange(record.n), np.diff(indptr))
    chunk = np.repeat(np.arange(len(order.bounds) - 1), np.diff(order.bounds))
    phase = np.repeat(np.arange(len(order.phases) - 1), np.diff(order.phases))[chunk]
    is_in_order = (chunk[indices] == chunk[lines]) | (phase[indices] > phase[lines])
    if not ((indices > lines) & is_in_order).all():
        raise ValueError(f"{prefix}indices has an entry that is out of the order of elimination")
    wide = values.astype(DOUBLE.for_data(storage.is_complex).dtype)
    return sp.csr_array((wide, indices, indptr), shape=(record.n, record.n))
