"""Imports go one way."""

import ast
import pkgutil
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import spaiprec
from tests.processes import script

ROOT = Path(spaiprec.__file__).parent

# A part may import from itself and from the layers before its own.
LAYERS = [
    {"precision", "files", "plots", "progress"},
    {"_runtime"},
    {"_kernels"},
    {"inputs"},
    {"operators", "gallery"},
    {"refinement", "solvers", "preconditioners"},
    {"strategy"},
    {"driver"},
    {"analysis", "petsc"},
    {"__init__"},
    {"cli", "_build"},
    {"__main__"},
]
LAYER_OF = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
MODULES = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}


def imports(module):
    """The modules of the package that one imports, also inside its functions."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = ""
            if isinstance(node, ast.ImportFrom):
                home = ".".join(("spaiprec", *module[:-1]))
                prefix = resolve_name("." * node.level + (node.module or ""), home) + "."
            for alias in node.names:
                package, *name = (prefix + alias.name).split(".")
                options = (
                    tuple(name),
                    (*name, "__init__"),
                    tuple(name[:-1]),
                    (*name[:-1], "__init__"),
                )
                if package == "spaiprec":
                    yield next(option for option in options if option in MODULES)


@pytest.mark.parametrize("part", sorted({module[0] for module in MODULES}))
def test_a_part_imports_only_from_the_layers_below_it(part):
    pairs = [(own, other) for own in MODULES if own[0] == part for other in imports(own)]
    depth = LAYER_OF[part]
    assert [(a, b) for a, b in pairs if b[0] != part and LAYER_OF[b[0]] >= depth] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) - {module} for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_kernels_import_each_other_in_the_form_that_the_cache_follows():
    for module, path in MODULES.items():
        if module[0] == "_kernels" and module[-1] != "__init__":
            for line in path.read_text(encoding="utf-8").splitlines():
                package = line.removeprefix("from spaiprec.").partition(" import ")[0]
                assert (*package.split("."), "__init__") not in MODULES, path
                assert not line.startswith("import spaiprec"), path


def test_every_name_in_the_reference_imports_from_where_it_is_listed():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
    names = re.findall(r"auto\w+:: ([\w.]+)", page)
    assert len(names) > 15
    assert all(pkgutil.resolve_name(name) for name in names)


def test_importing_loads_nothing_slow_that_a_solve_can_do_without():
    slow = ["numba", "llvmlite", "ml_dtypes", "scipy.integrate", "scipy.io", "scipy.optimize"]
    slow += ["scipy.spatial", "scipy.special", "spaiprec.files.reading"]
    loaded = script("""
        import sys, scipy.sparse.linalg
        before = set(sys.modules)
        import spaiprec
        print(*set(sys.modules) - before)
    """).stdout.split()
    assert "spaiprec.driver.api" in loaded and not set(slow) & set(loaded)
