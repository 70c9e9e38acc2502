"""Whatever pandas and NumPy write reads right, at once or after the options that we suggest."""

import random

import numpy as np
import pytest

from spaiprec.files import read_matrix, read_vector
from tests.files.samples import readings

FILES = 200  # For each kind of array and each writer.
KINDS = ["vector", "columns", "dense", "triplets"]
LABELS = ["inlet", "left wall", "A1", "node 7", "u", "top, left", "Zürich", "outlet"]


def random_values(rng, shape):
    generator = np.random.default_rng(rng.getrandbits(32))
    whole = generator.integers(rng.choice([-9, 0]), rng.choice([3, 10, 300]), shape)
    real = generator.standard_normal(shape) * 10.0 ** rng.choice([0, 0, 3, -12, 20])
    return rng.choice(
        [
            whole,
            whole.astype(float),
            whole / 8,
            real,
            (whole / 4).astype(np.float32),
            real + 1j * whole,
            (whole * (0.5 - 1j)).astype(np.complex64),
        ]
    )


def random_columns(rng, kind):
    """Return the columns to write, and the array that they stand for."""
    n = rng.choice([2, 3, 3, 4, 5, 8])
    if kind != "triplets":
        shape = (n, {"vector": 1, "columns": rng.choice([2, 3, 4]), "dense": n}[kind])
        values = random_values(rng, shape)
        return list(values.T), values[:, 0] if kind == "vector" else values
    places = [(i, j) for i in range(n) for j in range(n) if i == j or rng.random() < 0.4]
    if rng.random() < 0.5:
        rng.shuffle(places)
    (rows, columns), base = np.array(places).T, rng.choice([0, 1])
    values = random_values(rng, len(places))
    A = np.zeros((n, n), values.dtype)
    A[rows, columns] = values
    return [rows + base, columns + base, values], A


def write_with_pandas(rng, kind, columns, path):
    pd = pytest.importorskip("pandas")
    frame, m = pd.DataFrame(dict(enumerate(columns))), len(columns[0])
    has_header = rng.random() < 0.7
    if rng.random() < 0.6 and kind == "triplets":
        frame.columns = rng.choice([["row", "col", "data"], ["i", "j", "K"], ["p", "q", "weight"]])
        if has_header and frame.columns[0] != "p":
            frame = frame[rng.sample(list(frame.columns), 3)]
    elif rng.random() < 0.5:
        stem = rng.choice(["f", "load ", "Load (kN) "])
        frame.columns = [f"{stem}{k + 1}" for k in range(len(columns))]
    words = [f"{LABELS[k % 8]}{k // 8 or ''}" for k in rng.sample(range(max(m, 8)), m)]
    frame.index = rng.choice([range(m), range(m), range(1, m + 1), rng.sample(range(m), m), words])
    frame.index.name = rng.choice([None, None, "node", "name"])
    options = {
        "index": rng.random() < 0.6,
        "header": has_header,
        "sep": rng.choice(",,;\t |"),
        "decimal": rng.choice("..,"),
        "index_label": rng.choice([None] * 5 + [False]),
        "quoting": rng.choice([0] * 6 + [1, 2]),
    }
    frame.to_csv(path, **options)


def write_with_numpy(rng, kind, columns, path):
    table, delimiter = np.column_stack(columns), rng.choice([" ", ",", ";", "\t", ", "])
    names = [f"f{k}" for k in range(len(columns))]
    if kind == "triplets":
        names = ["row", "col", "value"]
    formats = ["%.18e", "%.17g", "%25.17e"] + ["%d"] * (table.dtype.kind == "i")
    header = rng.choice(["", "", "Written by a test", delimiter.join(names)])
    comments = rng.choice(["# ", "% ", ""])
    np.savetxt(path, table, rng.choice(formats), delimiter, header=header, comments=comments)


def is_also_another_array(kind, columns):
    """The one such layout in the manual that these writers give: a first entry like a size line."""
    if kind != "triplets":
        return False
    rows, others, values = columns
    return (rows[0], others[0], values[0]) == (rows.max(), others.max(), len(values) - 1)


@pytest.mark.parametrize("write", [write_with_pandas, write_with_numpy])
@pytest.mark.parametrize("kind", KINDS)
def test_a_written_array_reads_right_or_is_refused_with_a_hint_that_works(tmp_path, kind, write):
    rng, path = random.Random(kind), tmp_path / "table.csv"
    read = read_vector if kind in ("vector", "columns") else read_matrix
    wrong = []
    for _ in range(FILES):
        columns, expected = random_columns(rng, kind)
        write(rng, kind, columns, path)
        found = readings(read, path)
        if expected.tolist() not in found and not is_also_another_array(kind, columns):
            wrong.append((path.read_text(encoding="utf-8"), expected, found))
    assert wrong == []
