import itertools
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spaiprec.files import decoding, market_fast, read_matrix, read_vector
from tests.files.samples import BANNER, A, comma, market, triplets, written

SAME = {
    "D exponent": market(lambda v: f"{v:.9E}".replace("E", "D")),
    "no exponent letter": market(lambda v: f"{v * 10:.9f}-001"),
    "plus signs": market("{:+}".format),
    "decimal comma": market(comma),
    "thousands": market("{:,}".format),
    "padded": market("{:14.6e}  ".format, "    "),
    "tabs": market(separator="\t"),
    "commas": market(separator=","),
    "spreadsheet": market(comma, ";").replace("general", "general;;"),
    "blank lines": "\n" + market().replace("\n", "\n \n"),
    "comments": "% first\n" + market().replace("\n", "\n% note\n"),
    "remarks": market().replace("4 4 9", "4 4 9 % the size"),
    "colours": "\x1b[32m" + market().replace("\n", "\x1b[0m\n", 1),
    "upper case": market().upper(),
    "one percent sign": market()[1:],
    "no last newline": market().rstrip(),
    "no field": market().replace(" real", ""),
    "no banner": market().removeprefix(BANNER),
    "no banner, from zero": "4 4 9\n" + triplets(base=0),
    "indices as floats": market().replace("\n2 1 ", "\n2.0 1.0e0 "),
}


@pytest.fixture(params=["loaded", "mapped"])
def _either_way(request, monkeypatch):
    if request.param == "mapped":
        monkeypatch.setattr(decoding, "_MAP_FROM", 110)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_gives_the_clean_matrix(save, name):
    M = read_matrix(save(SAME[name]))
    assert isinstance(M, sp.csr_array)
    assert_array_equal(M.toarray(), A, strict=True)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("M", "symmetry"),
    [
        (A[:3], "general"),
        (A + 1j * A.T, "general"),
        ((16 * A).astype(int), "general"),
        (A + A.T, "symmetric"),
        ((A + A.T) * (1 + 2j), "symmetric"),
        (A - A.T, "skew-symmetric"),
        (A + A.T + 1j * (A - A.T), "hermitian"),
    ],
)
def test_every_field_and_symmetry_is_read_by_both_readers(save, form, M, symmetry):
    text = written(scipy.io.mmwrite, form(M), symmetry=symmetry)
    for content in (text, text + b"% A comment here is too much for the fast reader.\n"):
        assert_array_equal(read_matrix(save(content)).toarray(), M)


@pytest.mark.parametrize("end", ["", "%\n"])
def test_a_pattern_is_ones(save, end):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n" + end
    assert_array_equal(read_matrix(save(text)).toarray(), [[1, 1], [1, 0]])


def test_repeated_entries_are_summed_and_zeros_kept(save):
    M = read_matrix(save(BANNER + "2 2 3\n1 1 2\n1 1 3\n2 2 0\n"))
    assert M.data.tolist() == [5, 0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2 2 8 1", "expected 3 numbers, but found 4"),
        ("2 2.5", "expected 3 numbers, but found 2"),
        ("2 2-8", "expected 3 numbers"),
        ("2 2.5 8", "column index 2.5"),
        ("5 2 8", "row index 5 is outside"),
        ("0 2 8", 'index_base="0"'),
        ("2 2 *****", "overflowed"),
        ("2 2 1e999", "too large"),
        ("2 2 1D999", "too large"),
        *((f"2 2 {bad}", "not a number") for bad in ["8e", "8e+", "1.2.3", "8-1", "8x", "1_0"]),
    ],
)
@pytest.mark.usefixtures("_either_way")
def test_a_bad_line_is_named(save, line, cause):
    with pytest.raises(ValueError, match=f"input, line 5: .*{cause}"):
        read_matrix(save(market().replace("2 2 8.0", line)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (market().replace("4 4 9", "4 4 12"), "12 entries.* 3 missing"),
        (market().replace("4 4 9", "4 4 8"), "line 11: .*promises 8"),
        (market().replace("4 4 9", "4 4"), "line 2: expected a size line"),
        (market().replace("real", "rael"), "line 1: the banner"),
        (market().replace("real", "pattern"), "line 3: expected 2 numbers"),
        (market().replace("real", "complex"), "line 3: expected 4 numbers"),
        (BANNER.replace(" real", "") + "1 1 1\n1 1 4 5\n", "line 3: expected 3 numbers"),
        (BANNER + "3 1\n1 1 4\n2 1 5\n3 1 6\n", "line 3: expected 1 numbers"),
        (BANNER + "3 1\n4\n5\n", "3 entries.* 1 missing"),
        (BANNER, "before its size line"),
    ],
    ids=itertools.count(),
)
def test_a_header_that_disagrees_with_the_body_is_an_error(save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save(text))


