"""Who runs, and with which settings.

A method takes ``A, b, rtol`` and its settings, and returns x, the iterations and a note. All that
it does is timed. Each peer has its best GMRES and BiCGStab settings; comments list the others.
"""

from dataclasses import dataclass, field
from functools import partial

import scipy.sparse.linalg as sla


@dataclass(frozen=True)
class Contender:
    """One row of the tables.

    `method` names a function of this module and `settings` are its keywords; for petsc4py they are
    a PC type and PETSc's options. `tuned` overrides settings by problem. The summary and the chart
    show the fastest contender of each of the `families`.
    """

    key: str
    label: str
    families: tuple
    library: str
    method: str
    settings: dict = field(default_factory=dict)
    tuned: dict = field(default_factory=dict)

    def settings_for(self, problem):
        return self.settings | self.tuned.get(problem, {})


def ours(A, b, rtol, precision=None):
    """The plain call or, given a precision, the paper's method by name."""
    import spaiprec

    named = {}
    if precision is not None:
        named["M"] = spaiprec.SPAIPreconditioner(A, precision=precision)
        named["solver"] = spaiprec.MixedPrecisionGMRES(precision=precision)
    result = spaiprec.ir_solve(A, b, rtol=rtol, **named)
    return result.x, int(result.iterations), "; ".join(map(str, result.stages))


def scipy_krylov(A, b, rtol, krylov, **options):
    calls = []
    if krylov == "gmres":
        options["callback_type"] = "pr_norm"  # called at each iteration, not each restart
    solve = partial(getattr(sla, krylov), rtol=rtol, callback=lambda _: calls.append(1), **options)
    x, info = solve(A, b)
    if krylov == "bicgstab" and info == 0:
        # Its recurred residual can drift further from the true one than any tolerance makes up
        # for. A second call starts from the true residual, and returns at once if that is met.
        x, info = solve(A, b, x0=x)
    return x, len(calls), f"info {info}" if info else ""


def ruge_stuben(A, b, rtol, **options):
    import pyamg

    # Also tried: classical interpolation, PMIS, θ = 0.5, one-way Gauss-Seidel sweeps, smoothed and
    # plain aggregation, and PyAMG's own fgmres and bicgstab.
    M = pyamg.ruge_stuben_solver(A, interpolation="direct").aspreconditioner()
    return scipy_krylov(A, b, rtol, M=M, maxiter=200, **options)


def _alone(key, label, library, method, **settings):
    return Contender(key, label, (label,), library, method, settings)


def _pyamg(krylov, name, **settings):
    family, settings = "PyAMG Ruge-Stüben", {"krylov": krylov, **settings}
    label = f"{family}, {name}"
    return Contender(f"pyamg-{krylov}", label, (family,), "pyamg", "ruge_stuben", settings)


def _petsc(key, family, pc, options, *, restart=None, tuned=None, also=()):
    """With GMRES if `restart` is given, and otherwise with BiCGStab."""
    if restart:
        key, label = f"{key}-gmres", f"{family}, GMRES({restart})"
        ksp = {"ksp_type": "gmres", "ksp_gmres_restart": restart}
    else:
        key, label, ksp = f"{key}-bicgstab", f"{family}, BiCGStab", {"ksp_type": "bcgs"}
    return Contender(key, label, (family, *also), "petsc4py", pc, ksp | options, tuned or {})


# Also tried: thresholds from 0 to 0.9, filters from 0 to 0.1, one more level of pattern, restarts
# 5, 20 and 30, and fbcgsr. The threshold matters most, and the best one leaves P very sparse: on
# convection, 0.2 takes the same iterations as 0.9, which keeps only the diagonal.
_PARASAILS = {
    "pc_hypre_type": "parasails",
    "pc_hypre_parasails_sym": "nonsymmetric",
    "pc_hypre_parasails_nlevels": 0,  # read only if the threshold is set too
    "pc_hypre_parasails_thresh": 0.2,
    "pc_hypre_parasails_filter": 0.05,
}

# Also tried: symmetric, forward-backward and ℓ1 Gauss-Seidel, ℓ1 Jacobi, C/F ordering, PMIS, no
# and two aggressive levels, one path, strength 0.5, P_max 2, and restarts 5 and 30.
_BOOMERAMG = {
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_agg_num_paths": 2,
    "pc_hypre_boomeramg_no_CF": 1,
    "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "SOR/Jacobi",
}
_BOOMERAMG_TUNED = {
    "swirl": {
        "pc_hypre_boomeramg_agg_num_paths": 1,
        "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
    }
}

# Also tried: restarts 10, 20 and 30, and the ibcgs and fbcgsr forms of BiCGStab.
_ILU = {"sub_pc_type": "ilu", "sub_pc_factor_levels": 0}

CONTENDERS = (
    _alone("ours", "spaiprec", "spaiprec", "ours"),
    _alone(
        "ours-single", "spaiprec, single SPAI and GMRES", "spaiprec", "ours", precision="single"
    ),
    _alone(
        "ours-double", "spaiprec, double SPAI and GMRES", "spaiprec", "ours", precision="double"
    ),
    _petsc("ilu", "PETSc block Jacobi ILU(0)", "bjacobi", _ILU, restart=5),
    _petsc("ilu", "PETSc block Jacobi ILU(0)", "bjacobi", _ILU),
    _petsc("boomeramg", "hypre BoomerAMG", "hypre", _BOOMERAMG, restart=10, tuned=_BOOMERAMG_TUNED),
    _petsc("boomeramg", "hypre BoomerAMG", "hypre", _BOOMERAMG, tuned=_BOOMERAMG_TUNED),
    _petsc(
        "parasails",
        "hypre ParaSails",
        "hypre",
        _PARASAILS,
        restart=10,
        tuned={
            "convection": {"pc_hypre_parasails_thresh": 0.15},
            "swirl": {"pc_hypre_parasails_thresh": 0.1},
        },
        also=["hypre ParaSails, GMRES only"],
    ),
    _petsc(
        "parasails",
        "hypre ParaSails",
        "hypre",
        _PARASAILS,
        tuned={"swirl": {"pc_hypre_parasails_thresh": 0.15}},
    ),
    _pyamg("gmres", "GMRES(30)", restart=30),
    _pyamg("bicgstab", "BiCGStab"),
    _alone("scipy-bicgstab", "SciPy bicgstab", "scipy", "scipy_krylov", krylov="bicgstab"),
    _alone("scipy-gmres", "SciPy gmres(30)", "scipy", "scipy_krylov", krylov="gmres", restart=30),
)
