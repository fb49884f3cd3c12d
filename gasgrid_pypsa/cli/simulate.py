"""`gasgrid simulate`."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import CycleOption, NetworkArgument
from gasgrid_pypsa.errors import NO_SOLUTION


def simulate(
    network: NetworkArgument,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The NetCDF file to write.")] = None,
    violations: Annotated[Path | None, typer.Option(help="A CSV file for the violated limits.")] = None,
    replay: Annotated[
        bool | None, typer.Option(help="Take injections and settings from the result. [default: if solved]")
    ] = None,
    linepack: Annotated[
        bool | None, typer.Option(help="Step through time. [default: from linepack_initial, or as solved]")
    ] = None,
    linepack_cycle: CycleOption = None,
    friction: Annotated[str, typer.Option(help="auto, colebrook or rough.")] = "auto",
    compressibility: Annotated[str, typer.Option(help="constant or srk.")] = "constant",
    velocity_max: Annotated[
        float, typer.Option(help="The speed in m/s above which a pipe is listed.")
    ] = 25.0,
) -> None:
    """Find the pressures at the set points, or replay a result, and list the violated limits."""
    from gasgrid_pypsa.io.atomic import require_writable
    from gasgrid_pypsa.io.csv_files import write_csv

    for path in filter(None, (output, violations)):
        require_writable(path)
    n = gg.read(network)
    logging.getLogger("gasgrid_pypsa.simulation.run").setLevel(logging.ERROR)  # it is printed below
    choices: dict[str, Any] = {"friction": friction, "compressibility": compressibility}
    try:
        result = gg.simulate(
            n,
            replay=replay,
            linepack=linepack,
            linepack_cycle=linepack_cycle,
            velocity_max=velocity_max,
            **choices,
        )
    except gg.NotConverged as error:
        typer.echo(str(error), err=True)
        raise typer.Exit(NO_SOLUTION) from None
    if output:
        gg.write(n, output)
    if violations:
        write_csv(result.violations, violations)
    typer.echo(str(result))
