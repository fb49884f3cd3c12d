"""Compression that costs what it takes, against the formula by hand and searches over the free pressure."""

import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.optimize import brentq, minimize_scalar

import gasgrid_pypsa as gg
from tests.networks import gas_network, hours
from tests.real_gases import shaft_power

Z, PRICE = 0.9, 80.0


def power(flow, inlet, outlet):
    return shaft_power("gas", flow, inlet, outlet, Z)


def grid(limits, load, snapshots=None, price=PRICE):
    """A well at the first bus, a town at the last, and power for the drives."""
    n = gas_network(limits, snapshots)
    n.carriers.loc["gas", "compressibility"] = Z
    first, *_, last = limits
    n.add("Generator", "well", bus=first, p_nom=1e5, marginal_cost=1.0)
    n.add("Load", "town", bus=last, p_set=load, rationing_price=500.0)
    n.add("Bus", "grid", carrier="AC")
    n.add("Generator", "plant", bus="grid", p_nom=1e3, marginal_cost=price)
    return n


def one_station(load=4000.0, snapshots=None, price=PRICE, ends="ab", **station):
    """From 40 bar through a station and a pipe to 50 bar: 4000 MW need √(50² + 40²) bar behind it."""
    n = grid({"a": (40, 40), "b": (30, 90), "c": (50, 90)}, load, snapshots, price)
    gg.add_compressors(n, "station", *ends, **{"ratio_max": 2.0, "drive_bus": "grid"} | station)
    gg.add_pipes(n, "pipe", "b", "c", weymouth=100.0, p_nom=1e4)
    return n


def needed(load):
    return power(load, 40, np.hypot(50, load / 100))


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase"])
def test_a_drive_draws_by_flow_and_ratio_and_the_price_includes_it(method):
    n = one_station(drive_efficiency=0.95)
    assert gg.optimize(n, method=method) == ("ok", "optimal")
    assert n.links_t.compressor_power["station"].item() == pytest.approx(needed(4000), rel=1e-4)
    assert n.generators_t.p["plant"].item() == pytest.approx(needed(4000) / 0.95, rel=1e-4)
    assert n.objective == pytest.approx(4000 + PRICE * needed(4000) / 0.95, rel=1e-5)
    slope = (needed(4001) - needed(3999)) / 2
    assert n.buses_t.marginal_price["c"].item() == pytest.approx(1 + PRICE * slope / 0.95, rel=1e-3)
    assert abs(n.buses_t.p).max(axis=None) < 1e-4
    assert gg.check(n)
    n.buses_t.pressure.loc[:, ["b", "c"]] = np.hypot(n.buses_t.pressure[["b", "c"]], 20)
    assert list(gg.check(n).table.query("not ok").index) == ["billed compression"]


def test_two_stations_cost_their_reference(reference):
    n = pypsa.Network(reference / "cases" / "two-stations.nc")
    gg.optimize(n)
    assert n.objective == pytest.approx(4476.307, rel=1e-6)
    assert n.links_t.compressor_power.iloc[0].tolist() == pytest.approx([54.12, 33.52], abs=0.02)


@pytest.mark.parametrize(
    "keywords", [{}, {"method": "sequential"}, {"bound": "envelope"}, {"bound": "global"}]
)
def test_two_stations_share_the_lift_as_a_search_does(keywords):
    n = grid({"a": (30, 30), "b": (20, 90), "c": (20, 90), "d": (20, 90), "e": (50, 90)}, 4000.0)
    gg.add_compressors(
        n, ["one", "two"], ["a", "c"], ["b", "d"], 3.0, drive_bus="grid", drive_efficiency=[0.6, 1]
    )
    gg.add_pipes(n, ["bc", "de"], ["b", "d"], ["c", "e"], weymouth=100.0)
    least = minimize_scalar(
        lambda b: power(4000, 30, b) / 0.6 + power(4000, np.sqrt(b**2 - 1600), np.hypot(50, 40)),
        bounds=(np.hypot(20, 40), 75),
    )
    gg.optimize(n, **keywords)
    assert n.objective == pytest.approx(4000 + PRICE * least.fun, rel=2e-5)
    assert 4000 < n.meta["gasgrid"]["lower_bound"] <= n.objective
    assert (n.meta["gasgrid"]["result_kind"] == "proven optimum") == (keywords.get("bound") == "global")


