"""The file for `custom_extra_functionality`, called as PyPSA-Eur calls it."""

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from tests.eur.standins import (
    one_pipeline,
    own_constraints,
    pipelines,
    regions,
    small,
    solve_in_place,
    solve_network,
)
from tests.real_gases import shaft_power

FIXED = {"compression": "fixed"}
SEMANTICS = ["legacy", "v1"] if hasattr(linopy.config, "LinopySemanticsWarning") else [None]


def peaky():
    """Only linepack lets the steady, cheap supply meet the peak."""
    n = one_pipeline(300, 11250, demand=[4000.0, 8000.0])
    n.generators.loc["A gas", "p_nom"] = 6000.0
    return n


def hook(n, snapshots, **options):
    gg.eur_hook(n, {"gas_physics": FIXED | options})


def prepared_cost(n, method):
    """The cost where `prepare` comes in time."""
    n.links["marginal_cost"] += 0.01
    gg.add_gas_physics(n, compression="load" if method == "corridor" else "fixed")
    gg.optimize(n, method=method, extra_functionality=own_constraints, include_objective_constant=False)
    return n.objective


@pytest.mark.parametrize("method", ["corridor", "taylor"])
def test_the_saved_result_has_linepack_and_states_its_error(tmp_path, method):
    n = peaky()
    pipelines(n, "CO2 pipeline", "A", "B", length=50, p_nom=100)
    n.add("Load", ["source", "sink"], bus=["B co2 stored", "A co2 stored"], p_set=[-100, 100])
    n.buses["location"] = n.buses.location.mask(n.buses.carrier == "co2 stored", "")
    saved = solve_network(n, tmp_path / "solved.nc", {"gas_physics": FIXED | {"method": method}})
    assert "post_processing" not in vars(n.optimize)
    # 12,000 MWh at 20, with 0.3 % of power at 50 and the noise, which the CO2 pays against its Link too.
    assert saved.objective == pytest.approx(12000 * (20 + 0.15 + 0.01) + 200 * 0.01)
    assert "remainder" not in gg.plan(saved, all_assets=True).kind.tolist()
    assert saved.stores_t.p.sum(axis=1).abs().tolist() == pytest.approx([2000, 2000])
    assert (saved.buses_t.p.abs() < 1e-4).all(axis=None)
    assert np.ptp(saved.links_t.linepack["gas pipeline A <-> B"]) == pytest.approx(2000)
    failed = gg.check(saved).table.query("~ok")
    assert set(failed.index) <= ({"pipe law", "linepack"} if method == "taylor" else set())
    error = gg.check(saved).table.worst["pipe law"]
    assert saved.meta["gasgrid"]["max_pressure_error"] == pytest.approx(error, abs=1e-9)
    assert saved.links_t.pressure_error.max(axis=None) == pytest.approx(error, abs=1e-9)
    assert saved.meta["gasgrid"]["result_kind"] == ("lower bound" if method == "taylor" else "feasible")


@pytest.mark.parametrize(
    ("semantics", "method"), [*((each, "corridor") for each in SEMANTICS), (None, "taylor")]
)
def test_it_costs_what_a_prepared_model_does(tmp_path, semantics, method, caplog):
    with linopy.options:
        if semantics:
            linopy.options["semantics"] = semantics
        saved = solve_network(small(), tmp_path / "solved.nc", {"gas_physics": {"method": method}})
        assert saved.objective == pytest.approx(prepared_cost(small(), method), rel=1e-7)
    assert ("Storage will be undersized" in caplog.text) == (method == "taylor")
    balance = saved.statistics.energy_balance(bus_carrier=["gas", "H2"], groupby_time=False, round=9)
    assert balance.groupby("bus_carrier").sum().abs().max(axis=None) < 1e-3


def test_it_can_run_again_with_stores_of_an_earlier_horizon(tmp_path):
    n = peaky()
    pipelines(n, "H2 pipeline", "A", "B", length=100, p_nom=100)
    first = solve_network(n, tmp_path / "2030.nc")
    cost = first.objective
    first.remove("Link", "H2 pipeline A <-> B")
    first.links["marginal_cost"] = 0.0
    second = solve_network(first, tmp_path / "2040.nc")
    assert second.objective == pytest.approx(cost)
    assert (
        set(second.stores_t.p)
        <= set(second.stores.index)
        == {f"gas pipeline A <-> B linepack {k}" for k in "01"}
    )
    assert gg.check(second), gg.check(second)


def test_compression_by_load_is_counted_once(tmp_path):
    saved = solve_network(one_pipeline(400, 11250), tmp_path / "solved.nc")
    needed = 4 * shaft_power("gas", 11250, np.sqrt(80**2 - (11250 / 253.5) ** 2), 80, 0.88)
    drawn = saved.generators_t.p.A.item()
    assert saved.links_t.compressor_power.sum(axis=None) == pytest.approx(needed, rel=0.01)
    assert needed <= drawn <= 1.1 * needed
    assert saved.objective == pytest.approx(11250 * 20.01 + 50 * drawn)
    assert saved.meta["gasgrid"]["method"] == "corridor"


