"""`gasgrid run` and `gasgrid init` as users call them. Each job imports PyPSA, so runs are few and shared."""

import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import filelock
import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow.config import file_stem
from gasgrid_pypsa.workflow.files import CONFIG, shipped
from tests.io.samples import LINE, scn
from tests.workflow.studies import GASGRID, STUDY, costs, gasgrid, write

ODD_NAME = "=1+1 ../it's {x} $(touch ran)"


def results(folder):
    files = [path for path in (folder / "results").rglob("*") if path.is_file()]
    return {
        path.relative_to(folder / "results").as_posix(): (path.stat().st_mtime_ns, path.read_bytes())
        for path in files
    }


def would_build(folder):
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--snakefile", shipped("workflow/Snakefile")]
    done = subprocess.run(
        [*command, "--configfile", "config.yaml"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return "checkpoint build:" in done.stdout


@pytest.fixture
def study(tmp_path):
    write(folder := tmp_path / "a study", STUDY)
    return folder


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    write(folder := tmp_path_factory.mktemp("run") / "a study", STUDY)
    done = gasgrid(folder, "run", "config.yaml")
    assert done.returncode == 0, done.stderr
    assert costs(folder) == {"base": pytest.approx(400 * 10 + 100 * 100, rel=1e-5)}
    return folder


@pytest.fixture
def solved(first_run, tmp_path):
    """A study that is moved stays up to date."""
    return shutil.copytree(first_run, tmp_path / "a study")


def test_the_example_tells_its_scenarios_apart(tmp_path):
    done = gasgrid(tmp_path, "run", "--cores", "2")
    assert done.returncode == 0, done.stderr
    summary = pd.read_csv(tmp_path / "results/summary.csv", index_col="scenario")
    cost, rationed = summary.objective, summary.gas_rationed
    assert cost["transport"] * 1.01 < cost["exact-linepack"] < cost["exact-no-linepack"] / 1.01
    assert cost["taylor"] < cost["exact-linepack"]
    assert summary["build Line Coast-Brussels 2"]["exact-linepack"] == "600 MW in 2040"
    assert "600 MW in 2040" in done.stdout
    assert rationed["transport"] == pytest.approx(0, abs=1e-3)
    assert rationed["exact-no-linepack"] > rationed["exact-linepack"] + 100
    plants = summary.loc["adequacy", ["power of Namur CCGT", "power of Petange CCGT"]]
    assert plants.tolist() == pytest.approx([400, 255], abs=0.5)
    assert any(line.split() == summary.index.tolist() for line in done.stdout.splitlines())
    joined = xr.load_dataset(tmp_path / "results/datasets/_all.nc")
    assert joined.objective.to_pandas().dropna().to_dict() == pytest.approx(cost.dropna().to_dict())
    assert joined.line_built.sel(run="exact-linepack", period=2040).sum() == pytest.approx(600)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert "The cheapest result whose physics holds is “exact-linepack”" in page
    assert "billion EUR for 43,200 weighted hours" in page and joined.currency == "EUR"
    for name in ("exact-linepack", "exact-no-linepack"):
        assert gg.check(gg.read(tmp_path / "results" / summary.file[name])).ok
        assert (tmp_path / f"logs/solve/{name}.log").stat().st_size
        assert (tmp_path / f"benchmarks/solve/{name}.tsv").stat().st_size


def test_only_what_changed_is_redone(solved):
    before = results(solved)
    assert "Solving" not in gasgrid(solved, "run", "config.yaml").stdout
    assert results(solved) == before

    for settings, cost in (("{method: transport}", 5000), ("{linepack: false}", 14000)):
        write(solved, {"config.yaml": STUDY["config.yaml"] + f'  "{ODD_NAME}": {settings}\n'})
        done = gasgrid(solved, "run", "config.yaml")
        assert "Building" not in done.stdout
        assert results(solved)["base.nc"] == before["base.nc"]
        assert costs(solved)[f"'{ODD_NAME}"] == pytest.approx(cost, rel=1e-5)
    own = {f"{folder}{stem}.nc" for folder in ("", "datasets/") for stem in ("base", file_stem(ODD_NAME))}
    assert set(results(solved)) == own | {"datasets/_all.nc", "summary.csv", "summary.xlsx", "report.html"}
    assert pd.read_excel(solved / "results/summary.xlsx").run.tolist() == ["base", ODD_NAME]
    assert not list(solved.parent.rglob("ran"))

    assert not would_build(solved)
    write(solved, {"my data/stores.csv": "name,bus\n"})
    assert would_build(solved)
    (solved / "my data/stores.csv").unlink()
    write(solved, {"my data/loads.csv": STUDY["my data/loads.csv"].replace("500", "300")})
    os.utime(solved / "my data/loads.csv", (1e9, 1e9))
    assert would_build(solved)
    (solved / "my data/loads.csv").unlink()
    assert would_build(solved)


def test_a_run_that_fails_keeps_the_last_results_and_marks_them(solved):
    before = results(solved)

    def assert_kept():
        now = results(solved)
        assert now.pop("OUT-OF-DATE.txt")
        assert now == before

    write(solved, {"my data/pipes.csv": STUDY["my data/pipes.csv"].replace("a,b", "a,c")})
    os.utime(solved / "my data/pipes.csv", (1e9, 1e9))
    done = gasgrid(solved, "run", "config.yaml")
    assert done.returncode == 2
    assert "pipes.csv, line 2: bus1 is 'c'" in done.stderr
    assert_kept()
    assert would_build(solved)

    write(solved, STUDY | {"config.yaml": "data: my data\nscenarios:\n  base:\n"})
    done = gasgrid(solved, "run", "config.yaml")
    assert done.returncode == 3
    assert "Solving 'base': no solution" in done.stderr
    assert "'b'" in done.stderr
    assert_kept()

    with subprocess.Popen([*GASGRID, "run", "config.yaml"], cwd=solved, stdout=subprocess.PIPE) as process:
        assert any(b"Solving" in line for line in process.stdout)
        time.sleep(0.3)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert_kept()

    write(solved, {"my data/loads.csv": STUDY["my data/loads.csv"].replace("500", "300")})
    assert gasgrid(solved, "run", "config.yaml").returncode == 0
    assert costs(solved) == {"base": pytest.approx(3000, rel=1e-5)}
    assert set(results(solved)) == set(before)


@pytest.mark.parametrize(
    ("config", "message"), [("config.yaml", "did you mean 'solve'"), ("x.yaml", "x.yaml")]
)
def test_a_bad_config_is_refused_before_anything_is_written(study, config, message):
    write(study, {"config.yaml": STUDY["config.yaml"] + "solv: {}\n"})
    done = gasgrid(study, "run", config)
    assert done.returncode == 2
    assert message in done.stderr
    assert sorted(path.name for path in study.iterdir()) == ["config.yaml", "my data"]


def test_a_second_run_in_the_same_folder_is_refused(study):
    (study / "logs").mkdir()
    with filelock.FileLock(study / "logs/.lock"):
        done = gasgrid(study, "run", "config.yaml")
    assert done.returncode == 2
    assert "another run" in done.stderr


def test_init_copies_the_example_and_overwrites_nothing(tmp_path):
    copy = tmp_path / "new study"
    assert gasgrid(tmp_path, "init", "new study").returncode == 0
    assert (copy / CONFIG).read_bytes() == shipped(CONFIG).read_bytes()
    assert gg.read(copy / "config/data").links.gas_role.eq("pipe").sum() == 24

    (copy / CONFIG).write_text("edited: true\n")
    assert gasgrid(tmp_path, "init", "new study").returncode == 2
    assert (copy / CONFIG).read_text() == "edited: true\n"
    assert "config.yaml: edited is" in gasgrid(copy, "run").stderr


def test_the_workflow_passes_snakemakes_lint(tmp_path):
    command = [sys.executable, "-m", "snakemake", "--lint", "--snakefile", shipped("workflow/Snakefile")]
    done = subprocess.run([*command, "--configfile", shipped(CONFIG)], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_a_study_of_zipped_nominations(tmp_path):
    with zipfile.ZipFile(tmp_path / "my grid.zip", "w") as archive:
        for name, text in {"a.net": LINE, "1.scn": scn(well=9, town=9), "2.scn": scn(well=1, town=1)}.items():
            archive.writestr(name, text)
    write(tmp_path, {"config.yaml": "data: my grid.zip\nscenarios:\n  base:\n"})
    done = gasgrid(tmp_path, "run", "config.yaml")
    assert done.returncode == 0, done.stderr
    assert gg.read(tmp_path / "results/base.nc").links_t.p0.main.tolist() == pytest.approx([90, 10])
    assert "Papay" in (tmp_path / "logs/build.log").read_text(encoding="utf-8")
