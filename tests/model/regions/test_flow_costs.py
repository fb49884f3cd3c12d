import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gasgrid_pypsa as gg
from tests.model.regions.cases import gas_add_on, network, power_add_on, solve, two_regions, with_periods

# One price for each kind, in powers of ten, so that each flow can be told apart in the cost.
PRICES = {
    "production": 1.0,
    "consumption": 10.0,
    "imports": 100.0,
    "exports": 1e3,
    "net_imports": -1e4,
    "net_generation": 1e5,
}


def chain(carrier):
    """Fixed flows: a →50→ b →90→ c →60→ d. `b` makes 70 and uses 30, and `c` uses 30. Both are region `M`."""
    n, buses = network(), list("abcd")
    n.add("Bus", buses, carrier=carrier, region=["", "M", "M", ""])
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=[50, 70], marginal_cost=1)
    n.add("Load", ["b", "c", "d"], bus=["b", "c", "d"], p_set=[30.0, 30.0, 60.0])
    ends = {"bus0": ["a", "c", "c"], "bus1": ["b", "b", "d"]}
    if carrier == "AC":
        n.add("Line", list("123"), x=0.1, s_nom=500, **ends)
    else:
        n.buses = n.buses.assign(pressure_min=30.0, pressure_max=50.0)
        gg.add_pipes(n, list("123"), weymouth=10.0, **ends)
    return n


@pytest.mark.parametrize("carrier", ["AC", "gas"])
def test_each_price_is_paid_on_its_flow(carrier):
    flows = {"b": [70, 30, 50, 90, -40, 40], "c": [0, 30, 90, 60, 30, 0], "M": [70, 60, 50, 60, -10, 10]}
    n = chain(carrier)
    gg.add_flow_costs(n, ["b", "c"], **PRICES)
    gg.add_flow_costs(n, regions="M", **{flow: 3 * price for flow, price in PRICES.items()})
    solve(n)
    cost = {place: np.dot(sizes, list(PRICES.values())) for place, sizes in flows.items()}
    assert n.objective == approx(120 + cost["b"] + cost["c"] + 3 * cost["M"], abs=1)
    buses, region = gg.grid_flows(n, by="bus"), gg.grid_flows(n).sel(name=f"M ({carrier})")
    for place, found in (("b", buses.sel(name="b")), ("c", buses.sel(name="c")), ("M", region)):
        assert [found[flow].item() for flow in PRICES] == approx(flows[place], abs=1e-4)
    assert region.cost.item() == approx(3 * cost["M"], abs=1)


def test_a_tariff_stops_trade_and_a_consumption_cost_is_in_the_price():
    n = two_regions(2, line=500)
    gg.add_flow_costs(n, regions="B", imports=pd.Series([39.0, 41.0], n.snapshots), consumption=5)
    solve(n)
    assert n.lines_t.p0["a-b"].tolist() == approx([200, 0])
    assert n.buses_t.marginal_price["b"].tolist() == approx([10 + 39 + 5, 50 + 5])


def test_a_grid_bus_pays_on_what_is_allocated_to_it():
    n = power_add_on()
    gg.add_flow_costs(n, "n", production=2, net_generation=3)
    gg.add_flow_costs(n, "s", consumption=5)
    gg.add_flow_costs(n, "land", consumption=7)
    gg.add_flow_costs(n, regions="land", production=1, imports=1e3, net_generation=1e3)
    solve(n)
    assert n.objective == approx(2500 + 2 * 50 + 3 * 30 + 5 * 80 + 7 * 100 + 100)
    # One more MW is 0.2 MW of wind at `n` and 0.8 MW of coal at `s`.
    assert n.buses_t.marginal_price["land"].item() == approx(0.2 * 2 + 0.8 * (50 + 5) + 7 + 1)


def test_linepack_is_neither_production_nor_consumption():
    n = gas_add_on()
    n.set_snapshots(range(2))
    n.links["linepack_per_bar"] = 10.0
    n.loads_t.p_set["town"] = [100.0, 1000.0]
    gg.add_flow_costs(n, regions="west", consumption=2, production=3)
    solve(n)
    made = n.generators_t.p.sum()
    assert abs(n.stores_t.p).max(axis=None) > 10
    assert n.objective == approx(10 * made["well"] + (30 + 3) * made["lng"] + 2 * 1100, rel=1e-6)


def test_half_of_a_lines_loss_is_at_either_end():
    n = two_regions()
    n.lines["r"] = 1e-3
    gg.add_flow_costs(n, "b", imports=3, consumption=2)
    solve(n, transmission_losses={"mode": "tangents", "segments": 3})
    made, arrived = n.generators_t.p.iloc[0], -n.lines_t.p1["a-b"].item()
    assert made["cheap"] - arrived > 1
    assert n.objective == approx(10 * made["cheap"] + 50 * made["dear"] + 3 * arrived + 2 * 200)


@pytest.mark.parametrize("kind", ["periods", "risk"])
def test_a_cost_is_weighted_like_a_marginal_cost(kind):
    def case(extra):
        n = two_regions(2)
        n.generators["marginal_cost"] += [extra, 0]
        n.snapshot_weightings["objective"] = [2.0, 5.0]
        if kind == "periods":
            return with_periods(n)
        n.set_scenarios({"low": 0.7, "high": 0.3})
        n.loads.loc[("low", "load"), "p_set"] = 60.0
        n.set_risk_preference(alpha=0.8, omega=0.4)
        return n

    options = {"multi_investment_periods": kind == "periods", "include_objective_constant": False}
    plain, n = case(4 + 3), case(0)
    plain.optimize(**options)
    gg.add_flow_costs(n, regions="A", production=4, exports=3)
    assert solve(n, **options).objective == approx(plain.objective)
