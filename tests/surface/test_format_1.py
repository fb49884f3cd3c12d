"""Every later release must take the files of format version 1 as they are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.workflow.config import load_config
from tests.surface.fixtures import FOLDER, network

COMPONENTS = ("Bus", "Carrier", "Link", "Line", "Generator", "Load", "Store")


@pytest.mark.parametrize("name", ["network", "result", "simulated", "transition"])
def test_a_network_opens_whole(name):
    """Hold what `gg.read` returns against the arrays in the file."""
    n, compared = network(name), 0
    stored = xr.load_dataset(FOLDER / f"{name}.nc")
    assert n.meta["gasgrid"]["format_version"] == 1
    for c in (n.c[component] for component in COMPONENTS):
        for key in (key for key in stored.data_vars if key.startswith(f"{c.list_name}_")):
            column, values = key.removeprefix(f"{c.list_name}_"), stored[key].to_pandas()
            ours = (
                c.dynamic[column[2:]][values.columns] if values.ndim == 2 else c.static[column][values.index]
            )
            assert pd.DataFrame(ours.to_numpy(object)).equals(pd.DataFrame(values.to_numpy(object))), key
            compared += 1
    assert compared > 30


def test_the_config_and_its_tables_give_the_network():
    config = load_config(FOLDER / "config.yaml")
    n = gg.read(config.data)
    gg.add_rationing(n, config.rationing)
    tidy_columns(n)  # as `gg.write` does
    assert config.options("linear")["points"] == [[60, 55], [60, 30]]
    # Its size is derived, and that release took a constant Z for hydrogen.
    size = network("network").links.p_nom["hydrogen"]
    assert n.links.p_nom["hydrogen"] == pytest.approx(size, rel=0.01)
    n.links.loc["hydrogen", ["p_nom", *n.links.columns.intersection([DERIVED_CAPACITY])]] = size
    for component in COMPONENTS:
        ours, stored = n.c[component], network("network").c[component]
        pd.testing.assert_frame_equal(ours.static[stored.static.columns], stored.static, check_dtype=False)
    np.testing.assert_array_equal(n.loads_t.p_set, network("network").loads_t.p_set[n.loads_t.p_set.columns])


@pytest.mark.parametrize("name", ["network", "result", "simulated"])
def test_it_solves_to_the_stored_result(name):
    n, stored = network(name).copy(), network("result")
    options = load_config(FOLDER / "config.yaml").options("base")
    assert gg.optimize(n, multi_investment_periods=True, **options) == ("ok", "optimal")
    assert n.objective == pytest.approx(stored.objective, rel=1e-4)
    assert gg.plan(n)[["name", "period"]].to_numpy().tolist() == [["new", 2040]]
    assert set(n.stores.index) == set(stored.stores.index)
    assert {"Bus-pressure", "Link-linepack", "Link-boost"} <= set(n.model.variables)


def test_the_result_holds_and_gives_the_stored_dataset():
    data, stored = gg.results(network("result")), xr.load_dataset(FOLDER / "dataset.nc")
    assert data.check_ok.all() and set(stored.rule.data) <= set(data.rule.data)
    kept = [name for name in stored if not name.startswith("check_") and name != "notes"]
    xr.testing.assert_allclose(data[kept], stored[kept], rtol=1e-9, atol=1e-9)


def test_the_stored_dataset_reports(tmp_path):
    stored = xr.load_dataset(FOLDER / "dataset.nc")
    gg.write_report(stored, tmp_path / "report.html")
    gg.write_summary(stored, tmp_path / "summary.csv")
    assert f"{network('result').objective:,.0f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "summary.csv").objective[0] == pytest.approx(network("result").objective)


def test_the_simulation_and_the_transition_hold():
    assert gg.check(network("simulated"))
    plan = gg.Transition(network("transition"))
    assert plan.years.discounted_cost.sum() == pytest.approx(plan.summary.objective)
    assert plan.pipes.decision.tolist() == ["shrunk", "closed"] and plan.plants.connected.all()


def test_all_results_report_side_by_side(tmp_path):
    data = gg.results({name: network(name) for name in ("result", "simulated", "transition")})
    assert data.study.data.tolist() == ["optimisation", "simulation", "transition"]
    assert (data.check_ok.fillna(1) == 1).all()
    gg.write_report(data, tmp_path / "report.html")
    assert "transition" in (tmp_path / "report.html").read_text(encoding="utf-8")
