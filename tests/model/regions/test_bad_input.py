import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.model.regions.cases import gas_add_on, power_add_on, two_regions


@pytest.fixture(scope="module")
def shared():
    """One network for the cases that only read it, or put its buses back."""
    return {"power": power_add_on(), "gas": gas_add_on()}


def faults(n):
    with pytest.raises(gg.InputError) as raised:
        gg.optimize(n)
    assert n._model is None
    return str(raised.value)


def test_all_faults_come_at_once_and_leave_the_network_alone():
    n = power_add_on(2)
    n.buses_t["demand_share"] = pd.DataFrame({"n": [0.2, 0.3]}, n.snapshots)
    n.buses.loc["n", ["generation_share_wind", "export_cost", "generation_share_cole"]] = [0.9, -1, 1]
    n.buses.loc["s", "border_share"] = 70
    found = faults(n)
    assert (
        "Bus 'land': the sum of demand_share over its grid buses (at snapshot 1) is 1.1; expected 1" in found
    )
    assert "Bus 'land': the sum of generation_share_wind over its grid buses is 0.9; expected 1" in found
    assert "Bus 'n': export_cost is -1; expected at least 0" in found
    assert "did you mean 'coal'" in found
    assert "Bus 's': border_share is 70; expected 0 to 1" in found
    assert n.links.empty


@pytest.mark.parametrize(
    ("bus", "column", "value", "message"),
    [
        ("n", "regional_bus", "lands", "did you mean 'land'"),
        (
            "n",
            "regional_bus",
            "",
            "Bus 'n': regional_bus is not given; expected the bus that its demand_share",
        ),
        ("land", "regional_bus", "n", "a bus that has no regional_bus itself"),
        ("land", "carrier", "gas", "a bus of 'AC' like this one, not of 'gas'"),
        ("n", "region", "X", "Bus 'n': region is 'X'; expected none, or 'land'"),
        ("s", "generation_share", np.nan, "to spread the generation of 'coal'"),
        ("n", "generation_share_wind", 0.0, "to spread the generation of 'wind'"),
        ("n", "generation_share_wind", -1.0, "generation_share_wind is -1; expected 0 to 1"),
        ("n", "production_cost", "high", "production_cost is 'high'; expected a number"),
        ("n", "net_import_cost", np.inf, "net_import_cost is inf"),
        ("n", "region_net_generation_cost", -2.0, "cannot reward a positive part"),
        ("land", "import_cost", 1.0, "expected region_import_cost"),
        ("land", "border_share", 0.5, "no branch crosses its border"),
    ],
)
def test_a_wrong_cell_is_named(shared, monkeypatch, bus, column, value, message):
    n = shared["power"]
    monkeypatch.setattr(n.c["Bus"], "static", n.buses.copy())
    n.buses.loc[bus, column] = value
    assert message in faults(n)


def test_trade_may_not_pass_the_grid_by():
    n = gas_add_on()
    n.add("Bus", "far", carrier="gas", region="far")
    n.add("Link", ["trade", "ship"], bus0=["east", "far"], bus1="west", p_nom=100)
    n.add("Link", "a allocated demand", bus0="a", bus1="b")
    found = faults(n)
    assert "Link 'trade': bus0 is 'east'; expected a grid bus, or active=False" in found
    assert "Link 'ship': bus1 is 'west'" in found
    assert "Link 'a allocated demand': name" in found
    n.remove("Link", "a allocated demand")
    n.links.loc[["trade", "ship"], "active"] = False
    gg.validate(n)


def test_a_border_needs_one_share_and_a_capacity_that_can_be_counted():
    n = two_regions()
    n.add("Bus", ["b2", "c"], carrier="AC", region=["B", ""])
    n.buses["border_share"] = [np.nan, 0.5, 0.6, 0.5]
    n.add("Link", "endless", bus0="a", bus1="b", p_nom=np.inf)
    n.add("Link", "slow", bus0="a", bus1="b", p_nom=1, delay=1)
    n.add("Link", "slow away", bus0="b", bus1="a", p_nom=1, delay=1)
    n.add("Link", "serviced", bus0="a", bus1="b", p_nom=1, maintainable=True)
    n.add("Link", "curved", bus0="a", bus1="b", p_nom=1, efficiency={0.0: 0.0, 0.5: 0.8, 1.0: 0.9})
    found = faults(n)
    assert "Bus 'b': border_share is 0.5; expected 0.6 like another bus" in found
    assert "Bus 'c': region is not given" in found
    assert "Link 'endless': p_nom is inf" in found
    assert "Link 'slow': delay" in found
    assert "slow away" not in found
    assert "Link 'serviced': maintainable" in found
    assert "Link 'curved': a piecewise efficiency" in found


def test_regions_are_the_same_in_all_scenarios():
    n = two_regions()
    gg.add_border_limit(n, "B", 0.5)
    n.set_scenarios({"x": 0.5, "y": 0.5})
    n.buses.loc[("y", "a"), "region"] = "B"
    assert "Bus 'a': region is 'A'; expected the same in every scenario" in faults(n)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: gg.add_grid_allocation(n, "east", demand={"a": 0.9}), "'east': the sum of demand_share"),
        (
            lambda n: gg.add_grid_allocation(n, "east", demand={"aa": 1}),
            "Bus 'aa': expected the name of a bus",
        ),
        (lambda n: gg.add_grid_allocation(n, "east", demand={"b": 1}), "Bus 'b': regional_bus is 'west'"),
        (lambda n: gg.add_grid_allocation(n, "east", demand={}), "the shares of its grid buses"),
        (lambda n: gg.add_grid_allocation(n, "east", demand=1.0), "one number for each bus"),
        (lambda n: gg.add_border_limit(n, "wset", 0.5), "did you mean 'west'"),
        (lambda n: gg.add_border_limit(n, "west", 70), "border_share is 70"),
        (lambda n: gg.add_border_limit(n, "west", 0.5, carrier="AC"), "expected one of 'gas'"),
        (lambda n: gg.add_border_limit(n, "west", pd.Series([0.5], [9])), "each snapshot or period"),
        (lambda n: gg.add_flow_costs(n, "a", imports=-1), "cannot reward a positive part"),
        (lambda n: gg.add_flow_costs(n, "a", export=1), "did you mean 'exports'"),
        (lambda n: gg.add_flow_costs(n, "a"), "give a price"),
        (lambda n: gg.add_flow_costs(n, "a", regions="west", imports=1), "either `buses`"),
        (lambda n: gg.grid_flows(n), "no result"),
    ],
)
def test_a_helper_that_refuses_changes_nothing(shared, call, message):
    n = shared["gas"]
    before = n.buses.copy()
    with pytest.raises(gg.InputError, match=message):
        call(n)
    pd.testing.assert_frame_equal(n.buses, before)
