"""Starting jobs as copies of one process, since importing the libraries takes longer than a small job.

Each job is still a process of its own, with its own memory and exit status. This is for Linux alone: Windows
cannot fork, and the system libraries of macOS may crash in a copy.
"""

from __future__ import annotations

import atexit
import ctypes
import gc
import io
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from importlib import import_module
from typing import IO, Any

assert sys.platform == "linux"

PRELOADED = (
    "snakemake.iocontainers",
    "snakemake.logging",
    "netCDF4",
    "dask.array",  # xarray imports it on first use
    "gasgrid_pypsa.io.networks",
    "gasgrid_pypsa.io.results",
    "gasgrid_pypsa.optimization.optimize",
    "gasgrid_pypsa.analysis.dataset.build",
    "gasgrid_pypsa.workflow.jobs",
)
THREAD_LIMITS = (
    *(f"{library}_NUM_THREADS" for library in ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
)
"""Snakemake sets these for each job. Libraries read them when they are imported, so a copy has one thread."""
MOST_PATH_BYTES = 4096


class Server:
    """The process to copy. It starts with the first job, and ends after the last."""

    def __init__(self) -> None:
        self._python = sys.executable
        self._requests, self._theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()

    def run(self, script: str, watched: Callable[[int], AbstractContextManager[Any]]) -> int:
        """Run a script within `watched` of its process id, and return its exit status."""
        self._start()
        ours, theirs = socket.socketpair()
        with ours, ours.makefile("rb") as replies:
            with theirs:
                socket.send_fds(self._requests, [os.fsencode(script)], [theirs.fileno()])
            with watched(_number(replies)):
                ours.shutdown(socket.SHUT_WR)
                return _number(replies)

    def close(self) -> None:
        self._requests.close()
        if self._process:
            self._process.wait()

    def _start(self) -> None:
        with self._starting:
            if self._process is None:
                with self._theirs:
                    self._process = subprocess.Popen(
                        [self._python, "-P", "-m", __name__, str(self._theirs.fileno())],
                        pass_fds=[self._theirs.fileno()],
                        env=os.environ | dict.fromkeys(THREAD_LIMITS, "1"),
                    )


def _number(replies: IO[bytes]) -> int:
    if not (line := replies.readline()):
        raise ChildProcessError("The process that starts the jobs has ended")
    return int(line)


def _serve(requests: socket.socket) -> str | None:
    """Return in each job's process with its script, and in the server's once no more are asked for."""
    while True:
        script, replies, *_ = socket.recv_fds(requests, MOST_PATH_BYTES, 1)
        if not script:
            break
        if not os.fork():
            requests.close()
            _fork_job(replies[0])
            return os.fsdecode(script)
        os.close(replies[0])
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    with suppress(ChildProcessError):
        while True:
            os.wait()
    return None


def _fork_job(reply: int) -> None:
    """Return in the job's process. Its parent stays to tell its id, and then how it has ended."""
    if not (job := os.fork()):
        os.close(reply)
        return
    try:
        os.write(reply, b"%d\n" % job)
        os.read(reply, 1)  # the id must stay the job's until it is watched
        os.write(reply, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(job, 0)[1]))
    finally:
        os._exit(0)


def _end_at_once(succeeded: threading.Event) -> None:
    """Write what is buffered, and spare a job the time to take apart libraries that it has only shared."""
    if succeeded.is_set():
        files = [each for each in gc.get_objects() if issubclass(type(each), io.IOBase)]
        for file in (*files, sys.__stdout__, sys.__stderr__):
            with suppress(OSError, ValueError, AttributeError):
                file.flush()  # type: ignore[union-attr]
        ctypes.CDLL(None).fflush(None)
        os._exit(0)


def _main() -> None:
    atexit.register(_end_at_once, succeeded := threading.Event())  # the first to register runs last
    interrupt = signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    gc.disable()
    for module in PRELOADED:
        with suppress(ImportError):  # a job that needs it says so
            import_module(module)
    gc.freeze()  # or each job would search, and so copy, the memory that it shares
    if (script := _serve(socket.socket(fileno=int(sys.argv[1])))) is None:
        os._exit(0)
    gc.enable()
    signal.signal(signal.SIGINT, interrupt)
    del sys.argv[1:]
    runpy.run_path(script, run_name="__main__")
    succeeded.set()


if __name__ == "__main__":
    _main()
