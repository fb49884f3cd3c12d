"""What a compressor, regulator, valve or fixed loss does, given the pressures and the flow that it sees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gasgrid_pypsa.physics.gas_flow import Equations, State

OUTLET, MOST_RATIO, LEAST_DROP, LEAST_RATIO, MOST_DROP, SPARE, FLOW, SHUT = range(8)
"""What a station holds: its outlet pressure, one of four limits, its spare ratio, its flow, or no flow."""
MARGIN = 1e-8  # of the pressure


class Regime(NamedTuple):
    """Each station's control, and the side on which it works: 0 from start to end, 1 back."""

    control: np.ndarray
    side: np.ndarray

    def key(self) -> bytes:
        return (2 * self.control + self.side * (self.control != SHUT)).astype(np.int8).tobytes()


@dataclass(frozen=True)
class Stations:
    """The edges without resistance. All arrays but `edge`, `flow` and `free` are sides by stations.

    A station brings its outlet as near to `outlet` as its ratios and drops allow, and passes no more than
    `flow` if that is not NaN. Where nothing else would settle its inlet pressure, it keeps the ratio
    `spare`. It lets no gas run against a side that it `passes` on, unless it is `free`.
    """

    edge: np.ndarray
    outlet: np.ndarray
    ratio_min: np.ndarray
    ratio_max: np.ndarray
    drop_min: np.ndarray
    drop_max: np.ndarray
    spare: np.ndarray
    passes: np.ndarray
    flow: np.ndarray
    free: np.ndarray

    def on(self, values: np.ndarray, side: np.ndarray) -> np.ndarray:
        return values[side, np.arange(len(side))]

    def first_control(self, side: np.ndarray) -> np.ndarray:
        """Guess the control by which each station would hold a pressure."""
        ranged = self.on(np.isfinite(self.outlet) & (self.ratio_min < self.ratio_max), side)
        return np.where(ranged, OUTLET, np.where(self.on(self.drop_min, side) > 0, LEAST_DROP, MOST_RATIO))

    def first_regime(self) -> Regime:
        side = (self.passes[1] & (~self.passes[0] | (self.flow < 0))).astype(int)
        control = np.where(np.isnan(self.flow), self.first_control(side), FLOW)
        return Regime(np.where(self.passes.any(axis=0), control, SHUT), side)

    def applied(self, system: Equations, regime: Regime) -> Equations:
        """Return the equations in which each station obeys its control."""
        control, side = regime
        ratios: list = [0.0, self.ratio_max, 1.0, self.ratio_min, 1.0, self.spare, 0.0, 0.0]
        gain = self.on(np.choose(control, ratios), side) ** 2
        loss = self.on(
            np.where(control == LEAST_DROP, self.drop_min, np.where(control == MOST_DROP, self.drop_max, 0)),
            side,
        )
        outlet = np.where(control == OUTLET, self.on(self.outlet, side), 0.0) ** 2
        values = {
            "head0": np.where(side, 1.0, gain),
            "head1": np.where(side, gain, 1.0),
            "loss0": loss * (1 - side),
            "loss1": loss * side,
            "level": outlet * (1 - 2 * side),
            "held": np.where(control == SHUT, 0.0, np.where(control == FLOW, self.flow, np.nan)),
        }
        changed = {key: getattr(system, key).copy() for key in values}
        for key, array in changed.items():
            array[self.edge] = values[key]
        return replace(system, **changed)

    def next_regime(self, system: Equations, regime: Regime, state: State, trickle: float) -> Regime:
        """Return what each station would do in a state. A flow below `trickle` counts as none."""
        ends = np.maximum(state.pressure, 1e-9)[[system.start[self.edge], system.end[self.edge]]]
        offers, best, least = self._offers(ends)
        opens = self.passes & (ends[::-1] < np.choose(best, offers) * (1 - MARGIN))
        was_shut, may_open = regime.control == SHUT, opens.any(axis=0)
        side = np.where(was_shut & may_open, opens.argmax(axis=0), regime.side)
        along = (1 - 2 * side) * state.flow[self.edge]
        surplus = along > (1 - 2 * side) * self.flow + trickle
        seen = (self.on(values, side) for values in (np.moveaxis(offers, 0, -1), best, least, ends[::-1]))
        control = _working_control(regime.control, surplus, *seen)
        return Regime(
            np.where(np.where(was_shut, ~may_open, (along < -trickle) & ~self.free), SHUT, control), side
        )

    def _offers(self, inlet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each control's outlet pressure, the control nearest to `outlet`, and that of the lowest."""
        limits = [
            self.ratio_max * inlet,
            inlet - self.drop_min,
            self.ratio_min * inlet,
            inlet - self.drop_max,
        ]
        offers = np.stack([self.outlet, *limits, self.spare * inlet])
        most, least = MOST_RATIO + (limits[1] < limits[0]), LEAST_RATIO + (limits[3] > limits[2])
        highest, lowest = np.minimum(*limits[:2]), np.maximum(*limits[2:])
        best = np.where(self.outlet < lowest, least, OUTLET)
        return offers, np.where(np.maximum(self.outlet, lowest) >= highest, most, best), least


def _working_control(
    control: np.ndarray,
    surplus: np.ndarray,
    offers: np.ndarray,
    best: np.ndarray,
    least: np.ndarray,
    outlet: np.ndarray,
) -> np.ndarray:
    """Choose the control that holds the pressure, or the flow where it has a `surplus` over its set point.

    A control that gives the same pressure as the wanted one is kept.
    """
    now, wanted, lowest = (np.choose(which, offers.T) for which in (np.minimum(control, SPARE), best, least))
    at_best, at_least = (
        (control < FLOW) & (abs(now - value) <= MARGIN * value) for value in (wanted, lowest)
    )
    throttled = (control == FLOW) & (outlet <= wanted * (1 + MARGIN))
    cases = [
        surplus & at_least,
        throttled & (outlet < lowest * (1 - MARGIN)),
        throttled | (surplus & (control < FLOW)),
        at_best,
    ]
    return np.select(cases, [control, least, FLOW, control], best)
