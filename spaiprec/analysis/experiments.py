"""The tables and figures of Carson and Khan, computed with this library."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import scipy.sparse as sp

from spaiprec.analysis import figures, paper, tables
from spaiprec.analysis.trials import Point, Row, measure_point, measure_row
from spaiprec.files import read_matrix
from spaiprec.files.atomic import atomic_write
from spaiprec.progress import progress_bar

_PLOTTED_EPS = (0.1, 0.2, 0.3, 0.4, 0.5)
_SOURCE = "the SuiteSparse Matrix Collection, https://sparse.tamu.edu"


@dataclass(frozen=True, repr=False)
class Reproduction:
    """What `reproduce` found. It prints as a summary.

    Attributes
    ----------
    rows : list
        Those of the three tables, each with its `case`, `ours`, `paper` and `result`.
    points : list
        Those of the figures, each with its `matrix`, `u_f`, `eps`, `entries` and `kappa`.
    files : list of Path
        What was written.
    """

    rows: list[Row]
    points: list[Point]
    files: list[Path]

    @property
    def converged(self) -> bool:
        """Whether every row reached its working precision."""
        return all(row.result.converged for row in self.rows)

    def __repr__(self) -> str:
        return "\n".join([*tables.agreement(self.rows), *(f"wrote {path}" for path in self.files)])


def reproduce(
    matrix_dir: str | os.PathLike[str], out_dir: str | os.PathLike[str], *, progress: bool = False
) -> Reproduction:
    """Run the 56 rows of the paper's three tables, and draw its two figures.

    Parameters
    ----------
    matrix_dir : str or path-like
        A folder with the paper's nine matrices from the SuiteSparse Matrix Collection, each under
        its own name in any format that `read_matrix` takes, as ``steam1.tar.gz``, ``steam1.mtx``
        or ``steam1/steam1.mtx``.
    out_dir : str or path-like
        Where to write ``tables.csv``, ``tables.md``, ``figures.csv``, ``entries.png`` and
        ``kappa.png``, in place of any files of these names. It is created if need be.
    progress : bool
        Show a progress bar. Needs tqdm.

    Returns
    -------
    Reproduction

    Warns
    -----
    UserWarning
        If matplotlib is missing. All but the two images are still written.

    Examples
    --------
    >>> from spaiprec.analysis.experiments import reproduce
    >>> reproduce("no-such-folder", "results")
    Traceback (most recent call last):
    FileNotFoundError: no-such-folder is not a folder. Give that of the paper's matrices.
    """
    matrices, out = _read_matrices(Path(matrix_dir)), Path(out_dir)
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise PermissionError(f"{out} is not writable. Choose another folder for the results.")
    rows, points = _measure(matrices, progress)
    contents = {
        "tables.csv": tables.rows_csv(rows).encode(),
        "tables.md": tables.markdown(rows).encode(),
        "figures.csv": tables.points_csv(points).encode(),
    }
    written = [_write(out / name, content) for name, content in contents.items()]
    try:
        for quantity in "entries", "kappa":
            written.append(_write(out / f"{quantity}.png", figures.draw(points, quantity)))
    except ImportError:
        warnings.warn(
            "The tables are written, but the images need matplotlib. "
            "Install it: pip install matplotlib",
            stacklevel=2,
        )
    return Reproduction(rows, points, written)


def _measure(matrices: dict[str, sp.csr_array], progress: bool) -> tuple[list[Row], list[Point]]:
    cases = paper.published()
    plotted = list(product(paper.PLOTTED, ("single", "double"), _PLOTTED_EPS))
    rows, points = [], []
    with progress_bar(progress, "Reproducing", len(cases) + len(plotted), "run") as advance:
        for case, published in cases.items():
            rows.append(measure_row(matrices[case.matrix], case, published))
            advance(1)
        for name, u_f, eps in plotted:
            points.append(measure_point(matrices[name], name, u_f, eps))
            advance(1)
    return rows, points


def _find(folder: Path, name: str) -> Path | None:
    candidates = [*sorted(folder.glob(f"{name}.*")), *sorted(folder.glob(f"{name}/{name}.*"))]
    candidates.sort(key=lambda path: ".mtx" not in path.suffixes)
    return next((path for path in candidates if path.is_file()), None)


def _read_matrices(folder: Path) -> dict[str, sp.csr_array]:
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder. Give that of the paper's matrices.")
    paths = {name: path for name in paper.MATRICES if (path := _find(folder, name))}
    if missing := [name for name in paper.MATRICES if name not in paths]:
        raise FileNotFoundError(f"{folder} lacks {', '.join(missing)}. Get them from {_SOURCE}.")
    return {name: _read(path, name) for name, path in paths.items()}


def _read(path: Path, name: str) -> sp.csr_array:
    A, (n, entries) = read_matrix(path), paper.MATRICES[name]
    if (A.shape, A.count_nonzero()) != ((n, n), entries):
        raise ValueError(
            f"{path} has shape {A.shape} and {A.count_nonzero()} nonzeros, but the paper's {name} "
            f"has shape {(n, n)} and {entries}. Get it from {_SOURCE}."
        )
    return A


def _write(path: Path, content: bytes) -> Path:
    with atomic_write(path) as file:
        file.write(content)
    return path
