"""Who runs on which problem, and with which settings."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Contender:
    """`method` names a function of worker.py and `settings` are its keywords. For petsc4py they are
    a PC type and PETSc's options."""

    key: str
    label: str
    library: str
    method: str
    settings: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """What a peer's user would know of a matrix. spaiprec is told none of it.

    `kind` is "definite", "symmetric" or "general". The `peers` make sense on it, and the `best`
    of them can be the fastest at full size. `best_direct` are those of PARDISO, MUMPS and CHOLMOD
    that can be the fastest of the three, and they stand in where there is no `best`. `tuned`
    overrides settings by peer.
    """

    kind: str
    peers: tuple
    best: list = field(default_factory=list)
    best_direct: list = field(default_factory=list)
    has_modes: bool = False
    tuned: dict = field(default_factory=dict)


def _boomeramg(**options):
    return {f"pc_hypre_boomeramg_{name}": value for name, value in options.items()}


_BOOMERAMG = {"pc_hypre_type": "boomeramg"} | _boomeramg(
    coarsen_type="HMIS",
    interp_type="ext+i",
    P_max=4,
    no_CF=1,
    relax_type_down="SOR/Jacobi",
    relax_type_up="backward-SOR/Jacobi",
)
# Each problem has the fastest of these two and no aggressive level.
_AGGRESSIVE = _boomeramg(agg_nl=1)
_TWO_PATHS = _boomeramg(agg_nl=1, agg_num_paths=2)
# Slivers leave the rows at the ranks' border far from dominant, and plain SOR then breaks CG.
_L1 = _boomeramg(relax_type_down="l1-Gauss-Seidel", relax_type_up="backward-l1-Gauss-Seidel")
# The test for a zero pivot is absolute, and would refuse a matrix in units of 1e-15.
_ILU = {"sub_pc_type": "ilu", "sub_pc_factor_zeropivot": 0}
_BLOCK_ILU = _ILU | {"sub_pc_factor_levels": 1, "block_size": 2}
_CHOLESKY = {"sub_pc_type": "icc"}
_CLASSICAL = {"hierarchy": "ruge_stuben_solver", "CF": ("RS", {"second_pass": True})}

_MULTIGRID = ("boomeramg", "gamg", "pyamg")
_ONE_LEVEL = ("ilu", "jacobi")
_MUMPS_ORDERINGS, _CHOLMOD_ORDERINGS = ("amf", "metis", "pord", "scotch"), ("amd", "metis")
_MUMPS = tuple(f"mumps-{ordering}" for ordering in _MUMPS_ORDERINGS)
_CHOLMOD = tuple(f"cholmod-{ordering}" for ordering in _CHOLMOD_ORDERINGS)
_DIRECT = ("pardiso", *_MUMPS, *_CHOLMOD, "splu")  # CHOLMOD runs only on a definite matrix
_ITERATIVE = _MULTIGRID + _ONE_LEVEL
_ALL = _ITERATIVE + _DIRECT

