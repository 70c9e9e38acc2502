"""What a solve did, in the strategy's own counts."""

import numpy as np
import pytest

from spaiprec.strategy.automatic import Automatic
from spaiprec.strategy.candidates import DOUBLE_LU, FIRST_TRY, JACOBI, SINGLE_LU


@pytest.fixture
def tried(monkeypatch):
    """A list that gains the candidate of each method that is set up."""
    candidates, method = [], Automatic._method

    def recorded(self, turn, *arguments):
        candidates.append(turn.candidate)
        return method(self, turn, *arguments)

    monkeypatch.setattr(Automatic, "_method", recorded)
    return candidates


def family(candidate):
    return {FIRST_TRY: JACOBI, SINGLE_LU: DOUBLE_LU}.get(candidate, candidate)


def rough(A):
    return np.cos(np.arange(A.shape[0]) ** 2.0)


def assert_solved(A, b, result, rtol=1e-8):
    assert result.converged, result
    assert np.linalg.norm(b - A @ result.x) <= 1.01 * rtol * np.linalg.norm(b)
