"""The matrix-level parts, against SciPy and against enumeration."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Weymouth
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.program import Program
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation


def random_program(rng, size=30):
    """A feasible LP with bounds written as rows, fixed variables, and chains of defined ones."""
    x, defined = rng.uniform(-1, 1, size), size // 3
    definitions = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.1), -1) + np.eye(size)
    general = rng.normal(size=(8, size)) * (rng.random((8, size)) < 0.2)
    limits = np.diag(rng.choice([-2.0, 1.0], size))[: size - defined]
    matrix = np.vstack([definitions[-defined:], general, limits])
    room = np.concatenate([np.zeros(defined), rng.choice([0, 0.3, 1], 8 + size - defined)])
    free, zeros = np.full(size, np.inf), np.zeros(size)
    rows = sp.csr_array(matrix), matrix @ x - room, matrix @ x + room
    return Program(*rows, -free, free, rng.normal(size=size), zeros, zeros.astype(bool))


@pytest.mark.parametrize("seed", range(25))
def test_presolve_keeps_the_optimum_and_gives_optimal_duals(seed):
    p = random_program(np.random.default_rng(seed))
    small = presolve(p)
    solution = small.restore(solve_linear(small.program, Solvers()))
    dense = p.matrix.toarray()
    best = linprog(
        p.cost, np.vstack([dense, -dense]), np.append(p.row_upper, -p.row_lower), bounds=(None, None)
    )
    assert small.program.shape[1] < p.shape[1]
    assert p.violation(solution.x) < 1e-7
    assert p.objective(solution.x) == pytest.approx(best.fun)
    assert dense.T @ solution.duals == pytest.approx(p.cost, abs=1e-7)
    assert solution.duals @ np.where(solution.duals > 0, p.row_lower, p.row_upper) == pytest.approx(best.fun)


@pytest.mark.parametrize("seed", range(25))
def test_no_plane_of_the_relaxation_cuts_off_a_point_of_the_law(seed):
    rng = np.random.default_rng(seed)
    (low0, high0), (low1, high1) = np.sort(rng.uniform(0, 80, (2, 2)))
    k0, k1, weymouth = *rng.uniform(0.95, 1.05, 2), 7.0
    reverse = 0.0 if seed % 5 == 0 else 1e3
    values = (0, 1, 2, weymouth, k0, k1, low0, high0, low1, high1, 1e3, reverse, 100.0, 0)
    pipes, zeros = Weymouth(*(np.array([value]) for value in values)), np.zeros(3)
    empty = Program(
        sp.csr_array((0, 3)), zeros[:0], zeros[:0], zeros - 1e3, zeros + 1e3, zeros, zeros, zeros > 0
    )
    relaxation = Relaxation(empty, Nonlinear(pipes))
    for _ in range(40):
        outside = np.array([rng.uniform(-reverse, 1e3), rng.uniform(low0, high0), rng.uniform(low1, high1)])
        relaxation = relaxation.cut_at(outside) or relaxation
    p0, p1 = (
        grid.ravel() for grid in np.meshgrid(np.linspace(low0, high0, 40), np.linspace(low1, high1, 40))
    )
    square = (k0 * p0) ** 2 - (k1 * p1) ** 2
    points = np.array([weymouth * np.sign(square) * np.sqrt(abs(square)), p0, p1])[
        :, (square >= 0) | (reverse > 0)
    ]
    assert relaxation.program.shape[0] > 0
    assert (relaxation.program.matrix @ points <= relaxation.program.row_upper[:, None] + 1e-7).all()
