"""The exact problem on IPOPT, with scales taken from the data and derivatives written out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.physics.pipes import smooth_square_inside
from gasgrid_pypsa.solve.law import SMOOTHING, PipeLaw
from gasgrid_pypsa.solve.linear import FEASIBILITY
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.program import Program, Solution

OPTIONS = {
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "max_iter": 500,
    # A bound that gives way is multiplied by the cost of rationing, so they hardly may.
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "sb": "yes",
}
CONDITIONS = {
    "Solve_Succeeded": "optimal",
    "Solved_To_Acceptable_Level": "optimal",
    "Maximum_WallTime_Exceeded": "time_limit",
    "Maximum_CpuTime_Exceeded": "time_limit",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "Infeasible_Problem_Detected": "locally_infeasible",
    "Diverging_Iterates": "unbounded",
}


@dataclass(frozen=True)
class Scales:
    """x = columns · scaled x. Rows, laws and the objective are divided by theirs."""

    columns: np.ndarray
    rows: np.ndarray
    laws: np.ndarray
    objective: float

    @classmethod
    def of(cls, p: Program, law: PipeLaw) -> Scales:
        """Measure power in typical flows and pressure in its range; bring rows and costs to about 1."""
        columns = np.full(p.shape[1], np.median(law.typical_flow) if len(law) else 1.0)
        columns[law.flow] = law.typical_flow
        columns[law.inlet] = columns[law.outlet] = law.pressure_span / 5
        span = p.upper - p.lower
        columns = np.where(span > 0, np.minimum(columns, span), columns)
        rows = abs(p.matrix @ sp.diags_array(columns)).max(axis=1).toarray().ravel()
        costs = abs(p.cost * columns) + p.curvature * columns**2
        objective = np.exp(np.log(costs[costs > 0]).mean()) if costs.any() else 1.0
        # Between the size of the two sides, so that a very short pipe's flow counts as well as its pressures.
        laws = law.typical_drive * np.sqrt(law.square_span)
        return cls(columns, np.where(rows > 0, rows, 1.0), laws, float(objective))


def solve_nonlinear(
    p: Program, law: PipeLaw, solvers: Solvers, start: np.ndarray, **options: Any
) -> Solution:
    """Find a local optimum near `start`. A point is returned only if it passes our own check."""
    if solvers.seconds_left == 0:
        return Solution("time_limit")
    scales = Scales.of(p, law)
    live = np.flatnonzero((p.lower < p.upper)[law.columns].reshape(3, -1).any(axis=0))
    solver = _build(p, law, scales, live, OPTIONS | options | _run_options(solvers))
    result = solver(
        x0=start / scales.columns,
        lbx=p.lower / scales.columns,
        ubx=p.upper / scales.columns,
        lbg=np.append(p.row_lower / scales.rows, np.zeros(len(live))),
        ubg=np.append(p.row_upper / scales.rows, np.zeros(len(live))),
    )
    status = solver.stats()["return_status"]
    if status == "NonIpopt_Exception_Thrown":  # how casadi passes on Ctrl-C
        raise KeyboardInterrupt
    condition = CONDITIONS.get(status, "unknown")
    x = np.clip(result["x"].full().ravel() * scales.columns, p.lower, p.upper)
    if p.violation(x) > FEASIBILITY or not law.holds(x):
        return Solution("unknown" if condition == "optimal" else condition)
    solution = Solution(condition, x, objective=p.objective(x))
    if condition != "optimal":
        return solution
    multipliers = result["lam_g"].full().ravel()
    gradient = solver.get_function("nlp_jac_g")(result["x"], [])[1].sparse().T @ multipliers
    reduced = p.cost + p.curvature * x + gradient * scales.objective / scales.columns
    return replace(
        solution, duals=-multipliers[: p.shape[0]] * scales.objective / scales.rows, reduced=reduced
    )


def _run_options(solvers: Solvers) -> dict[str, Any]:
    limit = {} if np.isinf(solvers.deadline) else {"max_wall_time": max(solvers.seconds_left, 1e-3)}
    return {"print_level": 5 if solvers.verbose else 0} | solvers.ipopt_options | limit


def _build(
    p: Program, law: PipeLaw, scales: Scales, live: np.ndarray, options: dict[str, Any]
) -> ca.Function:
    """Pose the scaled problem, with a law for each of the `live` pipes, which have some free variable."""
    size = p.shape[1]
    x, nothing = ca.MX.sym("x", size), ca.MX.sym("p", 0)
    objective_weight, multipliers = ca.MX.sym("sigma"), ca.MX.sym("lambda", p.shape[0] + len(live))
    matrix = sp.diags_array(1 / scales.rows) @ p.matrix @ sp.diags_array(scales.columns)
    cost, curvature = (
        p.cost * scales.columns / scales.objective,
        p.curvature * scales.columns**2 / scales.objective,
    )
    value, slopes, bends = _law_terms(x, law, scales, live)
    columns = law.columns.reshape(3, -1)[:, live].ravel()
    rows = ca.vertcat(ca.mtimes(_dm(matrix), x), value)
    jacobian = _jacobian(matrix.tocoo(), columns, slopes)
    summed = _dm(
        sp.coo_array((np.ones(len(columns)), (columns, np.arange(len(columns)))), (size, len(columns)))
    )
    law_multipliers = ca.repmat(multipliers[p.shape[0] :, 0], 3, 1)
    curved = np.flatnonzero(curvature)
    diagonal = objective_weight * ca.DM(curvature) + ca.mtimes(summed, law_multipliers * bends)
    entries = np.union1d(columns, curved).tolist()
    hessian = ca.MX(ca.Sparsity.triplet(size, size, entries, entries), ca.densify(diagonal)[entries])
    settings = {
        "jac_g": ca.Function("nlp_jac_g", [x, nothing], [rows, jacobian]),
        "hess_lag": ca.Function("nlp_hess_l", [x, nothing, objective_weight, multipliers], [hessian]),
        "ipopt": options,
    } | {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True, "show_eval_warnings": False}
    objective = ca.dot(ca.DM(cost), x) + ca.dot(ca.DM(curvature / 2), x**2)
    try:
        return ca.nlpsol("exact", "ipopt", {"x": x, "f": objective, "g": rows}, settings)
    except RuntimeError as error:
        if "IPOPT option" not in str(error) and "Invalid options" not in str(error):
            raise
        raise InputError(
            f"ipopt_options: {str(error).rpartition('.cpp:')[2].partition(' ')[2].strip()}"
        ) from None


def _law_terms(x: ca.MX, law: PipeLaw, scales: Scales, live: np.ndarray) -> tuple[ca.MX, ca.MX, ca.MX]:
    """Return the laws' residuals, and their first and second derivatives by flow, inlet and outlet."""

    def scaled(columns: np.ndarray, factor: np.ndarray) -> tuple[ca.MX, ca.DM]:
        factor = ca.DM((factor * scales.columns[columns] / np.sqrt(scales.laws))[live])
        return factor * x[columns[live].tolist()], factor

    if not len(live):
        return ca.MX(0, 1), ca.MX(0, 1), ca.MX(0, 1)
    (u, du), (p0, d0), (p1, d1) = (
        scaled(*term)
        for term in ((law.flow, 1 / law.weymouth), (law.inlet, law.head0), (law.outlet, law.head1))
    )
    width = ca.DM((SMOOTHING * law.typical_drive / np.sqrt(scales.laws))[live])
    inside = ca.fabs(u) < width
    value, slope, bend = (
        inside * near + (1 - inside) * far
        for near, far in zip(
            smooth_square_inside(u * inside, width),
            (u * ca.fabs(u), 2 * ca.fabs(u), 2 * ca.sign(u)),
            strict=True,
        )
    )
    slopes, bends = (
        ca.vertcat(slope * du, -2 * p0 * d0, 2 * p1 * d1),
        ca.vertcat(bend * du**2, -2 * d0**2, 2 * d1**2),
    )
    return value + (p1 - p0) * (p1 + p0), slopes, bends


def _jacobian(matrix: sp.coo_array, columns: np.ndarray, slopes: ca.MX) -> ca.MX:
    """Put the constant rows and the laws' three slopes each into one sparse matrix."""
    count, (height, width) = len(columns) // 3, matrix.shape
    rows, columns = (
        np.append(matrix.row, height + np.tile(np.arange(count), 3)),
        np.append(matrix.col, columns),
    )
    order = sp.csc_array((np.arange(1, len(rows) + 1), (rows, columns)), shape=(height + count, width))
    pattern = ca.Sparsity(*order.shape, order.indptr.tolist(), order.indices.tolist())
    return ca.MX(pattern, ca.vertcat(ca.DM(matrix.data), slopes)[(order.data - 1).tolist()])


def _dm(matrix: sp.sparray) -> ca.DM:
    matrix = sp.csc_array(matrix)
    matrix.sum_duplicates()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)
