import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spaiprec.files import included_vector, read_matrix, read_vector
from tests.files.samples import A, B, boeing, full_rhs

FORMATS = {
    "(3D20.10)": lambda v: f"{v:20.10E}".replace("E", "D"),
    "(1P3D24.15)": lambda v: f"{v:24.15E}".replace("E", "D"),
    "(1P, 3ES16.8E2)": "{:16.8e}".format,
    "(3(1X,1PE15.8))": "{:16.8E}".format,
    "(SP,3E16.8)": "{:+16.8E}".format,
    "(3(SP,E11.4,1X))": "{:+11.4E} ".format,
    "(1P,3(E15.8,2X),SS)": "{:15.8E}  ".format,
    "(3(2X,E15.8,1X,SP))": "  {:15.8E} ".format,
    "(3E11.4,1X)": "{:11.4E}".format,
    "(3E11.4)": "{:11.4E}".format,
    "(3E12.4)": lambda v: f"{v:12.4E}".replace("E+", "E "),
    "(3E18.6)": lambda v: f"{v * 10:14.6f}-001",
    "(3F9.4)": "{:09.4f}".format,
    "(3F10.4)": lambda v: f"{v * 10**4:10.0f}",
    "(2P3F14.4)": lambda v: f"{v * 100:14.4f}",
    "(3e8.2)": " {:.12e}".format,
}


@pytest.mark.parametrize("form", FORMATS)
def test_values_follow_their_fortran_format(save, form):
    assert_array_equal(read_matrix(save(boeing(form, FORMATS[form]))).toarray(), A)


def test_whole_numbers_written_from_c_are_not_scaled_in_silence(save):
    text = boeing("(3F9.4)", "{:9g}".format)
    with pytest.raises(ValueError, match=r"'1250' has no point.* F9\.0"):
        read_matrix(save(text))
    assert_array_equal(read_matrix(save(text.replace("F9.4", "F9.0"))).toarray(), A)


def test_skipped_columns_do_not_shift_fields_that_touch(save):
    lines = boeing("(1X,3F9.4)", "{:09.4f}".format).splitlines()
    lines[-3:] = [f" {line}" for line in lines[-3:]]
    assert_array_equal(read_matrix(save("\n".join(lines))).toarray(), A)
    implied = boeing("(3(F10.4,1X))", lambda v: f"{v * 10**4:10.0f} ")
    assert_array_equal(read_matrix(save(implied)).toarray(), A)


def test_indices_may_touch(save):
    M = np.diag([1.0, 2, 3, 4]) + np.eye(4, k=1)
    assert_array_equal(read_matrix(save(boeing(M=M, width=1))).toarray(), M)


@pytest.mark.parametrize(
    ("kind", "M"),
    [
        ("RSA", A + A.T),
        ("rza", A - A.T),
        ("CHA", A + A.T + 1j * (A - A.T)),
        ("CUA", A + 1j * A.T),
        ("RRA", A[:, :3]),
        ("PSA", 1.0 * (A + A.T != 0)),
    ],
)
def test_every_type_is_read(save, kind, M):
    stored = np.tril(M) if kind[1] in "SzH" else M
    assert_array_equal(read_matrix(save(boeing(kind=kind, M=stored))).toarray(), M)


def test_rutherford_boeing_has_a_shorter_header_and_integers(save):
    lines = boeing("(3I7)", "{:7.0f}".format, kind="iua", M=16 * A).splitlines()
    lines[1] = lines[1][:56]
    assert_array_equal(read_matrix(save("\n".join(lines))).toarray(), 16 * A)


def test_what_scipy_writes_is_read(tmp_path):
    M = sp.csc_matrix(np.random.default_rng(0).standard_normal((9, 9)) * 1e-120)
    scipy.io.hb_write(tmp_path / "M.rua", M)
    assert_array_equal(read_matrix(tmp_path / "M.rua").toarray(), M.toarray())


SPARSE_RHS = [f"{'M':14}{1:14}{3:14}", "    1    4", "    1    2    4", full_rhs(B[B != 0])[1]]


@pytest.mark.parametrize(
    ("rhs", "expected"),
    [
        (full_rhs(B), B),
        (full_rhs(B, 0 * B, 3 * B, kind="FGX"), B),
        (full_rhs([*B, *-B], count=2), np.column_stack([B, -B])),
        (full_rhs(B, -B, count=2), np.column_stack([B, -B])),
        (SPARSE_RHS, B),
    ],
)
def test_the_included_right_hand_side_is_read(save, rhs, expected):
    path = save(boeing(rhs=rhs))
    assert_array_equal(read_matrix(path).toarray(), A)
    assert_array_equal(read_vector(path), expected)
    assert_array_equal(included_vector(path), expected)


def test_a_matrix_alone_has_no_right_hand_side(save):
    assert included_vector(save(boeing())) is None
    with pytest.raises(ValueError, match="no right-hand side"):
        read_vector(save(boeing()))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RUA", "RUE", "line 3: .*unassembled"),
        ("(3E16.8)", "(3A16)", "line 4: format 3"),
        ("    1    3    5", "    1    6    5", "line 5: the column pointers"),
        ("    1    2    2", "    1    7    2", "line 6: row index 7"),
        ("  2.50000000E+00", "*" * 16, "line 8: .*overflowed"),
        ("  2.50000000E+00", " " * 16, "line 8: a value is missing"),
        ("  2.50000000E+00", f"{25:16}", "line 8: '25' has no point"),
        ("000E+01\n", "", "line 10: .*cut short"),
    ],
)
def test_a_bad_line_is_named(save, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save(boeing().replace(old, new)))
