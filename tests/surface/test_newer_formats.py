"""What a later release wrote is refused on every way in, before anything is changed or written."""

import inspect
import json
import shutil
import sys

import pytest
import typer
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa import cli
from tests.networks import one_pipe
from tests.surface.fixtures import FOLDER

MESSAGE = "has format version 2, and this gasgrid-pypsa reads up to 1. Upgrade"
FIRST = {
    name: next(iter(inspect.signature(thing).parameters))
    for name in gg.__all__
    if inspect.isfunction(thing := getattr(gg, name)) or name == "Transition"
}
TAKE_RESULTS = [name for name in FIRST if FIRST[name].startswith("result") or name == "results"]
TAKE_NETWORKS = sorted({*TAKE_RESULTS, *(name for name in FIRST if FIRST[name] in ("n", "network"))})
WITHOUT_INPUT = ("init", "eur-hook")
COMMANDS = [name for name in typer.main.get_command(cli.app).commands if name not in (*WITHOUT_INPUT, "run")]


@pytest.fixture(scope="module")
def newer():
    n = one_pipe()
    n.meta = {"gasgrid": {"format_version": 2}}
    return n


@pytest.fixture(scope="module")
def files(tmp_path_factory, newer):
    """The network is one that PyPSA could not read either, as a later format may be."""
    folder = tmp_path_factory.mktemp("newer")
    xr.Dataset(attrs={"meta": json.dumps(newer.meta)}).to_netcdf(folder / "network.nc")
    xr.Dataset(attrs={"gasgrid_format_version": 2}).to_netcdf(folder / "dataset.nc")
    newer.export_to_csv_folder(folder / "export")
    shutil.make_archive(folder / "packed", "zip", folder, "network.nc")
    (folder / "config.yaml").write_text("format_version: 2\ngrids: [data]\n")
    return folder


def call(name, first, path):
    function = getattr(gg, name)
    given = {"path": path, "part": "pipes", "cost_per_km": {500: 1}, "demand": {"a": 1}, "prices": {}}
    needed = list(inspect.signature(function).parameters.values())[1:]
    needed = [
        p.name for p in needed if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    function(first, **{key: given.get(key, "a") for key in needed})


@pytest.mark.parametrize("name", TAKE_NETWORKS)
def test_a_function_refuses_a_newer_network_and_what_is_none(name, newer, tmp_path):
    path = tmp_path / ("out.csv" if name == "write_summary" else "out.html")
    with pytest.raises(gg.InputError, match=MESSAGE):
        call(name, newer, path)
    with pytest.raises(gg.InputError, match=r"Got a str; expected a pypsa\.Network"):
        call(name, "network.nc", path)
    assert newer.links.index.tolist() == ["pipe"] and newer.meta == {"gasgrid": {"format_version": 2}}
    assert not path.exists()


@pytest.mark.parametrize("name", TAKE_RESULTS)
def test_a_function_refuses_a_newer_dataset(name, files, tmp_path):
    with pytest.raises(gg.InputError, match=MESSAGE):
        call(
            name,
            xr.load_dataset(files / "dataset.nc"),
            tmp_path / ("out.csv" if name == "write_summary" else "out.html"),
        )


@pytest.mark.parametrize("file", ["network.nc", "dataset.nc", "export", "packed.zip"])
def test_read_refuses_a_newer_file_by_its_name(file, files):
    with pytest.raises(gg.InputError, match=f"{file}.*{MESSAGE}"):
        gg.read(files / file)


@pytest.mark.parametrize(
    ("command", "file"),
    [*((name, "network.nc") for name in COMMANDS), ("report", "dataset.nc"), ("run", "config.yaml")],
)
def test_a_command_exits_with_2(command, file, files, tmp_path, monkeypatch, capsys):
    output = ["-o", "out.nc"] if command in ("solve", "convert") else []
    output += [str(files / file)] * (command == "compare-plans")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "quieten", lambda: None)
    monkeypatch.setattr(sys, "argv", ["gasgrid", command, str(files / file), *output])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    message = capsys.readouterr().err
    assert stop.value.code == 2 and MESSAGE in message and file in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "record", [{"format_version": "one"}, {"format_version": 0}, {"format_version": True}, 1]
)
def test_a_version_that_is_none_is_refused(record):
    n = one_pipe()
    n.meta = {"gasgrid": record}
    with pytest.raises(gg.InputError, match="expected"):
        gg.validate(n)


def test_a_dataset_in_place_of_a_network_is_named():
    with pytest.raises(gg.InputError, match=r"is a Dataset of `gg\.results`"):
        gg.read(FOLDER / "dataset.nc")
