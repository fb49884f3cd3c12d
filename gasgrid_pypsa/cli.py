"""The `gasgrid` command. Exit status 0 is success, 2 bad input and 3 no solution."""

from __future__ import annotations

import csv
import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.errors import InputError

BAD_INPUT = 2
NO_SOLUTION = 3

NetworkArgument = Annotated[
    Path, typer.Argument(help="A PyPSA network: a NetCDF file or a folder of tables.")
]
SolverOption = Annotated[str | None, typer.Option(help="The linopy solver for linear problems.")]

app = typer.Typer(
    help="Gas pressure, linepack and compressors for PyPSA networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def run(
    config: Annotated[
        Path | None,
        typer.Argument(help="A study's config file. By default config/config.yaml, or else the example."),
    ] = None,
    cores: Annotated[int, typer.Option(min=1, help="How many scenarios to solve at once.")] = 1,
) -> None:
    """Take a study from raw tables to results/, redoing only what has changed."""
    from gasgrid_pypsa.study import runner

    path = runner.find_config(config)
    typer.echo(f"Study: {path}")
    status, message = runner.run(path, cores)
    typer.echo(message, err=status != 0)
    raise typer.Exit(status)


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="Where to put the study.")]) -> None:
    """Copy the example study, to edit."""
    from gasgrid_pypsa.study import example

    typer.echo(
        f"Wrote {example.init(folder)} and its tables. Edit them, then call `gasgrid run` in {folder}."
    )


@app.command()
def solve(
    network: NetworkArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The NetCDF file to write.")],
    method: Annotated[
        str,
        typer.Option(
            help="exact, sequential, mpcc, two-phase, polynomial, soc, taylor, stepwise or transport."
        ),
    ] = "exact",
    linepack: Annotated[bool, typer.Option(help="Let pipes store gas.")] = True,
    bound: Annotated[str, typer.Option(help="The lower bound: simple, envelope or global.")] = "simple",
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for all solver runs together.")] = None,
    line_formulation: Annotated[str, typer.Option(help="For candidate lines: cycles or ptdf.")] = "cycles",
    line_investment: Annotated[str, typer.Option(help="For candidate lines: binary or relaxed.")] = "binary",
    partial_retirement: Annotated[
        bool, typer.Option(help="Derate lines that retire within a period.")
    ] = False,
) -> None:
    """Find the cheapest dispatch and plan that obey the physics."""
    from gasgrid_pypsa.io.atomic import require_writable
    from gasgrid_pypsa.reporting.summary import describe

    require_writable(output)
    n = gg.read(network)
    status, _ = gg.optimize(
        n,
        method=method,
        linepack=linepack,
        bound=bound,
        time_limit=time_limit,
        line_formulation=line_formulation,
        line_investment=line_investment,
        partial_retirement=partial_retirement,
        solver_name=solver,
        multi_investment_periods=n.has_periods,
        log_to_console=False,
    )
    if status != "ok":
        raise typer.Exit(NO_SOLUTION)  # optimize has logged why
    gg.write(n, output)
    typer.echo(describe(n))


@app.command()
def check(
    result: Annotated[Path, typer.Argument(help="A solved network.")],
    tolerance: Annotated[float, typer.Option(help="The largest pipe error allowed, in bar.")] = 0.01,
) -> None:
    """Recompute the physics from a result. Exits with 3 if it does not hold."""
    report = gg.check(gg.read(result), tolerance=tolerance)
    typer.echo(str(report))
    if not report.ok:
        raise typer.Exit(NO_SOLUTION)


@app.command()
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
    from gasgrid_pypsa.io.atomic import replacing, require_writable
    from gasgrid_pypsa.io.figures import figure_format, write_figure
    from gasgrid_pypsa.studies.compare import as_text

    for path in filter(None, (output, plot)):
        require_writable(path)
    if plot:
        figure_format(plot)
    n = gg.read(network)
    chosen = methods and [name.strip() for names in methods for name in names.split(",")]
    options = {"linepack": linepack, "solver_name": solver, "multi_investment_periods": n.has_periods}
    table = gg.compare(n, chosen, time_limit=time_limit, **options)
    typer.echo(as_text(table))
    if output:
        with replacing(output) as scratch:
            table.to_csv(scratch)
    if plot:
        write_figure(gg.plot_errors(table), plot)
    if not (table["status"] == "ok").any():
        raise typer.Exit(NO_SOLUTION)


@app.command()
def adequacy(
    network: NetworkArgument,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for the tables.")] = None,
    plant: Annotated[
        list[str] | None, typer.Option(help="A plant. By default all from gas to power.")
    ] = None,
    interruptible: Annotated[
        list[str] | None, typer.Option(help="A customer class that is not firm.")
    ] = None,
    outages: Annotated[bool, typer.Option("--outages", help="Each pipe, compressor and source.")] = False,
    outage: Annotated[list[str] | None, typer.Option(help="Names that fail together, as a,b.")] = None,
    cores: Annotated[int, typer.Option(min=1, help="How many outages to solve at once.")] = 1,
    method: Annotated[str, typer.Option(help="exact, sequential, mpcc or two-phase.")] = "exact",
    linepack: Annotated[bool, typer.Option(help="Let pipes store gas, which ties the snapshots.")] = False,
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each case.")] = None,
) -> None:
    """Find the greatest power of the gas-fired plants once firm gas demand is served."""
    if outages and outage:
        raise InputError("Give either --outages for all single ones, or --outage for each set")
    from gasgrid_pypsa.studies.adequacy.result import require_writable_folder

    if output is not None:
        require_writable_folder(output)
    result = gg.adequacy(
        gg.read(network),
        plants=plant,
        interruptible=interruptible or (),
        outages=outages or list(csv.reader(outage or [], skipinitialspace=True)),
        cores=cores,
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


def quieten() -> None:
    """Show our warnings and others' errors only, and keep PyPSA from looking for updates."""
    os.environ.setdefault("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    logging.getLogger("linopy").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)


def main() -> None:
    quieten()
    try:
        app()
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
