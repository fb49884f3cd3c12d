"""What would fail on Windows or macOS alone. `make lint` also runs mypy as if on Windows."""

import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.io import files
from gasgrid_pypsa.io.archives import Allowance, unpack
from gasgrid_pypsa.workflow.config import file_stem

ROOT = Path(__file__).parents[1]
POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios"}
POSIX_TEXTS = ("/tmp", "/dev/", "/proc/", "/usr/", "/bin/")


def is_text_without_encoding(call):
    method = getattr(call.func, "attr", "")
    texts = [x.value for x in [*call.args, *(k.value for k in call.keywords)] if isinstance(x, ast.Constant)]
    opens = "open" in (method, getattr(call.func, "id", "")) or method == "fdopen"
    in_text_mode = opens and (
        not (call.args or texts) or any(text in ("r", "w", "a", "x", "r+", "w+") for text in texts)
    )
    is_text = in_text_mode or method in ("read_text", "write_text")
    return is_text and "utf-8" not in texts and "encoding" not in [k.arg for k in call.keywords]


def assumptions(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = {node.module} if isinstance(node, ast.ImportFrom) else {x.name for x in node.names}
            yield from ((node.lineno, module) for module in modules & POSIX_MODULES)
        elif isinstance(node, ast.Call) and is_text_without_encoding(node):
            yield node.lineno, "text in the system's encoding"
        elif isinstance(node, ast.Constant) and str(node.value).startswith(POSIX_TEXTS):
            yield node.lineno, node.value
        elif isinstance(node, ast.Constant) and node.value in ("fork", "forkserver"):
            yield node.lineno, "forking"


@pytest.mark.parametrize(
    "line",
    ["import fcntl", "p.open('w')", "p.open()", "p.read_text()", "Path('/tmp')", "get_context('fork')"],
)
def test_an_assumption_is_found(line):
    assert list(assumptions(line))


def test_the_source_assumes_no_system():
    found = [
        f"{path.relative_to(ROOT)}:{line}: {what}"
        for folder in ("gasgrid_pypsa", "workflow")
        for path in (ROOT / folder).rglob("*.py")
        for line, what in assumptions(path.read_text(encoding="utf-8"))
    ]
    assert not found


def test_no_scenario_is_named_like_a_device():
    assert file_stem("aux").startswith("aux-")
    assert file_stem("COM1").startswith("COM1-")
    assert file_stem("auxiliary") == "auxiliary"


def test_an_archive_is_unpacked_under_names_that_windows_takes(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "ON_WINDOWS", True)
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        archive.writestr("aux/day 06:00.scn", "")
    unpack(tmp_path / "days.zip", tmp_path, Allowance())
    assert (tmp_path / "_aux" / "day 06_00.scn").is_file()


def test_no_file_stays_open_since_windows_could_not_replace_it(tmp_path):
    gg.write(gg.read(ROOT / "config" / "adequacy"), tmp_path / "n.nc")
    n = gg.read(tmp_path / "n.nc")
    assert len(n.buses)
    assert not [file for file in psutil.Process().open_files() if Path(file.path).is_relative_to(tmp_path)]


def test_a_name_outside_the_code_page_is_printed(tmp_path):
    command = [sys.executable, "-c", "from gasgrid_pypsa.cli import main; main()", "init", tmp_path / "Łódź"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert rb"\u0141" in done.stdout
