import random
import re

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec.files import included_vector, read_matrix, read_vector
from tests.files.samples import (
    EXPORTS,
    OCTAVE_A,
    OCTAVE_B,
    A,
    B,
    boeing,
    comma,
    full_rhs,
    hypre,
    market,
    mat,
    petsc,
    triplets,
    written,
)

SEEDS = {
    "market": market().encode(),
    "symmetric array": b"%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 3\n4 0\n",
    "no banner": b"4 4 9\n" + triplets().encode(),
    "csv": b',row,col,"value"\n0,0,0,1.5\n1,1,1,2e3\n2,0,1,-1\n3,1,0,7\n',
    "semicolons": ("Title;;\ni;j;x\n" + triplets(comma, ";")).encode(),
    "column": b"load\n1,5\n-2\n0,25\n",
    "boeing": boeing("(1P3D16.8)", rhs=full_rhs(B)).encode(),
    "npy": written(np.save, A),
    "npz": written(sp.save_npz, sp.csr_array(A), compressed=False),
    "mat": mat({"Problem": {"A": sp.csc_array(A), "b": B, "name": "p"}}),
    "labels": b'Loads\n"node","f1","f2"\ninlet,1.5,2\n2,-1,3\nleft wall,0.5,1e3\n',
    "from R": b'"u" "v"\n"u" 4 1\n"v" 2 5.5\n',
    "named in a comment": b"# col row re im\n1 1 4 0\n2 1 1 2\n1 2 2 -1\n",
    "complex": b"(1.5,2)\t(0,1)\n(3,4)\t(1,1)\n",
    "julia": b"1.5 + 2.0im\n3.0 - 4.0im\n",
    "cholmod": b"2 2 3 -1\n1 1 4\n2 1 1\n2 2 5\n",
    "octave": (OCTAVE_A + OCTAVE_B).encode(),
    "octave workspace": (EXPORTS / "octave_workspace.txt").read_bytes(),
    "petsc": petsc(A, B),
    "petsc wide": petsc(A, B, index=">i8", scalar=">c16"),
    "no field": market().replace(" real", "").encode(),
    "plain column": b"%%MatrixMarket matrix coordinate real general\n3 1\n-6.5e12\n0.25\n8.0\n",
    "hypre matrix": hypre(A, (0, 4))[0].encode(),
    "hypre vector": hypre(B, (0, 4), base=1)[0].encode(),
    "hypre complex": hypre(B * 1j, (0, 4))[0].encode(),
    "octave handles": (EXPORTS / "octave_handles.txt").read_bytes(),
    "octave range": b"# name: b\n# type: double_range\n# base, limit, increment\n0 1 0.25\n",
    "petsc vector": b"Vec Object: 2 MPI processes\nProcess [0]\n1.5\nProcess [1]\n-2.\n1e-05\n",
    "petsc with names": (EXPORTS / "petsc_matlab_named.txt").read_bytes(),
    "petsc for matlab": (EXPORTS / "petsc_matlab.txt").read_bytes(),
}
PIECES = [
    *(bytes([c]) for c in b'0123456789 \t\n\r,;.-+eEdDj%#"()*\0\x0e\xff'),
    *(b"nan", b"inf", b"1e999", b"9" * 12, b"9" * 30, b"\xef\xbb\xbf", "²".encode(), b""),
]


def mutate(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, lines = rng.randrange(len(data) + 1), data.split(b"\n")
        piece, k = rng.choice(PIECES), rng.randrange(len(lines))
        data = rng.choice(
            [
                data[:at] + piece + data[at:],
                data[:at] + piece + data[at + 1 :],
                data[:at] + piece + data[at + len(piece) :],
                data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :],
                b"\n".join(lines[:k] + [lines[k]] * rng.choice([0, 2]) + lines[k + 1 :]),
                data[:at] if rng.random() < 0.3 else data[:at] + data[at + 2 :],
            ]
        )
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_gives_an_array_or_one_clear_line(save, name):
    rng, outcomes = random.Random(name), set()
    for _ in range(200):
        path = save(mutate(SEEDS[name], rng))
        for read in (read_matrix, read_vector, included_vector):
            try:
                result = read(path)
            except ValueError as error:
                assert re.fullmatch(re.escape(str(path)) + "[:,].{10,500}", str(error))
                outcomes.add("refused")
                continue
            if read is read_matrix:
                result.check_format(full_check=True)
            if result is not None:
                assert result.dtype.kind in "fc"
                outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["A", "b", "par_b"])
def test_a_damaged_part_of_a_hypre_file_gives_an_array_or_one_clear_line(save, name):
    rng, outcomes = random.Random(name), set()
    parts = [(EXPORTS / f"hypre_{name}.{k:05}").read_bytes() for k in range(3)]
    for _ in range(200):
        damaged = rng.randrange(3)
        texts = [mutate(text, rng) if k == damaged else text for k, text in enumerate(parts)]
        first, *_ = [save(text, f"x.{k:05}") for k, text in enumerate(texts)]
        try:
            read_matrix(first).check_format(full_check=True)
            outcomes.add("read")
        except ValueError as error:
            assert re.fullmatch(re.escape(str(first)[:-1]) + "[012][:,].{10,500}", str(error))
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("head", "body"),
    [
        (market().removesuffix(triplets()), triplets("{:.4e}".format)),
        ("row,col,value\n", triplets(separator=",")),
        ("row;col;value\n", triplets(comma, ";")),
    ],
    ids=["market", "commas", "semicolons"],
)
def test_the_fast_and_the_careful_readers_agree_on_damaged_files(save, head, body):
    def outcome(content):
        try:
            M = read_matrix(save(content)).tocoo()
            return M.shape, M.row.tolist(), M.col.tolist(), M.data.tobytes()
        except ValueError:
            return None

    rng = random.Random(0)
    for _ in range(200):
        content = head.encode() + mutate(body.encode(), rng) + b"\n"
        assert outcome(content) == outcome(content + b"% Not for the fast reader.\n"), content