# Left out are the direct solvers where the factors would fill the memory, multigrid where there is
# a zero block or no smooth error, and PETSc, whose usual build is real, on complex data.
PROBLEMS = {
    "poisson2d": Problem(
        kind="definite", best=["boomeramg"], peers=_ALL, tuned={"boomeramg": _TWO_PATHS}
    ),
    "anisotropic2d": Problem(
        kind="definite", best=["boomeramg"], peers=_ALL, tuned={"boomeramg": _TWO_PATHS}
    ),
    "reservoir3d": Problem(
        kind="definite",
        best=["boomeramg"],
        peers=_ITERATIVE,
        tuned={"boomeramg": _AGGRESSIVE, "pyamg": _CLASSICAL},
    ),
    "pore_network": Problem(
        kind="definite",
        best=["boomeramg"],
        peers=_ITERATIVE,
        tuned={"boomeramg": _AGGRESSIVE, "pyamg": _CLASSICAL},
    ),
    "transport2d": Problem(
        kind="general",
        best=["boomeramg"],
        peers=_ALL,
        tuned={"boomeramg": _TWO_PATHS, "pyamg": _CLASSICAL},
    ),
    "elasticity2d": Problem(
        kind="definite",
        best=["gamg", "boomeramg"],
        peers=_ALL,
        has_modes=True,
        tuned={"boomeramg": _AGGRESSIVE},
    ),
    "elasticity3d": Problem(kind="definite", best=["gamg"], peers=_ALL, has_modes=True),
    "stokes3d": Problem(
        kind="symmetric", best_direct=["mumps-metis", "mumps-pord", "pardiso"], peers=_DIRECT
    ),
    "stokes2d": Problem(kind="symmetric", best_direct=["mumps-amf", "pardiso"], peers=_DIRECT),
    "oseen2d": Problem(kind="general", best_direct=["mumps-amf"], peers=_DIRECT),
    "helmholtz2d": Problem(kind="symmetric", best_direct=["mumps-amf"], peers=_DIRECT),
    "poisson3d": Problem(
        kind="definite", best=["ilu"], peers=_ALL, tuned={"boomeramg": _L1 | _AGGRESSIVE}
    ),
    "poisson3d_shuffled": Problem(
        kind="definite", best=["ilu", "jacobi"], peers=_ALL, tuned={"boomeramg": _L1 | _AGGRESSIVE}
    ),
    "poisson3d_p2": Problem(
        kind="definite", best=["jacobi", "ilu"], peers=_ALL, tuned={"boomeramg": _AGGRESSIVE}
    ),
    "maxwell3d": Problem(kind="definite", best=["ilu"], peers=_ONE_LEVEL + _DIRECT),
    "heat_step3d": Problem(kind="definite", best=["jacobi"], peers=_ITERATIVE),
    "graph": Problem(kind="definite", best=["jacobi"], peers=_ITERATIVE),
    "pagerank": Problem(kind="general", best=["jacobi"], peers=_ONE_LEVEL),
    "power_flow": Problem(kind="general", best=["splu", "pardiso"], peers=("ilu", *_DIRECT)),
    "lindblad": Problem(kind="general", best=["pardiso"], peers=_DIRECT),
    "interior_point": Problem(kind="symmetric", best_direct=["pardiso"], peers=_DIRECT),
    "random_walker": Problem(
        kind="definite",
        best=["ilu", "boomeramg"],
        best_direct=["cholmod-metis", "pardiso", "mumps-metis"],
        peers=_ALL,
    ),
    "biharmonic_deformation": Problem(
        kind="definite", best_direct=["cholmod-amd", "mumps-amf"], peers=_ALL
    ),
    "matern_posterior": Problem(
        kind="definite", best=["boomeramg"], best_direct=["cholmod-amd"], peers=_ALL
    ),
    "marine_csem": Problem(kind="symmetric", best_direct=["mumps-metis"], peers=_DIRECT),
    "seismic_helmholtz": Problem(
        kind="symmetric", best_direct=["pardiso", "mumps-pord"], peers=_DIRECT
    ),
    "ring_resonator": Problem(kind="general", best_direct=["pardiso", "mumps-amf"], peers=_DIRECT),
    "floor_slab": Problem(kind="definite", best_direct=["cholmod-amd"], peers=_ALL),
    "rubber_mount": Problem(kind="definite", best_direct=["cholmod-metis"], peers=_ALL),
    "waterflood": Problem(
        kind="general",
        best=["block-ilu", "ilu"],
        best_direct=["mumps-pord"],
        peers=("block-ilu", *_ALL),
    ),
    "subduction": Problem(
        kind="symmetric",
        best_direct=["pardiso"],
        peers=_DIRECT,
        tuned={"pardiso": {"matching": True}},
    ),
    "dg_transport": Problem(kind="general", best_direct=["mumps-amf"], peers=_ONE_LEVEL + _DIRECT),
    "master_equation": Problem(
        kind="general", best=["jacobi", "ilu"], best_direct=["mumps-metis", "pardiso"], peers=_ALL
    ),
    "technosphere": Problem(
        kind="general",
        best=["jacobi", "ilu"],
        best_direct=["mumps-metis"],
        peers=_ONE_LEVEL + _DIRECT,
    ),
    "consolidation": Problem(kind="symmetric", best_direct=["mumps-amf", "pardiso"], peers=_DIRECT),
    "diode": Problem(
        kind="general", best_direct=["mumps-amf", "pardiso"], peers=_ONE_LEVEL + _DIRECT
    ),
    "aerofoil": Problem(
        kind="general",
        best=["block-ilu", "ilu"],
        peers=("block-ilu", *_ONE_LEVEL, *_DIRECT),
        tuned={
            "block-ilu": {"block_size": 4, "sub_pc_factor_levels": 2},
            "ilu": {"sub_pc_factor_levels": 1},
        },
    ),
    "ocean_tide": Problem(kind="general", best_direct=["mumps-amf", "mumps-metis"], peers=_DIRECT),
    "alpha_matting": Problem(
        kind="definite", best=["boomeramg", "cholmod-amd", "mumps-amf"], peers=_ALL
    ),
    "solvated_protein": Problem(
        kind="definite",
        best=["ilu", "jacobi", "boomeramg"],
        peers=_ITERATIVE,
        tuned={"boomeramg": _AGGRESSIVE, "ilu": _CHOLESKY},
    ),
    "reactor_core": Problem(
        kind="general",
        best=["ilu", "block-ilu"],
        peers=("block-ilu", *_ITERATIVE),
        tuned={
            "block-ilu": {"sub_pc_factor_levels": 0},
            "boomeramg": _AGGRESSIVE | {"block_size": 2},
        },
    ),
    "piezo_transducer": Problem(
        kind="symmetric", best_direct=["pardiso", "mumps-pord", "mumps-metis"], peers=_DIRECT
    ),
    "meshless_heat": Problem(
        kind="general", best=["ilu", "boomeramg"], peers=_ALL, tuned={"boomeramg": _AGGRESSIVE}
    ),
    "bundle_adjustment": Problem(
        kind="definite", best_direct=["pardiso", "cholmod-amd"], peers=_ONE_LEVEL + _DIRECT
    ),
    "animal_model": Problem(
        kind="definite", best=["jacobi", "ilu"], peers=_ITERATIVE, tuned={"ilu": _CHOLESKY}
    ),
    "runoff": Problem(
        kind="general",
        best=["ilu", "boomeramg"],
        peers=_ALL,
        tuned={"ilu": {"sub_pc_factor_levels": 3}},
    ),
    "motor": Problem(
        kind="definite", best=["boomeramg"], peers=_ALL, tuned={"boomeramg": _AGGRESSIVE}
    ),
    "heated_cavity": Problem(
        kind="general", best_direct=["mumps-amf", "pardiso"], peers=_ONE_LEVEL + _DIRECT
    ),
    "graphene": Problem(kind="general", best_direct=["mumps-amf"], peers=_DIRECT),
    "cloud_radiation": Problem(
        kind="general", best=["ilu"], peers=_ALL, tuned={"ilu": {"sub_pc_factor_levels": 1}}
    ),
    "aquifer": Problem(kind="symmetric", best_direct=["pardiso", "mumps-pord"], peers=_DIRECT),
    "bone": Problem(
        kind="definite", best_direct=["cholmod-amd", "mumps-amf"], peers=_ALL, has_modes=True
    ),
    "bidomain": Problem(
        kind="definite",
        best=["ilu", "boomeramg"],
        peers=_ALL,
        tuned={"boomeramg": _AGGRESSIVE, "ilu": _CHOLESKY | {"sub_pc_factor_levels": 1}},
    ),
    "optical_tomography": Problem(
        kind="symmetric",
        best=["pyamg"],
        best_direct=["pardiso", "mumps-metis"],
        peers=("pyamg", *_DIRECT),
        tuned={"pyamg": {"symmetry": "symmetric"}},
    ),
    "air_pollution": Problem(
        kind="general", best=["ilu"], peers=_ITERATIVE, tuned={"ilu": {"sub_pc_factor_levels": 1}}
    ),
    "pose_graph": Problem(kind="definite", best_direct=["cholmod-amd", "mumps-amf"], peers=_ALL),
    "household_savings": Problem(kind="general", best=["ilu"], peers=_ITERATIVE),
    "kriging": Problem(
        kind="symmetric",
        best_direct=["mumps-amf"],
        peers=("jacobi", *_DIRECT),
        tuned={"jacobi": {"ksp_type": "gmres"}},
    ),
    "journal_bearing": Problem(
        kind="definite", best=["boomeramg"], peers=_ALL, tuned={"boomeramg": _TWO_PATHS}
    ),
    "spinodal": Problem(
        kind="general", best=["block-ilu"], peers=("block-ilu", *_ONE_LEVEL, *_DIRECT)
    ),
    "bridge_design": Problem(
        kind="definite", best=["cholmod-amd", "gamg"], peers=_ALL, has_modes=True
    ),
    "quark_propagator": Problem(
        kind="general", best_direct=["mumps-amf", "pardiso"], peers=_DIRECT
    ),
    "ice_sheet": Problem(
        kind="definite",
        best=["ilu", "boomeramg"],
        peers=_ALL,
        tuned={"boomeramg": _boomeramg(strong_threshold=0.5), "ilu": _CHOLESKY},
    ),
    "cold_plate": Problem(
        kind="general", best=["boomeramg"], peers=_ITERATIVE, tuned={"boomeramg": _AGGRESSIVE}
    ),
    "option_price": Problem(kind="general", best=["ilu"], peers=_ITERATIVE),
    "ground_vibration": Problem(
        kind="symmetric", best_direct=["pardiso", "mumps-metis"], peers=_DIRECT
    ),
    "hyperthermia": Problem(
        kind="symmetric", best_direct=["pardiso", "mumps-metis"], peers=_DIRECT
    ),
    "chip_supply": Problem(kind="symmetric", best_direct=["mumps-amf", "pardiso"], peers=_DIRECT),
    "wage_regression": Problem(
        kind="definite", best=["jacobi"], peers=_ITERATIVE, tuned={"ilu": _CHOLESKY}
    ),
    "label_propagation": Problem(
        kind="general",
        best=["jacobi", "boomeramg"],
        peers=_ITERATIVE,
        tuned={"boomeramg": _AGGRESSIVE},
    ),
    "row_of_ones": Problem(kind="general", peers=_ALL),
    "identity_rows": Problem(kind="general", peers=_ALL),
}


