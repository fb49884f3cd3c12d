"""`gasgrid check`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.errors import NO_SOLUTION


def check(
    result: Annotated[Path, typer.Argument(help="A solved network.")],
    tolerance: Annotated[float, typer.Option(help="The largest pipe error allowed, in bar.")] = 0.01,
) -> None:
    """Recompute the physics from a result. Exits with 3 if it does not hold."""
    report = gg.check(gg.read(result), tolerance=tolerance)
    typer.echo(str(report))
    if not report.ok:
        raise typer.Exit(NO_SOLUTION)
