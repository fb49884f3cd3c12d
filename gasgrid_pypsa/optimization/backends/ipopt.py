"""A program with nonlinear constraints on IPOPT.

casadi differentiates each family's small equation once. The sparse Jacobian and Hessian are then put
together by index, which is far quicker than letting casadi find their structure in the whole problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.optimization.backends.scaling import Scales
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import FEASIBILITY, Program, Solution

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
NEAR_START: dict[str, Any] = {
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


class Entries(NamedTuple):
    """Entries of a sparse matrix. Those at one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: Any


class Symbolic(NamedTuple):
    rows: Any
    jacobian: Entries
    hessian: Entries


def assemble(shape: tuple[int, int], parts: Sequence[Entries]) -> ca.MX:
    rows, columns = (np.concatenate([part[axis] for part in parts]).astype(np.int64) for axis in (0, 1))
    places, target = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % max(shape[0], 1)).tolist())
    summing = sp.coo_array((np.ones(len(rows)), (target, np.arange(len(rows)))), (len(places), len(rows)))
    values = ca.mtimes(as_casadi(summing), ca.vertcat(*(ca.MX(part.values) for part in parts)))
    return ca.MX(pattern, ca.densify(values)) if len(places) else ca.MX(*shape)


def as_casadi(matrix: sp.sparray) -> ca.DM:
    matrix = sp.csc_array(matrix)
    matrix.sum_duplicates()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)


def symbolic(family: Family, x: ca.MX, scales: np.ndarray, multipliers: ca.MX, first_row: int) -> Symbolic:
    """Express a family in the scaled variables `x`, with a row for each member from `first_row` on."""
    width, count = family.columns.shape
    own, data = ca.SX.sym("x", width), ca.SX.sym("data", width + len(family.parameters) + 1)
    weight, (*parameters, scale) = ca.SX.sym("weight"), ca.vertsplit(data[width:, 0])
    row = family.equation(*ca.vertsplit(own * data[:width]), *parameters) / scale
    jacobian, hessian = ca.jacobian(row, own), ca.triu(ca.hessian(weight * row, own)[0])
    arguments = [
        ca.reshape(x[family.columns.T.ravel().tolist()], width, count),
        ca.DM(np.vstack([scales[family.columns], *family.parameters, family.scale])),
        multipliers[first_row : first_row + count].T,
    ]

    def everywhere(expression: ca.SX, inputs: int) -> Any:
        function = ca.Function("member", [own, data, weight][:inputs], [ca.vertcat(*expression.nonzeros())])
        return ca.vec(function.map(count)(*arguments[:inputs]))

    (_, column), (one, other) = (
        np.array(matrix.sparsity().get_triplet(), int) for matrix in (jacobian, hessian)
    )
    at, rows = family.columns.T, first_row + np.repeat(np.arange(count), len(column))
    pairs = np.sort([at[:, one].ravel(), at[:, other].ravel()], axis=0)
    return Symbolic(
        everywhere(ca.densify(row), 2),
        Entries(rows, at[:, column].ravel(), everywhere(jacobian, 2)),
        Entries(pairs[0], pairs[1], everywhere(hessian, 3)),
    )
