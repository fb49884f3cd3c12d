"""`gasgrid audit` and `gasgrid eur-hook`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION, InputError
from gasgrid_pypsa.eur import HOOK_FILE


def audit(
    result: Annotated[Path, typer.Argument(help="A solved network, from PyPSA-Eur or plain PyPSA.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for the tables.")] = None,
    start: Annotated[str | None, typer.Option(help="The first snapshot, such as 2013-01-14.")] = None,
    end: Annotated[str | None, typer.Option(help="The last snapshot, or the last day.")] = None,
    cost: Annotated[bool, typer.Option(help="Dispatch the whole network again, for the extra cost.")] = True,
    pressure: Annotated[
        list[str] | None, typer.Option(help="A gas's range in bar, such as H2=30:70. May be repeated.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(help="The most km between compressor stations, or inf. [default: 100]")
    ] = None,
    ratio_max: Annotated[float | None, typer.Option(help="The stations' ratio. [default: 1.6]")] = None,
    shedding_price: Annotated[float, typer.Option(help="Cost of a MWh, or t, that is not carried.")] = 1e4,
    method: Annotated[str, typer.Option(help="exact, sequential, mpcc or two-phase.")] = "exact",
    linepack: Annotated[bool, typer.Option(help="Let pipes store gas.")] = True,
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each of up to three solves.")] = None,
) -> None:
    """Say if a result's gas flows can happen, where not, and at what extra cost. Exits with 3 if not."""
    ranges = dict(map(_pressure_range, pressure)) if pressure else None
    from gasgrid_pypsa.io.csv_files import require_writable_folder
    from gasgrid_pypsa.studies.audit.result import TABLES

    if output is not None:
        require_writable_folder(output, TABLES)
    found = gg.audit(
        gg.read(result),
        slice(start, end),
        cost=cost,
        pressure=ranges,
        spacing=spacing,
        ratio_max=ratio_max,
        shedding_price=shedding_price,
        method=method,
        linepack=linepack,
        solver_name=solver,
        time_limit=time_limit,
        log_to_console=False,
    )
    if output is not None and found.network is not None:
        found.write(output)
    typer.echo(str(found))
    if not found.feasible:
        raise typer.Exit(NO_SOLUTION)


def eur_hook() -> None:
    """Print the path of the file for PyPSA-Eur's `custom_extra_functionality`."""
    typer.echo(HOOK_FILE)


def _pressure_range(text: str) -> tuple[str, tuple[float, float]]:
    gas, _, limits = text.partition("=")
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        raise InputError(
            f"--pressure is '{text}'; expected a gas and its range in bar, as H2=30:70"
        ) from None
    return gas.strip(), (low, high)
