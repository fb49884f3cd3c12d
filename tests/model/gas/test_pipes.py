"""Hand calculations for pipes and compressors in steady state."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.networks import demand, gas_network, hours, one_pipe, solve, supply

EXACT = ["exact", "sequential"]


def flow(n, name="pipe"):
    return n.links_t.p0[name].iloc[0]


def pressure(n, bus):
    return n.buses_t.pressure[bus].iloc[0]


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("sign", [1, -1])
def test_pressure_limits_the_flow(method, sign):
    n = solve(one_pipe(reverse=sign < 0), method=method)
    assert flow(n) == pytest.approx(sign * 400, abs=1e-3)
    assert n.objective == pytest.approx(400 * 10 + 600 * 1000, rel=1e-6)
    assert n.buses_t.marginal_price.iloc[0].to_dict() == pytest.approx({"a": 10, "b": 1000}, rel=1e-3)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("sign", [1, -1])
def test_flow_sets_the_pressure(method, sign):
    n = solve(one_pipe(300, reverse=sign < 0), method=method)
    assert pressure(n, "b") == pytest.approx(40, abs=1e-4)
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"


@pytest.mark.parametrize("method", [*EXACT, "taylor"])
def test_one_way_pipe_carries_nothing_back(method):
    assert flow(solve(one_pipe(reverse=True, p_min_pu=0), method=method)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_availability_caps_both_directions(sign):
    n = one_pipe(snapshots=hours(3), reverse=sign < 0, p_nom=500, p_max_pu=[1, 0.6, 0])
    solve(n)
    assert n.links_t.p0["pipe"].tolist() == pytest.approx([sign * 400, sign * 300, 0], abs=1e-3)
    assert n.buses_t.pressure["b"].tolist()[:2] == pytest.approx([30, 40], abs=1e-3)  # then it is shut


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("scale", [1, 1e4])
def test_parallel_pipes_share_by_their_coefficients_however_short(method, scale):
    n = gas_network({"a": (50, 50), "m": (20, 60), "b": (30, 50)})
    gg.add_pipes(n, ["big", "small"], ["a", "m"], ["m", "a"], weymouth=[30 * scale, 10 * scale], p_nom=1e4)
    gg.add_pipes(n, "long", "m", "b", weymouth=10, p_nom=1e4)
    supply(n, "a")
    demand(n, "b", 1000)
    solve(n, method=method)
    total = 40 / np.hypot(1 / (40 * scale), 1 / 10)
    assert n.links_t.p0.iloc[0].tolist() == pytest.approx([0.75 * total, -0.25 * total, total], rel=1e-4)


@pytest.mark.parametrize("method", EXACT)
def test_dead_ends_have_no_flow_and_their_neighbours_pressure_and_price(method):
    n = one_pipe(300)
    n.add("Bus", ["c", "d", "e"], carrier="gas", pressure_min=1.0, pressure_max=50.0)
    gg.add_pipes(n, ["c", "d", "e"], ["b", "d", "a"], ["c", "c", "e"], weymouth=[5, 500, 5])
    solve(n, method=method)
    assert n.links_t.p0[["c", "d", "e"]].iloc[0].tolist() == pytest.approx([0, 0, 0], abs=1e-5)
    assert [pressure(n, bus) for bus in "cde"] == pytest.approx([40, 40, 50], abs=1e-4)
    assert n.buses_t.marginal_price.iloc[0].tolist() == pytest.approx([10] * 5, rel=1e-3)


@pytest.mark.parametrize("method", EXACT)
def test_two_fixed_pressures_force_the_flow(method):
    n = gas_network({"a": (50, 50), "b": (40, 40)})
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    supply(n, "a")
    demand(n, "b", 300, firm=True)
    assert flow(solve(n, method=method)) == pytest.approx(300, abs=1e-3)


@pytest.mark.parametrize("method", [*EXACT, "taylor"])
@pytest.mark.parametrize("absent", [{"active": False}, {"p_nom": 0.0}])
def test_a_link_that_does_not_exist_ties_no_pressures(method, absent):
    n = one_pipe(300, hours(2))
    n.add("Bus", "far", carrier="gas", pressure_min=80.0, pressure_max=90.0)
    gg.add_pipes(n, "off", "far", "b", length=50, diameter=900, **absent)
    gg.add_compressors(n, "station", "a", "far", 1.1, **absent)
    solve(n, method=method)
    assert n.objective == pytest.approx(2 * 300 * 10)
    assert n.stores.empty
    assert n.links_t.linepack["off"].tolist() == [0, 0]


def test_switching_a_pipe_off_leaves_none_of_its_old_flow():
    n = one_pipe()
    gg.add_pipes(n, "twin", "a", "b", weymouth=10)
    solve(n).links.loc["twin", "active"] = False
    assert flow(solve(n), "twin") == 0
    assert gg.check(n).ok


@pytest.mark.parametrize("method", EXACT)
def test_distribution_grid_in_kilowatts_and_millibars(method):
    n = gas_network({"a": (1.063, 1.063), "b": (1.033, 1.063)})
    gg.add_pipes(n, "pipe", "a", "b", weymouth=0.1)
    supply(n, "a")
    demand(n, "b", 0.05)
    assert flow(solve(n, method=method)) == pytest.approx(0.1 * np.sqrt(1.063**2 - 1.033**2), rel=1e-5)


def test_limits_and_coefficients_vary_by_snapshot():
    n = one_pipe(snapshots=hours(3), weymouth=[10, 20, 10])
    n.buses_t["pressure_min"] = pd.DataFrame({"b": [np.nan, np.nan, 40]}, n.snapshots)
    assert solve(n).links_t.p0["pipe"].tolist() == pytest.approx([400, 800, 300], abs=1e-3)


@pytest.mark.parametrize("method", EXACT)
def test_gas_loses_pressure_uphill(method):
    n = one_pipe(0.0, firm=True)
    n.buses["elevation"] = [0.0, 1000.0]
    n.carriers.loc["gas", ["molar_mass", "compressibility"]] = 16.043, 1.0
    barometric = 50 * np.exp(-9.80665 * 1000 * 0.016043 / (8.314462618 * 283.15))
    assert pressure(solve(n, method=method), "b") == pytest.approx(barometric, abs=1e-4)


@pytest.mark.parametrize("method", EXACT)
def test_boost_raises_the_inlet_pressure(method):
    n = solve(one_pipe(source=(40, 40), boost_max=1.25, linepack_per_bar=2), method=method)
    assert flow(n) == pytest.approx(400, abs=1e-3)
    assert n.links_t.boost["pipe"].iloc[0] == pytest.approx(10, abs=1e-4)
    assert n.links_t.linepack["pipe"].iloc[0] == pytest.approx(2 * (50 + 30) / 2, abs=1e-3)


@pytest.mark.parametrize("method", [*EXACT, "taylor"])
def test_boost_does_not_help_reverse_flow(method):
    n = solve(one_pipe(reverse=True, boost_max=1.25), method=method)
    assert flow(n) == pytest.approx(-400, rel=2e-3 if method == "taylor" else 1e-6)


def compressed(load=1000.0, **compressor):
    n = gas_network({"a": (40, 40), "m": (20, 80), "b": (30, 80)})
    n.add("Bus", "grid")
    n.add("Generator", "power", bus="grid", p_nom=100, marginal_cost=50)
    gg.add_compressors(n, "station", "a", "m", **{"ratio_max": 1.25, **compressor})
    gg.add_pipes(n, "pipe", "m", "b", weymouth=10)
    supply(n, "a")
    demand(n, "b", load)
    return n


@pytest.mark.parametrize("method", EXACT)
def test_compressor_burns_fuel_at_its_greatest_ratio(method):
    n = solve(compressed(fuel=0.02), method=method)
    assert pressure(n, "m") == pytest.approx(50, abs=1e-4)
    assert flow(n, "station") == pytest.approx(400 / 0.98, abs=1e-3)


def test_compressor_draws_electricity():
    n = solve(compressed(300, electricity=0.01, electricity_bus="grid"))
    assert n.generators_t.p["power"].iloc[0] == pytest.approx(3, abs=1e-5)
    assert n.buses_t.marginal_price["b"].iloc[0] == pytest.approx(10 + 0.01 * 50, rel=1e-5)
    assert list(n.buses_t.pressure) == ["a", "m", "b"]


@pytest.mark.parametrize("ratio_max", [1.25, 1.5])
def test_least_ratio_forces_flow(ratio_max):
    n = compressed(400, ratio_min=1.25, ratio_max=ratio_max)
    n.buses.loc["b", "pressure_max"] = 40
    n.generators.loc["well a", "marginal_cost"] = 2000  # dearer than shedding
    assert flow(solve(n)) == pytest.approx(300, abs=1e-3)


def test_compressor_passes_nothing_back():
    n = compressed(0.0)
    supply(n, "b", price=1)
    demand(n, "a", 100)
    assert solve(n).objective == pytest.approx(100 * 10, rel=1e-6)


@pytest.mark.parametrize(
    ("role", "carried"), [("regulator", 10 * np.sqrt(35**2 - 30**2)), ("short_pipe", None)]
)
def test_regulator_lowers_the_pressure_and_a_short_pipe_cannot(role, carried):
    n = compressed()
    n.links.loc["station", ["gas_role", "ratio_min", "ratio_max"]] = role, np.nan, np.nan
    n.buses.loc["m", "pressure_max"] = 35
    status, _ = gg.optimize(n)
    assert (flow(n) if status == "ok" else None) == pytest.approx(carried, abs=1e-3)


@pytest.mark.parametrize("method", [*EXACT, "taylor", "transport"])
@pytest.mark.parametrize("sign", [1, -1])
def test_transport_is_paid_in_either_direction(method, sign):
    n = one_pipe(300, reverse=sign < 0, transport_cost=2.0)
    n.snapshot_weightings.loc[:, "objective"] = 3.0
    assert solve(n, method=method).objective == pytest.approx(3 * 300 * 12, rel=1e-7)
    assert n.buses_t.marginal_price["b"].iloc[0] == pytest.approx(12, rel=1e-3)


def test_the_cheapest_class_is_rationed_first():
    n = one_pipe([100.0, 350.0, 450.0], hours(3), firm=True)
    n.add("Load", "works", bus="b", p_set=200.0)
    n.loads["customer_class"] = ["homes", "industry"]
    gg.add_rationing(n, {"homes": 5000, "industry": 300})
    solve(n)
    assert n.generators_t.p["works rationing"].tolist() == pytest.approx([0, 150, 200], abs=1e-3)
    assert n.generators_t.p["load b rationing"].tolist() == pytest.approx([0, 0, 50], abs=1e-3)
    assert n.buses_t.marginal_price["b"].tolist() == pytest.approx([10, 300, 5000], rel=1e-5)
    assert gg.summary(n).gas_rationed == pytest.approx(400, abs=1e-2)


def test_rationing_follows_the_load():
    n = one_pipe(500.0, firm=True)
    n.loads["rationing_price"] = 300.0
    solve(n).loads["p_set"] = 2000.0
    assert solve(n).generators_t.p["load b rationing"].iloc[0] == pytest.approx(1600, abs=1e-3)
    n.loads[["rationing_price", "p_set"]] = np.nan, 100.0
    assert list(solve(n).generators.index) == ["well a"]
