"""A file is written whole or not at all, and a write leaves nothing behind."""

import errno
import os
import shutil
import subprocess
import sys

import pypsa
import pytest

import gasgrid_pypsa as gg
from tests.networks import one_pipe

KILLED = """
import os, pathlib, sys
from gasgrid_pypsa.io.writing import replacing
with replacing(pathlib.Path(sys.argv[1])) as scratch:
    scratch.write_text("half")
    os._exit(1)
"""


@pytest.mark.parametrize(
    ("error", "free"),
    [
        (RuntimeError("NetCDF: HDF error"), 0),
        (RuntimeError("NetCDF: HDF error"), 2**40),
        (PermissionError(errno.EACCES, "Permission denied"), 0),
    ],
)
def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, monkeypatch, error, free):
    def fail(*_, **__):
        raise error

    (tmp_path / "grid.nc").write_text("old")
    usage = shutil.disk_usage(tmp_path)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr("xarray.Dataset.to_netcdf", fail)
    with pytest.raises(gg.InputError, match=r"grid\.nc: cannot be written: .*disk.* full"):
        gg.write(one_pipe(), tmp_path / "grid.nc")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"grid.nc": "old"}


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "grid.nc"], check=False)
    (left,) = tmp_path.iterdir()
    at_work = tmp_path / left.name.replace(f"+{left.name.split('+')[1]}+", f"+{os.getpid()}+")
    at_work.mkdir()
    gg.write(one_pipe(), tmp_path / "grid.nc")
    assert set(tmp_path.iterdir()) == {tmp_path / "grid.nc", at_work}
    assert list(pypsa.Network(tmp_path / "grid.nc").links.index) == ["pipe"]
