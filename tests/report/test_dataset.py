import json

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.run import one_run, runs_of
from tests.model.gas.test_blends import one_blend
from tests.model.gas.test_extendable_pipes import extendable_mesh
from tests.model.gas.test_shared_pipes import as_twins, two_wells
from tests.model.heat.cases import loop
from tests.networks import hours, one_pipe, random_mesh, solve
from tests.report.cases import DEMAND, LINE, PIPE, TOWN, WELL, planned, planned_data, simulated_data

METHANE = 8.314462618 * 283.15 / 0.016043  # Z·R·T/M in J/kg
MJ_PER_KG = 13.9 * 3.6


def meanings(codes):
    return np.array(codes.flag_meanings.split())[codes.to_numpy().astype(int)].ravel().tolist()


def test_it_opens_in_plain_xarray_with_units_and_long_names(tmp_path):
    data = planned_data()
    data.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), data)
    assert data.pressure.dims == ("period", "snapshot", "bus")
    assert all(x.long_name and (x.dtype.kind == "M" or x.units) for x in data.values())
    assert data.pressure.sel(period=2040, snapshot="2030-01-14 01:00", bus=TOWN) == pytest.approx(
        30, abs=1e-3
    )
    assert json.loads(data.settings.item())["method"] == "exact"
    assert json.loads(data.versions.item())["pypsa"] == pypsa.__version__


def test_flows_at_the_ends_close_each_balance():
    data, pipe = planned_data(), planned_data().sel(link=PIPE)
    packed = pipe.linepack - pipe.linepack.roll(snapshot=1)
    assert abs(packed).min() > 10
    assert np.allclose(pipe.flow_in - pipe.flow_out, packed, atol=1e-3)
    assert np.allclose(pipe.flow_in, data.supply.sel(bus=WELL), atol=1e-3)
    assert np.allclose((pipe.flow_out + data.rationing.sel(bus=TOWN)).data.ravel(), DEMAND, atol=1e-3)
    assert np.allclose(data.load_rationing.sel(load="homes"), data.rationing.sel(bus=TOWN), atol=1e-3)
    assert data.gas_rationed == pytest.approx(10 * planned().generators_t.p["homes rationing"].sum())


def test_velocity_and_compressor_power_against_a_hand_calculation():
    peak = planned_data().sel(period=2040).isel(snapshot=1)
    density = 30e5 / METHANE
    speed = peak.flow_out.sel(link=PIPE) / MJ_PER_KG / density / (np.pi * 0.1**2)
    assert peak.velocity.sel(link=PIPE) == pytest.approx(speed.item(), rel=1e-4)
    joules_per_kg = METHANE * 1.3 / 0.3 * (1.25 ** (0.3 / 1.3) - 1) / 0.8
    power = peak.flow.sel(link="station") / MJ_PER_KG * joules_per_kg / 1e6
    assert peak.compressor_power.sel(link="station") == pytest.approx(power.item(), rel=1e-3)


def test_limits_plan_and_costs():
    data = planned_data()
    assert meanings(data.bus_limit.sel(bus=TOWN)) == ["free", "at_minimum"] * 2
    assert meanings(data.bus_limit.sel(bus=WELL)) == ["free"] * 4
    assert meanings(data.link_limit.sel(link="station"))[1::2] == ["at_station_limit"] * 2
    assert meanings(data.line_limit) == ["free"] * 2 + ["at_capacity"] * 2
    assert data.line_built.sel(line=LINE).data.tolist() == [0, 50]
    assert data.line_capacity.sel(line=LINE).data.tolist() == [0, 50]
    assert data.cost.sel(cost_kind="investment and other") == pytest.approx(5 * 50 * 3, abs=0.1)
    assert data.cost.sel(cost_kind="other generation") == pytest.approx(5 * 2 * 30 * 100, rel=1e-5)


def test_a_simulation_with_scenarios():
    data = simulated_data()
    assert data.pressure.sel(bus="b", snapshot="day").data == pytest.approx([48, 30])
    assert meanings(data.bus_limit.sel(bus="b", snapshot="day")) == ["free", "below_minimum"]
    assert data.gas_supply == pytest.approx(0.75 * 140 + 0.25 * 400)  # from a bus without a Generator
    assert np.isnan(data.objective) and "price" not in data


def test_results_of_any_shape_join_and_come_apart(tmp_path):
    parts = {"a / plan": planned_data(), "simulated": simulated_data()}
    gg.results(parts).to_netcdf(tmp_path / "all.nc")
    joined = xr.load_dataset(tmp_path / "all.nc")
    assert joined.pressure.dims == ("run", "scenario", "period", "snapshot", "bus")
    assert joined.pressure.sel(
        run="simulated", scenario="mild", period=0, snapshot=1, bus="b"
    ) == pytest.approx(48)
    for run, alone in zip(runs_of(joined), runs_of(parts), strict=True):
        assert (run.name, run.steps, run.scenarios) == (alone.name, alone.steps, alone.scenarios)
        np.testing.assert_array_equal(run.series("pressure", "bus"), alone.series("pressure", "bus"))
        pd.testing.assert_frame_equal(findings.limits(run), findings.limits(alone))
    alike = gg.results({"one": planned_data(), "two": planned_data()})
    assert alike.indexes["snapshot"].equals(hours(2))


