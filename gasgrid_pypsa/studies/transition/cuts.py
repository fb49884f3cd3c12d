"""The cut pool: the months, pressures, tangents and no-good cuts that failed plans add to the master."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, Plan, TransitionCase
from gasgrid_pypsa.studies.transition.dispatch import route
from gasgrid_pypsa.studies.transition.flow_bounds import PRECISION, FlowBounds, circling, limits, tightened
from gasgrid_pypsa.studies.transition.hydraulics import HydraulicState, violation_by_zone


@dataclass(frozen=True)
class NoGoodCut:
    """No plan may agree with this one in all the marked pipes and supplies."""

    plan: Plan
    pipes: np.ndarray
    supplies: np.ndarray


@dataclass
class CutPool:
    """`months` are those in the model, and `means` the years whose mean is held to the annual limits.

    `held` marks by month the zones that have pressures. `points` has rows of month, pipe, option and flow, at
    which the Weymouth equation gets a tangent. `proven` says whether only infeasible plans are cut off.
    """

    case: TransitionCase
    bounds: FlowBounds
    months: np.ndarray
    means: np.ndarray
    held: np.ndarray
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    no_good_cuts: list[NoGoodCut] = field(default_factory=list)
    proven: bool = True

    @classmethod
    def first(cls, case: TransitionCase, bounds: FlowBounds) -> CutPool:
        """Begin with the peak between each two changes of the pipes, and with the last year's extremes."""
        total, every = case.demand.sum(axis=1), case.months
        months = worst_of_epochs(case, total[:, None] + 1)[:, 0]
        months &= every // MONTHS >= np.append(case.pipes.due, case.supplies.year[case.optional]).min()
        means = months.reshape(-1, MONTHS).any(axis=1) & _limits_can_bind(case, bounds)
        months[every[-MONTHS:][total[-MONTHS:].argmax()]] = True
        months[every[-MONTHS:][total[-MONTHS:].argmin()]] |= case.supplies.lower.any()
        return cls(case, bounds, months, means, np.zeros((len(total), case.zones.max() + 1), bool))

    def add_capacity_cuts(self, plan: Plan, failed: np.ndarray) -> None:
        """Add the extremes of the months that a plan cannot serve, or the annual limit that it breaks."""
        case, months = self.case, np.flatnonzero(failed)
        low, high = tightened(case, months, limits(case, plan, months))
        alone = np.zeros(len(failed), bool)
        for row in np.arange(len(months))[:, None]:
            alone[months[row]] = np.isnan(
                route(case, plan, months[row], FlowBounds(low[row], high[row]))
            ).any()
        total = case.demand.sum(axis=1, keepdims=True)
        order = np.hstack([1 + total, (1 + total.max() - total) * case.supplies.lower.any()])
        new = worst_of_epochs(case, order * (alone & ~self.months)[:, None]).any(axis=1)
        if not new.any():
            years = (
                worst_of_epochs(case, (1 + total) * (failed & ~self.months)[:, None])
                .reshape(-1, MONTHS)
                .any(axis=1)
            )
            new, self.means = np.repeat(years & self.means, MONTHS), self.means | years
            if not years.any():  # only the solver's tolerance lets the plan pass
                self.no_good_cuts.append(NoGoodCut(plan, case.decided, case.optional))
        self.months |= new

    def add_hydraulic_cuts(
        self, plan: Plan, state: HydraulicState, modelled: np.ndarray, again: bool
    ) -> None:
        """Give the failing zones pressures in their worst months, with tangents where this plan stands.

        `modelled` are the flows that the model saw. A plan that comes `again` is excluded as it is.
        """
        case, violation = self.case, violation_by_zone(self.case, state)
        self.proven &= not len(circling(case))
        self.held |= worst_of_epochs(case, violation)
        self.months |= self.held.any(axis=1)
        month, pipe = np.nonzero((self.held & (violation > 0))[:, case.pipe_zones])
        option = case.options(plan, np.arange(len(case.years)))[month // MONTHS, pipe]
        for flow in (state.flow[month, pipe], modelled[month, pipe]):
            useful = (option != CLOSED) & (abs(flow) > 0) & ~self._is_fixed[month, pipe]
            self.points = np.vstack([self.points, np.array([month, pipe, option, flow]).T[useful]])
        self._add_no_good_cut(plan, violation, again)

    @property
    def _is_fixed(self) -> np.ndarray:
        return self.bounds.high - self.bounds.low <= PRECISION * self.case.flow_unit

    def _add_no_good_cut(self, plan: Plan, violation: np.ndarray, again: bool) -> None:
        """A zone whose stations and supplies have no choice fails with these pipes, whatever else is done."""
        case, pipes = self.case, self.case.edges.pipes
        failing, due = violation > 0, case.is_due
        touched = case.touching(failing)
        certain = failing.any(axis=1) & ~(touched & ~self._is_fixed)[:, pipes.stop :].any(axis=1)
        if certain.any():
            month = min(np.flatnonzero(certain), key=lambda month: (touched[month, pipes] & due[month]).sum())
            self.no_good_cuts.append(
                NoGoodCut(plan, touched[month, pipes] & due[month], case.optional & False)
            )
        elif again:
            self.no_good_cuts.append(NoGoodCut(plan, due[failing.any(axis=1).argmax()], case.optional))
            self.proven = False


def worst_of_epochs(case: TransitionCase, score: np.ndarray) -> np.ndarray:
    """Mark in each column the month of highest score, above 0, between each two changes of the pipes."""
    marked, epochs, columns = np.zeros(score.shape, bool), case.epochs(), np.arange(score.shape[1])
    for epoch in np.unique(epochs):
        marked[np.where((epochs == epoch)[:, None], score, -1).argmax(axis=0), columns] = True
    return marked & (score > 0)


def _limits_can_bind(case: TransitionCase, bounds: FlowBounds) -> np.ndarray:
    most = case.hours @ bounds.high[:, case.edges.supplies].reshape(len(case.years), MONTHS, -1)
    return np.asarray((most > case.supplies.annual).any(axis=1))
