"""`python -m spaiprec._build FILE` compiles the kernels, and writes them to FILE as a module.

Workers share out the legs of the tour. Then a process without the compiler runs the
result, so code that is incomplete, or that this system cannot load, is never installed.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from spaiprec._build.shelf import Shelf
from spaiprec._runtime.threads import resolve_workers

_MOST_WORKERS = 6  # each takes about a gigabyte, and repeats what the kernels have in common
_POLL_SECONDS = 0.05
_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",  # the workers have a core each
    "SPAIPREC_CHECK_BOUNDS": "0",
    # Numba's search for a type raises thousands of errors, and would colour each message.
    "NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING": "1",
}


def build(module: Path) -> None:
    count = min(resolve_workers(None), _MOST_WORKERS)
    with tempfile.TemporaryDirectory(prefix="spaiprec-") as folder:
        settings = dict(_SETTINGS)
        if not os.environ.get("NUMBA_CACHE_DIR"):  # one that is named is used, and filled
            settings["NUMBA_CACHE_DIR"] = folder
        _run([["compile", folder, str(me), str(count)] for me in range(count)], settings)
        module.write_text(Shelf(Path(folder)).module_text(), encoding="ascii")
        _run([["verify", str(module), str(me), str(count)] for me in range(count)], settings)


def _run(jobs: list[list[str]], settings: dict[str, str]) -> None:
    """Run workers side by side. If one fails, end the others, which may be waiting for it."""
    with ExitStack() as stack:
        running = {}
        for job in jobs:
            log = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
            command = [sys.executable, "-m", "spaiprec._build.worker", *job]
            process = subprocess.Popen(command, env=os.environ | settings, stderr=log)
            stack.enter_context(process)
            stack.callback(process.kill)
            running[process] = log
        while running:
            time.sleep(_POLL_SECONDS)
            for process in [process for process in running if process.poll() is not None]:
                log = running.pop(process)
                if process.returncode != 0:
                    log.seek(0)
                    signal = f"a worker was ended by signal {-process.returncode}"
                    sys.exit(log.read() + (signal if process.returncode < 0 else ""))


if __name__ == "__main__":
    build(Path(sys.argv[1]))
