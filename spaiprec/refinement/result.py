"""What a solve returns."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from spaiprec import plots
from spaiprec.precision import Array


class ConvergenceWarning(RuntimeWarning):
    """A solve did not converge. Its result says why."""


class Status(Enum):
    """How a solve ended. The value is the `info` that a result unpacks to."""

    CONVERGED = 0
    """The promise holds."""
    SINGULAR = 1
    """A is singular, or too close to it for its data to tell; or b does not fit `null_space`."""
    ILL_CONDITIONED = 2
    """A is too ill-conditioned for these precisions."""
    STALLED = 3
    """The solver or its preconditioner is too weak."""
    OVERFLOW = 4
    """The answer, or a correction, left the range of its format."""
    MAX_STEPS = 5
    """The steps ran out while it was still making progress."""
    OUT_OF_TIME = 6
    """`max_time` ran out."""
    OUT_OF_MEMORY = 7
    """The methods that might have worked do not fit in memory, or in `max_memory`."""


@dataclass(frozen=True)
class Step:
    """The record of one refinement step."""

    iterations: int
    """Those of the inner solver; 1 if it does not say."""
    residual: float
    """‖b − Ax‖₂ / ‖b‖₂ after the step."""
    backward_error: float
    """After the step."""
    correction: float
    """‖d‖∞ / ‖x‖∞."""
    stage: str
    column: int = 0
    """Of b."""


@dataclass(frozen=True, eq=False, repr=False)
class RefinementResult:
    """The answer, and how far to trust it. It prints as a report and unpacks as ``x, info``.

    For a 2-D `b`, `status`, the errors and `condition` are arrays with an entry for each
    column, and the steps of all columns are counted together.

    Attributes
    ----------
    x : ndarray
        The answer; or the best iterate, if it did not converge.
    status : Status
    message : str
        The cause of a failure, and what to try.
    history : list of Step
    stages : list of str
        What was tried, in order.
    backward_error : float
        ‖b − Ax‖∞ / (‖A‖∞‖x‖∞ + ‖b‖∞).
    forward_error : float
        An upper estimate of ‖x − x*‖∞ / ‖x*‖∞, or inf when nothing can be said.
    check_iterations : int
        Inner iterations outside the steps, spent on verifying the answer or on diagnosis.
    condition : float
        An estimate of cond(A, x) = ``‖|A⁻¹||A||x|‖∞ / ‖x‖∞``, the factor by which rounding A's
        entries moves x. It is nan when unknown, as after a success with `rtol`.
    choice : str
        Why the library chose the `stages`. Empty if you chose.
    componentwise_error : float
        ``maxᵢ |b − Ax|ᵢ / (|A||x| + |b|)ᵢ``, if `componentwise` was asked for and x meets the
        normwise promise. Else nan.
    """

    x: Array
    status: Any
    message: str
    history: list[Step]
    stages: list[str]
    backward_error: Any
    forward_error: Any
    check_iterations: int = 0
    condition: Any = math.nan
    choice: str = ""
    componentwise_error: Any = math.nan

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled fewer fields."""
        unknown = math.nan * state["backward_error"]  # of the same shape
        self.__dict__.update({"condition": unknown, "componentwise_error": unknown} | state)

    @property
    def converged(self) -> bool:
        """Whether the promise holds, for every column."""
        return self._worst() is Status.CONVERGED

    @property
    def steps(self) -> int:
        """The number of refinement steps. The start is not one."""
        return len(self.history)

    @property
    def iterations(self) -> int:
        """The inner iterations of all steps."""
        return sum(step.iterations for step in self.history)

    def _worst(self) -> Status:
        failures = (status for status in np.ravel(self.status) if status is not Status.CONVERGED)
        return next(failures, Status.CONVERGED)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self._worst().value))

    def __getitem__(self, index: int) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        work = f"{_count(self.steps, 'step')}, {_count(self.iterations, 'inner iteration')}"
        if self.check_iterations:
            work += f", {self.check_iterations} more to check"
        forward = np.max(self.forward_error, initial=0)
        condition = np.fmax.reduce(np.ravel(self.condition), initial=math.nan)
        rows = {
            "backward error": f"{np.max(self.backward_error, initial=0):.1e}",
            "forward error": f"at most {forward:.1e}" if forward < np.inf else "unknown",
            "condition": "unknown" if math.isnan(condition) else f"about {condition:.0e}",
            "work": work,
            "tried": "\n                 ".join(self.stages) or "nothing",
        }
        componentwise = np.fmax.reduce(np.ravel(self.componentwise_error), initial=math.nan)
        if not math.isnan(componentwise):
            rows = {"componentwise": f"{componentwise:.1e}", **rows}
        if self.choice:
            rows["chosen because"] = self.choice
        headline = textwrap.fill(f"{self._worst().name}: {self.message}", 100)
        return "\n".join([headline, *(f"  {name:<14} {value}" for name, value in rows.items())])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the convergence by step, of the column that took the most. Needs matplotlib.

        Returns the matplotlib axes.
        """
        column = np.argmax(np.bincount([step.column for step in self.history], minlength=1))
        steps = [step for step in self.history if step.column == column]
        series: dict[str, Sequence[float]] = {
            "relative residual": [step.residual for step in steps],
            "backward error": [step.backward_error for step in steps],
            "relative correction": [step.correction for step in steps],
        }
        series = {name: [np.nan, *values] for name, values in series.items()}  # 0 is the start
        return plots.convergence(series, title=self._worst().name, ax=ax)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def stacked(results: Sequence[RefinementResult], x: Array) -> RefinementResult:
    """One result from those of the columns, whose answers are the columns of x."""
    failed = [column for column, result in enumerate(results) if not result.converged]
    message = f"All {len(results)} columns converged."
    if failed:
        count = f"{len(failed)} of {len(results)} columns did not converge."
        message = f"{count} Column {failed[0]}: {results[failed[0]].message}"
    return RefinementResult(
        x=x,
        status=np.array([result.status for result in results], object),
        message=message,
        history=[replace(step, column=j) for j, r in enumerate(results) for step in r.history],
        stages=list(dict.fromkeys(stage for result in results for stage in result.stages)),
        backward_error=np.array([result.backward_error for result in results]),
        forward_error=np.array([result.forward_error for result in results]),
        check_iterations=sum(result.check_iterations for result in results),
        condition=np.array([result.condition for result in results]),
        componentwise_error=np.array([result.componentwise_error for result in results]),
        choice=next((result.choice for result in results if result.choice), ""),
    )
