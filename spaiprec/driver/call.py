"""One call of a solver, and one of its right-hand sides."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spaiprec.driver.set_up import Options, SetUp
from spaiprec.driver.system import System
from spaiprec.operators.solver import Method
from spaiprec.precision import Array
from spaiprec.refinement.request import Request
from spaiprec.refinement.result import Step


@dataclass(kw_only=True)
class Call:
    """What the columns of one b share."""

    system: System
    options: Options
    request: Request
    deadline: float
    settled: SetUp | None = None  # what solved the leading column


class HeadStart(NamedTuple):
    """What refinement in a block has already made of a column."""

    x: Array
    method: Method
    steps: list[Step]
    error: float  # a bound on ‖x − x*‖∞, or inf
    condition: float | None  # if it is far from singular; nan if nobody wants the figure


@dataclass(kw_only=True)
class Column:
    b: Array
    x0: Array | None
    head_start: HeadStart | None
    # Only a column that is solved alone leaves its method and its probes to later ones, so that no
    # result depends on the order of the threads.
    is_leading: bool
    workers: int
    stop: threading.Event | None
    advance: Callable[[int], object]  # of the progress bar
