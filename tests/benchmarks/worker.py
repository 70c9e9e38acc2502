"""The process in which a contender written in Python runs, and the loop that answers requests."""

import socket
import sys
import traceback
from functools import lru_cache
from multiprocessing.connection import Connection

import numpy as np
import scipy.sparse as sp

from tests.benchmarks import contenders
from tests.benchmarks.measure import measure


def serve(address, solve, *, rank=0):
    """Answer each request on the Unix socket `address` with ``solve(**request)``.

    Between requests the process sleeps in a read. An MPI rank that waited in a broadcast would
    spin, and take a core from whichever contender is being timed.
    """
    client = socket.socket(socket.AF_UNIX)
    client.connect(address)
    with Connection(client.detach()) as connection:
        connection.send(rank)
        while (request := connection.recv()) is not None:
            try:
                reply = solve(**request)
            except Exception:
                reply = {"error": traceback.format_exc()}
            connection.send(reply)


@lru_cache(maxsize=1)
def _load(path):
    A = sp.load_npz(path)
    return A, np.ones(A.shape[0])


def _solve(path, method, settings, rtol):
    A, b = _load(path)
    run = getattr(contenders, method)
    (x, iterations, note), seconds, peak = measure(lambda: run(A, b, rtol, **settings))
    # Bytes, not an array: the two ends need not have the same NumPy.
    x = np.asarray(x, dtype=np.float64).tobytes()
    return {"x": x, "iterations": iterations, "note": note, "seconds": seconds, "peak": peak}


if __name__ == "__main__":
    serve(sys.argv[1], _solve)
