"""The combinations of formats that the tests share.

Each format appears in each role that it is offered for. Kernels compile once a combination, and
that is most of the suite's time, so take one of these before making up another.
"""

from typing import NamedTuple

import numpy as np

ROUNDOFF = {
    "half": 2.0**-11,
    "bfloat16": 2.0**-8,
    "single": 2.0**-24,
    "double": 2.0**-53,
    "quad": 2.0**-106,
}


class Formats(NamedTuple):
    u_f: str  # builds and stores the preconditioner
    u: str
    u_r: str
    u_g: str
    u_p: str
    is_complex: bool = False

    @property
    def dtype(self):
        """That of data in the working precision."""
        real = np.float32 if self.u == "single" else np.float64
        return np.result_type(real, np.complex64 if self.is_complex else real)

    def __str__(self):
        return "-".join([*self[:5], "complex" if self.is_complex else "real"])


REAL = (
    Formats("single", "double", "quad", "double", "double"),  # the paper's first setting
    Formats("half", "single", "double", "single", "single"),  # and its second
    Formats("double", "double", "double", "double", "quad"),
    Formats("half", "double", "quad", "half", "half"),
    Formats("bfloat16", "single", "single", "bfloat16", "bfloat16"),
)
COMPLEX = (
    Formats("single", "double", "quad", "single", "single", True),
    Formats("double", "single", "double", "double", "double", True),
)
COMBINATIONS = REAL + COMPLEX


def distinct(*roles):
    """One combination for each choice of these roles, for real and for complex data."""
    found = {}
    for formats in COMBINATIONS:
        found.setdefault((*(getattr(formats, role) for role in roles), formats.is_complex), formats)
    return list(found.values())
