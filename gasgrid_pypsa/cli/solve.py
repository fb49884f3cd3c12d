"""`gasgrid solve`."""

from __future__ import annotations

from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import NO_SOLUTION, NetworkArgument, OutputOption, SolverOption


def solve(
    network: NetworkArgument,
    output: OutputOption,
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
