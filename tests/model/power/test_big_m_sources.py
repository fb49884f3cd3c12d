"""What can feed a line without a limit decides a candidate's big-M."""

import pytest

import gasgrid_pypsa as gg
from tests.networks import empty_network, solve


def corridor():
    """An extendable line without a limit, and beside it a candidate that is too dear."""
    n = empty_network()
    n.add("Bus", ["north", "south"])
    route = {"bus0": "north", "bus1": "south", "x": 1.0, "s_nom_extendable": True}
    n.add("Line", "open", **route, capital_cost=1)
    n.add("Line", "offer", **route, candidate=True, s_nom_max=400, capital_cost=1000)
    return n


def test_a_plant_counts_with_its_curve():
    n = corridor()
    n.add("Bus", "fuel")
    n.add("Generator", "well", bus="fuel", p_nom=1000, marginal_cost=10)
    n.add("Link", "plant", bus0="fuel", bus1="north", p_nom=800, efficiency=0.3, output_quadratic=2.5e-4)
    n.add("Load", "town", bus="south", p_set=0.3 * 700 + 2.5e-4 * 700**2)
    assert solve(n).objective == pytest.approx(700 * 10 + 332.5, rel=1e-6)


def test_an_add_on_grid_gives_no_limit_and_is_refused():
    n = corridor()
    n.add("Bus", "land")
    n.add("Generator", "plant", bus="land", p_nom=200, marginal_cost=10)
    n.add("Load", "town", bus="land", p_set=100)
    n.buses.loc[["north", "south"], "regional_bus"] = "land"
    n.buses.loc[["north", "south"], ["generation_share", "demand_share"]] = [[1.0, 0.0], [0.0, 1.0]]
    with pytest.raises(gg.InputError, match="big_m"):
        gg.optimize(n)
    n.lines.loc["open", "s_nom_max"] = 500.0
    assert solve(n).objective == pytest.approx(1100)
