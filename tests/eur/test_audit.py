"""`audit`, against hand calculations."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from tests.eur.standins import (
    from_scigrid,
    one_pipeline,
    pipelines,
    regions,
    small,
    solve_in_place,
    solve_network,
)
from tests.real_gases import shaft_power

UNAIDED = 253.5 * np.sqrt(0.25 * (80**2 - 40**2))
"""The MW that 400 km of 900 mm carry without a compressor."""


def plain(n):
    assert n.optimize(include_objective_constant=False)[0] == "ok"
    return n


@pytest.fixture(scope="module")
def solved():
    return plain(one_pipeline(400, 11250, demand=[5000.0, 11250.0]))


def test_the_command_says_where_flows_cannot_happen_and_what_that_costs(solved, tmp_path):
    solved.export_to_netcdf(tmp_path / "solved.nc")
    options = ["--spacing", "inf", "--no-linepack", "--start", "2013-01-14 01", "-o", str(tmp_path / "out")]
    done = CliRunner().invoke(app, ["audit", str(tmp_path / "solved.nc"), *options])
    assert done.exit_code == 3, done.output
    assert "No: the gas flows cannot happen" in done.output
    assert "pressure_min is reached at 'B gas'" in done.output
    missing = 11250 - UNAIDED
    buses = pd.read_csv(tmp_path / "out/buses.csv", index_col="bus")
    assert buses[["shortfall", "surplus"]].to_numpy() == pytest.approx(
        missing * np.eye(2), rel=1e-3, abs=0.01
    )
    summary = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    assert summary.extra_cost == pytest.approx(missing * (45 - 20 - 0.004 * 50), rel=1e-3)
    assert summary.shed == pytest.approx(0, abs=1e-3)
    assert gg.check(gg.read(tmp_path / "out/network.nc")).ok


def test_the_default_stations_carry_it_and_the_network_is_not_changed(solved):
    found = gg.audit(solved, compression="fixed")
    assert found
    assert found.pipes.empty
    assert found.extra_cost == pytest.approx(0, abs=1)
    assert not found.notes
    assert "gas_role" not in solved.links


@pytest.mark.parametrize("cost_method", ["exact", "corridor"])
def test_compression_by_load_takes_the_place_of_the_fixed_share(cost_method):
    """The corridor model bills four stations. A well that feeds at 80 bar spares one of them."""
    found = gg.audit(plain(one_pipeline(400, 11250)), cost_method=cost_method)
    each = shaft_power("gas", 11250, np.sqrt(80**2 - (11250 / 253.5) ** 2), 80, 0.88)
    count, taken, billed = (3, 2e-3, 2e-3) if cost_method == "exact" else (4, 0.01, 0.1)
    assert found.summary.compression == pytest.approx(count * each, rel=taken)
    assert 45 + found.extra_cost / 50 == pytest.approx(count * each, rel=billed)
    assert ("corridor model's" in str(found)) == (cost_method == "corridor")


def test_drives_that_lack_power_are_named_as_the_cause():
    n = one_pipeline(400, 11250)
    n.links["efficiency2"] /= 4
    n.generators.loc["A", "p_nom"] = 11.25
    n.remove("Generator", "B gas")
    found = gg.audit(plain(n))
    assert found.feasible
    assert found.summary.compression == pytest.approx(11.25, rel=1e-3)
    assert found.summary.shed > 1000
    assert "drives lack the power" in str(found)


def test_a_free_pipeline_of_any_size_does_not_hide_the_others():
    """An interior point leaves a size that costs nothing far above its need."""
    n = regions("ABC")
    pipelines(
        n,
        "H2 pipeline",
        "AB",
        "BC",
        length=80,
        p_nom_extendable=True,
        p_nom_min=[1e10, 0],
        capital_cost=[0, 1],
    )
    n.add("Generator", "electrolysis", bus="A H2", p_nom=1e4, marginal_cost=60)
    n.add("Load", "steel", bus="C H2", p_set=3000)
    assert gg.audit(plain(n), cost=False).feasible


def test_windows_add_up_to_the_whole():
    n = plain(one_pipeline(400, 11250, demand=[5000.0, 11250.0, 10000.0, 3000.0, 9000.0]))
    found = gg.audit(n, spacing=np.inf, linepack=False, window=2)
    missing = 11250 + 10000 + 9000 - 3 * UNAIDED
    assert found.feasible is False
    assert found.buses.shortfall["B gas"] == pytest.approx(missing, rel=2e-3)
    assert found.buses.snapshot["B gas"] == n.snapshots[1]
    assert found.summary.solved_cost == pytest.approx(n.objective)
    assert found.extra_cost == pytest.approx(missing * 24.8, rel=2e-3)


@pytest.mark.parametrize("method", ["corridor", "taylor"])
def test_linepack_that_swings_across_windows_gives_no_false_no(method, monkeypatch, tmp_path):
    monkeypatch.setattr("gasgrid_pypsa.strategy.AUDIT_WINDOW_EQUATIONS", 1)
    monkeypatch.setattr("gasgrid_pypsa.strategy.AUDIT_WINDOW_SNAPSHOTS", 2)
    n = one_pipeline(300, 11250, demand=[4000.0, 4000.0, 8000.0, 8000.0])
    n.generators.loc["A gas", "p_nom"] = 6000.0
    n = solve_network(n, tmp_path / "solved.nc", {"gas_physics": {"method": method}})
    assert np.ptp(n.links_t.linepack.iloc[:, 0]) == pytest.approx(4000)
    found = gg.audit(n, cost=False)
    assert found.feasible
    assert ("each of 2 windows" in str(found)) == (method == "corridor")


def test_the_plan_for_europe_passes(reference):
    n = gg.read(reference / "cases" / "eur-europe-20-day.nc")
    assert solve_in_place(n, solver="ipm") == ("ok", "optimal")
    assert gg.check(n), gg.check(n)
    assert gg.audit(n, cost=False).feasible


def test_a_loop_takes_other_routes():
    n = regions("ABC")
    pipelines(n, "gas pipeline", "AAC", "BCB", length=50, p_nom=11250, transport_cost=0.1)
    n.add("Generator", "well", bus="A gas", p_nom=1e4, marginal_cost=20)
    n.add("Load", "town", bus="B gas", p_set=6000)
    n.links["marginal_cost"], n.links["p_min_pu"] = n.links.pop("transport_cost"), 0.0
    found = gg.audit(plain(n), spacing=np.inf)
    detour = 6000 / (1 + 2**0.5)  # twice the length carries 1/√2 of the direct pipe's flow
    assert found.feasible
    assert "other routes" in str(found)
    assert found.pipes.physical["gas pipeline A <-> C"] == pytest.approx(detour, rel=1e-4)
    assert found.extra_cost == pytest.approx(0.1 * detour, rel=1e-3)


def test_gas_that_no_dispatch_can_carry_is_shed_at_its_price():
    n = one_pipeline(400, 11250)
    n.remove("Generator", "B gas")
    found = gg.audit(plain(n), spacing=np.inf, shedding_price=500)
    assert found.summary.shed == pytest.approx(11250 - UNAIDED, rel=1e-3)
    assert found.extra_cost == pytest.approx((11250 - UNAIDED) * (500 - 20.2), rel=1e-3)


@pytest.mark.parametrize("hook", [False, True])
@pytest.mark.parametrize("part", [None, slice("2013-01-14 03", "2013-01-14 06")], ids=["all", "part"])
def test_the_limit_on_co2_and_the_capacities_are_kept(tmp_path, hook, part):
    n = solve_network(small(), tmp_path / "solved.nc", hook=hook)
    assert n.global_constraints.mu.item() < -1
    found = gg.audit(n, part)
    assert found.summary.max_pressure_error < 0.01
    assert gg.check(found.network).ok
    last = found.network.snapshots[-1]
    assert found.network.stores_t.e["co2 atmosphere"][last] <= n.stores_t.e["co2 atmosphere"][last] + 0.01
    assert found.network.links.p_nom_opt.to_numpy() == pytest.approx(n.links.p_nom_opt.to_numpy(), abs=0.2)
    assert found.feasible
    assert not any("file lacks" in note for note in found.notes)


def test_a_part_of_the_year_gets_its_share_of_storage_and_annual_limits():
    n = one_pipeline(50, 11250, demand=[1000.0, 3000.0, 2000.0])
    n.generators.loc["A gas", ["p_nom", "e_sum_max"]] = 1500.0, 4400.0
    n.add("Store", "cavern", bus="B gas", e_nom=400, e_cyclic=True, carrier="gas")
    plain(n)
    found = gg.audit(n, n.snapshots[1:], linepack=False, compression="fixed")
    costs = n.generators_t.p.iloc[1:].sum() @ n.generators.marginal_cost
    assert found.summary.solved_cost == pytest.approx(costs)
    assert found.extra_cost == pytest.approx(0, abs=0.1)


def test_a_constraint_that_the_file_lacks_is_noticed_and_can_be_given():
    def quota(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="A gas") <= 1000, name="quota")

    n = one_pipeline(50, 5000)
    n.optimize(extra_functionality=quota, include_objective_constant=False)
    found = gg.audit(n, compression="fixed")
    assert "which the file lacks" in str(found)
    assert found.summary.solved_cost == pytest.approx(n.objective)
    assert found.extra_cost == pytest.approx(-4000 * (45 - 20.025), rel=1e-6)
    assert not gg.audit(n, extra_functionality=quota).notes


def test_investment_periods_are_weighted():
    n = one_pipeline(400, 11250)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 5.0]
    n.optimize(multi_investment_periods=True, include_objective_constant=False)
    found = gg.audit(n, spacing=np.inf)
    assert found.summary.solved_cost == pytest.approx(n.objective)
    assert found.extra_cost == pytest.approx(15 * (11250 - UNAIDED) * 24.8, rel=1e-3)
    assert gg.audit(n, slice("2040", None), spacing=np.inf).extra_cost == pytest.approx(found.extra_cost / 3)


def test_a_stand_in_from_scigrid_gas(reference, tmp_path):
    grid = gg.read(reference / "data/scigrid-gas.zip", clusters=20, demand=2e5)
    n = solve_network(from_scigrid(grid, hours=2), tmp_path / "solved.nc", hook=False)
    assert gg.audit(n, cost=False).feasible
    found = gg.audit(n, spacing=np.inf)
    assert not found.feasible
    assert found.extra_cost > 0
    assert gg.check(found.network).ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snapshots": slice("2014", None)}, "there is none at '2014'"),
        ({"snapshots": slice("2013-01-14 01", "2013-01-14 00")}, "is after the end"),
        ({"method": "taylor"}, "with the exact law"),
        ({"cost_method": "taylor"}, "auto, exact, corridor"),
        ({"cost": False, "cost_method": "exact"}, "no effect"),
        ({"window": 1}, "2 snapshots or more"),
        ({"shedding_price": 0}, "above 0"),
        ({"cost": False, "extra_functionality": print}, "no effect"),
    ],
)
def test_wrong_options_are_refused(solved, options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.audit(solved, **options)


def test_a_network_without_a_result_is_refused():
    with pytest.raises(gg.InputError, match="solve it first"):
        gg.audit(regions("A"))
