import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spaiprec.files import read_matrix, read_vector
from tests.files.samples import ENTRIES, A, comma, triplets, written

SAME = {
    "spaces": triplets(),
    "from zero": "row,col,value\n" + triplets(separator=",", base=0),
    "comma and space": triplets(separator=", "),
    "trailing commas": triplets(separator=",").replace("\n", ",\n"),
    "all floats": written(np.savetxt, ENTRIES),
    "semicolons": "2 springs in series;;\nZeile;Spalte;Wert\n;;\n" + triplets(comma, ";") + ";;\n",
    "tabs and decimal commas": "row index\tcolumn index\tvalue\n" + triplets(comma, "\t"),
    "quoted decimal commas": triplets(lambda v: f'"{comma(v)}"', ","),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', "i,j,x\n" + triplets(separator=",")),
    "grouped": triplets(lambda v: f"{v:,}".translate(str.maketrans(".,", ",.")), ";"),
    "notes": "row,col,value,note\n-,-,-,-\n" + triplets(separator=",").replace("\n", ",ok\n", 3),
    "title above a size line": "Stiffness\nrows cols nnz\n4 4 9\n" + triplets(),
    "named delimiter": "sep=;\n" + triplets(separator=";"),
    "comments": "# name: A\n# nnz: 9\n" + triplets(),
    "columns reordered": "value,col,row\n" + "".join(f"{v},{j},{i}\n" for i, j, v in ENTRIES),
    "labelled": ",i,j,x\n" + "".join(f"{k},{i},{j},{v}\n" for k, (i, j, v) in enumerate(ENTRIES)),
    "dense": written(np.savetxt, A, delimiter=","),
    "dense frame": ",0,1,2,3\n"
    + "".join(f"{k},{','.join(map(str, r))}\n" for k, r in enumerate(A)),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_as_people_save_it_gives_the_clean_matrix(save, name):
    assert_array_equal(read_matrix(save(SAME[name])).toarray(), A)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5\n-4\n", [0.5, -4]),
        ("0.5 -4 2", [0.5, -4, 2]),
        ("0.5,-4,2\n", [0.5, -4, 2]),
        ("7", [7]),
        ("2\n1\n1\n", [2, 1, 1]),
        ("Load case 1\nforce (kN)\n0,5\n-4\n", [0.5, -4]),
        ('Report\n""\nload\n0.5\n-4\n', [0.5, -4]),
        ("0,5;-4\n", [0.5, -4]),
        (",0\n0,0.5\n1,-4.0\n", [0.5, -4]),
        ('"","x"\n"1",5\n"2",4\n', [5, 4]),
        ("index,value\n1,0.5\n3,-4\n", [0.5, 0, -4]),
        ("2 1\n0.5\n-4\n", [0.5, -4]),
        ("4 1 1\n2 1 -4\n", [0, -4, 0, 0]),
        ("re,im\n1,2\n3,4\n", [1 + 2j, 3 + 4j]),
        (" (1.0e+00+2.0e+00j)\n3-4i\n", [1 + 2j, 3 - 4j]),
        ("0.5 1\n-4 2\n", [[0.5, 1], [-4, 2]]),
    ],
)
def test_columns_and_rows_are_vectors(save, text, expected):
    assert read_vector(save(text)).tolist() == expected


def as_matrix(path, **options):
    return read_matrix(path, **options).toarray()


@pytest.mark.parametrize(
    ("read", "text", "option", "meanings"),
    [
        (
            as_matrix,
            "2 2 3\n1 1 4\n2 1 5\n2 2 6\n",
            "symmetry",
            {"symmetric": [[4, 5], [5, 6]], "general": [[4, 0], [5, 6]]},
        ),
        (
            as_matrix,
            "1 1 4\n2 1 5\n",
            "symmetry",
            {"symmetric": [[4, 5], [5, 0]], "general": [[4], [5]]},
        ),
        (
            as_matrix,
            "1 1 4\n1 2 5\n2 1 6\n",
            "layout",
            {"dense": [[1, 1, 4], [1, 2, 5], [2, 1, 6]], "coordinate": [[4, 5], [6, 0]]},
        ),
        (as_matrix, "1,1,4,5\n", "layout", {"dense": [[1, 1, 4, 5]], "coordinate": [[4 + 5j]]}),
        (as_matrix, "2 2 5\n1 1 4\n1 2 1\n2 1 6\n", "first_line", {"data": [[4, 1], [6, 5]]}),
        (as_matrix, "0,1,2\n1,1,4.0\n2,2,5.0\n", "first_line", {"header": [[4, 0], [0, 5]]}),
        (as_matrix, "1 1 1,250\n2 2 3\n", "decimal", {",": [[1.25, 0], [0, 3]]}),
        (read_vector, "1.250;3\n", "decimal", {",": [1250, 3], ".": [1.25, 3]}),
        (read_vector, "1,250\n0.5\n", "decimal", {".": [1250, 0.5]}),
        (read_vector, "3,5\n2,5\n", "decimal", {",": [3.5, 2.5], ".": [[3, 5], [2, 5]]}),
        (read_vector, "load\nabout 1.5\n2.5\n", "first_line", {"header": [2.5]}),
        (read_vector, "2\n0.5\n3\n", "first_line", {"size": [0.5, 3], "data": [2, 0.5, 3]}),
        (
            read_vector,
            "1 0.5\n2 3\n",
            "layout",
            {"coordinate": [0.5, 3], "dense": [[1, 0.5], [2, 3]]},
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(save, read, text, option, meanings):
    path = save(text)
    for value, expected in meanings.items():
        with pytest.raises(ValueError, match=re.escape(f'{option}="{value}"')):
            read(path)
        assert read(path, **{option: value}).tolist() == expected


@pytest.mark.parametrize("bad", ["*****", "#N/A", "#DIV/0!", "NA", "1.5x", '""', "-", "#####"])
@pytest.mark.parametrize("line", [1, 2])
def test_a_damaged_value_is_not_dropped_as_a_header_or_a_comment(save, bad, line):
    lines = ["0.5", "1.5", "2.5"]
    lines[line - 1] = bad
    if (bad, line) == ("#####", 1):  # Above the numbers, it is a ruled line.
        assert read_vector(save("\n".join(lines))).tolist() == [1.5, 2.5]
        return
    with pytest.raises(ValueError, match=f"line {line}:"):
        read_vector(save("\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,1,2.5\n2,2,1\n", "line 1: 'x' is not a number"),
        ("1,1,2.5\n2,,1\n", "line 2: a value is missing"),
        ("1,1,2.5\n2,2,\n", "line 2: expected 3 numbers"),
        ("row,col,value\n1,1,2,5\n2,2,1,5\n", "line 2: expected 3 numbers, but found 4"),
        ("a,b,c\n1,1,2,5\n2,2,1,5\n", "line 2: the header names 3 columns"),
        ("row,col,value\n1,1,\n2,2,1\n", "line 2: a value is missing"),
        ("1 1 2.5\n0 2 1\n", 'line 2: row index 0 .*index_base="0"'),
        ("1 1 2.5\n2 -2 1\n", "line 2: column index -2"),
    ],
)
def test_a_bad_line_is_named(save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save(text))
