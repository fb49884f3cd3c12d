import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gasgrid_pypsa as gg
from tests.model.regions.cases import gas_add_on, network, power_add_on, solve, with_periods


def test_the_grid_limits_the_regional_dispatch_and_sets_its_price():
    n = solve(power_add_on())
    assert n.generators_t.p.iloc[0].to_dict() == approx({"wind": 50, "coal": 50})
    assert n.lines_t.p0.iloc[0, 0] == approx(30)
    assert n.buses_t.marginal_price.iloc[0].to_dict() == approx({"n": 0, "s": 50, "land": 0.8 * 50})
    balance = n.statistics.energy_balance(groupby="bus").groupby("bus").sum()
    assert balance.to_dict() == approx({"land": 0, "n": 0, "s": 0}, abs=1e-6)
    assert gg.check(n).table.ok[["generation shares", "demand shares", "bus balances"]].all()

    n.links_t.p0["n allocated generation"] += 1
    n.links_t.p0["s allocated demand"] += 2
    assert gg.check(n).table.worst[["generation shares", "demand shares"]].tolist() == approx([1, 2])


@pytest.mark.parametrize(
    ("method", "flow", "error"),
    [("exact", 400, 1e-4), ("sequential", 400, 1e-3), ("taylor", 400, 1e-2), ("transport", 600, 1e-9)],
)
def test_gas_regions_trade_through_the_pipe(method, flow, error):
    n = solve(gas_add_on(), method=method)
    assert n.objective == approx(10 * flow + 30 * (1000 - flow), rel=error)
    assert n.buses_t.marginal_price.iloc[0][["east", "west"]].tolist() == approx([10, 30], rel=1e-3)
    assert gg.check(n).table.ok[["generation shares", "demand shares", "bus balances"]].all()


def test_a_meshed_grid_carries_what_pypsas_power_flow_gives_for_the_shares():
    rng, buses = np.random.default_rng(0), list("abcd")
    n = network(3)
    n.add("Bus", buses, carrier="AC")
    n.add("Line", list("12345"), bus0=list("abcda"), bus1=list("bcdac"), x=rng.uniform(1, 3, 5), s_nom=1e3)
    grid = n.copy()
    n.add("Bus", ["land", "fuel", "heat"], carrier=["AC", "gas", "heat"])
    n.add("Generator", "fuel", bus="fuel", p_nom=1e3, marginal_cost=[10, 90, 40] * pd.Series(1, n.snapshots))
    n.add("Link", "plant", bus0="fuel", bus1="land", efficiency=0.5, p_nom=1e3, carrier="gas")
    n.add("Link", "pump", bus0="heat", bus1="land", efficiency=0.25, p_nom=1e3, p_min_pu=-1, p_max_pu=0)
    n.add("Process", "boiler", bus0="land", bus1="heat", rate0=-2, rate1=1, p_nom=4, p_min_pu=1)
    n.add("Load", ["power", "heat"], bus=["land", "heat"], p_set=[92.0, 44.0])  # 92 + 2·4 + 40/4 = 110 MW
    n.add("StorageUnit", "dam", bus="land", p_nom=20, carrier="wind")
    n.add("Store", "cell", bus="land", e_nom=15)
    used, made, stored = (pd.DataFrame(rng.dirichlet(np.ones(4), 3), n.snapshots, buses) for _ in range(3))
    gg.add_grid_allocation(n, "land", demand=used, generation=made, generation_by_carrier={"wind": stored})
    solve(n)
    other, dam = n.stores_t.p["cell"] - n.links_t.p1["plant"], n.storage_units_t.p["dam"]
    grid.add("Load", buses, bus=buses, p_set=110 * used - made.mul(other, axis=0) - stored.mul(dam, axis=0))
    grid.add("Generator", "slack", bus="a")
    grid.lpf()
    assert dam.tolist() == approx([-20, 20, 0])
    assert n.lines_t.p0.to_numpy() == approx(grid.lines_t.p0.to_numpy())
    assert gg.check(n)


def test_rationing_relieves_the_buses_by_their_demand_shares():
    n = power_add_on()
    n.generators.loc["coal", "p_nom"] = 0
    n.loads["rationing_price"] = 1000.0
    solve(n)
    assert n.generators_t.p["load rationing"].item() == approx(100 - 30 / 0.8)
    assert gg.check(n)


def test_shares_may_change_between_periods():
    n = with_periods(power_add_on())
    demand = pd.DataFrame({"n": [0.2, 0.5], "s": [0.8, 0.5]}, [2030, 2040])
    gg.add_grid_allocation(
        n, "land", demand=demand, generation={"s": 1}, generation_by_carrier={"wind": {"n": 1}}
    )
    solve(n, multi_investment_periods=True)
    assert n.objective == approx(2500 + 0.5 * 20 * 50)
    assert gg.check(n)


def test_plain_pypsa_gains_nothing_from_a_prepared_network():
    n = gas_add_on()
    gg.prepare(n)
    n.optimize(include_objective_constant=False)
    assert n.objective == approx(30 * 1000)
    assert not gg.check(n).table.ok["demand shares"]


def test_the_links_follow_the_shares():
    n = power_add_on()
    with pytest.raises(gg.InputError, match=r"lacks the Links 'n allocated generation'.*gg.prepare"):
        n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    gg.prepare(n)
    gg.add_grid_allocation(n, "land", demand={"s": 1}, generation={"s": 1})
    gg.prepare(n)
    assert n.links.index.tolist() == ["s allocated generation", "s allocated demand"]
    n.buses = n.buses.drop(columns=n.buses.filter(regex="_share|regional_bus").columns)
    gg.prepare(n)
    assert n.links.empty
