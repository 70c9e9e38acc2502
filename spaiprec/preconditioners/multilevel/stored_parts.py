"""How the matrices and the stronger smoothers of a hierarchy are saved, and checked on loading."""

from __future__ import annotations

import numpy as np

from spaiprec._kernels.multilevel.rows import WIDTH, Rows
from spaiprec._runtime.layouts import Csr
from spaiprec.files import saved
from spaiprec.inputs import check_choice, check_count, check_tolerance
from spaiprec.precision import Array, DType
from spaiprec.preconditioners.incomplete.preconditioner import ILUPreconditioner
from spaiprec.preconditioners.multilevel import rows
from spaiprec.preconditioners.multilevel.inverses import Inverse, Product, Substitution
from spaiprec.preconditioners.multilevel.layout import laid_out
from spaiprec.preconditioners.multilevel.settings import Settings
from spaiprec.preconditioners.multilevel.stronger import BUILDERS, Stronger


def matrix_contents(name: str, A: Rows) -> dict[str, Array]:
    C = rows.compact(A)
    return {
        f"{name}_lengths": np.diff(C.indptr).astype(np.uint32),
        f"{name}_indices": C.indices.astype(np.uint32),
        f"{name}_data": C.data,
    }


def restored_matrix(
    record: saved.Record, name: str, shape: tuple[int, int], block: tuple[int, int], dtype: DType
) -> Rows:
    indptr = np.zeros(shape[0] + 1, np.int64)
    np.cumsum(record.array(f"{name}_lengths", np.uint32, shape[0]), out=indptr[1:])
    count, area = int(indptr[-1]), block[0] * block[1]
    indices = record.array(f"{name}_indices", np.uint32, count)
    if indices.max(initial=0) >= shape[1]:
        raise ValueError(f"{name}_indices has an index outside the order {shape[1]}")
    data = record.array(f"{name}_data", dtype, count * area)
    # A kernel may read a little past the end of a row.
    indices, data = np.pad(indices.astype(np.int32), (0, WIDTH)), np.pad(data, (0, WIDTH * area))
    A = Csr(*shape, indptr.astype(np.int32), indices, data)
    return rows.from_csr(A, *block)


def stronger_contents(
    stronger: Stronger | None, prefix: str, settings: Settings
) -> tuple[dict[str, object] | None, dict[str, Array]]:
    """A level's entry in the settings, and its arrays."""
    if stronger is None:
        return None, {}
    S = stronger.S
    arrays: dict[str, Array] = {}
    matrices = S.matrices if isinstance(S, Product) else ()
    for index, matrix in enumerate(matrices):
        as_rows = matrix.as_rows(settings.precision, settings.workers)
        arrays |= matrix_contents(f"{prefix}_{index}", as_rows)
    if isinstance(S, Substitution):
        arrays = {f"{prefix}_{key}": np.asarray(value) for key, value in S.M.members().items()}
    entry: dict[str, object] = {
        "name": stronger.name,
        "weight": stronger.weight,
        "is_hermitian": stronger.is_hermitian,
        "matrices": len(matrices),
    }
    return entry, arrays


def restored_stronger(
    record: saved.Record,
    members: saved.Members,
    entry: object,
    prefix: str,
    n: int,
    settings: Settings,
) -> Stronger | None:
    if entry is None:
        return None
    if not isinstance(entry, dict):
        raise ValueError("an entry of stronger is not a JSON object")
    S: Inverse
    count = check_count(entry.get("matrices"), "matrices", 0)
    check_choice(count, "matrices", (0, 1, 2))
    if count:
        format, ones = settings.precision, np.ones(n)
        matrices = (
            restored_matrix(record, f"{prefix}_{index}", (n, n), (1, 1), format.dtype)
            for index in range(count)
        )
        S = Product(tuple(laid_out(A, ones, ones, format, settings.workers) for A in matrices))
    else:
        S = Substitution(_factors(members, f"{prefix}_", n, settings))
    return Stronger(
        name=check_choice(entry.get("name"), "name", tuple(BUILDERS)),
        S=S,
        weight=check_tolerance(entry.get("weight"), "weight"),
        is_hermitian=bool(check_choice(entry.get("is_hermitian"), "is_hermitian", (True, False))),
        work=0,  # it is part of the hierarchy's
    )


def _factors(members: saved.Members, prefix: str, n: int, settings: Settings) -> ILUPreconditioner:
    own = {key.removeprefix(prefix): members[key] for key in members if key.startswith(prefix)}
    M = ILUPreconditioner.from_members(own, f"its smoother {prefix[:-1]}", settings.workers)
    if M.shape[0] != n or (M.dtype.kind == "c") != settings.precision.is_complex:
        raise ValueError(f"the smoother {prefix[:-1]} does not fit its level")
    return M
