"""`gasgrid outage` and `gasgrid reliability`, and what the other commands make of their files."""

from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from tests.security_results import ODD, packed_pipe, reliability, two_units
from tests.test_cli import gasgrid  # noqa: F401


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    gg.write(two_units(), path := tmp_path_factory.mktemp("security") / "case.nc")
    return path


@pytest.fixture
def run(gasgrid):  # noqa: F811
    return gasgrid


def test_a_named_outage_starts_from_the_stated_linepack(run, tmp_path):
    gg.write(packed_pipe(), "pipe.nc")
    when = ["--start", "1", "--duration", "4", "--recovery", "0", "--linepack-before", "pipe=1000"]
    status, text = run("outage", "pipe.nc", "well", *when, "-o", "out.nc", "--plot", "out.png")
    assert status == 0 and "after 3 h" in text and "stated linepack" in text
    data = xr.load_dataset("out.nc")
    assert data.snapshot.data.tolist() == [1, 2, 3, 4] and (tmp_path / "out.png").exists()
    assert data.gas_lost.item() == pytest.approx(4 * 120 - 400, abs=1)
    _, margins, linepack = gg.plot_outage("out.nc").axes
    assert margins.patches[1].get_data().values[-1] == pytest.approx(0, abs=0.01)
    assert linepack.lines[0].get_ydata()[0] == pytest.approx(880, abs=0.1)


def test_outages_are_ranked_into_a_folder_that_the_report_takes(run):
    sets = ["--outage", "small", "--outage", f"small, {ODD}"]
    assert run("outage", "case.nc", "--duration", "2", *sets, "-o", "out", "--checkpoints", "kept")[0] == 0
    lost = pd.read_csv("out/outages.csv", index_col="outage").power_lost
    assert lost.to_dict() == pytest.approx({f"small + {ODD}": 100, "small": 0})
    assert run("report", "out", "--summary", "summary.csv")[0] == 0
    assert pd.read_csv("summary.csv").energy_lost.item() == pytest.approx(100)


def test_reliability_is_that_of_the_call(run):
    n = two_units()
    span = ["--start", str(n.snapshots[1]), "--end", str(n.snapshots[4])]
    assert run("reliability", "case.nc", "--samples", "30", "--seed", "7", *span, "-o", "out")[0] == 0
    alone = gg.reliability(n, n.snapshots[1:5], samples=30, seed=7).dataset
    xr.testing.assert_equal(xr.load_dataset("out/reliability.nc"), alone)


def test_unsolved_samples_are_written_and_exit_with_3(run, monkeypatch, tmp_path):
    result = replace(reliability(), dataset=reliability().dataset.assign_attrs(unsolved_samples=2))
    monkeypatch.setattr(gg, "reliability", lambda *_, **__: result)
    assert run("reliability", "case.nc", "-o", "out.nc")[0] == 3
    assert run("report", "out.nc")[0] == 0
    assert "2 of 60 samples had snapshots without" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("outage case.nc smal", "did you mean 'small'"),
        ("outage case.nc small --cores 2", "are for a ranking"),
        ("outage case.nc --linepack-before 100", "NAME=MWH"),
        ("outage case.nc --linepack-before pipe=full", "a number of MWh"),
        ("outage case.nc -o case.nc", "is an input too"),
        ("outage case.nc -o out.csv", "ends in .nc, or a folder"),
        ("reliability case.nc --samples 1", "samples"),
        ("reliability case.nc --method taylor", "'transport'"),
        ("reliability case.nc --start 1999", "there is none at '1999'"),
        ("check study.nc", "study.nc: is the result of an outage study"),
        ("report newer.nc", "newer.nc: the Dataset has format version 2"),
        ("check newer.nc", "newer.nc: the Dataset has format version 2"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, message):
    for name, version in (("study.nc", 1), ("newer.nc", 2)):
        xr.Dataset(attrs={"gasgrid_study": "outage", "format_version": version}).to_netcdf(name)
    status, text = run(*arguments.split())
    assert status == 2 and message in text
