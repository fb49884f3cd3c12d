"""Linepack step by step, and the replay of solved networks."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from tests.eur.standins import one_pipeline
from tests.model.gas.test_blends import blended_mesh
from tests.networks import gas_network, hours, one_pipe, random_mesh, solve, supply
from tests.simulation_grids import grid


def replays_itself(n, **options):
    before = {"pressure": n.buses_t.pressure.copy(), "linepack": n.links_t.linepack.copy()}
    result = gg.simulate(n, **options)
    assert abs(n.buses_t.pressure - before["pressure"]).max(axis=None) < 0.01
    assert n.links_t.linepack[before["linepack"].columns].to_numpy() == pytest.approx(
        before["linepack"].to_numpy(), rel=1e-4
    )
    assert result.ok, result
    assert gg.check(n), gg.check(n)


def test_linepack_steps_from_its_initial_level():
    pipe = {"weymouth": 10.0, "linepack_per_bar": 40.0, "linepack_initial": 1900.0}
    n = grid({"a": 50.0}, {"pipe": ("a", "b", pipe)}, {"b": [300.0, 450.0, 100.0]}, hours(3))
    n.snapshot_weightings["stores"] = [1.0, 0.5, 2.0]
    gg.simulate(n)
    level = 1900.0
    for time, load, step in zip(n.snapshots, (300, 450, 100), (1, 0.5, 2), strict=True):

        def surplus(p, level=level, load=load, step=step):
            return 10 * np.sqrt(2500 - p**2) - (20 * (50 + p) - level) / step / 2 - load

        pressure = brentq(surplus, 1, 50)
        level = 20 * (50 + pressure)
        assert n.buses_t.pressure.at[time, "b"] == pytest.approx(pressure)
        assert n.links_t.linepack.at[time, "pipe"] == pytest.approx(level)
    released = n.stores_t.p.sum(axis=1)
    assert (n.buses_t.supply.a + released).tolist() == pytest.approx([300, 450, 100])
    assert gg.check(n)
    gg.simulate(n, linepack=False)
    assert n.buses_t.pressure.b.tolist() == pytest.approx(np.sqrt(2500 - np.array([30, 45, 10]) ** 2))
    assert not n.stores_t.p.any(axis=None)


@pytest.mark.parametrize("kept", [1, 4])
def test_a_collapse_keeps_the_hours_before(kept, tmp_path):
    """A pipe without supply gives 100 MWh an hour, and has 60 left after the last good one."""
    pipe = {"weymouth": 100.0, "linepack_per_bar": 10.0, "linepack_initial": 100.0 * kept + 60}
    n = grid({}, {"pipe": ("a", "b", pipe)}, {"b": [100.0] * 6}, hours(6))
    gg.write(n, tmp_path / "grid.nc")
    with pytest.raises(gg.InputError, match=rf"Bus 'b'.*0{kept}:00(.|\n)*the {kept} snapshots before"):
        gg.simulate(n)
    done = CliRunner().invoke(app, ["simulate", str(tmp_path / "grid.nc"), "-o", str(tmp_path / "out.nc")])
    assert isinstance(done.exception, gg.InputError)
    for each in (n, gg.read(tmp_path / "out.nc")):
        assert each.links_t.linepack["pipe"].dropna().tolist() == pytest.approx(
            60 + 100 * np.arange(kept)[::-1]
        )
        assert each.meta["gasgrid"]["condition"] == "collapsed"
        assert gg.check(each)


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_result_replays_itself(seed, tmp_path):
    n = random_mesh(seed, 4)
    n.links.loc["p0", "boost_max"] = 1.2
    if seed % 2:
        n.links.loc["p1", "linepack_initial"] = n.links.linepack_per_bar["p1"] * 50
    n.loads["rationing_price"] = 500.0
    gg.write(solve(n, linepack=seed != 2), tmp_path / "result.nc")
    n = gg.read(tmp_path / "result.nc")
    n.links_t["linepack"] = n.links_t.get("linepack", pd.DataFrame(index=n.snapshots))
    replays_itself(n)
    replays_itself(n, snapshots=n.snapshots[2:])
    gg.write(n, tmp_path / "replay.nc")
    assert gg.check(gg.read(tmp_path / "replay.nc"))


def test_an_exact_result_on_pypsa_eurs_pipelines_replays_itself_and_a_changed_one_keeps_its_start(caplog):
    n = one_pipeline(600, 20000, [20000.0, 9000.0, 0.0])
    gg.add_gas_physics(n)
    n.add("Bus", ["works", "town"], carrier="gas", pressure_min=[90.0, 4.0], pressure_max=[100.0, 5.0])
    n.add("Load", ["works", "town"], bus=["works", "town"], p_set=100.0)
    gg.add_compressors(n, "compressor", "B gas", "works", 2.0, fuel=0.01)
    n.add("Link", "regulator", bus0="B gas", bus1="town", gas_role="regulator", p_nom=1e3)
    replays_itself(solve(n))
    assert "changed since" not in caplog.text
    before = (n.links_t.linepack.sum(axis=1) + n.stores_t.p.sum(axis=1)).iloc[0]
    n.links["diameter"] *= 1.5
    n.loads_t.p_set["B gas"] *= 1.1
    n.generators.loc["B gas", "p_set"] = 5.0
    gg.simulate(n)
    assert (n.links_t.linepack.sum(axis=1) + n.stores_t.p.sum(axis=1)).iloc[0] == pytest.approx(2.25 * before)
    assert "Loads 'B gas' changed since" in caplog.text and "runs 'B gas' as they were solved" in caplog.text


def test_a_meshed_blend_replays_itself_if_it_is_the_same_everywhere():
    n = blended_mesh(0)
    n.remove("Link", ["station", "station H2"])
    n.remove("Load", n.loads.index)
    n.remove("Generator", n.generators.index)
    n.links.loc[n.links.index.str.endswith("H2"), "volume_share_max"] = 0.10001
    energies = np.array([400, 400 / 9 * 2.016 * 33.33 / (17.28 * 13.24)])
    n.add("Generator", ["n0", "n0 H2"], bus=["n0", "n0 H2"], p_nom=1e4, marginal_cost=10)
    for bus in ("n3", "n4", "n5"):
        n.add("Load", [bus, f"{bus} H2"], bus=[bus, f"{bus} H2"], p_set=energies)
    solved = solve(n).buses_t.pressure.copy()
    gg.simulate(n)
    assert abs(n.buses_t.pressure - solved).max(axis=None) < 0.01 < np.ptp(solved.to_numpy()) / 100


@pytest.mark.parametrize("case", ["gas-48", "coupled-24h-congested"])
def test_reference_cases_replay_themselves(reference, case):
    replays_itself(solve(gg.read(reference / "cases" / f"{case}.nc")))


def test_a_plan_replays_with_what_it_built_in_each_period():
    n = one_pipe(snapshots=hours(2), linepack_per_bar=5.0, firm=True, load=0.0)
    n.investment_periods = [2030, 2040]
    n.loads_t.p_set["load b"] = [300.0, 350.0, 700.0, 600.0]
    size = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1e3, "build_year": 2030}
    gg.add_pipes(
        n, ["cheap", "dear"], "a", "b", weymouth=10.0, linepack_per_bar=5.0, capital_cost=[1, 9], **size
    )
    replays_itself(solve(n, multi_investment_periods=True))
    assert n.links_t.p0.cheap.abs().gt(1).tolist() == [False, False, True, True]
    assert not n.links_t.p0.dear.any()


def test_a_taylor_result_shows_its_real_pressures():
    n = solve(one_pipe(200.0), method="taylor")
    gg.simulate(n)
    assert n.buses_t.pressure.b.item() == pytest.approx(np.sqrt(2500 - 400))
    n.buses.loc["a", ["pressure_min", "pressure_max"]] = [30.0, 52.0]
    del n.buses_t["pressure"]
    gg.simulate(n)
    assert n.buses_t.pressure.b.item() == pytest.approx(48)


def test_a_plain_result_is_anchored_as_high_as_its_limits_allow():
    n = gas_network({"a": (30, 70), "b": (30, 50), "c": (30, 60), "d": (45, 60)}, hours(2))
    gg.add_pipes(n, ["ab", "cd"], ["a", "c"], ["b", "d"], weymouth=10.0, p_nom=1e3)
    gg.add_compressors(n, "bc", "b", "c", 1.5, p_nom=1e3)
    supply(n, "a")
    n.add("Load", "d", bus="d", p_set=[360.0, 480.0])
    n.buses.loc["a", "pressure_min"] = 70.0
    gg.simulate(n)  # its pressures must not be taken for those of the solve
    n.buses.loc["a", "pressure_min"] = 30.0
    n.optimize(include_objective_constant=False)
    result = gg.simulate(n)
    expected = [[np.hypot(50, 36), 50, 60, 48], [np.hypot(50, 48), 50, 60, 36]]
    assert n.buses_t.pressure.to_numpy() == pytest.approx(np.array(expected))
    assert result.violations[["name", "limit", "snapshot"]].to_numpy().tolist() == [
        ["d", "pressure_min", n.snapshots[1]]
    ]
    n.links.loc["cd", "weymouth"] = 7.0
    with pytest.raises(gg.InputError, match=r"Bus 'd'.*2030-01-14 01:00.*negative pressure"):
        gg.simulate(n)


def test_scenarios_and_periods_are_simulated_each_with_its_own_grid():
    n = grid({"a": 50.0}, {name: ("a", "b", {"weymouth": 10.0}) for name in ("old", "new")}, {"b": 300.0})
    n.investment_periods = [2030, 2040]
    n.links["build_year"] = [2000, 2040]
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    n.loads.loc[("cold", "b"), "p_set"] = 400.0
    n.buses.loc[("cold", "b"), "pressure_min"] = 35.0
    result = gg.simulate(n)
    for scenario, drives in {"mild": (30, 15), "cold": (40, 20)}.items():
        assert n.buses_t.pressure[scenario, "b"].tolist() == pytest.approx(np.sqrt(2500 - np.square(drives)))
    assert result.violations[["scenario", "snapshot"]].to_numpy().tolist() == [["cold", (2030, "now")]]
    assert gg.check(n).table.query("not ok").index.tolist() == ["pressure limits"]
