"""Running a study's workflow, on this machine or by a Snakemake profile, and telling how it ended."""

from __future__ import annotations

import json
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, NamedTuple

import filelock
import psutil

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.writing import replacing, require_writable
from gasgrid_pypsa.workflow import files
from gasgrid_pypsa.workflow.config import Config, file_stem, load_config
from gasgrid_pypsa.workflow.files import CONFIG, shipped

FAILED = 1
INTERRUPTED = 130
SECONDS_TO_STOP, SECONDS_TO_CANCEL = 3, 10

_CHECKED_CONFIG = Path("resources/config.json")
_LOG = files.LOGS / "snakemake.log"
# Our own lock replaces Snakemake's, which outlives a run that is killed.
_OPTIONS = ("--nolock", "--rerun-incomplete", "--keep-going", "--scheduler=greedy", "--nocolor")
_PROGRESS = re.compile(r"\d+ of \d+ steps|Job \d+ has been submitted|Trying to restart")


class Outcome(NamedTuple):
    status: int
    message: str


def find_config(given: Path | None) -> Path:
    """Take a config file or a study's folder; by default the study here, or else the example."""
    if given is None:
        return CONFIG if CONFIG.exists() else shipped(CONFIG)
    if not given.is_dir():
        return given
    return given / CONFIG.name if (given / CONFIG.name).exists() else given / CONFIG


def run(path: Path, cores: int | None = None, profiles: Sequence[str] = ()) -> Outcome:
    """Bring the results in the working directory up to date with the study whose config is at `path`."""
    config, folders = load_config(path), [find_profile(profile) for profile in profiles]
    for file in (files.SUMMARY, _LOG):
        require_writable(file)
    with _only_run():
        with replacing(_CHECKED_CONFIG) as scratch:
            scratch.write_text(config.as_json(), encoding="utf-8")
        for note in (*_notes(files.FAILURE_SUFFIX), *_notes(files.WARNINGS_SUFFIX)):
            note.unlink()
        status = _snakemake(cores, folders, ["check", "all"] if config.needs_check else ["all"])
        return _success(config) if status == 0 else _failure(status)


@contextmanager
def _only_run() -> Iterator[None]:
    files.LOGS.mkdir(exist_ok=True)
    try:
        lock = filelock.FileLock(files.LOGS / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{Path.cwd()}: another run is at work here; wait for it to end") from None
    with lock:
        yield


def _snakemake(cores: int | None, profiles: list[Path], targets: list[str]) -> int:
    command = [sys.executable, "-P", "-m", "gasgrid_pypsa.workflow.launcher", ",".join(targets), *_OPTIONS]
    command += _limits(cores, profiles)
    command += ["--snakefile", str(shipped("workflow/Snakefile")), "--configfile", str(_CHECKED_CONFIG)]
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _LOG.open("wb") as log, _LOG.open(encoding="utf-8", errors="replace") as written:
        process = subprocess.Popen(command, stderr=log, stdout=log if profiles else None)
        try:
            return _follow(process, written) if profiles else process.wait()
        except KeyboardInterrupt:
            _stop(process.pid, SECONDS_TO_CANCEL if profiles else SECONDS_TO_STOP)
            return INTERRUPTED
        finally:
            signal.signal(signal.SIGTERM, handler)


def _limits(cores: int | None, profiles: list[Path]) -> list[str]:
    """On this machine, start no more jobs than its memory holds. A profile sets its own limits."""
    if profiles:
        return [*(f"--profile={folder}" for folder in profiles), *([f"--cores={cores}"] if cores else [])]
    return [f"--cores={cores or 1}", f"--resources=mem_mb={psutil.virtual_memory().total // 10**6}"]


def _follow(process: subprocess.Popen[bytes], log: IO[str]) -> int:
    """Jobs on a cluster cannot reach the terminal, so show Snakemake's progress, and then their warnings."""
    while True:
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=1)
        print(*filter(_PROGRESS.match, log.readlines()), sep="", end="", flush=True)
        if process.returncode is not None:
            print(
                *(note.read_text(encoding="utf-8") for note in _notes(files.WARNINGS_SUFFIX)), sep="", end=""
            )
            return process.returncode


def _stop(pid: int, seconds: float) -> None:
    """End Snakemake and its jobs. Left alone it would wait for them, and a solver may not listen."""
    with suppress(psutil.NoSuchProcess):
        snakemake = psutil.Process(pid)
        processes = [snakemake, *snakemake.children(recursive=True)]
        for process in processes:
            with suppress(psutil.NoSuchProcess, ValueError):  # Windows has no SIGINT to send
                process.send_signal(signal.SIGINT)
        for process in psutil.wait_procs(processes, timeout=seconds)[1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _notes(suffix: str) -> list[Path]:
    return sorted(files.LOGS.rglob(f"*{suffix}"))


def _success(config: Config) -> Outcome:
    lines = ["", files.COMPARISON.read_text(encoding="utf-8")]
    lines.append(f"The results in {files.RESULTS.absolute()} are up to date.")
    lines.append(f"Open {files.REPORT.absolute()} in a browser for the report.")
    current = {file_stem(name) for name in config.scenarios}
    if others := sorted(path.name for path in files.RESULTS.glob("*.nc") if path.stem not in current):
        lines.append(f"Not from these scenarios, and left as they were: {name_some(others)}.")
    return Outcome(0, "\n".join(lines))


def _failure(status: int) -> Outcome:
    failures = [Outcome(**json.loads(path.read_bytes())) for path in _notes(files.FAILURE_SUFFIX)]
    if status == INTERRUPTED:
        failures = [Outcome(INTERRUPTED, "The run was interrupted.")]
    elif not failures:
        failures = [Outcome(FAILED, f"The workflow failed. {_LOG} says where, and names the job's log.")]
    lines = [f"Error: {failure.message}" for failure in failures]
    files.mark_out_of_date()
    if any(files.RESULTS.glob("*.nc")):
        lines.append(
            f"The last good results are kept in {files.RESULTS}, marked by {files.OUT_OF_DATE.name}."
        )
    return Outcome(min(failure.status for failure in failures), "\n".join(lines))


def find_profile(given: str) -> Path:
    """Take `slurm` for the shipped profile, and anything else for a folder."""
    if given == "slurm":
        _require_slurm()
        return shipped("workflow/profiles/slurm")
    if not any(Path(given).glob("*.yaml")):
        raise InputError(
            f"The profile is '{given}'; expected slurm, or a folder with a profile's config.yaml"
        )
    return Path(given).absolute()


def _require_slurm() -> None:
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("The profile slurm needs a plugin: pip install snakemake-executor-plugin-slurm")
    if shutil.which("sbatch") is None:
        raise InputError("The profile slurm needs sbatch, which is not on the PATH. Run it on a login node")
