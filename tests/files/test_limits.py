import gzip
import tracemalloc

import numpy as np
import pytest

from spaiprec.files import limits, read_matrix, read_vector
from tests.files.samples import BANNER, boeing, market, mat, octave, written, zipped

HUGE = 10**12
NPY_HEADER = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
EMPTY = {"format": "coo", "data": [1.0], "row": [0], "col": [0]}
CLAIMS = {
    "entries": BANNER + f"3 3 {HUGE}\n1 1 1\n",
    "rows": BANNER + f"{HUGE} {HUGE} 1\n1 1 1\n",
    "empty rows": BANNER + f"{10**9} 1 1\n1 1 1\n",
    "no banner": f"{HUGE} {HUGE} {HUGE}\n1 1 1\n",
    "array": "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n",
    "index": f"i j x\n1 1 1\n{HUGE} 1 1\n",
    "boeing": boeing().replace(f"{9:14}", f"{HUGE:14}"),
    "cholmod": f"{HUGE} {HUGE} 1 0\n1 1 1\n",
    "octave": octave("A", "matrix", "1", rows=10**6, columns=10**6),
    "octave sparse": octave("A", "sparse matrix", "1 1 1", nnz=1, rows=10**9, columns=1),
    "octave diagonal": octave("A", "diagonal matrix", "1", rows=HUGE, columns=HUGE),
    "petsc": np.array([1211216, 3, 3, HUGE], ">i8").tobytes(),
    "petsc dense": np.array([1211216, 10**6, 10**6, -1], ">i4").tobytes(),
    "petsc vector": np.array([1211214, HUGE], ">i8").tobytes(),
    "petsc empty columns": np.array([1211216, 1, 10**9, 0, 0], ">i4").tobytes(),
    "npy": written(np.lib.format.write_array_header_1_0, NPY_HEADER),
    "npz": written(np.savez, shape=[HUGE, HUGE], **EMPTY),
}


def peak_while_refused(read, path, cause="limit", **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read(path, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", CLAIMS)
def test_a_huge_claim_is_refused_before_memory_is_taken(save, name):
    path = save(CLAIMS[name])
    assert peak_while_refused(read_matrix, path) < 2**23
    layout = "coordinate" if name == "index" else None
    assert peak_while_refused(read_vector, path, layout=layout) < 2**23


def test_a_huge_index_beside_a_value_is_refused_before_memory_is_taken(save):
    path = save(f"node,f1,f2\n1,0.5,1\n{10**9},2.5,3\n")
    assert peak_while_refused(read_vector, path, first_column="index") < 2**23


def test_a_claim_within_the_limits_takes_no_memory_until_it_is_met(save):
    path = save(BANNER + f"3 3 {10**9}\n1 1 1\n")
    assert peak_while_refused(read_matrix, path, "missing") < 2**23


@pytest.mark.parametrize(
    "pack",
    [
        lambda zeros: gzip.compress(zeros) * 100,
        lambda zeros: gzip.compress(gzip.compress(zeros) * 100),
        lambda zeros: zipped({"A.mtx": zeros}),
        lambda zeros: mat({"A": np.frombuffer(zeros)}, do_compression=True),
    ],
    ids=["gzip", "twice", "zip", "mat"],
)
def test_endless_expansion_is_stopped_early(save, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_BYTES", 2**20)
    assert peak_while_refused(read_matrix, save(pack(bytes(2**25)))) < 2**24 + 2**23


def test_endless_nesting_is_refused(save):
    content = market().encode()
    for _ in range(9):
        content = gzip.compress(content)
    with pytest.raises(ValueError, match="limit"):
        read_matrix(save(content))
