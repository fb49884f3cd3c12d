"""Our interior-point method, against SciPy, IPOPT and hand calculations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import gasgrid_pypsa as gg
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.family import Family
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.backends.interior_point import path
from gasgrid_pypsa.optimization.backends.interior_point.path import linear_optimum, local_optimum
from gasgrid_pypsa.optimization.building import build
from gasgrid_pypsa.optimization.nlp import exact
from gasgrid_pypsa.optimization.options import Solvers, parse_request
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.relaxation import cuts as relaxation
from gasgrid_pypsa.strategy import INTERIOR_POINT_FROM_EQUATIONS as LARGE
from tests.networks import (
    demand,
    gas_network,
    hours,
    imbalance,
    law_error,
    one_pipe,
    random_mesh,
    solve,
    supply,
)
from tests.optimization.test_engines import random_program


@pytest.fixture
def alone(monkeypatch):
    """Take away the library solvers that would step in."""
    for module, name in ((exact, "solve_nonlinear"), (relaxation, "solve_linear")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("fell back"))


def matrices(n):
    small = Problem.of(build(n, None, parse_request({}))).presolved()[1]
    relaxed = relaxation.Relaxation.of(small.program, small.nonlinear).program
    return small.program, small.nonlinear.sized_for(solve_linear(relaxed, Solvers()).x)


@pytest.mark.parametrize("seed", range(25))
def test_a_linear_optimum_is_scipys_and_its_bound_is_valid(seed):
    p = random_program(np.random.default_rng(seed))
    dense = p.matrix.toarray()
    best = linprog(
        p.cost, np.vstack([dense, -dense]), np.append(p.row_upper, -p.row_lower), bounds=(None, None)
    )
    small = presolve(p, Nonlinear())
    found = small.restore(linear_optimum(small.program, Nonlinear(), Solvers()))
    assert best.fun - 1e-4 <= found.bound <= best.fun + 1e-7
    assert p.objective(found.x) == pytest.approx(best.fun, abs=1e-4)
    assert dense.T @ found.duals == pytest.approx(p.cost, abs=1e-5)
    assert linear_optimum(small.program, Nonlinear(), Solvers(), rough=True).bound <= best.fun + 1e-7


@pytest.mark.parametrize("rough", [False, True])
def test_an_infeasible_or_unbounded_program_gives_no_point(rough):
    p = random_program(np.random.default_rng(0))
    infeasible = p.with_rows(p.matrix[[-1]], p.row_upper[-1] + 1, np.inf)
    unbounded = replace(p, row_lower=p.row_lower - np.inf)
    for hopeless in (infeasible, unbounded):
        assert linear_optimum(hopeless, Nonlinear(), Solvers(), rough).x is None


@pytest.mark.parametrize(("seed", "sizes"), [(0, ()), (2, ()), (3, ()), (4, (1.03, 1.1, 0.5))])
def test_a_mesh_has_ipopts_cost_and_prices(seed, sizes):
    p, nonlinear = matrices(random_mesh(seed, 8, *sizes))
    ours, theirs = local_optimum(p, nonlinear, Solvers()), exact.solve(p, nonlinear, p.lower, Solvers())
    assert len(nonlinear.pipes) < LARGE and ours.condition == theirs.condition == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    balances = p.row_lower == p.row_upper
    assert ours.duals[balances] == pytest.approx(theirs.duals[balances], rel=1e-2, abs=0.5)


def test_a_large_mesh_is_physical_and_needs_no_other_solver(alone):
    n = solve(random_mesh(1, 36))
    record = n.meta["gasgrid"]
    assert law_error(n) < 1e-3 and imbalance(n) < 1e-3 and gg.check(n)
    assert 0 < record["lower_bound"] <= record["objective"]


def test_flows_prices_and_bound_equal_a_hand_calculation(alone):
    """W = 10 carries 400 MW from 50 to 30 bar. The idle pipe to `c` has both ends at a limit."""
    load = np.tile([300.0, 1000.0], LARGE // 4)
    n = gas_network({"a": (30, 50), "b": (30, 50), "c": (50, 60)}, hours(len(load)))
    gg.add_pipes(n, ["ab", "ac"], "a", ["b", "c"], weymouth=10, p_nom=1e4)
    supply(n, "a")
    demand(n, "b", load)
    solve(n)
    prices, record = n.buses_t.marginal_price, n.meta["gasgrid"]
    assert n.links_t.p0["ab"].to_numpy() == pytest.approx(np.minimum(load, 400), abs=1e-2)
    assert prices["b"].to_numpy() == pytest.approx(np.where(load > 400, 1000, 10), rel=1e-3)
    assert prices["a"].to_numpy() == pytest.approx(10, rel=1e-3) and abs(prices["c"]).max() < 1000
    cost = len(load) / 2 * (700 * 10 + 600 * 1000)
    assert [record["objective"], record["lower_bound"]] == pytest.approx([cost, cost], rel=1e-6)


def test_a_plants_curve_and_a_quadratic_cost_are_followed(alone):
    """Output is 0.5·g − 0.0002·g², so 200 MW take 500 MW of gas, at 10·g + 0.01·g²."""
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(LARGE))
    gg.add_pipes(n, "pipe", "a", "b", weymouth=20, p_nom=1e4)
    supply(n, "a", p_nom=1000, marginal_cost_quadratic=0.01)
    n.add("Bus", "grid")
    curve = {"output_linear": 0.5, "output_quadratic": -2e-4}
    n.add("Link", "plant", bus0="b", bus1="grid", p_nom=700, efficiency=0.4, **curve)
    n.add("Load", "power", bus="grid", p_set=200)
    assert solve(n).links_t.p0["plant"].to_numpy() == pytest.approx(500, abs=1e-2)
    assert n.objective == pytest.approx(LARGE * 7500, rel=1e-5)


def test_the_library_solvers_step_in_when_it_fails(monkeypatch):
    monkeypatch.setattr(path, "MOST_STEPS", 2)
    record = solve(one_pipe(snapshots=hours(LARGE))).meta["gasgrid"]
    cost = LARGE * (400 * 10 + 600 * 1000)
    assert [record["objective"], record["lower_bound"]] == pytest.approx([cost, cost], rel=1e-6)


def test_a_large_grid_without_a_solution_is_proved_so():
    n = one_pipe(snapshots=hours(LARGE), firm=True)
    assert gg.optimize(n) == ("warning", "infeasible")


def test_options_send_the_work_to_the_solver_that_they_are_for(monkeypatch):
    for module, name in ((exact, "local_optimum"), (relaxation, "linear_optimum")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("an option was ignored"))
    n = one_pipe(snapshots=hours(LARGE))
    solve(n, ipopt_options={"tol": 1e-7}, solver_options={"presolve": "on"})
    assert n.links_t.p0["pipe"].to_numpy() == pytest.approx(400)


def test_an_extendable_pipe_with_a_billed_station_equals_a_hand_calculation(alone):
    """Steel is so dear that the station lifts to 50 bar at the peak, where one pipe carries 400 MW."""
    n = gas_network({"well": (40, 40), "a": (30, 50), "b": (30, 50)}, hours(LARGE // 4))
    n.add("Bus", "grid")
    n.add("Generator", "dam", bus="grid", p_nom=100, marginal_cost=50)
    gg.add_compressors(n, "station", "well", "a", ratio_max=1.5, p_nom=2000, drive_bus="grid")
    size = {"weymouth": 10, "p_nom_standard": 1000, "p_nom_extendable": True}
    gg.add_pipes(n, ["main", "detour"], "a", "b", capital_cost=[100, 150], **size)
    supply(n, "well")
    demand(n, "b", np.linspace(300, 1000, len(n.snapshots)), firm=True)
    solve(n)
    assert n.links.p_nom_opt[["main", "detour"]].tolist() == pytest.approx([2500, 0], abs=0.05)
    assert n.buses_t.pressure["a"].to_numpy() == pytest.approx(
        np.maximum(40, np.hypot(30, n.loads_t.p_set["load b"] / 25)), abs=0.02
    )
    assert gg.check(n) and n.meta["gasgrid"]["engine"] == "interior point"


def test_a_nonlinear_inequality_binds_only_where_it_must():
    n = gas_network({"a": (50, 50), "b": (30, 50)}, hours(2))
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1e4, p_min_pu=0)
    supply(n, "a")
    demand(n, "b", [100, 1000])
    p, nonlinear = matrices(n)
    cones = type("AtMost", (type(nonlinear.pipes),), {"allowed": (-np.inf, 0.0), "holds": Family.holds})

    found = local_optimum(p, Nonlinear(cones(**nonlinear.pipes.data)), Solvers())

    assert found.objective == pytest.approx(500 * 10 + 600 * 1000, rel=1e-6)
    assert nonlinear.pipes.residual(found.x).tolist() == [
        pytest.approx(-800, abs=700),
        pytest.approx(0, abs=0.01),
    ]
