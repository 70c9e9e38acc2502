"""The systems of the race, each assembled once and kept as a file outside the repository.

    python -m tests.benchmarks.applications.systems [--size SIZE] [NAME ...]

builds them ahead of a race, which otherwise builds what it lacks. The files go to the folder that
SPAIPREC_APPLICATIONS names, or else to the user's cache.
"""

import argparse
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from tests.benchmarks.applications import (
    assembly,
    fields,
    further_fields,
    more_fields,
    odd,
    untuned,
)
from tests.benchmarks.incomplete import problems as coupled

SIZES = ("full", "tenth", "hundredth")

# The argument of each assembly function that gives about these shares of the unknowns.
APPLICATIONS = {
    "poisson2d": (578, 183, 58),
    "anisotropic2d": (708, 225, 72),
    "reservoir3d": (126, 58, 28),
    "pore_network": (80, 37, 17),
    "transport2d": (707, 224, 71),
    "elasticity2d": (316, 100, 31),
    "elasticity3d": (18, 8, 3),
    "stokes3d": (12, 6, 3),
    "stokes2d": (75, 24, 8),
    "oseen2d": (130, 41, 13),
    "helmholtz2d": (499, 157, 49),
    "poisson3d": (68, 32, 15),
    "poisson3d_shuffled": (68, 32, 15),
    "poisson3d_p2": (30, 14, 7),
    "maxwell3d": (28, 13, 6),
    "heat_step3d": (66, 30, 13),
    "graph": (300_000, 30_000, 3_000),
    "pagerank": (500_000, 50_000, 5_000),
    "power_flow": (9241, 1354, 89),
    "lindblad": (40, 13, 4),
}
FIELDS = {
    "interior_point": (300, 95, 28),
    "random_walker": (56, 26, 16),
    "biharmonic_deformation": (280_000, 28_000, 4000),
    "matern_posterior": (540, 171, 60),
    "marine_csem": (32, 15, 10),
    "seismic_helmholtz": (52, 24, 17),
    "ring_resonator": (640, 202, 72),
    "floor_slab": (240, 76, 24),
    "rubber_mount": (18, 8, 5),
    "waterflood": (60, 28, 17),
    "subduction": (280, 89, 26),
    "dg_transport": (85, 27, 8),
    "master_equation": (52, 24, 16),
    "technosphere": (22, 3, 2),
}
COUPLED = {"stabilised_flow": (32, 14, 6), "frame": (28, 13, 6), "quadratic_jump": (28, 12, 6)}
MORE_FIELDS = {
    "consolidation": (90, 28, 9),
    "diode": (240, 76, 24),
    "aerofoil": (260, 82, 26),
    "ocean_tide": (260, 82, 26),
    "alpha_matting": (440, 139, 44),
    "solvated_protein": (97, 46, 22),
    "reactor_core": (72, 34, 17),
    "piezo_transducer": (26, 12, 5),
    "meshless_heat": (66, 31, 15),
    "bundle_adjustment": (32, 10, 3),
    "animal_model": (60_000, 6000, 600),
    "runoff": (1000, 316, 100),
    "motor": (260, 82, 26),
    "heated_cavity": (240, 76, 24),
    "graphene": (400, 126, 40),
    "cloud_radiation": (150, 47, 15),
    "aquifer": (28, 13, 6),
    "bone": (40, 20, 12),
    "bidomain": (28, 13, 6),
    "optical_tomography": (36, 17, 8),
    "air_pollution": (150, 70, 32),
    "pose_graph": (150_000, 15_000, 1500),
    "household_savings": (250, 79, 25),
    "kriging": (70_000, 7000, 700),
}
UNTUNED = {
    "journal_bearing": (500, 158, 50),
    "spinodal": (360, 114, 36),
    "bridge_design": (220, 70, 22),
    "quark_propagator": (256, 81, 26),
    "ice_sheet": (64, 20, 7),
    "cold_plate": (128, 60, 28),
    "option_price": (56, 26, 12),
    "ground_vibration": (24, 11, 5),
    "hyperthermia": (30, 14, 7),
    "chip_supply": (400, 126, 40),
    "wage_regression": (500_000, 50_000, 5000),
    "label_propagation": (200_000, 20_000, 2000),
}
ODD = {"row_of_ones": (450, 142, 45), "identity_rows": (500, 158, 50)}
PARAMETERS = APPLICATIONS | FIELDS | COUPLED | MORE_FIELDS | UNTUNED | ODD
_ASSEMBLERS = (
    assembly.PROBLEMS
    | fields.PROBLEMS
    | coupled.PROBLEMS
    | more_fields.PROBLEMS
    | further_fields.PROBLEMS
    | untuned.PROBLEMS
    | odd.PROBLEMS
)
MODES = {
    "elasticity2d": assembly.elasticity2d_modes,
    "elasticity3d": assembly.elasticity3d_modes,
    "bone": further_fields.bone_modes,
    "bridge_design": untuned.bridge_design_modes,
}


@dataclass(frozen=True)
class System:
    """Ax = b, with the rigid-body modes if it is a problem of elasticity."""

    A: sp.csr_array
    b: np.ndarray
    modes: np.ndarray | None

    def residual(self, x: np.ndarray) -> float:
        """The true relative residual, which no contender is asked for."""
        return float(np.linalg.norm(self.b - self.A @ x) / np.linalg.norm(self.b))


def path_of(name: str, size: str) -> Path:
    """Where a system is kept."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = os.environ.get("SPAIPREC_APPLICATIONS") or cache / "spaiprec-applications"
    return Path(folder) / f"{name}-{size}.npz"


def build(name: str, size: str) -> None:
    """Assemble a system and write its file, which appears whole or not at all."""
    parameter = PARAMETERS[name][SIZES.index(size)]
    A, b = _ASSEMBLERS[name](parameter)
    arrays = {"data": A.data, "indices": A.indices, "indptr": A.indptr, "b": b}
    if name in MODES:
        arrays["modes"] = MODES[name](parameter)
    path = path_of(name, size)
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}.part")
    with unfinished.open("wb") as file:
        np.savez(file, **arrays)
    unfinished.replace(path)


def ensure(name: str, size: str) -> Path:
    """The file of a system. Another process builds it, to keep its packages out of this one."""
    path = path_of(name, size)
    if not path.exists():
        subprocess.run([sys.executable, "-m", __spec__.name, "--size", size, name], check=True)
    return path


def read(path: Path | str) -> System:
    """The system in a file."""
    with np.load(path) as file:
        b = file["b"]
        A = sp.csr_array((file["data"], file["indices"], file["indptr"]), shape=(len(b), len(b)))
        return System(A=A, b=b, modes=file.get("modes"))


def load(name: str, size: str = "full") -> System:
    """A system by its name."""
    return read(ensure(name, size))


def main() -> None:
    parser = argparse.ArgumentParser(description="Assemble the systems that are not there yet.")
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(PARAMETERS))
    parser.add_argument("--size", choices=SIZES, default="full")
    arguments = parser.parse_args()
    for name in arguments.names:
        if not path_of(name, arguments.size).exists():
            print(f"Assembling {path_of(name, arguments.size)}", file=sys.stderr, flush=True)
            build(name, arguments.size)


if __name__ == "__main__":
    main()
