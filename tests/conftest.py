import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def matrix_dir():
    """The folder of real matrices, as NAME.mtx.gz."""
    folder = os.environ.get("SPAIPREC_MATRICES")
    if not folder:
        pytest.skip("SPAIPREC_MATRICES does not name a folder of SuiteSparse matrices")
    return Path(folder)
