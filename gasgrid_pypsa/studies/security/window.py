"""The response to one outage whose end is known: snapshot by snapshot, and then planned as a whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gasgrid_pypsa.optimization.nlp.warm import Data, Point
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap
from gasgrid_pypsa.optimization.search import search
from gasgrid_pypsa.optimization.tasks import Arrays
from gasgrid_pypsa.studies.security.response import EFFORT, Intact, Operator, Response, operator_of

SOONER = (1e-3, 1e-2)
"""A cut at the start counts this much more than one at the end, but less than a dearer Load's if it may."""
INTERIOR = 10.0
"""An interior point leaves this many times the noise of a vertex."""


def ride_out(
    intact: Intact, out: np.ndarray, count: int, time_limit: float | None, solvers: Solvers
) -> Arrays:
    """Respond snapshot by snapshot. If that cuts anyone, plan all of them together, and keep the better."""
    operator, steps = operator_of(intact), intact.steps
    outs = [out & (t < count) for t in range(len(steps.hours))]
    responses: list[Response] = []
    for t, own in enumerate(outs):
        last = responses[-1] if t and not responses[-1].is_back else None
        responses.append(operator.respond(t, own, last))
    x = np.array([each.point.x if each.is_solved else np.nan * each.point.x for each in responses])
    cuts, error = np.array([each.cuts for each in responses]), max(each.error for each in responses)
    kind, doubt, price = "proven optimum", 0.0, steps.data.cost[:, operator.cut]
    is_short = (price * (cuts - intact.cuts)).sum(axis=1) > price @ intact.noise
    lasts = steps.hours[: is_short.argmax()].sum() if is_short.any() else np.inf
    if is_short.any():
        window = Window(operator, outs, solvers.started())
        kind, doubt = "no solution" if np.isnan(x).any() else "feasible", np.nan
        if (plan := window.solve(np.array([each.fallen for each in responses]))) is not None:
            if np.isnan(x).any() or (price * plan.cuts).sum() < (price * cuts).sum() * (1 - PROVEN_GAP):
                x, cuts, error = plan.x, plan.cuts, plan.error
            doubt = gap(plan.solution.objective, plan.solution.bound)
            is_local = plan.solution.condition == "optimal"
            kind = "proven optimum" if doubt <= PROVEN_GAP else "local optimum" if is_local else "feasible"
    if intact.method == "transport" and len(steps.failures.gas.element) and kind != "no solution":
        kind, error = "no physics", np.nan
    found = {"x": x, "cuts": cuts, "lasts": lasts, "kind": kind, "gap": doubt, "error": error}
    return {key: np.asarray(value) for key, value in found.items()}


class Plan(NamedTuple):
    """The columns and the cuts by snapshot, and the worst pipe's error."""

    x: np.ndarray
    cuts: np.ndarray
    error: float
    solution: Solution


@dataclass(frozen=True, kw_only=True)
class Searched(Point):
    solution: Solution
    error: float


class Window:
    """All snapshots as one problem. Only the levels at its end are held to the dispatch's."""

    def __init__(self, operator: Operator, outs: list[np.ndarray], solvers: Solvers) -> None:
        self.operator, self.solvers, steps, count = operator, solvers, operator.steps, len(outs)
        parts, state = [], operator.intact.before[0]
        for t, out in enumerate(outs):
            parts.append(operator.after(operator.limits(t, out), t, state))
            state = operator.state_of(0 * parts[-1].cost, parts[-1])
        self.data = data = Data(*map(np.array, zip(*parts, strict=True)))
        levels = np.flatnonzero(steps.rows["item"] == "level")
        data.row_lower[:-1, levels], data.row_upper[:-1, levels] = -np.inf, np.inf
        data.upper[:-1, steps.at("below")] = data.upper[:-1, steps.at("above")] = 0.0
        prices = np.unique((data.cost[:, operator.cut] / steps.hours[:, None]).round(9))
        sooner = np.clip((prices[1:] / prices[:-1] - 1).min(initial=1) / 2, *SOONER)
        data.cost[:, operator.cut] *= 1 + sooner * np.linspace(1, 0, count)[:, None]
        patterns = [steps.patterns[number] for number in steps.pattern]
        earlier = sp.block_diag([each.earlier for each in patterns], "csr")
        shift = sp.eye_array(earlier.shape[1], k=-len(steps.columns))
        self.matrix = sp.csr_array(sp.block_diag([each.matrix for each in patterns], "csr") + earlier @ shift)

    def solve(self, fallen: np.ndarray) -> Plan | None:
        """`fallen` are the floors that are missed without a plan."""
        operator, steps = self.operator, self.operator.steps
        data, found = operator.within_floors(self.data, self._searched, np.arange(len(fallen)), fallen)
        if not isinstance(found, Searched):
            return None
        x, cuts = found.x.reshape(data.lower.shape), []
        for t in range(len(x)):
            own = Data(*(part[t] for part in data))
            own = operator.after(own, t, x[t - 1, steps.state]) if t else own
            cuts.append(operator.cuts_of(t, own, x[t]))
        return Plan(
            x,
            np.where(np.array(cuts) > INTERIOR * operator.intact.noise, cuts, 0.0),
            found.error,
            found.solution,
        )

    def _searched(self, data: Data) -> Point | None:
        steps, count, kept = self.operator.steps, len(data.lower), ~data.dropped.ravel()
        nonlinear, candidates = steps.whole[0].within(kept), steps.whole[1].within(kept)
        program = data.program(self.matrix, np.tile(steps.integer, count))
        problem = Problem(program, nonlinear, *steps.tags(count), candidates)
        found = search(problem, self.operator.intact.method, self.solvers, effort=EFFORT)
        if found.x is None:
            return None
        return Searched(found.x, solution=found, error=problem.pipes.error(found.x))