def test_a_turbine_burns_gas_and_a_simulation_finds_the_same():
    n = one_station(drive_bus="a", drive_efficiency=0.3)
    gg.optimize(n)
    for _ in range(2):
        assert n.generators_t.p["well"].item() == pytest.approx(4000 + needed(4000) / 0.3, rel=1e-6)
        assert n.links_t.p2["station"].item() == pytest.approx(needed(4000) / 0.3, rel=1e-4)
        assert gg.check(n)
        assert gg.simulate(n).ok
    m = one_station(drive_bus="c", drive_efficiency=0.3, outlet_pressure_set=70.0, power_max=5.0)
    assert gg.simulate(m).violations.limit.tolist() == ["power_max"]
    flow = brentq(lambda q: q - power(q, 40, 70) / 0.3 - 4000, 0, 1e4)
    assert m.links_t.p0["pipe"].item() == pytest.approx(flow, rel=1e-6)
    assert list(gg.check(m).table.query("not ok").index) == ["power limits"]


@pytest.mark.parametrize("drive", ["grid", ""])
def test_power_max_limits_the_flow(drive):
    n = one_station(power_max=needed(3000), drive_bus=drive)
    gg.optimize(n)
    assert n.links_t.p0["pipe"].item() == pytest.approx(3000, rel=1e-5)
    assert n.generators_t.p["plant"].item() == pytest.approx(needed(3000) * bool(drive), abs=1e-3)
    result = gg.adequacy(n, outages=["station"])
    assert result.summary.unserved_gas == pytest.approx(1000, rel=1e-4)
    assert "power_max" in set(result.binding.limit)
    assert result.outages.unserved_gas.item() == pytest.approx(4000)


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize("price", [PRICE, 0.0, -30.0])
@pytest.mark.parametrize("mode", ["reverse", "bypass"])
def test_no_power_is_wasted_in_any_mode_or_at_any_price(mode, price, method):
    """The station is needed in the first hour only. Power that earns money may raise the ratio, no more."""
    ways = {"two_way": True, "ends": "ba"} if mode == "reverse" else {"bypass": True, "ratio_min": 1.2}
    n = one_station([4000.0, 500.0], hours(2), price, p_nom=1e4, **ways)
    n.buses_t["pressure_min"] = pd.DataFrame({"c": [50.0, 30.0]}, n.snapshots)
    gg.optimize(n, method=method)
    true = power(np.array([4000, 500]), 40, n.buses_t.pressure["b"].to_numpy())
    assert n.generators_t.p["plant"].tolist() == pytest.approx(true, abs=2e-3)
    if price:
        assert true[0] == pytest.approx(needed(4000) if price > 0 else power(4000, 40, 80), abs=2e-3)
    assert price <= 0 or true[1] < 2e-3
    assert gg.check(n)