def test_runs_on_other_dates_are_joined_by_date():
    whole = planned_data().sel(period=2040, drop=True)
    joined = gg.results({"late": whole.isel(snapshot=[1]), "whole": whole})
    assert joined.indexes["snapshot"].equals(hours(2))
    np.testing.assert_array_equal(joined.demand.sel(bus=TOWN), [[np.nan, DEMAND[3]], DEMAND[2:]])
    assert [len(run.steps) for run in runs_of(joined)] == [1, 2]


def test_a_process_converts_costs_and_is_built_like_a_link():
    n = one_pipe(100.0)
    n.add("Bus", "grid")
    n.add("Load", "lights", bus="grid", p_set=50.0)
    plant = {"rate0": -2.0, "rate1": 1.0, "marginal_cost": 3.0, "capital_cost": 7.0, "p_nom_extendable": True}
    n.add("Process", "plant", bus0="b", bus1="grid", **plant)
    data = gg.results(solve(n))
    assert data.conversion.sel(bus=["b", "grid"]).data.ravel() == pytest.approx([100, -50])
    assert (data.gas_to_power.item(), data.process_built.item()) == pytest.approx((100, 50))
    kinds = ["transport and conversion", "investment and other"]
    assert data.cost.sel(cost_kind=kinds).data == pytest.approx([150, 350], rel=1e-5)
    assert findings.built(one_run(data)).name.tolist() == ["plant"]
    assert json.loads(data.settings.item())["solver_name"] == "highs"


def test_periods_of_different_lengths_and_snapshots_that_were_not_solved(tmp_path):
    times = pd.to_datetime(["2030-01-01", "2030-07-01", "2040-01-01", "2040-07-01"])
    n = one_pipe(140.0, firm=True)
    n.set_snapshots(pd.MultiIndex.from_arrays([times.year, times]))
    gg.simulate(n, n.snapshots[:3])
    gg.results(n).to_netcdf(tmp_path / "result.nc")
    data = xr.load_dataset(tmp_path / "result.nc")
    np.testing.assert_allclose(data.pressure.sel(bus="b"), [[48, 48], [48, np.nan]])
    assert data.timestep.sel(period=2040, snapshot=0) == times[2]
    assert one_run(data).steps == ["2030-01-01", "2030-07-01", "2040-01-01"]


def test_prices_are_those_of_each_scenario():
    n = one_pipe(100.0)
    n.set_scenarios({"dear": 0.2, "cheap": 0.8})
    n.generators.loc[("dear", "well a"), "marginal_cost"] = 30.0
    data = gg.results(solve(n))
    assert data.price.sel(bus="b").data.ravel() == pytest.approx([30, 10], rel=1e-4)
    assert data.cost.sum("cost_kind").data == pytest.approx([3000, 1000], rel=1e-4)


def boosted():
    return one_pipe([380.0, 600.0], hours(2), boost_max=1.3, diameter=300.0, linepack_per_bar=3.0)


def with_stations():
    return one_pipe(500.0, source=(40, 40), boost_max=1.5, stations=3, diameter=300.0, linepack_per_bar=0.0)


CASES = {
    "boost": boosted,
    "stations": with_stations,
    "mesh": lambda: random_mesh(2, 3),
    "twins": lambda: as_twins(two_wells(diameter=300.0, length=20.0)),
    "blend": lambda: one_blend({"methane": 2000.0, "H2": 100.0}, turned=["H2"]),
    "extendable": lambda: extendable_mesh(0, 2, diameter=400.0),
}


@pytest.mark.parametrize("case", CASES)
def test_the_simulation_finds_the_same_velocity_and_power(case):
    n = solve(CASES[case]())
    ours = gg.results(n)
    gg.simulate(n, replay=True, friction="rough")
    compared = ours.keys() & {"velocity", "compressor_power"}
    assert compared
    for name in compared:
        theirs = n.links_t[name]
        assert ours[name].sel(link=theirs.columns.to_numpy()).data == pytest.approx(
            theirs.to_numpy(), rel=2e-3, abs=2e-3
        )


def test_heat_has_temperatures_and_a_balance():
    data = gg.results(solve(loop(heat_transfer=1.0)))
    heat = data.sel(bus=["plant", "town"])
    assert {"at_minimum", "at_maximum"} <= set(meanings(heat.bus_limit))
    assert np.allclose((heat.supply + heat.storage - heat.conversion).sum("bus"), 10)


def test_grouping_by_a_label_keeps_the_runs_apart(caplog):
    runs = {"base": solve(one_pipe(100.0, firm=True)), "cold": solve(one_pipe(200.0, firm=True))}
    joined = gg.results(runs)
    assert joined.supply.groupby(joined.bus_carrier).sum().values.ravel() == pytest.approx([100, 200])
    runs["cold"].generators["bus"] = "b"
    assert "run" in gg.results(runs).generator_bus.dims
    assert "The runs differ in `generator_bus`" in caplog.text
