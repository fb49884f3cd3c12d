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
from gasgrid_pypsa.workflow.files import FAILURE_SUFFIX


class NoSolution(Exception):
    """A scenario has no solution. The message is the diagnosis."""


@contextmanager
def logged(log: str, task: str = "") -> Iterator[None]:
    """Run a job's process with its output in `log`.

    Snakemake exits with 1 whatever went wrong, so a job that fails on bad input or for want of a solution
    leaves its exit status and message beside its log, for `gasgrid run` to pass on.
    """
    failure = Path(log).with_suffix(FAILURE_SUFFIX)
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
        for message in dict.fromkeys(record.getMessage() for record in warnings.buffer):
            print(f"Warning ({task}): {message}", file=terminal)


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
