"""What simultaneous compilation can do to the cache. This needs no PETSc."""

import importlib.util
import sys

SOURCE = """
from spaiprec._kernels.compiler import kernel

@kernel
def twice(x):
    return x + x
"""


def test_a_cache_file_that_another_rank_overwrote_is_not_run(tmp_path, monkeypatch):
    path = tmp_path / "raced.py"
    path.write_text(SOURCE)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def as_in_a_new_process():
        spec = importlib.util.spec_from_file_location("raced", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "raced", module)
        spec.loader.exec_module(module)
        return module.twice

    twice = as_in_a_new_process()
    assert (twice(0.25), twice(3)) == (0.5, 6)
    # Two ranks chose the same name: the index is of one, and the code is of the other.
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert as_in_a_new_process()(0.25) == 0.5

    healed = as_in_a_new_process()
    assert healed(0.25) == 0.5
    assert not healed.stats.cache_misses