@pytest.mark.parametrize("way", [1, -1])
def test_the_stations_along_a_pipe_are_billed_both_ways(way):
    """Three sections, each from at most 70 bar. The station at bus0 lifts what enters there, or leaves."""
    limits = {"hub": (45, 45) if way > 0 else (65, 65), "a": (40, 70), "b": (40, 70)}
    n = grid(dict(list(limits.items())[::way]), 4000.0)
    gg.add_pipes(n, "pipe", "a", "b", weymouth=100.0, stations=3, boost_max=2.0, drive_bus="grid")
    n.add("Link", "joint", bus0="hub", bus1="a", gas_role="short_pipe", p_nom=1e4, p_min_pu=-1)

    def total(high):
        low = np.sqrt(high**2 - 1600)
        return 2 * power(4000, low, high) + (power(4000, 45, high) if way > 0 else power(4000, low, 65))

    gg.optimize(n)
    least = minimize_scalar(total, bounds=(np.hypot(40, 40), 70), options={"xatol": 1e-8}).fun
    assert n.generators_t.p["plant"].item() == pytest.approx(least, rel=1e-4)
    assert gg.results(n).compressor_power.sel(link="pipe").item() == pytest.approx(least, rel=1e-4)
    gg.simulate(n)
    assert n.links_t.compressor_power["pipe"].item() == pytest.approx(least, rel=1e-4)


def test_a_real_gas_is_compressed_at_the_inlets_density():
    n = grid({"a": (60, 60), "b": (100, 150)}, 4000.0)
    n.carriers["compressibility"] = np.nan
    gg.add_compressors(n, "station", "a", "b", 3.0, drive_bus="grid")
    gg.optimize(n)
    assert n.generators_t.p["plant"].item() == pytest.approx(shaft_power("gas", 4000, 60, 100), rel=1e-3)
    n.buses.loc[["a", "b"], "carrier"] = "CO2"
    gg.optimize(n)  # a pump: volume times rise, at 885 kg/m³ or so
    assert n.generators_t.p["plant"].item() == pytest.approx(4000 / 3.6 / 900 * 4 / 0.8, rel=0.03)


@pytest.mark.parametrize("keywords", [{}, {"window": 3, "overlap": 1}], ids=["whole", "windows"])
def test_power_cost_sizes_a_station(keywords, caplog):
    loads = np.array([2000.0, 4000.0, 3000.0, 1000.0, 2500.0, 2000.0])
    n = one_station(loads, hours(6), power_cost=30.0)
    gg.optimize(n, **keywords)
    assert n.links.power_opt["station"] == pytest.approx(needed(4000), rel=1e-4)
    assert n.objective == pytest.approx(
        loads.sum() + PRICE * needed(loads).sum() + 30 * needed(4000), rel=1e-5
    )
    assert n.meta["gasgrid"].get("windows", 1) == (2 if keywords else 1)
    assert gg.check(n)
    assert "free" not in caplog.text
    assert gg.audit(n).feasible
    with pytest.raises(gg.InputError, match="power_cost"):
        gg.optimize_with_rolling_horizon(n, horizon=3)


@pytest.mark.parametrize("scenarios", [False, True])
def test_one_run_says_where_a_station_goes_when_and_how_large(scenarios):
    """Until 2040 the valve will do. Then the cheaper of two stations is built, and paid for from then on."""
    n = grid({"a": (60, 60), "b": (30, 90), "c": (50, 90)}, 0.0, hours(2))
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [10.0, 6.0]
    loads = np.array([2000.0, 3000.0, 4000.0, 5000.0])
    n.loads_t.p_set["town"] = loads
    n.add("Link", "valve", bus0="a", bus1="b", gas_role="valve", p_nom=1e4)
    gg.add_pipes(n, "pipe", "b", "c", weymouth=100.0)
    offer = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1e4, "capital_cost": 0.01}
    gg.add_compressors(n, ["dear", "cheap"], "a", "b", 2.0, drive_bus="grid", power_cost=[90, 50], **offer)
    if scenarios:
        n.set_scenarios({"one": 0.2, "two": 0.5, "three": 0.3})
    gg.optimize(n, multi_investment_periods=True)
    late = power(loads[2:], 60, np.hypot(50, loads[2:] / 100))
    assert gg.plan(n)[["name", "period"]].to_numpy().tolist() == [["cheap", 2040]]
    assert n.links.power_opt.groupby("name").max()[["dear", "cheap"]].tolist() == pytest.approx(
        [0, late[1]], abs=1e-3
    )
    cost = 10 * loads[:2].sum() + 6 * (loads[2:].sum() + PRICE * late.sum() + 100 + 50 * late[1])
    assert n.objective == pytest.approx(cost, rel=1e-5)
    assert gg.check(n)


