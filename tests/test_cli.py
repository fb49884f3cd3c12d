import shutil
import subprocess
import sys

import pypsa
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa import cli
from tests.networks import hours, one_pipe


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "case.nc"
    gg.write(one_pipe([100.0, 900.0], hours(2), linepack_per_bar=20.0), path)
    return path


@pytest.fixture
def gasgrid(monkeypatch, capsys, caplog, tmp_path, case):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gasgrid", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, "".join(capsys.readouterr()) + caplog.text

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "quieten", lambda: None)
    shutil.copy(case, "case.nc")
    return run


def test_solve_and_check(gasgrid):
    status, text = gasgrid(
        "solve",
        "case.nc",
        "-o",
        "new folder/result.nc",
        "--no-linepack",
        "--time-limit",
        "60",
        "--linepack-cycle",
        "2",
    )
    assert status == 0
    assert "Cost 505,000.00 by method 'exact': proven optimum." in text
    assert pypsa.Network("new folder/result.nc").buses_t.pressure["b"].iloc[1] == pytest.approx(30)
    assert gasgrid("check", "new folder/result.nc")[0] == 0


def test_check_fails_a_result_without_physics(gasgrid):
    assert (
        gasgrid("solve", "case.nc", "-o", "result.nc", "--method", "transport", "--solver", "highs")[0] == 0
    )
    assert gasgrid("check", "result.nc")[0] == 3
    assert gasgrid("check", "case.nc")[0] == 2


def test_no_solution_says_where_and_keeps_the_last_result(gasgrid, tmp_path):
    gg.write(one_pipe(900.0, firm=True), "short.nc")
    (tmp_path / "result.nc").write_text("the last good one")
    status, text = gasgrid("solve", "short.nc", "-o", "result.nc")
    assert status == 3
    assert "Bus 'b' lacks 500 MW of gas" in text
    assert (tmp_path / "result.nc").read_text() == "the last good one"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.nc", "-o", "r.nc"], "no such file"),
        (["text.nc", "-o", "r.nc"], "no NetCDF file"),
        (["weather.nc", "-o", "r.nc"], "without buses"),
        (["cut.nc", "-o", "r.nc"], "cannot be read"),
        (["case.nc", "-o", "."], "is a folder"),
        (["case.nc", "-o", "case.nc/r.nc"], "cannot be written"),
        (["case.nc", "-o", "r.nc", "--method", "magic"], "'taylor'"),
        (["case.nc", "-o", "r.nc", "--directions", "binary"], "`directions` only with method taylor"),
        (["case.nc", "-o", "r.nc", "--degree", "3"], "`degree` only with method polynomial"),
        (["case.nc", "-o", "r.nc", "--linepack-cycle", "0"], "linepack_cycle is '0'"),
        (["case.nc", "-o", "r.nc", "--solver", "abacus"], "highs"),
    ],
)
def test_bad_input(gasgrid, tmp_path, arguments, message):
    (tmp_path / "text.nc").write_text("bus,pressure")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "case.nc").read_bytes()[:3000])
    xr.Dataset({"wind": ("time", [1.0])}).to_netcdf("weather.nc")
    status, text = gasgrid("solve", *arguments)
    assert status == 2
    assert message in text
    assert not (tmp_path / "r.nc").exists()


def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch):
    def interrupted(self, path):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "result.nc").write_text("whole")
    monkeypatch.setattr(pypsa.Network, "export_to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gg.write(one_pipe(), tmp_path / "result.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_the_command_starts_without_pypsa():
    code = "import sys, gasgrid_pypsa.cli; print({'pypsa', 'pandas', 'snakemake'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
