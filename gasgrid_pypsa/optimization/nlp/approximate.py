"""The methods `polynomial` and `soc`, whose stand-ins for the Weymouth equation IPOPT takes as they are."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.model.nonlinear.approximations import Polynomial
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.backends.ipopt import first_point, solve_nonlinear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program, Solution, first_optimal


def solve_polynomial(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    """Keep each flow within the range that its polynomial was fitted on."""
    if isinstance(pipes := nonlinear.pipes, Polynomial):
        p = p.bounded(pipes.flow, -pipes.greatest_flow, pipes.greatest_flow)
    return solve_cones(p, nonlinear, guess, solvers)


def solve_cones(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
    return first_optimal(
        lambda: solve_nonlinear(p, nonlinear, solvers, first_point(p, nonlinear, solvers, guess)),
        lambda: solve_nonlinear(p, nonlinear, solvers, guess, mu_strategy="monotone"),
    )
