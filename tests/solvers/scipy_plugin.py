"""A pytest plugin that puts our gmres in the place of SciPy's, for SciPy's own tests."""

import functools

import scipy.sparse.linalg._isolve

import spaiprec

calls = 0


@functools.wraps(spaiprec.gmres)
def counted(*args, **options):
    global calls
    calls += 1
    return spaiprec.gmres(*args, **options)


scipy.sparse.linalg._isolve.gmres = counted


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"{calls} calls of spaiprec.gmres")
