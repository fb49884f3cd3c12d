"""`gasgrid adequacy`."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import NetworkArgument, SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION, InputError


def adequacy(
    network: NetworkArgument,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for the tables.")] = None,
    plants: Annotated[
        list[str] | None,
        typer.Option(
            "--plant", "--plants", help="A plant; may be repeated. By default all from gas to power."
        ),
    ] = None,
    interruptible: Annotated[
        list[str] | None, typer.Option(help="A customer class that is not firm.")
    ] = None,
    outages: Annotated[bool, typer.Option("--outages", help="Each pipe, compressor and source.")] = False,
    outage: Annotated[list[str] | None, typer.Option(help="Names that fail together, as a,b.")] = None,
    cores: Annotated[int, typer.Option(min=1, help="How many outages to solve at once.")] = 1,
    checkpoints: Annotated[
        Path | None, typer.Option(help="A folder for solved outages, to resume from.")
    ] = None,
    method: Annotated[str, typer.Option(help="exact, sequential, mpcc or two-phase.")] = "exact",
    linepack: Annotated[bool, typer.Option(help="Let pipes store gas, which ties the snapshots.")] = False,
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each case.")] = None,
) -> None:
    """Find the greatest power of the gas-fired plants once firm gas demand is served."""
    if outages and outage:
        raise InputError("Give either --outages for all single ones, or --outage for each set")
    from gasgrid_pypsa.io.csv_files import require_writable_folder
    from gasgrid_pypsa.studies.adequacy.result import TABLES

    if output is not None:
        require_writable_folder(output, TABLES)
    result = gg.adequacy(
        gg.read(network),
        plants=plants,
        interruptible=interruptible or (),
        outages=outages or list(csv.reader(outage or [], skipinitialspace=True)),
        cores=cores,
        checkpoints=checkpoints,
        method=method,
        linepack=linepack,
        solver_name=solver,
        time_limit=time_limit,
        log_to_console=False,
    )
    if result.status != "ok":
        raise typer.Exit(NO_SOLUTION)  # adequacy has logged why
    if output is not None:
        result.write(output)
    typer.echo(str(result))
