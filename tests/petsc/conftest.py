import pytest

from tests.petsc.launch import Ranks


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
            return _running[count].run(*arguments, **keywords)
        except Exception:
            _running.pop(count).close()  # the other ranks may still be waiting
            raise

    return run
