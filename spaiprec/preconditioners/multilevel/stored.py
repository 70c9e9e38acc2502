"""How a multilevel preconditioner is saved or pickled, and loaded again.

docs/saved-format.md describes the members. No kernel checks an index, so all are checked here.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from spaiprec._kernels.multilevel.rows import Rows
from spaiprec.files import saved
from spaiprec.inputs import check_choice, check_count, check_tolerance, from_arrays, to_scipy
from spaiprec.operators.sliced import SlicedMatrix
from spaiprec.operators.sparse import scaled
from spaiprec.precision import DOUBLE, SINGLE, STORABLE, Array, DType
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.coarsening import KINDS
from spaiprec.preconditioners.multilevel.diagonal import scales_of
from spaiprec.preconditioners.multilevel.hierarchy import (
    Hierarchy,
    Level,
    Summary,
    narrowed,
    transfers,
)
from spaiprec.preconditioners.multilevel.layout import Held, HeldSlices, laid_out
from spaiprec.preconditioners.multilevel.nodes import Nodes
from spaiprec.preconditioners.multilevel.set_up import State
from spaiprec.preconditioners.multilevel.settings import SMOOTHERS, Settings, checked_formats
from spaiprec.preconditioners.multilevel.stored_parts import (
    matrix_contents,
    restored_matrix,
    restored_stronger,
    stronger_contents,
)


def contents(state: State, dtype: DType) -> saved.Contents:
    settings, nodes, hierarchy, row_factors, modes = state
    summaries = hierarchy.summaries
    described: dict[str, object] = {
        "dtype": dtype.name,
        "precision": settings.precision.name,
        "storage": settings.storage.name,
        "is_automatic": settings.is_automatic,
        "is_narrowed": hierarchy.suits_half,
        "needs_double": hierarchy.needs_double,
        "is_hermitian": settings.is_hermitian,
        "noise": settings.noise,
        "coarsening": hierarchy.coarsening.name,
        "smoother": settings.smoother,
        "solves": settings.solves,
        "work": hierarchy.work,
        "levels": len(summaries),
        "unknowns": nodes.unknowns,
        "is_renumbered": nodes.order is not None,
        "modes": 0 if modes is None else modes.shape[1],
        "is_balanced": row_factors is not None,
        "is_sorted": hierarchy.finest is not None,
        "is_inverted": hierarchy.inverse is not None,
    }
    arrays = {
        "indptr": np.cumsum([0, *(len(summary.smoother) for summary in summaries)]),
        "smoothers": np.concatenate([summary.smoother for summary in summaries]),
        "entries": np.array([summary.entries for summary in summaries], np.uint64),
        "node_sizes": np.array([nodes.size, *(x.P.width for x in hierarchy.levels)], np.uint32),
        "weights": np.array([level.weight for level in hierarchy.levels], np.float64),
    }
    if modes is not None:
        arrays["modes"] = modes.astype(DOUBLE.for_data(dtype.kind == "c").dtype).ravel()
    if row_factors is not None:
        arrays["row_factors"] = row_factors
    if nodes.order is not None:
        arrays["places"] = nodes.places.astype(np.uint32)
    if hierarchy.inverse is not None:
        arrays["inverse"] = np.concatenate(hierarchy.inverse, axis=None)
    for depth, level in enumerate(hierarchy.levels):
        arrays |= matrix_contents(
            f"A{depth}", level.A.as_rows(settings.precision, settings.workers)
        )
        arrays |= matrix_contents(f"P{depth}", level.P)
    entries = []
    for depth, summary in enumerate(summaries):
        entry, own = stronger_contents(summary.stronger, f"S{depth}", settings)
        entries.append(entry)
        arrays |= own
    described["stronger"] = entries
    return described, arrays


def restored(record: saved.Record, members: saved.Members, workers: int) -> tuple[State, DType]:
    dtype = record.dtype()
    settings = _settings(record, dtype.kind == "c", workers)
    summaries = _summaries(record, np.asarray(members["indptr"]), settings)
    node_sizes = [int(size) for size in record.array("node_sizes", np.uint32, record.n)]
    for size, summary in zip(node_sizes, summaries, strict=True):
        if size == 0 or len(summary.smoother) % size:
            raise ValueError("node_sizes do not divide the sizes of the levels")
    coarsening = KINDS[check_choice(record.setting("coarsening"), "coarsening", tuple(KINDS))]
    summaries = _with_stronger(record, members, summaries, settings)
    levels, finest = _levels(record, members, summaries, node_sizes, settings)
    is_narrowed = record.flag("is_narrowed")
    if is_narrowed and settings.storage is not SINGLE:
        raise ValueError("is_narrowed is set, but the storage is not real single precision")
    hierarchy = Hierarchy(
        coarsening=coarsening,
        levels=levels,
        coarsest=summaries[-1],
        scales=scales_of(summaries[0].smoother, settings.is_hermitian),
        finest=finest,
        inverse=_inverse(record, len(summaries[-1].smoother), settings),
        suits_half=is_narrowed,
        work=check_count(record.setting("work", default=0), "work", 0),
        needs_double=record.flag("needs_double", default=False),
    )
    nodes = _nodes(record, node_sizes[0], summaries[0].smoother)
    row_factors = None
    if record.flag("is_balanced", default=False):
        row_factors = record.array("row_factors", np.float64, nodes.unknowns)
        if not row_factors.all():
            raise ValueError("row_factors has a zero")
    modes = None
    if count := check_count(record.setting("modes", default=0), "modes", 0):
        wide = DOUBLE.for_data(dtype.kind == "c").dtype
        modes = record.array("modes", wide, nodes.unknowns * count).reshape(nodes.unknowns, count)
    return State(settings, nodes, narrowed(hierarchy, workers), row_factors, modes), dtype


def _settings(record: saved.Record, is_complex: bool, workers: int) -> Settings:
    names = [format.name for format in STORABLE]
    given = (check_choice(record.setting(key), key, names) for key in ("precision", "storage"))
    precision, storage = checked_formats(*given, is_complex=is_complex)
    return Settings(
        precision=precision,
        storage=storage,
        is_automatic=record.flag("is_automatic"),
        smoother=check_choice(
            record.setting("smoother", default="diagonal"), "smoother", SMOOTHERS
        ),
        solves=check_tolerance(record.setting("solves", default=1.0), "solves"),
        is_hermitian=record.flag("is_hermitian"),
        noise=check_tolerance(record.setting("noise"), "noise"),
        workers=workers,
    )


def _summaries(record: saved.Record, indptr: Array, settings: Settings) -> list[Summary]:
    if record.n != check_count(record.setting("levels"), "levels"):
        raise ValueError("indptr does not have one entry more than there are levels")
    bounds = [int(bound) for bound in indptr]
    if bounds[0] != 0 or (record.n > 1 and any(low >= high for low, high in pairwise(bounds))):
        raise ValueError("indptr does not rise from zero")
    dtype = DOUBLE.for_data(settings.storage.is_complex).dtype
    smoothers = record.array("smoothers", dtype, bounds[-1])
    entries = record.array("entries", np.uint64, record.n)
    if record.n > 1 and entries[0] == 0:
        raise ValueError("the finest of several levels has no entries")
    return [
        Summary(smoother=smoothers[low:high], entries=int(count))
        for (low, high), count in zip(pairwise(bounds), entries, strict=True)
    ]


def _with_stronger(
    record: saved.Record, members: saved.Members, summaries: list[Summary], settings: Settings
) -> list[Summary]:
    entries = record.setting("stronger", default=[None] * record.n)
    if not isinstance(entries, list) or len(entries) != record.n:
        raise ValueError("stronger does not have one entry for each level")
    return [
        summary._replace(
            stronger=restored_stronger(
                record, members, entry, f"S{depth}", len(summary.smoother), settings
            )
        )
        for depth, (summary, entry) in enumerate(zip(summaries, entries, strict=True))
    ]


def _levels(
    record: saved.Record,
    members: saved.Members,
    summaries: list[Summary],
    node_sizes: list[int],
    settings: Settings,
) -> tuple[list[Level], SlicedMatrix | None]:
    weights = record.sizes("weights", len(summaries) - 1, zero=False)
    scales = [scales_of(summary.smoother, settings.is_hermitian) for summary in summaries]
    format = settings.precision
    levels, finest = [], None
    for depth, (m, k) in enumerate(pairwise(node_sizes)):
        fine, coarse = scales[depth : depth + 2]
        n, ones = len(fine.left), np.ones(len(fine.left))
        A = restored_matrix(record, f"A{depth}", (n // m, n // m), (m, m), format.dtype)
        # An interpolation may be real although A is complex.
        of_P = format.for_data(
            format.is_complex and np.iscomplexobj(members.get(f"P{depth}_data", 0))
        )
        P = restored_matrix(
            record, f"P{depth}", (n // m, len(coarse.left) // k), (m, k), of_P.dtype
        )
        if depth == 0 and record.flag("is_sorted"):
            finest = _sorted_matrix(A, settings)
            held: Held = HeldSlices(finest.arrays, n)
        else:
            held = laid_out(A, ones, ones, settings.storage, settings.workers)
        R = rows.adjoint(P, settings.workers)
        interpolation, restriction = transfers(P, R, fine, coarse, settings)
        levels.append(
            Level(
                summary=summaries[depth],
                weight=float(weights[depth]),
                A=held,
                interpolation=interpolation,
                restriction=restriction,
                P=P,
            )
        )
    return levels, finest


def _sorted_matrix(A: Rows, settings: Settings) -> SlicedMatrix:
    """The finest matrix in the layout that it was saved from, so that its sums round as before."""
    C = rows.compact(A)
    wide = C.data.astype(DOUBLE.for_data(settings.storage.is_complex).dtype)
    matrix = from_arrays((C.rows, C.columns), C.indptr, C.indices, wide)
    if A.height > 1 or not to_scipy(matrix).has_canonical_format:
        raise ValueError("A0_indices do not rise within each row")
    return SlicedMatrix(scaled(matrix), settings.storage, settings.workers)


def _inverse(record: saved.Record, n: int, settings: Settings) -> tuple[Array, Array] | None:
    if not record.flag("is_inverted"):
        return None
    F, G = record.array("inverse", settings.precision.dtype, 2 * n * n).reshape(2, n, n)
    return F, G


def _nodes(record: saved.Record, size: int, smoother: Array) -> Nodes:
    n, slots = check_count(record.setting("unknowns"), "unknowns", 0), len(smoother)
    nodes = Nodes(unknowns=n, size=size)
    if record.flag("is_renumbered"):
        places = record.array("places", np.uint32, n)
        if n == 0 or places.max() >= slots or len(np.unique(places)) < n:
            raise ValueError("places does not give each unknown a slot of its own")
        order = np.full(slots, -1, np.int32)
        order[places] = np.arange(n)
        nodes = Nodes(unknowns=n, size=size, order=order)
    elif n != slots:
        raise ValueError(f"the finest level has {slots} unknowns, not {n}")
    if not nodes.restored(smoother).all():
        raise ValueError("smoothers has a zero on the finest level")
    return nodes
