"""A program with nonlinear rows on IPOPT."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.optimization.backends.blocks import Entries, Symbolic, as_casadi, assemble, symbolic
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution
from gasgrid_pypsa.optimization.scales import Scales

OPTIONS = {
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    # Idle pipes in a loop make the rows dependent, and leave the cost all but flat in some directions.
    "perturb_always_cd": "yes",
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_obj_change_tol": 1e-7,
    "max_iter": 500,
    # A bound that gives way is multiplied by the cost of rationing, so they hardly may.
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "sb": "yes",
}
NEAR_START = {
    "mu_strategy": "monotone",
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "bound_mult_init_method": "mu-based",
}
"""Options for a start that is almost a solution, which IPOPT would otherwise first move away from."""
LOOSENINGS = (0.3, 0.02)
"""On seeded meshes these steps ended up to 40 % below a start at rest. More steps gained little."""
ROUGH: dict[str, Any] = {"tol": 1e-6}
CASADI_OPTIONS = {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True, "show_eval_warnings": False}
CONDITIONS = {
    "Solve_Succeeded": "optimal",
    "Solved_To_Acceptable_Level": "optimal",
    "Maximum_WallTime_Exceeded": "time_limit",
    "Maximum_CpuTime_Exceeded": "time_limit",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "Infeasible_Problem_Detected": "locally_infeasible",
    "Diverging_Iterates": "unbounded",
}


def solve_nonlinear(
    p: Program,
    nonlinear: Nonlinear,
    solvers: Solvers,
    start: np.ndarray,
    convex: bool = False,
    **options: Any,
) -> Solution:
    """Find a local optimum near `start`.

    A point is returned only if it passes our own check of every row. With `convex`, the steps leave out
    the Hessian's negative entries; for separable equations it is diagonal. IPOPT would make up for those by
    damping every variable alike, which takes a large grid with many compressors several times the steps.
    """
    if solvers.seconds_left == 0:
        return Solution("time_limit")
    scales, free = Scales.of(p, nonlinear), p.lower < p.upper
    live = list(nonlinear.map(lambda family: family.only(free[family.columns].any(axis=0))))
    solver = _build(p, live, scales, OPTIONS | options | _run_options(solvers), convex)
    lower, upper = (
        np.concatenate([limit / scales.rows, *(family.allowed[side] / family.scale for family in live)])
        for side, limit in enumerate((p.row_lower, p.row_upper))
    )
    bounds = {"lbx": p.lower / scales.columns, "ubx": p.upper / scales.columns, "lbg": lower, "ubg": upper}
    result = solver(x0=start / scales.columns, **bounds)
    status = solver.stats()["return_status"]
    if status == "NonIpopt_Exception_Thrown":  # how casadi passes on Ctrl-C
        raise KeyboardInterrupt
    condition = CONDITIONS.get(status, "unknown")
    x = np.clip(result["x"].full().ravel() * scales.columns, p.lower, p.upper)
    if max(p.violation(x), nonlinear.violation(x)) > FEASIBILITY:
        return Solution("unknown" if condition == "optimal" else condition)
    solution = Solution(condition, x, objective=p.objective(x)).via("ipopt")
    if condition != "optimal":
        return solution
    multipliers = result["lam_g"].full().ravel() * scales.objective
    gradient = solver.get_function("nlp_jac_g")(result["x"], [])[1].sparse().T @ multipliers
    reduced = p.cost + p.curvature * x + gradient / scales.columns
    return replace(solution, duals=-multipliers[: p.shape[0]] / scales.rows, reduced=reduced)


def first_point(p: Program, nonlinear: Nonlinear, solvers: Solvers, guess: np.ndarray) -> np.ndarray:
    """Return where to start: at rest, and from there on through ever less loosened families.

    With shared or extendable pipes, a guess that all but holds is a solution to be put right.
    """
    is_near = all(
        (family.violation(guess) <= LOOSENINGS[-1] / 10 if family.starts_loose else family.holds(guess)).all()
        for family in nonlinear
    )
    if is_near and (nonlinear.starts_loose or len(nonlinear.counterflow)):
        return guess
    x = nonlinear.start(p.lower, p.upper)
    for share in LOOSENINGS if nonlinear.starts_loose else ():
        found = solve_nonlinear(p, nonlinear.loosened(share), solvers.for_share(0.3), x, **ROUGH)
        x = x if found.x is None else found.x
    return x


def _run_options(solvers: Solvers) -> dict[str, Any]:
    limit = {} if np.isinf(solvers.deadline) else {"max_wall_time": max(solvers.seconds_left, 1e-3)}
    return {"print_level": 5 if solvers.verbose else 0} | solvers.ipopt_options | limit


def _build(
    p: Program, families: list[Family], scales: Scales, options: dict[str, Any], convex: bool
) -> ca.Function:
    """Pose the scaled problem, with the linear part as one sparse matrix."""
    size, (*firsts, height) = p.shape[1], np.cumsum([p.shape[0], *map(len, families)]).tolist()
    x, nothing = ca.MX.sym("x", size), ca.MX.sym("p", 0)
    weight, multipliers = ca.MX.sym("sigma"), ca.MX.sym("lambda", height)
    matrix = (sp.diags_array(1 / scales.rows) @ p.matrix @ sp.diags_array(scales.columns)).tocoo()
    cost = p.cost * scales.columns / scales.objective
    curvature, curved = p.curvature * scales.columns**2 / scales.objective, np.flatnonzero(p.curvature)
    parts = [
        Symbolic(
            ca.densify(ca.mtimes(as_casadi(matrix), x)),
            Entries(matrix.row, matrix.col, ca.DM(matrix.data)),
            Entries(curved, curved, weight * ca.DM(curvature[curved])),
        ),
        *(
            symbolic(family, x, scales.columns, multipliers, first)
            for family, first in zip(families, firsts, strict=True)
        ),
    ]
    rows = ca.vertcat(*(part.rows for part in parts))
    jacobian = assemble((height, size), [part.jacobian for part in parts])
    hessian = assemble((size, size), [part.hessian for part in parts])
    hessian = (hessian + ca.fabs(hessian)) / 2 if convex else hessian
    settings = CASADI_OPTIONS | {
        "jac_g": ca.Function("nlp_jac_g", [x, nothing], [rows, jacobian]),
        "hess_lag": ca.Function("nlp_hess_l", [x, nothing, weight, multipliers], [hessian]),
        "ipopt": options,
    }
    objective = ca.dot(ca.DM(cost), x) + ca.dot(ca.DM(curvature / 2), x**2)
    try:
        return ca.nlpsol("gas", "ipopt", {"x": x, "f": objective, "g": rows}, settings)
    except RuntimeError as error:
        if "IPOPT option" not in str(error) and "Invalid options" not in str(error):
            raise
        reason = str(error).rpartition(".cpp:")[2].partition(" ")[2].strip()
        raise InputError(f"ipopt_options: {reason}") from None
