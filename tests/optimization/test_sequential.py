"""What makes the sequence of LPs quick must not change where it ends."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from gasgrid_pypsa import strategy
from gasgrid_pypsa.optimization.decomposition import separable_lp
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Program
from tests.networks import law_error, random_mesh, solve


@pytest.mark.parametrize("interior_rows", [1, 100])
def test_parts_give_the_optimum_and_the_duals_of_the_whole(monkeypatch, interior_rows):
    monkeypatch.setattr(strategy, "LP_PARTS_FROM_ROWS", 4)
    monkeypatch.setattr(strategy, "LP_BARRIER_FROM_ROWS", interior_rows)
    rng = np.random.default_rng(0)
    blocks = sp.block_diag([rng.uniform(0.1, 1, (rows, 2 * rows)) for rows in (5, 1, 3, 6)]).toarray()
    matrix = np.pad(blocks, ((0, 1), (0, 1)))[rng.permutation(16)][:, rng.permutation(31)]
    limit, cost, zeros = rng.uniform(1, 2, 16), -rng.uniform(1, 2, 31), np.zeros(31)
    p = Program(sp.csr_array(matrix), np.full(16, -np.inf), limit, zeros, zeros + 1, cost, zeros, zeros > 0)
    found, expected = separable_lp.solve_in_parts(p, Solvers()), linprog(cost, matrix, limit, bounds=(0, 1))
    assert len(separable_lp.parts_of(p)) > 1
    assert found.x == pytest.approx(expected.x, abs=1e-6)
    assert found.duals == pytest.approx(expected.ineqlin.marginals, abs=1e-6)
    assert separable_lp.solve_in_parts(p, Solvers(), found.basis).iterations == 0


@pytest.mark.parametrize("cycle", [3, 12])
@pytest.mark.parametrize("seed", range(4))
def test_the_steps_end_at_ipopts_cost_and_prices(seed, cycle, monkeypatch):
    monkeypatch.setattr(strategy, "LP_PARTS_FROM_ROWS", 20)
    expected, found = (
        solve(random_mesh(seed, 12), method=method, linepack_cycle=cycle)
        for method in ("exact", "sequential")
    )
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)
    assert law_error(found) < 1e-3
    prices = [each.buses_t.marginal_price.to_numpy() for each in (found, expected)]
    assert np.median(abs(prices[0] / prices[1] - 1)) < 1e-3
