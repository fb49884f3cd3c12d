"""What a job says: everything to its log, and only progress and warnings to the terminal."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import NoReturn

from gasgrid_pypsa.errors import BAD_INPUT, NO_SOLUTION, InputError
from gasgrid_pypsa.workflow.files import FAILURE_SUFFIX, WARNINGS_SUFFIX


class NoSolution(Exception):
    """A scenario has no solution. The message is the diagnosis."""


@contextmanager
def logged(log: str, task: str = "", attempt: int = 1, warn: bool = True) -> Iterator[None]:
    """Run a job's process with its output in `log`.

    Snakemake exits with 1 whatever went wrong, so a job that fails on bad input or for want of a solution
    leaves its exit status and message beside its log, for `gasgrid run` to pass on. Another attempt would
    fail alike, and so ends at once. Its warnings stand there too, since a cluster's job has no terminal.
    Without `warn` they go to the log alone, for a later job that repeats them.
    """
    failure = Path(log).with_suffix(FAILURE_SUFFIX)
    if attempt > 1 and failure.exists():
        Path(log).write_text(json.loads(failure.read_bytes())["message"] + "\n", encoding="utf-8")
        sys.exit(1)
    failure.unlink(missing_ok=True)
    with os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace") as terminal:
        if task:
            print(task, file=terminal, flush=True)
        warnings = _redirect(Path(log))
        try:
            yield
        except InputError as error:
            _fail(failure, BAD_INPUT, f"{task}: {error}" if task else str(error))
        except NoSolution as error:
            _fail(failure, NO_SOLUTION, f"{task}: {error}")
        messages = dict.fromkeys(record.getMessage() for record in warnings.buffer)
        if text := "".join(f"Warning ({task}): {message}\n" for message in messages if warn):
            terminal.write(text)
            Path(log).with_suffix(WARNINGS_SUFFIX).write_text(text, encoding="utf-8")


def _redirect(log: Path) -> BufferingHandler:
    """Send all output to the log, that of solvers in C too, and collect this package's warnings."""
    os.environ.setdefault("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    with log.open("wb") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    # A stream that was opened on a Windows console cannot write to a file.
    sys.stdout = sys.stderr = os.fdopen(2, "w", 1, encoding="utf-8", errors="backslashreplace", closefd=False)
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(name)s: %(message)s", force=True)
    warnings = BufferingHandler(capacity=sys.maxsize)
    warnings.setLevel(logging.WARNING)
    logging.getLogger("gasgrid_pypsa").addHandler(warnings)
    return warnings


def _fail(failure: Path, status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    failure.write_text(json.dumps({"status": status, "message": message}), encoding="utf-8")
    sys.exit(status)