def peers(problem):
    """Every peer that makes sense on a problem."""
    krylov = "cg" if problem.kind == "definite" else "bicgstab"
    ksp = {"ksp_type": "cg" if problem.kind == "definite" else "bcgs"}
    aggregation = {"hierarchy": "smoothed_aggregation_solver", "krylov": krylov}
    blocked = _BLOCK_ILU | problem.tuned.get("block-ilu", {})
    block_ilu = "ILU({sub_pc_factor_levels}) on {block_size}×{block_size} blocks".format(**blocked)
    incomplete = _ILU | {"sub_pc_factor_levels": 0} | problem.tuned.get("ilu", {})
    ilu = "{sub_pc_type}({sub_pc_factor_levels})".format(**incomplete).upper()
    rows = {
        "boomeramg": ("BoomerAMG", "petsc4py", "hypre", ksp | _BOOMERAMG),
        "gamg": ("GAMG", "petsc4py", "gamg", ksp),
        "ilu": (ilu, "petsc4py", "bjacobi", ksp | _ILU),
        "block-ilu": (block_ilu, "petsc4py", "bjacobi", ksp | _BLOCK_ILU),
        "jacobi": ("Jacobi", "petsc4py", "jacobi", ksp),
        "pyamg": ("PyAMG", "pyamg", "pyamg_krylov", aggregation),
        "pardiso": ("PARDISO", "pypardiso", "mkl_pardiso", {"kind": problem.kind}),
        "splu": ("splu", "scipy", "superlu", {}),
    }
    for key, ordering in zip(_MUMPS, _MUMPS_ORDERINGS, strict=True):
        settings = {"kind": problem.kind, "ordering": ordering}
        rows[key] = (f"MUMPS, {ordering.upper()}", "mumps", "mumps", settings)
    for key, ordering in zip(_CHOLMOD, _CHOLMOD_ORDERINGS, strict=True):
        rows[key] = (f"CHOLMOD, {ordering.upper()}", "sksparse", "cholmod", {"ordering": ordering})
    chosen = []
    for key in problem.peers:
        if key in _CHOLMOD and problem.kind != "definite":
            continue
        label, library, method, settings = rows[key]
        settings = settings | problem.tuned.get(key, {})
        chosen.append(
            Contender(key=key, label=label, library=library, method=method, settings=settings)
        )
    return chosen


def direct_peers(problem):
    """PARDISO, MUMPS and CHOLMOD, where they make sense."""
    return [peer for peer in peers(problem) if peer.key in ("pardiso", *_MUMPS, *_CHOLMOD)]


def _ours(key, label, **settings):
    return Contender(key=key, label=label, library="spaiprec", method="ours", settings=settings)


PLAIN = _ours("ours", "spaiprec")
LAST_DIGIT = _ours("ours-last-digit", "spaiprec, last digit", last_digit=True)
WITH_MODES = _ours("ours-modes", "spaiprec, with modes", with_modes=True)
SPLU = Contender(key="ours", label="spaiprec.splu", library="spaiprec", method="our_splu")
SINGLE_LU = _ours(
    "ours-single", "spaiprec, LU in single", preconditioner="LUPreconditioner", precision="single"
)


def ours(problem):
    """The plain call and, where the peers get modes, the call that gets them too."""
    return [PLAIN, WITH_MODES] if problem.has_modes else [PLAIN]