@pytest.mark.parametrize("size", ["3 1", "3 1 3"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_a_plain_column_may_stand_under_a_coordinate_banner(save, size, symmetry):
    path = save(BANNER.replace("general", symmetry) + f"{size}\n-6.5e12\n0.25\n8\n")
    assert read_vector(path).tolist() == [-6.5e12, 0.25, 8]


def test_both_triangles_under_a_symmetric_banner_are_not_doubled(save):
    path = save(market().replace("general", "symmetric"))
    with pytest.raises(ValueError, match=r'\(4, 3\) and \(3, 4\).*symmetry="general"'):
        read_matrix(path)
    assert_array_equal(read_matrix(path, symmetry="general").toarray(), A)


@pytest.mark.parametrize("base", [0, "0"])
def test_indices_from_zero_are_read_when_asked(save, base):
    path = save(BANNER + "4 4 9\n" + triplets(base=0))
    assert_array_equal(read_matrix(path, index_base=base).toarray(), A)


@pytest.mark.parametrize(
    "text",
    [
        "matrix array real general\n3 1\n1,5\n0\n2\n",
        "matrix array real general\n1 3\n1.5\n0\n2\n",
        "matrix coordinate real general\n3 1 2\n1 1 1.5\n3 1 2\n",
        "vector coordinate real general\n3 2\n1 1.5\n3 2\n",
        "vector array real general\n3\n1.5\n0\n2\n",
    ],
)
def test_a_vector_is_one_dimensional(save, text):
    assert read_vector(save(f"%%MatrixMarket {text}")).tolist() == [1.5, 0, 2]


def test_the_fast_reader_takes_a_line_only_if_all_of_it_is_understood():
    plain = re.compile(r" *1 +1 +[-+]?(1+\.?1*|\.1+)(e[-+]?1+)? *")
    taken = 0
    for length in range(1, 6):
        for tail in itertools.product("1 .e-", repeat=length):
            line = "1 1" + "".join(tail)
            padding = " " * (56 + taken % 8)  # Puts the line across two words of bits.
            M = market_fast.read_entries(f"\n{padding}{line}\n".encode(), 1, (1, 1), 1, 3)
            assert (M is not None) == bool(plain.fullmatch(line)), line
            if M is not None:
                taken += 1
                assert M.data[0] == float(line.split()[2])
    assert taken > 30


@pytest.mark.parametrize("length", [63, 64, 130, 200])
def test_a_long_run_of_digits_or_spaces_is_read_whole(save, length):
    text = f"{BANNER}1 1 1\n1{' ' * length}1 0.{'0' * length}5"
    assert read_matrix(save(f"{text}\n")).data[0] == float(f"5e-{length + 1}")
    with pytest.raises(ValueError, match="line 3"):
        read_matrix(save(f"{text}x\n"))


def test_a_fault_is_found_in_any_block_of_a_long_file(save, monkeypatch):
    monkeypatch.setattr(market_fast, "_BLOCK", 16)
    lines = market().splitlines()
    assert market_fast.read_entries(f"\n{triplets()}".encode(), 1, (4, 4), 9, 3) is not None
    for k in range(2, len(lines)):
        with pytest.raises(ValueError, match=f"line {k + 1}:"):
            read_matrix(save("\n".join([*lines[:k], lines[k] + ".5", *lines[k + 1 :], ""])))


def test_real_matrices_are_read_as_scipy_reads_them(matrix_dir):
    paths = sorted(matrix_dir.glob("*.mtx.gz"))
    assert paths
    for path in paths:
        ours, theirs = read_matrix(path), sp.csr_array(scipy.io.mmread(path))
        assert ours.nnz == theirs.nnz
        assert (ours != theirs).nnz == 0
