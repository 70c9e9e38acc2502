import bz2
import gzip
import lzma
import pickle

import pytest
from numpy.testing import assert_array_equal

from spaiprec.files import included_vector, read_matrix, read_vector
from tests.files.samples import A, B, boeing, full_rhs, market, triplets, zipped

TEXTS = {
    "market": market().replace("\n", "\n% Größe à 20 °C\n", 1),
    "csv": "Größe\nrow,column,value\n" + triplets(separator=","),
    "boeing": boeing(rhs=full_rhs(B)).replace("small", "Größe"),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp850"]


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encoding_and_line_ends_change_nothing(save, kind, encoding):
    for end in ("\n", "\r\n", "\r", "\r\r\n"):
        path = save(TEXTS[kind].replace("\n", end).encode(encoding))
        assert_array_equal(read_matrix(path).toarray(), A)
        assert_array_equal(included_vector(path), B if kind == "boeing" else None)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_told_from_the_content(save, module):
    packed = module.compress(market().encode("utf-16"))
    assert_array_equal(read_matrix(save(packed)).toarray(), A)
    with pytest.raises(ValueError, match="cut short"):
        read_matrix(save(packed[:-9]))


def test_typeset_minus_and_space_are_ordinary_ones(save):
    text = triplets().replace("-", "\u2212").replace(" ", "\xa0")
    assert_array_equal(read_matrix(save(text)).toarray(), A)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no data"),
        ("Dear reader,\n", "no line of numbers"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 12\n", "LFS"),
        ("\n<!DOCTYPE html>\n<p>404</p>", "web page"),
        (pickle.dumps(A), "pickle"),
        (zipped({"[Content_Types].xml": ""}), "Save it as CSV"),
        (market()[:-3] + "\0" * 9, "line 11: binary data"),
    ],
    ids=lambda value: "" if len(value) > 20 else None,
)
def test_a_file_of_another_kind_is_named_for_what_it_is(save, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save(content))


@pytest.mark.parametrize("read", [read_matrix, read_vector, included_vector])
def test_a_missing_file_is_not_found(tmp_path, read):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.mtx")


def test_a_wrong_option_lists_the_right_ones(save):
    with pytest.raises(ValueError, match='symmetry must be one of "general", "symmetric"'):
        read_matrix(save(market()), symmetry="yes")
