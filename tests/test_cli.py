import gzip
import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import spaiprec
from spaiprec import gallery, read_vector
from spaiprec.cli import main
from spaiprec.cli.arguments import parse
from spaiprec.cli.method import PRECONDITIONERS, keywords
from tests.files.samples import petsc
from tests.reference.exact import forward_error

A = gallery.swirl(5)
B = np.arange(125.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A, precision=17)
    np.savetxt("b.txt", B)
    return tmp_path


def run(capsys, command):
    return main(command.split()), *capsys.readouterr()


def test_module_solves_a_built_in_problem(request):
    command = [sys.executable, "-m", "spaiprec"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=request.config.rootpath)
    assert (done.returncode, done.stderr) == (0, "")
    by_name, automatic = done.stdout.split("ir_solve(A, b)")
    assert all(word in by_name for word in ("SPAI-GMRES-IR", "u_f", "u_g", "u_p", "u_r"))
    assert "half SPAI" in by_name and "CONVERGED" in by_name and "CONVERGED" in automatic


@pytest.mark.parametrize("name", ["x.mtx", "x.npy", "x.txt", "x.csv"])
def test_answer_is_written_with_every_digit(capsys, name):
    assert run(capsys, f"solve A.mtx b.txt -o {name}")[::2] == (0, "")
    assert forward_error(A, B, read_vector(name)) < 3e-16


@pytest.mark.parametrize(
    ("limit", "status"),
    [("--max-time 1e-9 --restart 2", "OUT_OF_TIME"), ("--max-memory 10", "OUT_OF_MEMORY")],
)
def test_limit_that_is_reached_gives_its_status(capsys, limit, status):
    code, out, _ = run(capsys, f"solve A.mtx b.txt {limit} --json")
    assert (code, json.loads(out)["status"]) == (1, status)


@pytest.mark.parametrize("method", ["", "--preconditioner multilevel"])
def test_modes_are_read_and_handed_on(capsys, method):
    np.savetxt("short.txt", np.ones(7))
    np.savetxt("modes.txt", np.ones(125))
    assert "near_null_space" in run(capsys, f"solve A.mtx --near-null-space short.txt {method}")[2]
    assert run(capsys, f"solve A.mtx b.txt --near-null-space modes.txt {method} -o x.npy")[0] == 0
    assert forward_error(A, B, np.load("x.npy")) < 3e-16


def test_right_hand_side_is_the_included_one_or_all_ones(capsys, folder):
    (folder / "A.mtx.gz").write_bytes(gzip.compress((folder / "A.mtx").read_bytes()))
    scipy.io.savemat("problem.mat", {"Problem": {"A": sp.csc_matrix(A), "b": B[:, None]}})
    for name, b in ("A.mtx.gz", np.ones(125)), ("problem.mat", B):
        assert run(capsys, f"solve {name} -o x.npy")[0] == 0
        assert forward_error(A, b, np.load("x.npy")) < 3e-16


def test_json_has_the_results_fields_and_null_for_inf(capsys):
    code, out, _ = run(capsys, "solve A.mtx --json --rtol 1e-8")
    fields = json.loads(out)
    assert (code, fields["status"], fields["forward_error"]) == (0, "CONVERGED", None)
    assert fields["converged"] is True and "x" not in fields
    assert fields["iterations"] == sum(step["iterations"] for step in fields["history"])


def test_json_lists_each_column(capsys):
    np.save("B.npy", np.column_stack([B, -B]))
    assert json.loads(run(capsys, "solve A.mtx B.npy --json")[1])["status"] == ["CONVERGED"] * 2


