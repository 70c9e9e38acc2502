import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spaiprec.files import included_vector, read_matrix, read_vector
from tests.files.samples import (
    OCTAVE_A,
    OCTAVE_B,
    A,
    B,
    boeing,
    full_rhs,
    market,
    mat,
    petsc,
    tar_gz,
    written,
    zipped,
)

COLUMN = written(scipy.io.mmwrite, B[:, None]).decode()
PROBLEM = {"A": sp.csc_array(A), "b": B[:, None], "x": -B, "id": 7, "name": "a", "aux": {"M": -A}}
PROBLEMS = {
    "mat": mat({"Problem": PROBLEM}),
    "compressed mat": mat({"Problem": PROBLEM}, do_compression=True),
    "workspace": mat({"K": sp.csc_array(A), "b": B, "n": 4, "notes": np.array(["a", 1], object)}),
    "version 4": mat({"A": sp.csc_array(A), "b": B}, format="4"),
    "npz": written(np.savez, A=A, b=B),
    "tar": tar_gz({"p/p_x.mtx": "1", "p/p_b.mtx": COLUMN, "p/p.mtx": market(), "p/._p.mtx": ""}),
    "tar with rb": tar_gz({"p/p.rb": boeing(), "p/p_b.mtx": COLUMN}),
    "tar with notes": tar_gz({"p/p.rb": boeing(), "p/p.txt": "% id: 1\n", "p/p_b.mtx": COLUMN}),
    "one with notes": tar_gz({"p.rua": boeing(rhs=full_rhs(B)), "about.txt": "Of order 4 only."}),
    "octave": OCTAVE_A + OCTAVE_B,
    "petsc": petsc(A, B),
    "petsc with wide indices": petsc(A, B, index=">i8"),
    "petsc complex": petsc(A, B, scalar=">c16"),
    "petsc single": petsc(A, B, scalar=">f4"),
    "tar of one": tar_gz({"p.rua": boeing(rhs=full_rhs(B)), "README.txt": "words"}),
    "zip": zipped({"A.mtx": market(), "b.txt": "\n".join(map(str, B))}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_whole_problem_gives_its_matrix_and_its_right_hand_side(save, name):
    path = save(PROBLEMS[name])
    assert_array_equal(read_matrix(path).toarray(), A)
    assert_array_equal(read_vector(path), B)
    assert_array_equal(included_vector(path), B)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "bsr", "dia"])
def test_every_sparse_npz_is_read(save, kind):
    path = save(written(sp.save_npz, sp.coo_array(A).asformat(kind)))
    assert_array_equal(read_matrix(path).toarray(), A)
    assert included_vector(path) is None


@pytest.mark.parametrize(
    ("stored", "read"),
    [("f4", "f4"), (">f8", "f8"), ("c8", "c8"), ("c16", "c16"), ("i2", "f8"), ("f2", "f8")],
)
def test_single_stays_single_and_the_rest_becomes_double(save, stored, read):
    M = read_matrix(save(written(np.save, np.asfortranarray(16 * A, stored))))
    assert_array_equal(M.toarray(), (16 * A).astype(read), strict=True)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (mat({"K": A, "M": -A}), "K"),
        (written(np.savez, K=A, M=-A), "K"),
        (tar_gz({"K.mtx": market(), "M.mtx": "1"}), "K.mtx"),
        (OCTAVE_A + OCTAVE_A.replace("K", "M"), "K"),
        (OCTAVE_A + OCTAVE_A.replace("2.5", "7"), "K:1"),
        (petsc(A, -A), "matrix1"),
    ],
    ids=["mat", "npz", "tar", "octave", "appended", "petsc"],
)
def test_one_of_several_matrices_must_be_named(save, content, name):
    path = save(content)
    for wrong in (None, "absent"):
        with pytest.raises(ValueError, match=f'variable="{name}"'):
            read_matrix(path, variable=wrong)
    assert_array_equal(read_matrix(path, variable=name).toarray(), A)
    assert included_vector(path, variable=name) is None


def test_a_field_of_a_struct_is_named_with_dots(save):
    path = save(PROBLEMS["mat"])
    assert_array_equal(read_matrix(path, variable="Problem.aux.M").toarray(), -A)
    assert_array_equal(read_vector(path, variable="x"), -B)


def test_a_solution_is_not_taken_for_a_right_hand_side(save):
    path = save(mat({"Problem": {"A": sp.csc_array(A), "x": B}}))
    assert included_vector(path) is None
    with pytest.raises(ValueError, match="right-hand side"):
        read_vector(path)


def test_symmetry_fills_a_triangle_in_any_format(save):
    path = save(written(np.save, np.triu(A + A.T)))
    assert_array_equal(read_matrix(path, symmetry="symmetric").toarray(), A + A.T)


BAD_INDEX = {"format": "csr", "shape": [1, 1], "data": [1.0], "indices": [9], "indptr": [0, 1]}
REFUSED = {
    "pickled": written(np.save, np.array([{}]), allow_pickle=True),
    "never loaded": written(np.savez, A=np.array([{}])),
    "not numbers": written(np.save, np.array([["a"]])),
    "not a matrix": written(np.save, B),
    "8 bytes .* missing": written(np.save, A)[:-8],
    "damaged": written(np.savez, **BAD_INDEX),
    "cut short": PROBLEMS["compressed mat"][:-20],
    "save -text": b"Octave-1-L\0",
    "writeMM": b"RDX3\nX\n\0\0\0\3",
    "index|indices": petsc(A).replace(b"\0\0\0\3@", b"\0\0\0\x09@"),
    "save -v7": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_no_matrix_is_refused(save, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save(REFUSED[cause]))
