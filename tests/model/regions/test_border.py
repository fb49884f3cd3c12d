import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gasgrid_pypsa as gg
from tests.model.regions.cases import gas_add_on, solve, two_regions, with_periods


@pytest.mark.parametrize("region", ["A", "B"])
def test_each_kind_of_branch_counts_as_far_as_it_is_available(region):
    n = two_regions()
    n.lines["s_max_pu"] = 0.7
    n.add("Transformer", "coupler", bus0="b", bus1="a", x=3.0, s_nom=30)
    n.add("Line", "closed", bus0="a", bus1="b", x=0.1, s_nom=500, active=False)
    n.add("Link", "two-way", bus0="b", bus1="a", p_nom=80, p_min_pu=-0.5)
    n.add("Link", "wrong way", bus0="b", bus1="a", p_nom=500)
    n.add("Link", "right way", bus0="a", bus1="b", p_nom=20)
    n.add("Bus", "b2", carrier="AC", region="B")
    n.add("Line", "inland", bus0="b", bus1="b2", x=0.1, s_nom=500)
    gg.add_border_limit(n, region, 0.5)
    solve(n)
    assert n.generators_t.p["cheap"].item() == approx(0.5 * (70 + 30 + 40 + 20))
    assert gg.check(n)
    gg.add_border_limit(n, region, 0.25)
    assert gg.check(n).table.worst["border limits"] == approx(40)


def test_power_and_gas_have_their_own_borders():
    n = two_regions()
    n.add("Bus", ["ga", "gb"], carrier="gas", region=["A", "B"], pressure_min=30.0, pressure_max=50.0)
    n.add("Generator", ["well", "lng"], bus=["ga", "gb"], p_nom=5e3, marginal_cost=[10, 30])
    n.add("Load", "town", bus="gb", p_set=1000.0)
    n.add("Link", "plant", bus0="ga", bus1="b", p_nom=500, marginal_cost=1e3)
    gg.add_pipes(n, "pipe", "ga", "gb", weymouth=10.0)  # its derived capacity is 400 MW
    gg.add_border_limit(n, "B", 0.6, carrier="AC")
    gg.add_border_limit(n, "B", 0.5, carrier="gas")
    solve(n)
    assert n.generators_t.p.iloc[0][["cheap", "well"]].tolist() == approx([60, 200], rel=1e-5)
    assert gg.check(n)


def test_the_limit_is_on_net_imports_so_transit_is_free():
    n = two_regions()
    n.add("Bus", "c", carrier="DC")
    n.add("Link", "b-c", bus0="b", bus1="c", p_nom=70)
    n.add("Load", "beyond", bus="c", p_set=70.0)
    gg.add_border_limit(n, "B", 0.2)
    assert solve(n).lines_t.p0["a-b"].item() == approx(70 + 0.2 * 100)


def test_a_lossy_link_counts_as_it_arrives():
    n = two_regions(line=0)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=100, efficiency=0.9)
    gg.add_border_limit(n, "B", 0.5)
    assert solve(n).links_t.p1["cable"].item() == approx(-45)
    assert gg.check(n)


@pytest.mark.parametrize(("cost", "built"), [(19, 100), (21, 0)])
def test_a_line_built_whole_counts_only_if_it_is_built(cost, built):
    n = two_regions()
    size = {"s_nom_extendable": True, "s_nom_mod": 100, "s_nom_max": 100, "capital_cost": cost}
    n.add("Line", "new", bus0="a", bus1="b", x=0.1, **size)
    n.remove("Line", "a-b")
    n.add("Link", "old", bus0="a", bus1="b", p_nom=100)
    gg.add_border_limit(n, "B", 0.5)
    solve(n)
    assert n.lines.s_nom_opt["new"] == approx(built)
    assert n.objective == approx(10000 - 40 * 0.5 * (100 + built) + cost * built)
    assert gg.check(n)


def test_branches_count_in_the_periods_in_which_they_exist():
    n = with_periods(two_regions(line=0))
    n.add("Link", "old", bus0="a", bus1="b", p_nom=100, build_year=2000, lifetime=35)
    size = {"p_nom_extendable": True, "p_nom_max": 300, "capital_cost": 1}
    n.add("Link", "new", bus0="a", bus1="b", build_year=2040, lifetime=30, **size)
    gg.add_border_limit(n, "B", 0.5)
    solve(n, multi_investment_periods=True)
    assert n.generators_t.p["cheap"].tolist() == approx([50, 150])
    assert gg.check(n)


def test_an_add_on_region_has_the_border_of_its_grid_buses():
    n = gas_add_on()
    n.set_snapshots(range(3))
    gg.add_border_limit(n, "west", pd.Series([0.5, np.nan, 0.0], n.snapshots))
    solve(n)
    assert n.links_t.p0["pipe"].tolist() == approx([300, 400, 0], abs=0.01)
    assert gg.check(n)
