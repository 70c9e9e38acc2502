import numpy as np
import pytest

from tests.petsc.launch import Ranks

# Enough to compile on a busy machine. A rank that waits for another fails the test after this.
TIME_LIMIT = 240


@pytest.fixture(scope="session")
def _running():
    running = {}
    yield running
    for ranks in running.values():
        ranks.close()


@pytest.fixture
def on_ranks(_running):
    """``on_ranks(count, job, ...)`` is what a function of jobs.py returns on each rank."""

    def run(count, *arguments, **keywords):
        if count not in _running:
            _running[count] = Ranks(count)
        try:
            return _running[count].run(*arguments, limit=TIME_LIMIT, **keywords)
        except Exception:
            _running.pop(count).close()  # the other ranks may still be waiting
            raise

    return run


@pytest.fixture
def build_each(on_ranks):
    """P and the view, for each matrix that one solver is given in turn."""

    def run(count, matrices, options, **keywords):
        by_rank = on_ranks(count, "inverses", matrices, options, **keywords)
        by_matrix = zip(*by_rank, strict=True)
        return [(np.vstack([P for P, _ in parts]), parts[0][1]) for parts in by_matrix]

    return run


@pytest.fixture
def build(build_each):
    return lambda count, A, options, **keywords: build_each(count, [A], options, **keywords)[0]
