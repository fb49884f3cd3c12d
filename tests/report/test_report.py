import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.dataset.run import one_run
from gasgrid_pypsa.cli import app
from gasgrid_pypsa.report.map_data import map_data
from gasgrid_pypsa.report.words import answer, money
from tests.eur.standins import one_pipeline
from tests.networks import one_pipe, solve
from tests.report.cases import LINE, PIPE, PLAN, TOWN, planned, planned_data, simulated_data, stretched


def said(result):
    return {statement.topic: statement.text for statement in answer(one_run(result))}


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_the_answer_in_words():
    words = said(planned_data())
    assert f"The cost is {planned().objective / 1e6:.4g} million." in words["Cost"]
    assert words["Time covered"].startswith("Totals stand for 40 weighted hours: 4 snapshots in the periods")
    assert words["Tightest bus"] == f"“{TOWN}”, 0 bar above its minimum of 30 bar, at 14 Jan 01:00 in 2040."
    assert words["Physics"].startswith("The physics holds")
    assert f"Gas bus at minimum pressure: “{TOWN}” (in 2 of 4 snapshots)." in words["What binds"]
    assert "(50 MW, in 2040)" in words["What is built"]
    rationed = 10 * planned().generators_t.p["homes rationing"].sum()
    assert f"{rationed / 1000:.4g} GWh of methane" in words["Not served"]
    words = said(simulated_data())
    assert "Not kept: pressure limits, by up to 10 bar" in words["Physics"]
    assert "below minimum pressure: “b”" in words["What binds"]
    assert (
        words["Tightest bus"] == '“b”, 10 bar below its minimum of 40 bar, at day in scenario cold / "dry".'
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1400.4, "1,400"),
        (194_166.5, "194,200"),
        (999_960.0, "1 million"),
        (-23_512_345_678.0, "-23.51 billion"),
    ],
)
def test_money_is_rounded(value, text):
    assert money(value, "EUR") == f"{text} EUR"


def test_a_lower_bound_is_rounded_down():
    data = planned_data().assign(objective=2e6, lower_bound=1_999_000.0 - 100, gap=5.5e-4)
    assert "No solution costs less than 1.998 million" in said(data)["Cost"]


def test_one_currency_is_named(tmp_path):
    data, path = simulated_data().assign_attrs(currency="CHF"), tmp_path / "report.html"
    for results, currency in ((data, "EUR"), ({"a": data, "b": data.assign_attrs(currency="EUR")}, None)):
        with pytest.raises(gg.InputError, match="expected one currency"):
            gg.write_report(results, path, currency=currency)
    with pytest.raises(gg.InputError, match="expected a name such as"):
        gg.write_report(data, path, currency=" ")
    assert "Costs are in CHF" in said(planned_data().assign_attrs(currency="CHF"))["Time covered"]


def test_a_result_that_was_tampered_with_does_not_hold():
    n = planned()
    pressure = n.buses_t.pressure.copy()
    try:
        n.buses_t.pressure[TOWN] += 5
        assert "does not hold: pipe law" in said(n)["Physics"]
    finally:
        n.buses_t.pressure = pressure


@pytest.mark.parametrize(
    ("options", "cost", "physics"),
    [
        ({"method": "transport"}, "ignores pressures", "not modelled"),
        ({"method": "taylor", "points": [[50, 49]]}, "only a lower bound", "does not hold"),
    ],
)
def test_a_method_without_the_physics_says_so(options, cost, physics, tmp_path):
    data = gg.results(solve(one_pipe(), **options))
    gg.write_report(data, tmp_path / "report.html")
    assert cost in said(data)["Cost"]
    assert physics in said(data)["Physics"]


def test_the_words_give_the_pressure_that_a_pipe_lacks():
    data = planned_data().copy(deep=True)
    data["check_ok"].loc["pipe law"], data["check_worst"].loc["pipe law"] = 0, 803.0
    data["pressure_mismatch"].loc[{"period": 2040, "link": PIPE}] = [38.0, 2.0]
    assert f"pipe law, by up to 38 bar ({PIPE}, 14 Jan 00:00 in 2040)" in said(data)["Physics"]


