"""`gasgrid compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import NetworkArgument, SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION


def compare(
    network: NetworkArgument,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", "--methods", help="Repeated, or joined by commas; `taylor:binary` too. [default: all]"
        ),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A CSV file for the table.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="A PNG, SVG or PDF file for the errors' box plots.")
    ] = None,
    linepack: Annotated[bool, typer.Option(help="Let pipes store gas.")] = True,
    solver: SolverOption = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for each method.")] = 120,
) -> None:
    """Run several pipe models, and show cost, time and error side by side. Exits with 3 if all fail."""
    from gasgrid_pypsa.io.atomic import require_writable
    from gasgrid_pypsa.io.csv_files import write_csv
    from gasgrid_pypsa.io.figures import figure_format, write_figure
    from gasgrid_pypsa.studies.compare import as_text

    for path in filter(None, (output, plot)):
        require_writable(path)
    if plot:
        figure_format(plot)
    n = gg.read(network)
    chosen = methods and [name.strip() for names in methods for name in names.split(",")]
    table = gg.compare(n, chosen, time_limit=time_limit, linepack=linepack, solver_name=solver)
    typer.echo(as_text(table))
    if output:
        write_csv(table, output)
    if plot:
        write_figure(gg.plot_errors(table), plot)
    if not (table["status"] == "ok").any():
        raise typer.Exit(NO_SOLUTION)
