"""Snakemake's command line, in the interpreter that runs this module.

Its first argument lists targets, with commas between them. Each is made once the one before has succeeded.
"""

from __future__ import annotations

import gc
import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any


@contextmanager
def _forked_jobs() -> Iterator[None]:
    """Have Snakemake start its scripts as copies of one process. A profile has its own ways to run them."""
    if sys.platform != "linux" or any(argument.startswith("--profile") for argument in sys.argv):
        yield
    else:
        from snakemake.benchmark import benchmarked
        from snakemake.script import PythonScript

        from gasgrid_pypsa.workflow.forking import Server

        server, start_anew = Server(), PythonScript.execute_script

        def execute_script(job: Any, fname: str, edit: bool = False) -> None:
            def watched(pid: int) -> AbstractContextManager[Any]:
                return nullcontext() if job.bench_record is None else benchmarked(pid, job.bench_record)

            if job.threads > 1 or job.conda_env or job.container_img or job.env_modules:
                start_anew(job, fname, edit=edit)
            elif status := server.run(fname, watched):
                raise subprocess.CalledProcessError(status, fname)

        PythonScript.execute_script = execute_script
        with closing(server):
            yield


if __name__ == "__main__":
    gc.set_threshold(100_000, 20, 100)
    from snakemake.cli import main

    with _forked_jobs():
        # Snakemake puts this path into the shell command of a script unquoted, which fails if it has a space.
        if sys.platform != "win32":
            sys.executable = shlex.quote(sys.executable)
        for target in sys.argv[1].split(","):
            try:
                main([target, *sys.argv[2:]])
            except SystemExit as end:
                if end.code:
                    raise