def test_a_report_of_datasets_needs_no_pypsa():
    code = "import sys, gasgrid_pypsa.report.page; sys.exit('pypsa' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", code]).returncode


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """One result is a network, and the other a Dataset."""
    folder = tmp_path_factory.mktemp("report")
    gg.write(planned(), folder / f"{PLAN}.nc")
    simulated_data().to_netcdf(folder / "simulated.nc")
    files = [folder / f"{PLAN}.nc", folder / "simulated.nc"]
    options = ["-o", folder / "report.html", "--summary", folder / "summary.xlsx", "--currency", "EUR"]
    assert report(*files, *options).exit_code == 0
    assert "million EUR for 40 weighted hours" in (folder / "report.html").read_text(encoding="utf-8")
    return folder


def test_spreadsheets_hold_names_as_text(written):
    book = openpyxl.load_workbook(written / "summary.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert {PLAN, TOWN, LINE.replace("\x0b", " ")} <= {cell.value for cell in cells}
    summary = pd.read_excel(written / "summary.xlsx", index_col="run")
    assert summary["objective [currency]"][PLAN] == pytest.approx(planned().objective)
    gg.write_summary({PLAN: planned_data()}, written / "summary.csv")
    assert pd.read_csv(written / "summary.csv", index_col="run").checks_hold.to_dict() == {f"'{PLAN}": True}


def test_a_year_is_plotted_by_the_day_and_keeps_its_peak():
    data = stretched(planned_data(), 8760, 1)
    data["demand"][5001] *= 3
    hourly = data.demand.where(data.bus_carrier == "methane").sum("bus").to_numpy()
    axes = gg.plot_balance(data, "methane").axes[0]
    lines = {line.get_label(): line.get_ydata()[::2] for line in axes.lines}
    assert lines["Demand"] == pytest.approx(hourly.reshape(365, 24).mean(axis=1))
    assert lines["Peak"].argmax() == 5001 // 24 and lines["Peak"].max() >= hourly[5001]
    assert "means of 24 snapshots" in axes.get_title("left")


def test_a_map_that_would_be_too_large_keeps_the_tightest_snapshot():
    data = stretched(planned_data(), 1000, 2)
    data["rationing"][777] *= 2
    (run,) = map_data([one_run(data)], 40_000)["runs"]
    assert 50 < len(run["steps"]) < 500
    assert len(str(run)) < 40_000
    assert run["steps"][run["places"][-1]["step"]] == "2030-02-02 09:00"


def test_a_file_without_a_result_is_refused_and_the_old_report_kept(written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("report.html").write_text("old")
    gg.write(one_pipe(), "unsolved.nc")
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf("weather.nc")
    simulated_data().assign_attrs(gasgrid_format_version=2).to_netcdf("newer.nc")
    Path("cut.nc").write_bytes(Path("newer.nc").read_bytes()[:2000])
    shutil.copy(written / "simulated.nc", "good.nc")
    for arguments, message in (
        (
            ["good.nc", "unsolved.nc"],
            "unsolved.nc: .* it is not solved, so pressures, flows and cost are missing",
        ),
        (["weather.nc"], "weather.nc: is a NetCDF file without buses"),
        (["newer.nc"], "format version 2"),
        (["cut.nc"], "cut.nc: cannot be read"),
        (["none.nc"], "none.nc"),
        (["good.nc", "good.nc"], "given twice"),
        (["good.nc", "-o", "good.nc"], "ends in .html"),
        (["good.nc", "--summary", "x.ods"], "ends in .csv or .xlsx"),
    ):
        with pytest.raises(gg.InputError, match=message):  # `main` turns it into status 2
            report(*arguments)
    assert Path("report.html").read_text() == "old"


def test_a_result_of_plain_pypsa_or_a_failed_solve_is_refused():
    n = one_pipe(firm=True)
    n.optimize(include_objective_constant=False)
    with pytest.raises(gg.InputError, match="solved by plain PyPSA"):
        gg.results(n)
    gg.optimize(n)
    with pytest.raises(gg.InputError, match="found no solution"):
        gg.results(n)


@pytest.mark.parametrize("cost", [True, False])
def test_an_audit_opens_with_its_verdict(cost, tmp_path):
    n = one_pipeline(400, 11250, demand=[5001.0, 11250.0])
    n.optimize(include_objective_constant=False)
    data = gg.results(gg.audit(n, spacing=np.inf, linepack=False, cost=cost).network)
    gg.write_report(data, tmp_path / "report.html")
    words = said(data)
    assert next(iter(words.values())).startswith("No: the gas flows cannot happen")
    assert ("Cost" in words) == ("price" in data) == cost
