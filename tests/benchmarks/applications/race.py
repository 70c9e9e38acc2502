"""The contenders take turns on one system, and each answer is checked here."""

import sys
import time
from dataclasses import asdict

import numpy as np

from tests.benchmarks.applications import systems
from tests.benchmarks.processes import Processes, SolveFailed, TimedOut, launch, why_missing

RTOL = 1e-8
# The threads of the last contender spin before they sleep, MKL's for 0.2 s.
_SETTLING_SECONDS = {"pypardiso": 0.25}
_USUAL_SETTLING_SECONDS = 0.1
_TIGHTENINGS = 3
# What a first solve may take beyond the time limit, to import and to compile.
_START_UP_SECONDS = 120


class Worker(Processes):
    """The process, or the MPI ranks, of one library."""

    def __init__(self, library, package=__package__):
        super().__init__(*launch(library, package))
        self._settling = _SETTLING_SECONDS.get(library, _USUAL_SETTLING_SECONDS)

    def solve(self, contender, path, rtol, limit):
        """Solve once. Returns x as bytes, and the costs: the peak memory is that of all ranks."""
        request = {"method": contender.method, "settings": contender.settings}
        replies = self.ask(request | {"path": str(path), "rtol": rtol}, limit)
        time.sleep(self._settling)
        return replies[0] | {
            "x": b"".join(reply["x"] for reply in replies),
            "seconds": max(reply["seconds"] for reply in replies),
            "peak": sum(reply["peak"] for reply in replies),
        }


class Race:
    """One system. `limit` is the seconds after which a contender is stopped and dropped."""

    def __init__(self, workers, name, size, limit):
        self.workers, self.name, self.size, self.limit = workers, name, size, limit
        self.path = systems.ensure(name, size)
        self.system = systems.read(self.path)
        self.warm = set()  # the contenders that their library's present process has run

    def _warm_up(self, contender):
        """The seconds of a first solve. What we compile depends on the size, so ours is full."""
        is_ours = contender.library == "spaiprec"
        path = self.path if is_ours else systems.ensure(self.name, "hundredth")
        worker = self.workers.get(contender.library)
        return worker.solve(contender, path, RTOL, self.limit + _START_UP_SECONDS)["seconds"]

    def _checked_run(self, contender, rtol):
        """One run that meets the true residual, starting from the tolerance `rtol`."""
        worker = self.workers.get(contender.library)
        for _ in range(1 + _TIGHTENINGS):
            run = worker.solve(contender, self.path, rtol, self.limit)
            residual = self.system.residual(np.frombuffer(run.pop("x"), self.system.b.dtype))
            time.sleep(_USUAL_SETTLING_SECONDS)  # The check has woken this process's BLAS threads.
            if residual <= RTOL:
                return run | {"residual": residual, "rtol": rtol}
            # Ours promises the true residual, so it gets no second try. Nor does one that gave up.
            if contender.library == "spaiprec" or run["note"] or not residual < 1:
                break
            rtol *= 0.9 * RTOL / residual
        raise SolveFailed(f"the true residual is {residual:.1e}. {run['note']}".strip())

    def _take_turn(self, contender, row):
        try:
            if contender.key not in self.warm:
                row.setdefault("warm_up_seconds", self._warm_up(contender))
                self.warm.add(contender.key)
            rtol = row["runs"][-1]["rtol"] if row["runs"] else RTOL
            row["runs"].append(self._checked_run(contender, rtol))
        except TimedOut:
            row["failure"] = f"over {self.limit:g} s"
        except SolveFailed as error:
            row["failure"] = f"failed: {str(error).splitlines()[-1]}"
        if row["failure"]:
            self.workers.discard(contender.library)
            self.warm.clear()

    def run(self, contenders, rounds):
        """The results as plain data, with a row for each contender."""
        rows = []
        for contender in contenders:
            missing = why_missing(contender.library)
            failure = missing and f"missing: {missing}"
            rows.append(asdict(contender) | {"failure": failure, "runs": []})
        for turn in range(1, rounds + 1):
            for contender, row in zip(contenders, rows, strict=True):
                if row["failure"]:
                    continue
                self._take_turn(contender, row)
                outcome = row["failure"] or f"{row['runs'][-1]['seconds']:.3f} s"
                where = f"{self.name} {self.size} {turn}/{rounds}"
                print(f"{where}  {contender.key}: {outcome}", file=sys.stderr, flush=True)
        return {"problem": self.name, "size": self.size, "n": len(self.system.b), "rows": rows}
