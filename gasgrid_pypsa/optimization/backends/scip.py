"""The lifted program on SCIP, whose spatial branch and bound proves a global optimum."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gasgrid_pypsa import strategy
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted

GAP = 1e-6
NODES_WITHOUT_TIME_LIMIT = 20_000
PARAMETERS = {
    "limits/gap": GAP,
    # A bound that gives way is multiplied by the cost of rationing, and lowers SCIP's figures by as much.
    "numerics/feastol": 1e-7,
    # These would ask the LP solver for more digits than it has.
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-7,
}
CONDITIONS = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "timelimit": "time_limit",
}


def require_scip(pipes: int) -> None:
    """Refuse a model that is too large, or a missing SCIP."""
    if pipes > strategy.SCIP_UP_TO_EQUATIONS:
        raise InputError(
            f"bound='global' takes at most {strategy.SCIP_UP_TO_EQUATIONS} pipes times snapshots, "
            f"and this model has {pipes}. Use bound='envelope', or fewer snapshots."
        )
    try:
        import pyscipopt  # noqa: F401
    except ImportError:
        raise InputError("bound='global' needs SCIP: pip install pyscipopt") from None


def solve_globally(
    lifted: Lifted, others: Iterable[Family], start: np.ndarray | None, solvers: Solvers
) -> Solution:
    """Return SCIP's bound and its best point, which obeys the rows only within SCIP's tolerance."""
    if solvers.seconds_left == 0:
        return Solution("time_limit")
    model, columns = _model(lifted)
    for family in others:
        _add_family(model, columns, lifted, family)
    if start is not None:
        _suggest(model, columns, lifted.program, lifted.lift(start))
    model.hideOutput(not solvers.verbose)
    limit = (
        {"nodes": NODES_WITHOUT_TIME_LIMIT} if np.isinf(solvers.deadline) else {"time": solvers.seconds_left}
    )
    model.setParams({f"limits/{key}": value for key, value in limit.items()})
    model.setParams(PARAMETERS)
    model.optimize()
    return _read(model, columns, lifted)


def _model(lifted: Lifted) -> tuple[Any, list[Any]]:
    """Return the model and its variables: the program's, then one for each quadratic cost."""
    from pyscipopt import ExprCons, Model, quicksum

    p, model = lifted.program, Model()
    columns = zip(p.lower, p.upper, p.cost, p.integer, strict=True)
    x = [model.addVar(vtype="I" if whole else "C", lb=lb, ub=ub, obj=cost) for lb, ub, cost, whole in columns]
    model.addObjoffset(p.constant)
    for row, (lower, upper) in enumerate(zip(p.row_lower, p.row_upper, strict=True)):
        entries = range(*p.matrix.indptr[row : row + 2])
        terms = quicksum(p.matrix.data[k] * x[p.matrix.indices[k]] for k in entries)
        model.addCons(ExprCons(terms, max(lower, -model.infinity()), min(upper, model.infinity())))
    for v, y in zip(lifted.base, lifted.square, strict=True):
        model.addCons(x[y] == x[v] * (x[v] if p.lower[v] >= 0 else abs(x[v])))
    for column in np.flatnonzero(p.curvature):
        x.append(model.addVar(obj=p.curvature[column] / 2))
        model.addCons(x[-1] >= x[column] * x[column])
    return model, x


def _add_family(model: Any, x: list[Any], lifted: Lifted, family: Family) -> None:
    from pyscipopt import ExprCons

    limits = np.clip([limit / family.scale for limit in family.allowed], -model.infinity(), model.infinity())
    data = np.array([*limits, family.scale, *family.parameters], float).T.tolist()
    for columns, (least, most, scale, *parameters) in zip(family.columns.T, data, strict=True):
        variables = (float(lifted.offset[k]) + float(lifted.unit[k]) * x[k] for k in columns)
        model.addCons(ExprCons(family.equation(*variables, *parameters) / scale, least, most))


def _suggest(model: Any, columns: list[Any], p: Program, point: np.ndarray) -> None:
    start = model.createSol()
    for column, value in zip(columns, np.append(point, point[p.curvature != 0] ** 2), strict=True):
        model.setSolVal(start, column, value)
    model.addSol(start)


def _read(model: Any, columns: list[Any], lifted: Lifted) -> Solution:
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    condition = CONDITIONS.get(model.getStatus(), "terminated_by_limit")
    bound = model.getDualbound() if abs(model.getDualbound()) < model.infinity() else -np.inf
    if not model.getNSols():
        return Solution(condition, bound=bound)
    point = np.array([model.getVal(column) for column in columns])
    return Solution(condition, lifted.original(point), objective=model.getObjVal(), bound=bound)
