"""The arguments that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

NetworkArgument = Annotated[
    Path, typer.Argument(help="A NetCDF file, a folder of tables, or any that `convert` reads.")
]
SolverOption = Annotated[str | None, typer.Option(help="The linopy solver for linear problems.")]
CycleOption = Annotated[
    str | None,
    typer.Option(help="Where linepack starts anew: auto, period, day, or after so many snapshots."),
]
OutputOption = Annotated[Path, typer.Option("--output", "-o", help="The NetCDF file to write.")]
