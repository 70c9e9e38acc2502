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

    `kind` is "definite", "symmetric" or "general". The `best` peers are those that can be the
    fastest at full size, and the `others` make sense too. `tuned` overrides settings by peer.
    """

    kind: str
    best: tuple
    others: tuple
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
_AGGRESSIVE = _boomeramg(agg_nl=1)
# Slivers leave the rows at the ranks' border far from dominant, and plain SOR then breaks CG.
_L1 = _boomeramg(relax_type_down="l1-Gauss-Seidel", relax_type_up="backward-l1-Gauss-Seidel")
# The test for a zero pivot is absolute, and would refuse a matrix in units of 1e-15.
_ILU = {"sub_pc_type": "ilu", "sub_pc_factor_zeropivot": 0}
_CLASSICAL = {"hierarchy": "ruge_stuben_solver", "CF": ("RS", {"second_pass": True})}

_MULTIGRID = ("boomeramg", "gamg", "pyamg")
_ONE_LEVEL = ("ilu", "jacobi")
_DIRECT = ("pardiso", "splu")


def _problem(kind, best, *groups, has_modes=False, **tuned):
    others = tuple(peer for group in groups for peer in group if peer not in best)
    return Problem(kind=kind, best=tuple(best), others=others, has_modes=has_modes, tuned=tuned)


# Left out are the direct solvers where the factors would fill the memory, multigrid where there is
# a zero block or no smooth error, and PETSc, whose usual build is real, on complex data.
PROBLEMS = {
    "poisson2d": _problem("definite", ["boomeramg"], _MULTIGRID, _ONE_LEVEL, _DIRECT),
    "anisotropic2d": _problem("definite", ["boomeramg"], _MULTIGRID, _ONE_LEVEL, _DIRECT),
    "reservoir3d": _problem("definite", ["boomeramg"], _MULTIGRID, _ONE_LEVEL, pyamg=_CLASSICAL),
    "pore_network": _problem("definite", ["boomeramg"], _MULTIGRID, _ONE_LEVEL, pyamg=_CLASSICAL),
    "transport2d": _problem(
        "general", ["boomeramg"], _MULTIGRID, _ONE_LEVEL, _DIRECT, pyamg=_CLASSICAL
    ),
    "elasticity2d": _problem(
        "definite", ["gamg", "boomeramg"], _MULTIGRID, _ONE_LEVEL, _DIRECT, has_modes=True
    ),
    "elasticity3d": _problem("definite", ["gamg"], _MULTIGRID, _ONE_LEVEL, _DIRECT, has_modes=True),
    "stokes3d": _problem("symmetric", ["pardiso"], _DIRECT),
    "stokes2d": _problem("symmetric", ["pardiso"], _DIRECT),
    "oseen2d": _problem("general", ["pardiso"], _DIRECT),
    "helmholtz2d": _problem("symmetric", ["pardiso"], _DIRECT),
    "poisson3d": _problem(
        "definite", ["ilu"], _MULTIGRID, _ONE_LEVEL, _DIRECT, boomeramg=_L1 | _AGGRESSIVE
    ),
    "poisson3d_shuffled": _problem(
        "definite", ["ilu", "jacobi"], _MULTIGRID, _DIRECT, boomeramg=_L1 | _AGGRESSIVE
    ),
    "poisson3d_p2": _problem("definite", ["jacobi", "ilu"], _MULTIGRID, _DIRECT),
    "maxwell3d": _problem("definite", ["ilu"], _ONE_LEVEL, _DIRECT),
    "heat_step3d": _problem("definite", ["jacobi"], _MULTIGRID, _ONE_LEVEL),
    "graph": _problem("definite", ["jacobi"], _MULTIGRID, _ONE_LEVEL),
    "pagerank": _problem("general", ["jacobi"], _ONE_LEVEL),
    "power_flow": _problem("general", ["splu", "pardiso"], ["ilu"]),
    "lindblad": _problem("general", ["pardiso"], _DIRECT),
}


def peers(problem):
    """Every peer that makes sense on a problem, the best first."""
    krylov = "cg" if problem.kind == "definite" else "bicgstab"
    ksp = {"ksp_type": "cg" if problem.kind == "definite" else "bcgs"}
    aggregation = {"hierarchy": "smoothed_aggregation_solver", "krylov": krylov}
    rows = {
        "boomeramg": ("BoomerAMG", "petsc4py", "hypre", ksp | _BOOMERAMG),
        "gamg": ("GAMG", "petsc4py", "gamg", ksp),
        "ilu": ("ILU(0)", "petsc4py", "bjacobi", ksp | _ILU),
        "jacobi": ("Jacobi", "petsc4py", "jacobi", ksp),
        "pyamg": ("PyAMG", "pyamg", "pyamg_krylov", aggregation),
        "pardiso": ("PARDISO", "pypardiso", "mkl_pardiso", {"kind": problem.kind}),
        "splu": ("splu", "scipy", "superlu", {}),
    }
    chosen = []
    for key in problem.best + problem.others:
        label, library, method, settings = rows[key]
        settings = settings | problem.tuned.get(key, {})
        chosen.append(
            Contender(key=key, label=label, library=library, method=method, settings=settings)
        )
    return chosen


def _ours(key, label, **settings):
    return Contender(key=key, label=label, library="spaiprec", method="ours", settings=settings)


PLAIN = _ours("ours", "spaiprec")
LAST_DIGIT = _ours("ours-last-digit", "spaiprec, last digit", last_digit=True)
WITH_MODES = _ours(
    "ours-modes", "spaiprec, with modes", preconditioner="MultilevelPreconditioner", with_modes=True
)
_DIAGONAL = _ours(
    "diagonal",
    "diagonal SPAI",
    preconditioner="SPAIPreconditioner",
    pattern="diagonal",
    max_growth_steps=0,
)
_SPAI = _ours("spai", "SPAI", preconditioner="SPAIPreconditioner")
_FSAI = _ours("fsai", "FSAI", preconditioner="FSAIPreconditioner")
_MULTILEVEL = _ours("multilevel", "multilevel", preconditioner="MultilevelPreconditioner")
_SADDLE_POINT = _ours("saddle", "saddle point", preconditioner="SaddlePointPreconditioner")
_LU = _ours("lu", "LU", preconditioner="LUPreconditioner")
_DISSECTION = _ours(
    "lu-dissection",
    "LU, nested dissection",
    preconditioner="LUPreconditioner",
    ordering="nested_dissection",
)


def ours(problem):
    """The plain call and, where the peers get modes, the call that gets them too."""
    return [PLAIN, WITH_MODES] if problem.has_modes else [PLAIN]


def by_hand(problem):
    """The preconditioners that a user could name in place of the plain call."""
    particular = [_FSAI] if problem.kind == "definite" else [_SADDLE_POINT]
    return [_DIAGONAL, _SPAI, _MULTILEVEL, *particular, _LU, _DISSECTION]
