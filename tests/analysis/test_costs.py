"""Costs by asset and period, against sums by hand and the solver's objective. All data are illustrative."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import one_run, runs_of
from tests.model.gas.test_corridor import corridor
from tests.networks import demand, gas_network, hours, one_pipe, solve, supply
from tests.real_gases import shaft_power

WEIGHTS = np.array([8.0, 5.0])
OFFER = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1e4}


def with_periods(n):
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings[["objective", "years"]] = np.c_[WEIGHTS, [10.0, 12.0]]
    return n


def books(n, *remainders):
    """Return the table by name. Only the given remainders may be needed to reach the objective."""
    table = gg.plan(n, all_assets=True)
    assert table.cost.sum() == pytest.approx(n.objective, rel=1e-9)
    assert set(table.name[table.kind == "remainder"]) - {"solver tolerance"} == set(remainders)
    return table.set_index("name")


def backbone():
    """Hydrogen is wanted from 2040 on. It takes over a methane pipe, and needs a station."""
    limits = {"a": (50, 50), "b": (30, 50), "x": (40, 40), "y": (30, 80), "z": (50, 80)}
    n = with_periods(gas_network(limits, hours(2)))
    n.add("Carrier", "H2", compressibility=1.0)
    n.buses.loc[list("xyz"), "carrier"] = "H2"
    n.snapshot_weightings["objective"], n.snapshot_weightings["generators"] = 3.0, 4.0
    gg.add_pipes(n, "old", "a", "b", length=50.0, diameter=400.0, transport_cost=0.5)
    gg.add_repurposing(n, "old", "y", "z", cost=700.0)
    sized = {"p_nom": 20.0, "p_nom_extendable": True, "capital_cost": 2.0, "p_nom_max": 1e3}
    gg.add_pipes(n, "spur", "a", "b", weymouth=10.0, length=30.0, build_year=2040, **sized)
    n.add("Bus", "grid")
    n.add("Generator", "plant", bus="grid", p_nom=1e3, marginal_cost=80.0)
    drive = {"drive_bus": "grid", "power_cost": 50.0, "capital_cost": 0.01, "p_nom": 0.0}
    gg.add_compressors(n, "station", "x", "y", 2.0, **drive, **OFFER)
    supply(n, "a")
    supply(n, "x", 40.0)
    n.add("Load", "town", bus="b", p_set=[150.0, 150.0, 60.0, 60.0], rationing_price=900.0)
    n.add("Load", "works", bus="z", p_set=[0.0, 0.0, 300.0, 300.0], rationing_price=900.0)
    n.set_scenarios({"cheap": 0.25, "dear": 0.75})
    n.generators.loc[("dear", "well x"), "marginal_cost"] = 60.0
    return n


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    path = tmp_path_factory.mktemp("costs") / "plan.nc"
    gg.write(solve(backbone(), method="transport", multi_investment_periods=True), path)
    return pypsa.Network(path)


@pytest.fixture(scope="module")
def data(planned):
    return gg.results(planned)


def test_each_asset_has_its_size_and_cost_in_each_period(planned):
    table, power = books(planned), planned.links.power_opt["cheap", "station"]
    assert power == pytest.approx(shaft_power("H2", 300.0, 40, 40 * 2**0.5, 1.0), rel=1e-3)
    expected = {
        ("old", 2030): 8 * 6 * 150 * 0.5,
        ("old repurposed", 2040): 5 * 700,
        ("spur", 2040): 5 * 2 * (60 - 20),
        ("station", 2040): 5 * (100 + 50 * power),
        ("well a", 2030): 8 * 6 * 150 * 10,
        ("well a", 2040): 5 * 6 * 60 * 10,
        ("well x", 2040): 5 * 6 * 300 * 55,
        ("plant", 2040): 5 * 6 * 80 * power,
    }
    paid = table[table.cost.abs() > 0.5].set_index("period", append=True).cost
    assert paid.to_dict() == pytest.approx(expected, rel=1e-4)
    new = table.loc["old repurposed", ["kind", "carrier", "length", "diameter", "capital_cost"]]
    assert new.tolist() == ["pipe", "H2", 50, 400, pytest.approx(3500)]
    assert table.loc["spur", ["capacity", "built"]].tolist() == pytest.approx([60, 40], rel=1e-4)
    assert table.loc["station", ["kind", "power"]].tolist() == ["compressor", power]
    assert gg.as_built(planned).links.build_year["dear", "station"] == 2040
    built = gg.plan(planned).set_index("name")
    assert built.cost.to_dict() == pytest.approx({name: expected[name, 2040] for name in built.index})
    assert built.diameter["old repurposed"] == 400 and built.power["station"] == power


def test_the_dataset_has_the_same_also_joined_and_stored(planned, data, tmp_path):
    total = (data.probability * data.asset_cost).sum() + data.get("remainder_cost", xr.DataArray(0)).sum()
    assert total == pytest.approx(planned.objective, rel=1e-9)
    fuel = data.asset_cost.sel(asset="Generator well x", period=2040, cost_term="operation")
    assert fuel.data == pytest.approx([5 * 6 * 300 * 40, 5 * 6 * 300 * 60], rel=1e-4)
    gg.write_summary(data, tmp_path / "summary.xlsx")
    sheet = pd.read_excel(tmp_path / "summary.xlsx", "assets")
    assert sheet["cost [currency]"].sum() == pytest.approx(planned.objective)
    plain = solve(one_pipe(100.0), method="transport")
    gg.results({"plan": data, "plain": plain}).to_netcdf(tmp_path / "both.nc")
    for run, n in zip(runs_of(xr.load_dataset(tmp_path / "both.nc")), (planned, plain), strict=True):
        order = {"by": ["period", "name"], "ignore_index": True}
        ours, theirs = findings.assets(run), gg.plan(n, all_assets=True)
        pd.testing.assert_frame_equal(ours.sort_values(**order), theirs.sort_values(**order))


def test_power_that_is_not_served_is_a_total_and_capital_is_always_a_term():
    n = one_pipe(100.0)
    n.add("Bus", "grid")
    n.add("Generator", "plant", bus="grid", p_nom=30.0, marginal_cost=80.0)
    n.add("Load", "lamps", bus="grid", p_set=50.0, rationing_price=900.0)
    n.snapshot_weightings["generators"] = 4.0
    data, summary = gg.results(solve(n, method="transport")), gg.summary(n)
    assert data.power_rationed == summary.power_rationed == pytest.approx(4 * 20 * len(n.snapshots))
    assert summary.gas_rationed == 0 and summary.heat_rationed is None
    assert data.asset_cost.sel(cost_term="capital").sum() == 0


def test_pypsas_statistics_of_the_grid_as_built(caplog):
    n = with_periods(gas_network(dict.fromkeys("abyz", (30, 50))))
    n.buses.loc[["y", "z"], "carrier"] = "H2"
    gg.add_pipes(n, "old", "a", "b", length=50.0, diameter=400.0, p_nom=100.0, capital_cost=3.0)
    gg.add_repurposing(n, "old", "y", "z", cost=700.0, lifetime=10.0)
    supply(n, "y")
    demand(n, "z", [0.0, 300.0], firm=True)
    caplog.set_level("INFO", "gasgrid_pypsa")
    solve(n, method="transport", multi_investment_periods=True)
    assert "`n.statistics` counts 'old repurposed' before" in caplog.text
    capex = gg.as_built(n).statistics.capex(components="Link", groupby=False).fillna(0)
    by_period = capex.loc[["old", "old repurposed"]].to_numpy() / WEIGHTS
    assert by_period == pytest.approx(np.array([[300, 0], [0, 700]]))
    assert n.links.build_year.tolist() == [0, 0] and n.links.lifetime.tolist() == [np.inf, 10]


def test_totals_keep_gases_apart_and_say_what_time_they_cover(planned, data):
    methane, hydrogen = 8 * (150 * 10 + 60 * 12), 8 * 300 * 12
    gases = findings.gases(one_run(data)).set_index("gas")
    assert gases.supply.to_dict() == pytest.approx({"gas": methane, "H2": hydrogen}, rel=1e-5)
    summary = gg.summary(planned)
    supplied = summary[["gas_supply of gas", "gas_supply of H2", "gas_supply"]].tolist()
    assert supplied == pytest.approx([methane, hydrogen, methane + hydrogen], rel=1e-5)
    assert [data.total_hours, data.cost_hours, data.total_years] == [8 * 22, 6 * 13, 22]
    assert (data.period_years.data.tolist(), data.period_weight.data.tolist()) == ([10, 12], [8, 5])


def test_each_gas_has_its_levelised_cost(planned, data):
    power, carried = planned.links.power_opt["cheap", "station"], 5 * 6 * 300 * 50
    cost = 5 * (700 + 100 + 50 * power + 6 * 80 * power)
    assert data.cost_per_mwh_1000km.sel(gas="H2") == pytest.approx(cost / carried * 1000, rel=1e-3)
    assert data.cost_per_kg_1000km.sel(gas="H2") == pytest.approx(cost / carried * 33.33, rel=1e-3)
    methane = 5 * 2 * 60 / (8 * 6 * 150 * 50 + 5 * 6 * 60 * 30) * 1000
    assert gg.summary(planned)["cost_per_mwh_1000km of gas"] == pytest.approx(methane, rel=1e-3)


def sized_pipe():
    """The pipe grows from 20 to 100 MW, at 2 for each."""
    sized = {"p_nom": 20.0, "p_nom_extendable": True, "capital_cost": 2.0, "p_nom_max": 1e3}
    return with_periods(one_pipe(100.0, firm=True, **sized))


def test_without_multi_investment_periods_capital_is_paid_once():
    assert books(solve(sized_pipe(), method="transport")).cost["pipe"].tolist() == pytest.approx([160, 0])


def test_the_stations_along_a_corridor_are_paid_for_with_their_pipe():
    sized = {"p_nom": 0.0, "p_nom_extendable": True, "p_nom_standard": 6000.0, "p_nom_max": 1e4}
    n = with_periods(corridor(3000.0, count=1, capital_cost=0.3, power_cost=40.0, **sized))
    line = books(solve(n, method="corridor", multi_investment_periods=True)).loc["line"]
    size, power = n.links.p_nom_opt["line"], n.links.power_opt["line"]
    assert power > 1 and line.power.tolist() == [power] * 2
    assert line.capital_cost.tolist() == pytest.approx(WEIGHTS * (0.3 * size + 40 * power))


def test_one_period_alone_with_the_old_capacity_in_the_objective():
    n, whole = sized_pipe(), {"multi_investment_periods": True, "include_objective_constant": False}
    table = books(solve(n, snapshots=n.snapshots[1:], method="transport", **whole))
    assert table.loc["pipe", ["period", "cost"]].tolist() == pytest.approx([2040, 5 * 200])


def test_storage_commitment_and_squares():
    n = one_pipe([100.0, 300.0, 0.0], hours(3))
    n.snapshot_weightings["objective"] = 2.0
    unit = {"committable": True, "p_min_pu": 1.0, "up_time_before": 0, "stand_by_cost": 7.0}
    n.add("Generator", "unit", bus="b", p_nom=100.0, start_up_cost=30.0, shut_down_cost=11.0, **unit)
    n.add("Store", "cave", bus="b", e_nom=9.0, e_initial=9.0, e_min_pu=1.0, marginal_cost_storage=3.0)
    n.add("StorageUnit", "pond", bus="b", inflow=4.0, spill_cost=0.5)
    paid = books(solve(n, method="transport")).operating_cost[["unit", "cave", "pond"]]
    assert paid.tolist() == pytest.approx([30 + 11 + 2 * 2 * 7, 2 * 3 * 9 * 3, 2 * 3 * 4 * 0.5])
    n = one_pipe(100.0)
    n.generators.loc["well a", "marginal_cost_quadratic"] = 0.02
    assert books(solve(n)).cost["well a"] == pytest.approx(1000 + 200, rel=1e-6)


def test_what_belongs_to_no_asset_stands_under_its_name():
    def levy(n, snapshots):
        paid = n.model.add_variables(lower=123.0, name="levy")
        n.model.objective = n.model.objective.expression + 1 * paid

    n = one_pipe(100.0)
    gg.add_flow_costs(n, "b", imports=2.0)
    n.set_scenarios({"mild": 0.8, "cold": 0.2})
    n.loads.loc[("cold", "load b"), "p_set"] = 300.0
    n.set_risk_preference(alpha=0.6, omega=0.5)
    solve(n, method="transport", extra_functionality=levy)
    rest = {
        "prices on flows": 280,
        "risk premium": 0.5 * 12 * (200 - 140),
        "extra_functionality and other": 123,
    }
    assert books(n, *rest).cost[list(rest)].to_dict() == pytest.approx(rest)
    assert gg.results(n).remainder_cost.to_series().to_dict() == pytest.approx(rest)


def test_a_simulation_has_sizes_and_no_costs():
    n = gas_network({"a": (50, 50), "b": (30, 50)})
    gg.add_pipes(n, "pipe", "a", "b", length=10.0, diameter=300.0, p_nom=500.0)
    demand(n, "b", 100.0, firm=True)
    gg.simulate(n)
    row = gg.plan(n, all_assets=True).iloc[0]
    assert row[["capacity", "length", "diameter"]].tolist() == [500, 10, 300] and np.isnan(row.cost)
