"""An error that suggests an option must not lead to a misread."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from spaiprec import files
from spaiprec.files import read_matrix, read_vector
from spaiprec.files.source import CHOICES
from tests.files.samples import BANNER, EXPORTS, A, B, boeing, hypre, petsc, readings, written

# Each case has a file, and what every option that its error suggests should give: the array that
# the message promises for that option, or None if the file is then refused for another cause.
MATRICES = [
    ("1 1 4\n2 1 5\n2 2 6\n3 3 7\n", {
        'symmetry="symmetric"': [[4, 5, 0], [5, 6, 0], [0, 0, 7]],
        'symmetry="general"': [[4, 0, 0], [5, 6, 0], [0, 0, 7]],
    }),
    ("i,j,x\n2,1,1+2j\n", {
        'symmetry="symmetric"': [[0, 1 + 2j], [1 + 2j, 0]],
        'symmetry="hermitian"': [[0, 1 - 2j], [1 + 2j, 0]],
        'symmetry="skew-symmetric"': [[0, -1 - 2j], [1 + 2j, 0]],
        'symmetry="general"': [[0], [1 + 2j]],
    }),
    (petsc(np.array([[4.0, 1], [0, 5]])), {
        'symmetry="symmetric"': [[4, 1], [1, 5]],
        'symmetry="general"': [[4, 1], [0, 5]],
    }),
    (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 4\n2 1 5\n", {
        'symmetry="general"': [[0, 4], [5, 0]],
    }),
    (BANNER.replace("general", "symmetric") + "2 3 1\n2 1 5\n", {
        'symmetry="general"': [[0, 0, 0], [5, 0, 0]],
    }),
    (BANNER.replace("general", "skew-symmetric") + "2 2 2\n1 1 4\n2 1 5\n", {
        'symmetry="general"': [[4, 0], [5, 0]],
    }),
    ("%%MatrixMarket matrix array real symmetric\n1 2\n4\n5\n", {'symmetry="general"': [[4, 5]]}),
    ("2 2 2 -1\n1 1 4\n1 2 1\n", {'symmetry="general"': [[4, 1], [0, 0]]}),
    (BANNER + "2 2 2\n0 0 4\n1 0 5\n", {'index_base="0"': [[4, 0], [5, 0]]}),
    (BANNER + "2 2 2\n0 0 4\n2 2 5\n", {'index_base="0"': None}),
    (boeing(M=np.diag([4.0, 5]), width=2).replace(" 1 2 3\n 1 2", " 0 1 2\n 0 1"), {
        'index_base="0"': [[4, 0], [0, 5]],
    }),
    ("1 1 4\n1 2 5\n2 1 6\n", {
        'layout="dense"': [[1, 1, 4], [1, 2, 5], [2, 1, 6]],
        'layout="coordinate"': [[4, 5], [6, 0]],
        'first_column="label"': None,
    }),
    ("0,4,1\n1,2,5\n", {
        'layout="dense"': [[0, 4, 1], [1, 2, 5]],
        'layout="coordinate"': None,
        'first_column="label"': [[4, 1], [2, 5]],
    }),
    ("1.5 2 3\n4 5 6\n", {'layout="dense"': [[1.5, 2, 3], [4, 5, 6]]}),
    ("row,col\n1,2\n2,1\n", {'layout="coordinate"': [[0, 1], [1, 0]]}),
    ("i,j,M,K\n1,2,1,4\n2,1,3,5\n", {
        'variable="M"': [[0, 1], [3, 0]],
        'variable="K"': [[0, 4], [5, 0]],
        'layout="coordinate"': [[0, 1 + 4j], [3 + 5j, 0]],
    }),
    ("2 2 2\n1 2 4\n2 1 5\n", {
        'first_line="size"': [[0, 4], [5, 0]],
        'first_line="data"': None,
    }),
    ("2 2 5\n1 1 4\n1 2 1\n2 1 6\n", {
        'first_line="size"': None,
        'first_line="data"': [[4, 1], [6, 5]],
    }),
    (written(np.savez, K=np.eye(2), M=2 * np.eye(2)), {
        'variable="K"': [[1, 0], [0, 1]],
        'variable="M"': [[2, 0], [0, 2]],
    }),
]  # fmt: skip
VECTORS = [
    ("3,5\n2,5\n", {'decimal=","': [3.5, 2.5], 'decimal="."': [[3, 5], [2, 5]]}),
    ("1.250;3\n", {'decimal=","': [1250, 3], 'decimal="."': [1.25, 3]}),
    ("1,250\n0.5\n", {'decimal=","': None, 'decimal="."': [1250, 0.5]}),
    ("node 1,5\nnode 2,7\n", {'decimal=","': None, 'decimal="."': [5, 7]}),
    ("inlet,1.5\n2,-2.25\n3,0.5\n", {
        'first_line="header"': None,
        'first_column="label"': [1.5, -2.25, 0.5],
    }),
    ("inlet,1.5\n2,-2.25\n3,0.5\nmean,7\n", {'first_column="label"': [1.5, -2.25, 0.5, 7]}),
    ("load\nabout 1.5\n2.5\n3.5\n", {'first_line="header"': [2.5, 3.5]}),
    ("0\n1.5\n2.5\n", {'first_line="header"': [1.5, 2.5], 'first_line="data"': [0, 1.5, 2.5]}),
    ("2\n0.5\n3\n", {'first_line="size"': [0.5, 3], 'first_line="data"': [2, 0.5, 3]}),
    ("f,g\n7,1.5,2\n3,2.5,4\n", {'first_column="label"': [[1.5, 2], [2.5, 4]]}),
    ("f\tg\n7\t1.5\t2\n3\t2.5\t4\n", {
        'first_column="label"': [[1.5, 2], [2.5, 4]],
        'first_column="data"': [[7, 1.5, 2], [3, 2.5, 4]],
    }),
    ("level,load\n1st,1.5\n2nd,2.5\n", {'first_column="label"': [1.5, 2.5]}),
    ('"1" "u" 1.5\n"2" "v" 2.5\n', {'first_column="label"': [1.5, 2.5]}),
    ("name,load\na,1.5\n#2,2.5\nc,3.5\n", {'first_column="label"': [1.5, 2.5, 3.5]}),
    ("name,load\na,1.5\nb,2.5\nmean,7\n", {'first_column="label"': [1.5, 2.5, 7]}),
    ("node,load\n3,0.5\n1,1.5\n", {
        'first_column="index"': [1.5, 0, 0.5],
        'first_column="label"': [0.5, 1.5],
    }),
    ("node\n1\n2\n3\n", {'first_column="data"': [1, 2, 3]}),
    ("2 0.5\n1 1.5\n", {
        'layout="dense"': [[2, 0.5], [1, 1.5]],
        'layout="coordinate"': [1.5, 0.5],
        'first_column="label"': [0.5, 1.5],
    }),
    ("2 1 0.5\n1 1 1.5\n", {
        'layout="dense"': [[2, 1, 0.5], [1, 1, 1.5]],
        'layout="coordinate"': [1.5, 0.5],
        'first_column="index"': [[1, 1.5], [1, 0.5]],
        'first_column="label"': [[1, 0.5], [1, 1.5]],
    }),
    ('"a" 1 1.5\n"b" 2 2.5\n', {
        'layout="coordinate"': [1.5, 2.5],
        'layout="dense"': [[1, 1.5], [2, 2.5]],
    }),
    ("0 2\n0 1.5\n1 2.5\n2 3.5\n", {'first_line="header"': None, 'first_line="data"': None}),
    ("5 2\n1 1.5\n3 2.5\n", {'first_line="data"': None}),
    (petsc(B, 2 * B), {'variable="vector1"': B.tolist(), 'variable="vector2"': (2 * B).tolist()}),
]  # fmt: skip
CASES = [(read_matrix, *case) for case in MATRICES] + [(read_vector, *case) for case in VECTORS]
HINT = re.compile(r'(\w+)="([^"]*)"')


def refusal(read, path):
    with pytest.raises(ValueError, match=HINT) as error:
        read(path)
    return str(error.value)


def outcome(read, path, **options):
    try:
        array = read(path, **options)
    except ValueError:
        return None
    return (array.toarray() if sp.issparse(array) else array).tolist()


@pytest.mark.parametrize(("read", "content", "promised"), CASES, ids=range(len(CASES)))
def test_each_hint_gives_what_it_promises(save, read, content, promised):
    path = save(content)
    hints = HINT.finditer(refusal(read, path))
    assert {hint[0]: outcome(read, path, **{hint[1]: hint[2]}) for hint in hints} == promised


@pytest.mark.parametrize("layout", [None, "coordinate"])
@pytest.mark.parametrize("content", [content for content, _ in MATRICES], ids=range(len(MATRICES)))
def test_read_vector_suggests_no_option_that_it_lacks(save, content, layout):
    try:
        read_vector(save(content), layout=layout)
    except ValueError as error:
        assert "symmetry=" not in str(error)


def test_every_hint_in_the_readers_has_a_case(save):
    messages = "\n".join(refusal(read, save(content)) for read, content, _ in CASES)
    names_an_option = re.compile(rf'\b({"|".join(CHOICES)}|variable)="')
    hints = {
        node.value
        for path in Path(files.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if names_an_option.search(node.value) and "\n" not in node.value  # Not in a docstring.
    }
    assert len(hints) > 20
    assert [hint for hint in hints if hint not in messages] == []


@pytest.mark.parametrize("top", ["{base} {last}", "3 1", "3 3"])
@pytest.mark.parametrize("base", [0, 1])
def test_a_range_or_a_size_above_a_vector_is_not_made_an_entry(save, top, base):
    entries = "".join(f"{k + base} {k + 1.5}\n" for k in range(3))
    path = save(top.format(base=base, last=base + 2) + "\n" + entries)
    for options in {}, {"layout": "coordinate"}, {"first_column": "index"}:
        with pytest.raises(ValueError, match=r'line 1: .*first_line="header" if it is not'):
            read_vector(path, **options)
    assert read_vector(path, first_line="header", layout="coordinate").tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("top", ["inlet,1.5", "level,load\n1st,1.5", "load\n1,1.5"])
def test_a_total_is_asked_about_before_the_labels_are(save, top):
    with pytest.raises(ValueError, match="'Total' may sum up"):
        read_vector(save(f"{top}\n2,2.5\nTotal,4.0\n"))


def test_the_banner_that_is_suggested_for_a_sparse_vector_works(save):
    text = "5 2\n1 1.5\n3 2.5\n"
    banner = re.search("'(%%.*)'", refusal(read_vector, save(text)))[1]
    assert read_vector(save(f"{banner}\n{text}")).tolist() == [1.5, 0, 2.5, 0, 0]


@pytest.mark.parametrize(
    ("read", "name", "expected"),
    [
        (read_matrix, "hypre_A.00000", A),
        (read_vector, "hypre_b.00000", B),
        (read_vector, "hypre_par_b.00000", B),
        (read_matrix, "petsc_matlab_named.txt", A),
        (read_vector, "petsc_matlab_named.txt", B),
        (read_matrix, "octave_handles.txt", A),
        (read_vector, "octave_handles.txt", B),
    ],
)
def test_no_option_for_tables_makes_a_dump_read_wrong(read, name, expected):
    for option in "index_base", "layout", "first_line", "first_column":
        for value in CHOICES[option]:
            if (option, value) != ("first_line", "data"):  # This one says that it is no dump.
                assert outcome(read, EXPORTS / name, **{option: value}) in (expected.tolist(), None)


@pytest.mark.parametrize(("read", "array"), [(read_matrix, A), (read_vector, B)])
@pytest.mark.parametrize("name", ["x.00000", "x.txt"])
def test_no_chain_of_hints_makes_a_hypre_file_that_lost_a_line_another_array(
    save, read, array, name
):
    top, *entries = hypre(array, (0, 4))[0].splitlines(keepends=True)
    for k in range(len(entries)):
        expected = A.copy()
        if array is A:  # A matrix cannot show that it has lost an entry.
            expected[tuple(map(int, entries[k].split()[:2]))] = 0
        path = save("".join([top, *entries[:k], *entries[k + 1 :]]), name)
        assert readings(read, path) == ([expected.tolist()] if array is A else [])
