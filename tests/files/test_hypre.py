"""hypre's IJ files. Those in exports/ are from hypre 2.26 on three ranks."""

import gzip
import re

import pytest
from numpy.testing import assert_array_equal

from spaiprec.files import included_vector, read_matrix, read_vector
from tests.files.samples import EXPORTS, A, B, hypre, tar_gz, zipped


@pytest.fixture
def save_parts(save):
    """Write the texts as the parts of one run, but for those that are None."""

    def write(parts):
        paths = [save(text, f"x.{k:05}") for k, text in enumerate(parts) if text]
        return paths[0]

    return write


def read_like(array, path):
    return read_matrix(path).toarray() if array.ndim == 2 else read_vector(path)


@pytest.mark.parametrize("array", [A, B, A * (1 + 2j), B * (1 + 2j)], ids=["A", "b", "zA", "zb"])
@pytest.mark.parametrize("cuts", [(0, 4), (0, 1, 3, 4), (0, 0, 2, 2, 4, 4)], ids=str)
@pytest.mark.parametrize("base", [0, 1, 1000])
def test_the_parts_are_put_together_from_any_base_even_if_some_are_empty(
    save_parts, array, cuts, base
):
    assert_array_equal(read_like(array, save_parts(hypre(array, cuts, base))), array, strict=True)


@pytest.mark.parametrize("array", [A, B], ids=["A", "b"])
@pytest.mark.parametrize("base", [0, 1])
def test_a_serial_file_may_have_any_name(save, array, base):
    assert_array_equal(read_like(array, save(hypre(array, (0, 4), base)[0])), array)


def test_the_header_gives_the_shape_and_a_triangle_is_not_mirrored(save_parts):
    path = save_parts(["0 2 0 1\n0 0 1\n1 0 2\n"])
    assert read_matrix(path).toarray().tolist() == [[1, 0], [2, 0], [0, 0]]


def test_a_relative_name_finds_the_parts(monkeypatch):
    monkeypatch.chdir(EXPORTS)
    assert_array_equal(read_vector("hypre_b.00000"), B)


def test_compressed_parts_are_put_together(save):
    parts = enumerate(hypre(A, (0, 2, 4)))
    paths = [save(gzip.compress(text.encode()), f"A.{k:05}.gz") for k, text in parts]
    assert_array_equal(read_matrix(paths[0]).toarray(), A)


@pytest.mark.parametrize("pack", [tar_gz, zipped])
def test_the_parts_in_an_archive_are_put_together(save, pack):
    members = {f"run/IJ.out.A.{k:05}": text for k, text in enumerate(hypre(A, (0, 2, 3, 4)))}
    assert_array_equal(read_matrix(save(pack(members))).toarray(), A)
    members |= {f"run/IJ.out.b.{k:05}": text for k, text in enumerate(hypre(B, (0, 2, 3, 4)))}
    path = save(pack(members))
    assert_array_equal(read_matrix(path, variable="IJ.out.A.00000").toarray(), A)
    assert_array_equal(read_vector(path, variable="IJ.out.b"), B)
    del members["run/IJ.out.b.00001"]
    with pytest.raises(ValueError, match=r"IJ\.out\.b\.00001 is missing"):
        read_vector(save(pack(members)), variable="IJ.out.b")


def test_an_archive_with_a_and_b_needs_no_option(save):
    parts = {"A": hypre(A, (0, 2, 4)), "b": hypre(B, (0, 2, 4))}
    path = save(tar_gz({f"{name}.{k:05}": parts[name][k] for name in parts for k in (0, 1)}))
    assert_array_equal(read_matrix(path).toarray(), A)
    assert_array_equal(included_vector(path), B)


@pytest.mark.parametrize(
    ("name", "missing"),
    [("A", 0), ("A", 1), ("A", 2), ("b", 0), ("b", 1), ("par_b", 1), ("par_b", 2)],
)
def test_a_missing_part_is_named(save_parts, name, missing):
    parts = [(EXPORTS / f"hypre_{name}.{k:05}").read_text() for k in range(3)]
    parts[missing] = None
    with pytest.raises(ValueError, match=rf"x\.{missing:05}(, to read them all| is missing)"):
        read_matrix(save_parts(parts))


@pytest.mark.parametrize("rank", [0, 1])
def test_one_part_under_another_name_is_not_taken_for_the_matrix(save, rank):
    with pytest.raises(ValueError, match=re.escape("name them NAME.00000")):
        read_matrix(save(hypre(A, (0, 2, 4))[rank]))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (hypre(A, (0, 4)) + hypre(A, (0, 2, 4))[1:], "00001, line 1: .*left from another run"),
        (hypre(A, (0, 2, 4))[:1] + hypre(B, (0, 2, 4))[1:], "does not continue"),
        ([*hypre(B, (0, 4)), "notes\n"], "00001: it does not start with the range"),
        (["0 2\n0 1.5\n1 2.5\n"], "promises 3 entries.* cut short"),
        (["0 2\n"], "promises 3 entries"),
        (["0 2\n0 1.5\n2 2.5\n1 3.5\n"], "line 3: expected row 1"),
        (["0 1\n0 1.5\n1 2.5\n2 3.5\n"], "line 4: the row is outside"),
        (["1 2 1 2\n1 1 1.5\n2 0 2.5\n"], "line 3: column 0 is outside 1 to 2"),
        (["0 1 0 1\n0 0 1.5\n1 0.5 2.5\n"], "line 3: an index is not a whole number"),
        ([f"0 {10**17} 0 {10**17}\n0 0 1.5\n"], "over the limit"),
    ],
)
def test_parts_that_disagree_with_their_headers_are_refused(save_parts, parts, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save_parts(parts))


def test_a_vector_that_was_cut_anywhere_is_refused(save_parts):
    (whole,) = hypre(B * 100, (0, 4))
    assert_array_equal(read_vector(save_parts([whole.rstrip()])), B * 100)
    for length in range(whole.index("e+") + 4, len(whole) - 1):
        with pytest.raises(ValueError, match=r"cut short|expected 2 numbers"):
            read_vector(save_parts([whole[:length]]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [("2 1\n1.5\n2.5\n", [1.5, 2.5]), ("1.5\n2.5\n", [1.5, 2.5]), ("1 5\n2 7.5\n", [5, 7.5])],
)
def test_a_numbered_name_does_not_make_a_table_a_hypre_file(save, text, expected):
    options = {"layout": "coordinate"} if "7.5" in text else {}
    assert read_vector(save(text, "step.00007"), **options).tolist() == expected
