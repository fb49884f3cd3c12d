"""Nonlinear stand-ins for the Weymouth equation: its cone relaxation, and a polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from gasgrid_pypsa.components.gas.real_gas import on_roots
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.model.nonlinear.weymouth import Reformulation


class Cones(Reformulation):
    """√(u² + low²) ≤ high for the flow in each direction: a one-way pipe that may lose more than it must."""

    PARAMETERS = ("weymouth", "head0", "head1", "pressure_span")
    IS_SEPARABLE = False

    @classmethod
    def of_both_ways(cls, c: Context, ends: PipeVariables) -> Cones:
        pipes, variables = on_roots(c.grid.pipes), c.model.variables
        ones = pipes.head0.variable * 0 + 1
        turned = {"head1": "head0", "forward_max": "reverse_max"} | {
            f"{end}_{limit}": f"{other}_{limit}"
            for end, other in (("inlet", "outlet"), ("outlet", "inlet"))
            for limit in ("min", "max")
        }
        # Without coordinates, since xarray will not assign those of investment periods for much longer.
        reverse = pipes.assign({key: pipes[other].variable for key, other in turned.items()})
        reverse = reverse.assign(exists=(pipes.exists & (pipes.reverse_max > 0)).variable)
        forward, backward = (
            cls.of(
                c,
                data.assign(head0=ones, reverse_max=0 * ones),
                PipeVariables(variables[f"Pipe-{side}"], variables[f"Pipe-{side}_height"], low),
            )
            for side, data, low in (("forward", pipes, ends.outlet), ("reverse", reverse, ends.inlet))
        )
        return forward.joined(backward)

    def equation(self, *arguments: Any) -> Any:
        flow, high, low, weymouth, head0, head1, span = arguments
        return ((flow / weymouth) ** 2 + (head1 * low) ** 2 + (1e-6 * span) ** 2) ** 0.5 - head0 * high

    @property
    def allowed(self) -> tuple[Any, Any]:
        return -np.inf, 0.0

    @property
    def scale(self) -> np.ndarray:
        return self.pressure_span


@dataclass(frozen=True)
class Polynomial(Reformulation):
    """U²·P(u/U) = p0² − p1² for |u| ≤ U, with an odd polynomial P, as in Blanco-Martínez et al. (2023).

    P is fitted by least squares over each pipe's range of flows. It is poor near zero flow, so the cost is
    neither a bound nor attainable.
    """

    degree: int = 3

    PARAMETERS = ("weymouth", "head0", "head1", "greatest_flow")

    @property
    def greatest_flow(self) -> np.ndarray:
        most = np.maximum(self.forward_max, self.reverse_max)
        return np.where(most > 0, most, self.typical_flow)

    def equation(self, *arguments: Any) -> Any:
        flow, inlet, outlet, weymouth, head0, head1, most = arguments
        shape = sum(c * (flow / most) ** (2 * k + 1) for k, c in enumerate(fit(self.degree).tolist()))
        p0, p1 = head0 * inlet, head1 * outlet
        return (most / weymouth) ** 2 * shape - (p0 - p1) * (p0 + p1)


def fit(degree: int) -> np.ndarray:
    """Return the coefficients of t, t³, … in the least-squares fit of t·|t| from −1 to 1."""
    nodes, weights = legendre.leggauss(degree + 2)
    t, orders = (nodes + 1) / 2, np.arange(degree + 1)
    projections = (weights / 2 * t**2) @ legendre.legvander(t, degree) * (2 * orders + 1) * (orders % 2)
    return np.asarray(legendre.leg2poly(projections)[1::2])