def test_noise_on_a_two_way_pipeline_is_paid_in_every_horizon(tmp_path):
    n = regions("AB")
    pipelines(n, "CO2 pipeline", "A", "B", "-2030", length=200, p_nom=400)
    n.add("Load", ["source", "sink"], bus=["B co2 stored", "A co2 stored"], p_set=[-100, 100])
    n.buses["location"], n.links["reversed"] = "", False
    for horizon in (1, 2, 3):
        n = solve_network(n, tmp_path / f"{horizon}.nc")
        assert n.objective == pytest.approx(100 * 0.01 * horizon)


def test_a_pipeline_with_no_cost_is_no_free_storage(tmp_path):
    n = one_pipeline(300, 0.0, demand=[4000.0, 8000.0], p_nom_extendable=True)
    n.generators.loc["A gas", "p_nom"] = 6000.0
    saved = solve_network(n, tmp_path / "solved.nc")
    assert saved.generators_t.p["B gas"].tolist() == pytest.approx([0, 2000])


def test_a_grid_that_is_no_corridor_is_refused_or_falls_back_aloud(tmp_path, caplog):
    with pytest.raises(gg.InputError, match="use method 'exact'"):
        solve_in_place(refused := small(), {"gas_physics": {"method": "corridor", "spacing": np.inf}})
    assert "gas_role" not in refused.links
    saved = solve_network(small(), tmp_path / "solved.nc", {"gas_physics": {"spacing": np.inf}})
    assert saved.meta["gasgrid"]["method"] == "taylor"
    assert "will not obey the physics" in caplog.text


@pytest.mark.parametrize("kind", ["periods", "scenarios", "rolling", "meshed"])
def test_other_shapes_of_model_keep_their_balances(kind):
    n, options = peaky(), {"extra_functionality": hook, "include_objective_constant": False}
    if kind == "periods":
        n.investment_periods = [2030, 2040]
    if kind == "scenarios":
        n.set_scenarios({"one": 0.5, "two": 0.5})
    if kind == "meshed":
        n.add("Generator", np.arange(40), bus="B gas", p_nom=1, marginal_cost=99)
    if kind == "rolling":
        n = one_pipeline(300, 11250, demand=[4000.0, 8000.0] * 2)
        n.optimize.optimize_with_rolling_horizon(horizon=2, **options)
    else:
        n.optimize(multi_investment_periods=n.has_periods, **options)
        assert n.objective == pytest.approx(12000 * 20.15 * max(len(n.periods), 1))
    assert gg.check(n), gg.check(n)


def test_settings_are_honoured_and_a_network_without_pipelines_is_left_alone(tmp_path, caplog):
    config = {"gas_physics": FIXED | {"linepack": False, "spacing": 150}}
    saved = solve_network(peaky(), tmp_path / "a.nc", config)
    assert saved.objective == pytest.approx(10000 * 20.16 + 2000 * 45)
    assert saved.links.stations.max() == 2
    n = regions("A")
    n.add("Generator", "coal", bus="A", p_nom=1, marginal_cost=1)
    n.optimize(extra_functionality=hook, include_objective_constant=False)
    assert "no gas physics" in caplog.text


def test_it_is_an_extra_functionality_and_names_keys_that_are_astray(caplog):
    (n := peaky()).optimize(extra_functionality=gg.eur_hook, include_objective_constant=False)
    assert n.meta["gasgrid"]["method"] == "corridor"
    solve_in_place(peaky(), {"velocity_max": 10})
    assert "'velocity_max' have no effect" in caplog.text
    with pytest.raises(gg.InputError, match="solved with a drive_bus"):
        gg.audit(n, compression="fixed")


def test_what_needs_preparing_is_refused():
    n = peaky()
    n.loads["rationing_price"] = pd.Series(100.0, n.loads.index)
    with pytest.raises(gg.InputError, match=r"'B gas rationing' need `gg.prepare"):
        n.optimize(extra_functionality=hook, include_objective_constant=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact"}, "since PyPSA-Eur solves"),
        ({"spaceing": 1}, "did you mean 'spacing'"),
        (True, "keys"),
    ],
)
def test_a_wrong_config_is_refused(options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.eur_hook(pypsa.Network(), {"gas_physics": options})


def test_the_command_names_a_file_that_is_named_like_its_function():
    path = CliRunner().invoke(app, ["eur-hook"]).output.strip()
    assert path.endswith("custom_extra_functionality.py")
    with open(path, encoding="utf-8") as file:  # noqa: PTH123
        assert "def custom_extra_functionality(n: Any, snapshots: Any, snakemake: Any)" in file.read()
