"""Running one measurement in a process of its own, under a time limit, with its peak memory.

This process imports little, since on Linux a child's peak memory starts at its parent's.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import venv
from contextlib import suppress
from pathlib import Path

import psutil

HERE = Path(__file__).parent
PEERS = {"pandapipes": ("pandapipes==0.16.*", "numba"), "monee": ("monee==2.2.*",)}
COMMANDS = {
    "help": (shutil.which("gasgrid", path=Path(sys.executable).parent) or "gasgrid", "--help"),
    "import": (sys.executable, "-c", "import pypsa"),
}
COMMAND_REPEATS = 5
SETTING_UP = 300
"""Seconds for all that comes before the clock starts, and as many for the checks after it."""


def measure(work, reference, peers, patience=1.0):
    """Return `seconds`, `peak_gb` and the figures of the answer, or else `stopped` or a `fault`."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, limit = Path(scratch), work.limit * patience
        if work.function in COMMANDS:
            runs = [watched(COMMANDS[work.function], folder, limit) for _ in range(COMMAND_REPEATS + 1)]
            return runs[-1] | {"seconds": statistics.median(run.get("seconds", 0) for run in runs[1:])}
        arguments = [work.function, work.case, reference.resolve(), folder]
        run = watched([sys.executable, "-m", "tests.benchmarks.speed.work", *arguments], folder, limit)
        if work.function in PEERS and "fault" not in run:
            try:
                python = peer_python(peers.resolve() / work.function, PEERS[work.function])
            except subprocess.CalledProcessError:
                return {"fault": f"{work.function} could not be installed", "peak_gb": 0.0}
            run = watched([python, HERE / f"{work.function}_side.py", folder], folder, limit)
        if "fault" in run or "stopped" in run:
            return run
        return {"peak_gb": run["peak_gb"]} | json.loads((folder / "result.json").read_text(encoding="utf-8"))


def peer_python(folder, requirements):
    """Return the Python of a peer's environment, which is made on first use."""
    python, done = folder / "bin" / "python", folder / "installed.txt"
    if not done.exists() or done.read_text(encoding="utf-8") != " ".join(requirements):
        venv.create(folder, with_pip=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "--no-compile", *requirements],
            check=True,
            stdout=sys.stderr,
        )
        done.write_text(" ".join(requirements), encoding="utf-8")
    return python


def watched(command, folder, limit):
    """Run a command. The limit counts from when it last touched `started` in the folder."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    seen, ended = {"peak": 0, "stopped": False}, threading.Event()
    with (folder / "log.txt").open("w+", encoding="utf-8") as log:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=log, stderr=log, env=environment, cwd=HERE.parents[2])
        watch = threading.Thread(target=_watch, args=(psutil.Process(child.pid), folder, limit, seen, ended))
        watch.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            seconds = time.perf_counter() - start
            ended.set()
            watch.join()
        child.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read().strip()
    peak = {"peak_gb": max(seen["peak"], usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)) / 1e9}
    if seen["stopped"]:
        has_started = (folder / "started").exists()
        return peak | ({"seconds": limit, "stopped": True} if has_started else {"fault": "it did not start"})
    if child.returncode:
        print(output, file=sys.stderr)
        return peak | {"fault": output.rpartition("\n")[2] or f"exit status {child.returncode}"}
    return peak | {"seconds": seconds}


def _watch(child, folder, limit, seen, ended):
    """Add up the memory of a process and its workers, and end them all at the limit."""
    started, deadline = folder / "started", time.time() + SETTING_UP
    while not ended.wait(0.25):
        with suppress(psutil.Error, FileNotFoundError):
            family = [child, *child.children(recursive=True)]
            is_timed = started.exists()
            deadline = time.time() + SETTING_UP if is_timed else deadline
            if time.time() > (started.stat().st_mtime + limit if is_timed else deadline):
                seen["stopped"] = True
                for member in family:
                    with suppress(psutil.Error):
                        member.kill()
            seen["peak"] = max(seen["peak"], sum(member.memory_info().rss for member in family))
