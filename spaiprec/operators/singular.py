"""The ways in which setting up a method can show that A is singular."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spaiprec.precision import Array

_MOST_NAMED = 6  # a message lists no more equations, or unknowns, than this


class SingularError(np.linalg.LinAlgError):
    """The matrix has no LU factorisation in the precision asked for."""


@dataclass(frozen=True, eq=False)
class Deficiency:
    """Why a matrix is singular whatever its values: some equations hold fewer unknowns than there
    are of them, or some unknowns appear in fewer equations."""

    equations: Array
    unknowns: Array

    def __str__(self) -> str:
        if len(self.unknowns) == 0:
            return f"row {self.equations[0]} is empty"
        if len(self.equations) == 0:
            return f"column {self.unknowns[0]} is empty"
        equations, unknowns = _named("equation", self.equations), _named("unknown", self.unknowns)
        if len(self.equations) > len(self.unknowns):
            return f"{equations} hold only {unknowns}"
        return f"{unknowns} appear only in {equations}"


class SingularPatternError(SingularError):
    """No order of the rows fills the diagonal."""

    def __init__(self, deficiency: Deficiency) -> None:
        super().__init__(deficiency)
        self.deficiency = deficiency

    def __str__(self) -> str:
        return f"A is singular whatever its values: {self.deficiency}."


def _named(noun: str, numbers: Array) -> str:
    if len(numbers) == 1:
        return f"{noun} {numbers[0]}"
    listed = ", ".join(map(str, numbers[:_MOST_NAMED]))
    more = ", ..." if len(numbers) > _MOST_NAMED else ""
    return f"the {len(numbers)} {noun}s ({listed}{more})"