def test_method_options_reach_the_solver(capsys):
    options = "--precision half --eps 0.2 --gmres-precision single --restart 7"
    code, out, _ = run(capsys, f"solve A.mtx {options} --working-precision single -o x.npy")
    assert code == 0
    assert all(text in out for text in ("half SPAI (eps=0.2", "precision='single'", "restart=7"))
    assert np.load("x.npy").dtype == np.float32


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("spai --storage auto", "SPAI"),
        ("fsai", "FSAI"),
        ("ilu --precision half", "half incomplete Cholesky"),
        ("multilevel", "multilevel"),
        ("lu", "LU"),
    ],
)
def test_named_preconditioner_is_the_one_used(capsys, name, words):
    S = gallery.poisson(5)
    scipy.io.mmwrite("S.mtx", S, precision=17)
    code, out, _ = run(capsys, f"solve S.mtx b.txt --preconditioner {name} -o x.npy")
    assert (code, words in out) == (0, True)
    assert forward_error(S, B, np.load("x.npy")) < 3e-16


@pytest.mark.parametrize("null_space", ["constant", "N.txt"])
def test_null_space_gives_the_solution_that_is_orthogonal_to_it(capsys, null_space):
    ring = np.roll(np.eye(8), 1, axis=0)
    L, x = 2 * np.eye(8) - ring - ring.T, np.arange(8) - 3.5
    for name, array in {"L.txt": L, "f.txt": L @ x, "N.txt": np.ones(8)}.items():
        np.savetxt(name, array)
    assert run(capsys, f"solve L.txt f.txt --null-space {null_space} -o x.npy")[0] == 0
    np.testing.assert_allclose(np.load("x.npy"), x, rtol=1e-14)


def test_json_has_the_condition(capsys):
    dense = A.toarray()
    x = np.linalg.solve(dense, B)
    exact = (abs(np.linalg.inv(dense)) @ abs(dense) @ abs(x)).max() / abs(x).max()
    found = json.loads(run(capsys, "solve A.mtx b.txt --json")[1])["condition"]
    assert exact / 100 < found < exact * 100


def test_report_says_how_each_text_was_taken(capsys, folder):
    rows = "".join(f"{k + 1},{value}\n" for k, value in enumerate(B))
    (folder / "b.csv").write_text(f"Loads\nnode,force\n{rows}")
    expected = [
        "Read A.mtx as 125 x 125: Matrix Market.",
        "Read b.csv as 125 x 1: header 'node,force' on line 2, 1 title line skipped; "
        "columns used: 2 'force' as value; skipped: 1 'node' (labels).",
    ]
    assert run(capsys, "solve A.mtx b.csv")[1].splitlines()[:2] == expected
    assert json.loads(run(capsys, "solve A.mtx b.csv --json")[1])["read"] == expected


def test_hint_for_the_right_hand_side_in_the_file_of_A_can_be_followed(capsys, folder):
    (folder / "all.bin").write_bytes(petsc(A, -B, B))
    code, _, error = run(capsys, "solve all.bin")
    assert (code, "--b-variable vector2" in error) == (2, True)
    assert run(capsys, "solve all.bin --b-variable vector2 -o x.npy")[0] == 0
    assert forward_error(A, B, np.load("x.npy")) < 3e-16


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout")
def test_binary_answer_on_standard_output_is_not_mixed_with_the_report(request, folder):
    (folder / "out.npy").symlink_to("/dev/stdout")
    command = [sys.executable, "-m", "spaiprec", "solve", folder / "A.mtx", folder / "b.txt"]
    command += ["-o", folder / "out.npy"]
    done = subprocess.run(command, capture_output=True, cwd=request.config.rootpath)
    assert (done.returncode, b"CONVERGED" in done.stderr) == (0, True)
    stream = io.BytesIO(done.stdout)
    assert forward_error(A, B, np.load(stream)) < 3e-16
    assert stream.read() == b""


