"""No line that holds a value is dropped, and no header or label becomes a value."""

import numpy as np
import pytest

from spaiprec.files import read_matrix, read_vector
from tests.files.samples import readings

b, A = [1.5, -2.25, 0.125], [[4, 1], [2, 5]]
B, z = [[1.5, 4], [-2.25, 5.5], [0.125, 6]], [1.5 + 2j, -3e-5 - 4j]

CLEAR = {
    "words and numbers as labels": (b, "node,load\ninlet,1.5\n2,-2.25\noutlet,0.125\n"),
    "a word as the last label": (b, "node,load\n1,1.5\n2,-2.25\noutlet,0.125\n"),
    "labels and no header": (b, "a 1.5\nb -2.25\nc 0.125\n"),
    "labels with spaces": (b, "Case 1\nplace,load\nleft wall,1.5\nnode 2,-2.25\ntop,0.125\n"),
    "spaces between tabs": (b, "left wall\t1,5\ntop\t-2,25\nlow side\t0,125\n"),
    "dates as labels": (b, "date;load\n2024-01-01;1,5\n2024-01-02;-2,25\n2024-01-03;0,125\n"),
    "labels last": (b, "load,node,unit\n1.5,1,kN\n-2.25,2,kN\n0.125,3,kN\n"),
    "labels last, with no name": (b, "load,\n1.5,u\n-2.25,v\n0.125,w\n"),
    "empty columns in front": (b, ";;load\n;;1,5\n;;-2,25\n;;0,125\n"),
    "a frame saved twice": (b, ",Unnamed: 0,0\n0,0,1.5\n1,1,-2.25\n2,2,0.125\n"),
    "a row of units": (b, "node,load\n-,kN\n1,1.5\n2,-2.25\n3,0.125\n"),
    "facts above the header": (b, "Case;7\nnode;load\n1;1,5\n2;-2,25\n3;0,125\n"),
    "nodes named in a comment": (b, "# node load\n1 1.5\n2 -2.25\n3 0.125\n"),
    "nodes beside two loads": (B, "node,f1,f2\n1,1.5,4\n2,-2.25,5.5\n3,0.125,6\n"),
    "pairs": (z, " (1.5,2)\n ( -3e-5, -4.0)\n"),
    "julia": (z, "1.5 + 2.0im\n-3.0f-5 - 4.0f0im\n"),
    "parts in any order": (z, "name,im,re\na,2,1.5\nb,-4,-3e-5\n"),
    "rows with names": (A, ",u,v\nu,4,1\nv,2,5\n"),
    "rows called i and j": (A, ",i,j\ni,4,1\nj,2,5\n"),
    "nodes along both sides": (A, ",10,11\n10,4,1\n11,2,5\n"),
    "columns named in a comment": (A, "# col row value\n1 1 4\n2 1 1\n1 2 2\n2 2 5\n"),
    "names of two words": (A, "col index row index value (kN)\n1 1 4\n2 1 1\n1 2 2\n2 2 5\n"),
    "only the value named": (A, "value,from,to\n4,1,1\n1,1,2\n2,2,1\n5,2,2\n"),
    "a comment and a size": (A, "% col row value\n2 2 4\n1 1 4\n2 1 1\n1 2 2\n2 2 5\n"),
    "an entry like a size line": ([[4, 0], [0, 5]], "row,col,value\n2,2,5\n1,1,4\n"),
    "cholmod": (A, "2 2 4 0\n0 0 4\n1 0 2\n0 1 1\n1 1 5\n"),
    "cholmod triangular": ([[4, 0], [2, 5]], "2 2 3 0\n1 1 4\n2 1 2\n2 2 5\n"),
    "cholmod upper": ([[4, 1], [1, 5]], "2 2 3 1\n1 1 4\n1 2 1\n2 2 5\n"),
    "cholmod hermitian": ([[4, -1j], [1j, 0]], "2 2 2 -1\n1 1 4 0\n2 1 0 1\n"),
}
UNCLEAR = {
    "a header with a unit": ([1.5, 2.25], "Load, kN\n1,5\n2,25\n"),
    "nodes out of order": (b, "node,load\n3,0.125\n2,-2.25\n1,1.5\n"),
    "nodes as mere labels": (b, "node,load\n30,1.5\n7,-2.25\n12,0.125\n"),
    "nodes and no header": (b, "3 0.125\n1 1.5\n2 -2.25\n"),
    "nodes alone": ([1, 2, 3], "node\n1\n2\n3\n"),
    "nodes as floats": (b, "1.0e+00 1.5\n2.0e+00 -2.25\n3.0e+00 0.125\n"),
    "nodes out of order beside two loads": (B, "id,f,g\n2,-2.25,5.5\n1,1.5,4\n3,0.125,6\n"),
    "nodes beside row names": (b, '"1" 1 1.5\n"2" 2 -2.25\n"3" 3 0.125\n'),
    "words beside row names": (b, '"1" "u" 1.5\n"2" "v" -2.25\n"3" "w" 0.125\n'),
    "complex numbers with decimal commas": (z, '"x"\n1,5+2i\n-3e-05-4,0i\n'),
    "dates under any name": (b, "t,load\n1/2/24,1.5\n2/2/24,-2.25\n3/2/24,0.125\n"),
    "times": (b, "time,load\n0.1,1.5\n0.2,-2.25\n0.3,0.125\n"),
    "one word among the labels": (b, "inlet,1.5\n2,-2.25\n3,0.125\n"),
    "a label that ends in a number": ([5, 7], "node 1,5\nnode 2,7\n"),
    "the header of a series": (b, "0\n1.5\n-2.25\n0.125\n"),
    "a numbered header": (A, "0,1,2\n0,0,4\n0,1,1\n1,0,2\n1,1,5\n"),
    "no name for shuffled labels": (
        A,
        "x\ti\tj\n0\t4.0\t0\t0\n3\t5\t1\t1\n1\t1\t0\t1\n2\t2\t1\t0\n",
    ),
    "labels that start like comments": (b, "name,load\na,1.5\n#2,-2.25\n!c,0.125\n"),
    "only such labels": (b, "name,load\n#1,1.5\n#2,-2.25\n#3,0.125\n"),
    "labels that start like numbers": (b, "level,load\n1st,1.5\n2nd,-2.25\nroof,0.125\n"),
    "labels of two levels": (b, "u,v,0\nx,p,1.5\nx,q,-2.25\ny,p,0.125\n"),
    "years as a header": (B, "2020,2021\n1.5,4.0\n-2.25,5.5\n0.125,6.0\n"),
    "identifiers": (b, "part_id,load\n30,1.5\n7,-2.25\n12,0.125\n"),
    "a numbered header one short": (A, "0,1\n1,4,1\n0,2,5\n"),
    "an index and no header": (A, "0,4,1\n1,2,5\n"),
    "two matrices on one pattern": (A, "i,j,M,K\n1,1,1,4\n1,2,0,1\n2,1,0,2\n2,2,1,5\n"),
}
MATRICES = ("cholmod", "an entry")


