"""A pytest plugin that puts our gmres in the place of SciPy's, for SciPy's own tests."""

import functools

import scipy._lib._array_api
import scipy.sparse.linalg._isolve

import spaiprec

calls = 0


@functools.wraps(spaiprec.gmres)
def counted(*args, **options):
    global calls
    calls += 1
    return spaiprec.gmres(*args, **options)


# From SciPy 1.18 on, the tests look each solver up in a table of the arrays that it takes.
table = getattr(scipy._lib._array_api, "xp_capabilities_table", {})
if scipy.sparse.linalg._isolve.gmres in table:
    table[counted] = table[scipy.sparse.linalg._isolve.gmres]
scipy.sparse.linalg._isolve.gmres = counted


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"{calls} calls of spaiprec.gmres")