@pytest.mark.parametrize("options", ["", "--eps 0.2"])
def test_failure_exits_with_one_and_says_why(capsys, options):
    scipy.io.mmwrite("S.mtx", sp.diags_array([1.0, 0.0, 1.0]))
    code, out, err = run(capsys, f"solve S.mtx {options}")
    assert (code, err) == (1, "")
    assert "SINGULAR" in out and "row 1" in out


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve missing.mtx", "missing.mtx"),
        ("solve .", "."),
        ("solve b.txt --layout dense", "square"),
        ("solve A.mtx short.txt", "shape"),
        ("solve A.mtx --eps -1", "eps"),
        ("solve A.mtx --precision quad", "--precision"),
        ("solve A.mtx --preconditioner lu --eps 0.2", "takes no --eps"),
        ("solve A.mtx short.txt", "Read short.txt as 2 x 1"),
        ("solve A.mtx --null-space doubtful.txt", "--null-decimal"),
        ("solve A.mtx --null-space b.txt -o b.txt", "input"),
        ("solve A.mtx --near-null-space b.txt -o b.txt", "input"),
        ("solve A.mtx --near-null-space doubtful.txt", "--near-decimal"),
        ("solve A.mtx --near-null-space b.txt --preconditioner ilu", "--near-null-space"),
        ("solve A.mtx --max-time -1", "max_time"),
        ("solve A.mtx --bogus", "--bogus"),
        ("solve lower.txt", "--symmetry symmetric"),
        ("solve A.mtx doubtful.txt", "--b-decimal"),
        ("solve A.mtx -o A.mtx", "input"),
        ("solve A.mtx b.txt -o link.txt", "input"),
        ("solve A.mtx -o nowhere/x.mtx", "folder"),
        ("solve A.mtx -o x.mat", ".mat"),
        ("analyze missing.mtx", "missing.mtx"),
        ("reproduce missing", "missing"),
        ("solve", "required"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(capsys, folder, command, words):
    (folder / "short.txt").write_text("1.5\n2.5\n")
    (folder / "lower.txt").write_text("3 3 4\n1 1 2.5\n2 1 1.5\n2 2 2.5\n3 3 2.5\n")
    (folder / "doubtful.txt").write_text("1,234\n2,345\n")
    (folder / "link.txt").symlink_to("b.txt")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    code, out, err = run(capsys, command)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_plot_is_a_picture(capsys, folder):
    pytest.importorskip("matplotlib")
    assert run(capsys, "solve A.mtx --plot steps.png")[0] == 0
    assert (folder / "steps.png").read_bytes().startswith(b"\x89PNG")


def test_plot_without_matplotlib_is_refused_before_the_solve(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    code, out, err = run(capsys, "solve A.mtx --plot steps.png")
    assert (code, out) == (2, "")
    assert "pip install matplotlib" in err


def test_analyze_prints_the_window_for_each_precision(capsys):
    code, out, _ = run(capsys, "analyze A.mtx")
    assert code == 0
    assert all(word in out for word in ("half", "bfloat16", "single", "double", "sufficient"))
    assert json.loads(run(capsys, "analyze A.mtx --json")[1])


@pytest.mark.parametrize(
    ("command", "words"),
    [("--version", spaiprec.__version__), ("--help", "examples"), ("solve --help", "--eps")],
)
def test_help_and_version(capsys, command, words):
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    assert words in capsys.readouterr().out


def test_options_may_stand_between_the_two_files(capsys):
    assert run(capsys, "solve A.mtx -o x.npy b.txt")[::2] == (0, "")
    assert forward_error(A, B, np.load("x.npy")) < 3e-16
    code, _, error = run(capsys, "solve A.mtx --json b.txt c.txt")
    assert (code, "unrecognized arguments: c.txt" in error) == (2, True)


@pytest.mark.parametrize("option", ["-o x.json", "--plot steps.pgf"])
def test_format_that_cannot_be_written_is_refused_before_the_solve(capsys, option):
    code, out, error = run(capsys, f"solve A.mtx {option}")
    assert (code, out, error.count("\n")) == (2, "", 1)


def test_closed_pipe_ends_the_program_quietly(request):
    read, write = os.pipe()
    os.close(read)
    command, root = [sys.executable, "-m", "spaiprec"], request.config.rootpath
    done = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, cwd=root)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("name", PRECONDITIONERS)
def test_every_named_preconditioner_gets_the_workers(name):
    arguments = parse(["solve", "A.mtx", "--preconditioner", name, "--workers", "3"])
    assert keywords(arguments, gallery.poisson(3), None)["M"]._workers == 3