@pytest.mark.parametrize("method", ["taylor", "stepwise", "soc"])
def test_a_linear_method_approximates_the_power_and_states_its_error(method):
    n = one_station()
    n.links.loc["pipe", "p_min_pu"] = 0.0
    gg.optimize(n, method=method)
    billed, true = n.generators_t.p["plant"].item(), power(4000, 40, n.buses_t.pressure["b"].item())
    assert 0.9 * true < billed < true
    assert n.meta["gasgrid"]["max_power_error"] == pytest.approx(true - billed, rel=1e-3)
    assert n.links_t.compressor_power["station"].item() == pytest.approx(true, rel=1e-5)
    assert n.meta["gasgrid"]["result_kind"] in ("lower bound", "approximate")


def test_transport_bills_the_middle_ratio_and_claims_no_bound():
    n = one_station()
    gg.optimize(n, method="transport")
    assert n.generators_t.p["plant"].item() == pytest.approx(power(4000, 40, 40 * np.sqrt(2)), rel=1e-5)
    assert n.meta["gasgrid"]["lower_bound"] is None


def test_the_bare_hook_bills_it_too_and_reset_takes_the_port_away():
    n = one_station(power_cost=5.0)
    n.links.loc["pipe", "p_min_pu"] = 0.0
    gg.prepare(n)
    n.optimize(extra_functionality=gg.extra_functionality)
    assert n.links_t.p2["station"].item() == pytest.approx(n.generators_t.p["plant"].item())
    assert n.links.power_opt["station"] == pytest.approx(needed(4000), rel=0.1)
    gg.reset(n)
    assert (n.links.bus2 == "").all()
    assert not {"power_opt", "drive_port"} & set(n.links)


def test_a_stored_result_passes_and_a_region_counts_the_drive_as_demand(tmp_path):
    n = one_station(electricity=0.001, electricity_bus="grid")
    n.buses.loc["grid", ["region", "region_consumption_cost"]] = "north", 7.0
    gg.optimize(n)
    assert n.objective == pytest.approx(4000 + (PRICE + 7) * (needed(4000) + 4), rel=1e-5)
    n.export_to_netcdf(tmp_path / "result.nc")
    m = pypsa.Network(tmp_path / "result.nc")
    assert gg.check(m)
    gg.optimize(m)
    assert (m.objective, m.links.drive_port["station"]) == (pytest.approx(n.objective), "3")


def test_the_log_says_once_that_pressure_is_free(caplog):
    n = one_station([4000.0] * 4, hours(4), drive_bus="", fuel=0.01)
    with caplog.at_level(logging.WARNING):
        gg.optimize_with_rolling_horizon(n, horizon=2)
    assert caplog.text.count("Pressure is free at Links 'station'") == 1
    assert n.generators_t.p["well"].tolist() == pytest.approx([4000 / 0.99] * 4)


@pytest.mark.parametrize(
    ("link", "column", "value", "expected"),
    [
        ("station", "drive_bus", "gird", "the name of a bus.*grid"),
        ("station", "drive_efficiency", 35.0, "0.05 to 1"),
        ("station", "power_max", -1.0, "at least 0"),
        ("station", "power_cost", "dear", "a number"),
        ("pipe", "drive_bus", "grid", "only a compressor, or a pipe with a boost_max"),
        ("pipe", "power_max", 5.0, "only a compressor, or a pipe with a boost_max"),
    ],
)
def test_a_bad_value_is_named(link, column, value, expected):
    n = one_station()
    n.links[column] = pd.Series({link: value}, dtype=object).reindex(n.links.index)
    with pytest.raises(gg.InputError, match=f"Link '{link}': {column} is .*{expected}"):
        gg.optimize(n)