def reader(name, expected):
    return read_matrix if expected is A or name.startswith(MATRICES) else read_vector


@pytest.mark.parametrize("name", CLEAR)
def test_a_table_that_can_mean_one_thing_needs_no_option(save, name):
    (expected, text), read = CLEAR[name], reader(name, CLEAR[name][0])
    found = read(save(text))
    assert (found.toarray() if read is read_matrix else found).tolist() == expected


@pytest.mark.parametrize("name", UNCLEAR)
def test_a_table_that_can_mean_two_things_is_refused_with_a_hint_that_works(save, name):
    (expected, text), read = UNCLEAR[name], reader(name, UNCLEAR[name][0])
    with pytest.raises(ValueError, match='="'):
        read(save(text))
    assert expected in readings(read, save(text))


@pytest.mark.parametrize(
    "text", ["node,load\ninlet,1.5\n2,-2.25\n3,0.125\n", "a,x\nu,1.5\nv,-2.25\nw,0.125\n"]
)
def test_naming_the_header_drops_no_labelled_row(save, text):
    assert read_vector(save(text), first_line="header").tolist() == b


def test_columns_named_by_the_alphabet_are_not_triplets(save):
    M = np.arange(81).reshape(9, 9)
    text = "A,B,C,D,E,F,G,H,I\n" + "".join(",".join(map(str, row)) + "\n" for row in M)
    assert read_matrix(save(text)).toarray().tolist() == M.tolist()


@pytest.mark.parametrize("text", ["{} ", "{},", "{};"])
def test_a_long_row_reads_as_a_short_one_does(save, text):
    values = np.arange(20_000) / 16
    row = "".join(map(text.format, values.tolist()))[:-1]
    assert read_vector(save(f"# loads\n{row}\n")).tolist() == values.tolist()
    assert read_vector(save(row), first_column="label").tolist() == values[1:].tolist()


def test_one_named_column_can_be_chosen(save):
    path = save(CLEAR["nodes beside two loads"][1])
    assert read_vector(path, variable="f1").tolist() == b
    with pytest.raises(ValueError, match='variable="f2"'):
        read_vector(path, variable="f3")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("name,load\na,\nb,2.5\nc,1\n", 2),
        ("name,load\na,oops\nb,2.5\nc,1\n", 2),
        ("a,1.5\nb,oops\nc,2.5\n", 1),
        ("a,1.5,7\nb,2.5\nc,1\n", 1),
        ("left wall 1.5\nb 2.5\nc 1\n", 1),
        ("f,g\n1.5,2\nNA,3\n", 3),
        ("1.5kN,2\n2.5kN,3\n", 1),
        ("f,g\n,2\n,3\n", 2),
        (";1.5\n;2.5\n7;3.5\n", 1),
        ("node,load\n1,1.5\n2,2.5\nTotal,4.0\n", 4),
        ("300\n(1,250)\n", 2),
        ("(0, 1)\t4.0\n(1, 0)\t2.0\n", 1),
    ],
)
def test_a_damaged_row_is_not_taken_for_a_title_or_a_label(save, text, line):
    with pytest.raises(ValueError, match=f"line {line}:"):
        read_vector(save(text))


def test_an_entry_that_cholmod_would_ignore_is_not_dropped(save):
    with pytest.raises(ValueError, match=r"lower triangle is stored.*general"):
        read_matrix(save("2 2 2 -1\n1 1 4\n1 2 1\n"))
