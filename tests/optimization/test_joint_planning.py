"""Candidate lines together with the gas physics."""

import itertools

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.optimization import search
from gasgrid_pypsa.optimization.minlp import heuristics
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.settings import METHODS
from tests.networks import coupled_plan, gas_network, solve, supply


def two_offers(oil=True):
    """A line to the gas plant would serve the city's 190 MW, but the two pipes bring gas for 141 MW only."""
    n = gas_network(dict.fromkeys("abc", (30, 50)))
    gg.add_pipes(n, ["ab", "bc"], ["a", "b"], ["b", "c"], weymouth=10)
    supply(n, "a")
    n.add("Bus", ["plant", "hills", "city"])
    n.add("Link", "turbine", bus0="c", bus1="plant", efficiency=0.5, p_nom=1000)
    n.add(
        "Generator", ["hydro", "oil"], bus=["hills", "city"], p_nom=[200, 200 * oil], marginal_cost=[40, 500]
    )
    n.add("Load", "city", bus="city", p_set=190.0)
    offer = {"x": 1.0, "s_nom_max": 200, "capital_cost": 20, "s_nom_extendable": True, "candidate": True}
    n.add("Line", ["to gas", "to hydro"], bus0=["plant", "hills"], bus1="city", **offer)
    return n


@pytest.mark.parametrize("method", METHODS)
def test_every_method_plans_lines(method):
    n = two_offers()
    if method == "corridor":  # the stations lift the gas, so the gas plant is served
        n.links.loc[["ab", "bc"], ["stations", "boost_max"]] = 1.0, 1.6
    solve(n, method=method)
    assert gg.check(n).table.ok["DC power flow"]
    if method in ("exact", "sequential", "mpcc", "two-phase", "polynomial"):
        assert gg.plan(n).name.tolist() == ["to hydro"]
        assert n.objective == pytest.approx(200 * 20 + 190 * 40, rel=1e-6)
        assert n.buses_t.marginal_price["city"].iloc[0] == pytest.approx(40, rel=1e-3)
    if method in ("transport", "corridor"):
        assert gg.plan(n).name.tolist() == ["to gas"]


@pytest.mark.parametrize("oil", [True, False])
def test_a_plan_that_the_physics_makes_dear_or_impossible_is_improved(oil, monkeypatch):
    monkeypatch.setattr(
        "gasgrid_pypsa.optimization.search.CUT_ROUNDS", 0
    )  # so that the first plan is the wrong one
    n = solve(two_offers(oil))
    assert gg.plan(n).name.tolist() == ["to hydro"]
    record = n.meta["gasgrid"]
    assert 200 * 20 + 380 * 10 <= record["lower_bound"] + 1e-6 <= record["objective"] + 1e-6
    assert record["gap"] == pytest.approx(1 - record["lower_bound"] / 11600, abs=1e-6)
    assert gg.check(n).ok


def test_the_plan_equals_the_enumeration_of_fixed_grids():
    def case():
        n = coupled_plan(19, 3)
        n.remove("Line", ["new 3", "new 4"])
        return n

    costs = []
    for built in itertools.product([False, True], repeat=3):
        n = case()
        offers = n.lines.iloc[1:]
        n.remove("Line", offers.index)
        chosen = offers[list(built)]
        n.add("Line", chosen.index, bus0=chosen.bus0, bus1=chosen.bus1, x=chosen.x, s_nom=chosen.s_nom_max)
        costs.append(solve(n).objective + chosen.s_nom_max @ chosen.capital_cost)
    n = solve(case())
    assert n.objective == pytest.approx(min(costs), rel=1e-5)
    assert n.meta["gasgrid"]["lower_bound"] <= min(costs)
    assert np.ptp(costs) > 0.05 * min(costs)


def test_at_the_time_limit_the_best_plan_comes_with_its_gap(monkeypatch, caplog):
    """The clock runs out as soon as the first plan has been solved."""

    def then_time_is_up(*arguments):
        solution = solve_presolved(*arguments)
        monkeypatch.setattr(Solvers, "seconds_left", 0.0)
        return solution

    solve_presolved = heuristics.solve_presolved
    monkeypatch.setattr(search, "CUT_ROUNDS", 0)
    monkeypatch.setattr(heuristics, "solve_presolved", then_time_is_up)
    n = two_offers()
    assert gg.optimize(n, time_limit=1000) == ("ok", "time_limit")
    assert gg.plan(n).name.tolist() == ["to gas"]
    assert n.meta["gasgrid"]["result_kind"] == "feasible"
    assert n.meta["gasgrid"]["gap"] == pytest.approx(1 - 7800 / n.objective)
    assert "time_limit" in caplog.text
    assert gg.check(n).ok
