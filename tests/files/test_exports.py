"""Files that Octave 7.3, R 4.2, PETSc 3.18 and hypre 2.26 wrote of the sample matrix and vector."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spaiprec.files import included_vector, read_matrix, read_vector
from tests.files.samples import EXPORTS, OCTAVE_A, OCTAVE_B, A, B, octave, petsc, triplets

WORKSPACE = EXPORTS / "octave_workspace.txt"
COMPLEX = 1 + 2j


@pytest.mark.parametrize(
    ("name", "matrix", "vector"),
    [
        ("octave_dense.txt", A, None),
        ("octave_struct.txt", A, B),
        ("octave_complex.txt", A * COMPLEX, B * COMPLEX),
        ("octave_complex.csv", None, B * COMPLEX),
        ("r_table.txt", A, None),
        ("r_triplets.csv", A, None),
        ("r_named.csv", None, B),
        ("r_frame.txt", None, B),
        ("petsc.bin", A, B),
        ("petsc_complex_64.bin", A * COMPLEX, B * COMPLEX),
        ("petsc_matlab.txt", A, B),
        ("petsc_matlab_named.txt", A, B),
        ("petsc_ascii.txt", None, B),
        ("octave_handles.txt", A, B),
        ("hypre_A.00000", A, None),
        ("hypre_b.00000", None, B),
        ("hypre_par_b.00000", None, B),
    ],
)
def test_an_export_needs_no_option(name, matrix, vector):
    if matrix is not None:
        assert_array_equal(read_matrix(EXPORTS / name).toarray(), matrix, strict=True)
    if vector is not None:
        assert_array_equal(read_vector(EXPORTS / name), vector, strict=True)


@pytest.mark.parametrize(("name", "expected"), [("K", A), ("E", 2 * np.eye(4)), ("I", 16 * A)])
def test_a_variable_of_a_workspace_is_chosen_by_name(name, expected):
    with pytest.raises(ValueError, match=f'variable="{name}"'):
        read_matrix(WORKSPACE)
    assert_array_equal(read_matrix(WORKSPACE, variable=name).toarray(), expected)
    assert_array_equal(included_vector(WORKSPACE, variable=name), B)


@pytest.mark.parametrize(("name", "kind"), [("note", "string"), ("cells", "cell")])
def test_a_type_that_is_not_read_is_refused_by_its_name(name, kind):
    with pytest.raises(ValueError, match=f"'{name}' is of Octave's type .*{kind}"):
        read_vector(WORKSPACE, variable=name)


def test_what_a_function_captured_is_no_variable():
    path = EXPORTS / "octave_handles.txt"
    with pytest.raises(ValueError, match="'A' does not name one thing"):
        read_matrix(path, variable="A")
    assert_array_equal(included_vector(path), B)
    assert read_vector(path, variable="P.free").tolist() == [1, 2, 4]  # The result of find.
    assert read_vector(path, variable="P.steps").tolist() == [0, 0.1, 0.2, 0.3]


def test_a_handle_to_a_subfunction_does_not_push_a_field_out_of_its_struct(save):
    parents = octave("<cell-element>", "sq_string", "f\n", elements=1, length=1) * 2
    text = "inner\n# rows: 2\n# columns: 1\n" + parents
    handle = octave("h", "function handle", text, subtype="scopedfunction")
    path = save(octave("P", "scalar struct", " 1 1\n# length: 2", ndims=2) + handle + OCTAVE_B)
    assert_array_equal(read_vector(path, variable="P.b"), B)


def test_a_string_that_quotes_a_saved_file_holds_no_variable(save):
    quoted = OCTAVE_A.replace("name: K", "name: A").replace("8.0", "9.0")
    text = octave("s", "string", quoted + "\n", elements=1, length=len(quoted)) + OCTAVE_A
    assert_array_equal(read_matrix(save(text)).toarray(), A)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ("5 0 -2", [5, 3, 1]),
        ("1.8 1.9 0.05", [1.8, 1.85, 1.9]),
        ("0 0.2999999 0.1", [0, 0.1, 0.2]),
        ("1.5 3 0", [1.5, 1.5, 1.5]),  # With no increment, the second number is the length.
    ],
)
def test_a_range_has_the_values_that_octave_gives_it(save, numbers, expected):
    assert read_vector(save(octave("b", "range", numbers))).tolist() == expected


@pytest.mark.parametrize("numbers", ["1 0 1", "0 1e12 1", "0 Inf 1", "0 1e308 1e-308", "1 2.5 0"])
def test_a_range_that_is_empty_or_endless_is_refused(save, numbers):
    with pytest.raises(ValueError, match="line 1: a range"):
        read_vector(save(octave("b", "double_range", numbers)))


def test_a_view_for_matlab_that_was_cut_is_refused(save):
    whole = (EXPORTS / "petsc_matlab_named.txt").read_text()
    with pytest.raises(ValueError, match="cut short"):
        read_vector(save(whole[: whole.rindex("7.125")]))
    with pytest.raises(ValueError, match="line 26: these numbers are outside"):
        read_vector(save(whole + "1.5\n"))


def test_the_size_that_octave_states_decides(save):
    looks_like_triplets = octave("A", "matrix", "1 1 4\n1 2 5\n2 1 6", rows=3, columns=3)
    assert read_matrix(save(looks_like_triplets))[2, 2] == 6
    one_triangle = octave("L", "sparse matrix", "1 1 4\n2 1 5", nnz=2, rows=3, columns=2)
    assert read_matrix(save(one_triangle)).toarray().tolist() == [[4, 0], [5, 0], [0, 0]]


def test_a_full_matrix_from_octave_is_triplets_only_if_the_caller_says_so(save):
    path = save(octave("T", "matrix", triplets(), rows=9, columns=3))
    assert read_matrix(path).shape == (9, 3)
    assert_array_equal(read_matrix(path, layout="coordinate").toarray(), A)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OCTAVE_A.replace("2 2 8.0\n", ""), "promises 9 entries"),
        (OCTAVE_B + OCTAVE_A.replace("8.0", "NA"), "line 18: 'NA' is not a number"),
        (OCTAVE_B.replace(" 0.5\n", ""), "should have 4 rows, but has 3"),
        ("1 1 1\n" + OCTAVE_A, "line 1: these numbers belong to none"),
        (octave("T", "matrix", " 1 1 2\n 1\n 2", ndims=3), r"shape \(1, 1, 2\)"),
    ],
)
def test_a_file_that_differs_from_what_octave_states_is_refused(save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(save(text))


def test_the_rounded_view_of_a_matrix_is_refused_with_the_way_to_save_it():
    with pytest.raises(ValueError, match=r"rounds the values.*binary"):
        read_matrix(EXPORTS / "petsc_ascii.txt")


def test_the_view_of_a_vector_may_span_ranks_and_number_its_lines(save):
    text = (
        "Vec Object: 2 MPI processes\n  type: mpi\nProcess [0]\n0: 1.5\nProcess [1]\n1: 2. - 3. i\n"
    )
    assert read_vector(save(text)).tolist() == [1.5, 2 - 3j]


@pytest.mark.parametrize("name", ["petsc_sbaij.bin", "petsc_sbaij_blocks.bin"])
def test_the_half_that_petsc_saves_of_a_symmetric_matrix_is_not_taken_for_all(name):
    with pytest.raises(ValueError, match=r'SBAIJ.*symmetry="symmetric"'):
        read_matrix(EXPORTS / name)
    assert_array_equal(read_matrix(EXPORTS / name, symmetry="symmetric").toarray(), A + A.T)
    stored = read_matrix(EXPORTS / name, symmetry="general").toarray()
    assert_array_equal(np.triu(stored), np.triu(A + A.T))
    assert not stored[2:, :2].any()


@pytest.mark.parametrize("M", [np.eye(4), np.ones((4, 4)), np.tril(A), np.triu(A + A.T, -1)])
def test_a_petsc_matrix_that_cannot_be_half_of_one_needs_no_option(save, M):
    assert_array_equal(read_matrix(save(petsc(M))).toarray(), M)


def test_a_dense_petsc_matrix_runs_along_its_rows(save):
    header = np.array([1211216, 2, 4, -1], ">i4").tobytes()
    assert_array_equal(read_matrix(save(header + A[:2].astype(">f8").tobytes())).toarray(), A[:2])


@pytest.mark.parametrize("array", [A, B, np.random.default_rng(0).random(40)], ids=list("ABx"))
def test_a_petsc_file_that_was_cut_anywhere_is_refused(save, array):
    whole, read = petsc(array), read_matrix if array.ndim == 2 else read_vector
    for length in range(4, len(whole), 2):
        with pytest.raises(ValueError, match="cut short"):
            read(save(whole[:length]))


VIEW = "Vec Object: b 2 MPI processes\n  type: mpi\nProcess [0]\n1.5\n0.\nProcess [1]\n2.\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VIEW[: VIEW.index("Process [1]")], "only 1 of its 2 processes"),
        (VIEW.replace("2 MPI", "12 MPI"), "only 2 of its 12 processes"),
        (VIEW + "42\n", "line 8: .* may be other output"),
        (VIEW + "\n-4\n2", "line 9: .* may be other output"),
    ],
)
def test_a_damaged_view_of_a_vector_is_refused(save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_vector(save(text))


def test_the_view_of_a_vector_may_lack_its_ranks_or_all_of_its_points(save):
    without_ranks = VIEW.replace("Process [0]\n", "").replace("Process [1]\n", "")
    for text in VIEW, without_ranks, VIEW.replace("1.5\n0.", "1.5\n0").replace("2.", "2"):
        assert read_vector(save(text)).tolist() == [1.5, 0, 2]


@pytest.mark.parametrize("extra", ["4 4 1.0", "1 2 0.0", "1 2 5.0\n4 4 0.0"])
def test_a_view_for_matlab_may_add_only_a_zero_in_the_last_corner(save, extra):
    whole = (EXPORTS / "petsc_matlab.txt").read_text()
    assert_array_equal(read_matrix(save(whole.replace("];", "4 4 0.0\n];", 1))).toarray(), A)
    with pytest.raises(ValueError, match="line 16: the header promises 9 entries, but there are"):
        read_matrix(save(whole.replace("];", f"{extra}\n];", 1)))
