"""`gasgrid solve`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import CycleOption, NetworkArgument, OutputOption, SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION, InputError

if TYPE_CHECKING:
    import pypsa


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
    linepack_cycle: CycleOption = "auto",
    directions: Annotated[
        str, typer.Option(help="For taylor, stepwise and soc: relaxed or binary.")
    ] = "relaxed",
    degree: Annotated[int, typer.Option(help="For polynomial: its odd degree.")] = 5,
    bound: Annotated[str, typer.Option(help="The lower bound: simple, envelope or global.")] = "simple",
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for all solver runs together.")] = None,
    line_formulation: Annotated[str, typer.Option(help="For candidate lines: cycles or ptdf.")] = "cycles",
    line_investment: Annotated[str, typer.Option(help="For candidate lines: binary or relaxed.")] = "binary",
    partial_retirement: Annotated[
        bool, typer.Option(help="Derate lines that retire within a period.")
    ] = False,
    each: Annotated[
        bool | None,
        typer.Option(
            help="Solve each snapshot on its own, in its own time limit, and go on if one has no solution. "
            "[default: for nominations]"
        ),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(help="A CSV file for each snapshot's outcome. Implies --each.")
    ] = None,
    window: Annotated[
        str, typer.Option(help="About how many snapshots to solve at once, auto or whole.")
    ] = "auto",
    overlap: Annotated[int, typer.Option(help="Snapshots solved again on each side of a join.")] = 24,
    cores: Annotated[int, typer.Option(min=1, help="How many windows to solve at once.")] = 1,
    checkpoints: Annotated[
        Path | None, typer.Option(help="A folder for solved windows, to resume from.")
    ] = None,
) -> None:
    """Find the cheapest dispatch and plan that obey the physics."""
    from gasgrid_pypsa.io.atomic import require_writable

    for path in filter(None, (output, table)):
        require_writable(path)
    if table and (each is False or table.resolve() in (output.resolve(), network.resolve())):
        raise InputError("--table needs a file of its own, and does not go with --no-each")
    n = gg.read(network)
    options: dict[str, Any] = {
        "method": method,
        "linepack": linepack,
        "linepack_cycle": linepack_cycle,
        "directions": directions,
        "degree": degree,
        "bound": bound,
        "time_limit": time_limit,
        "line_formulation": line_formulation,
        "line_investment": line_investment,
        "partial_retirement": partial_retirement,
        "solver_name": solver,
        "multi_investment_periods": n.has_periods,
        "log_to_console": False,
    }
    windows = {"window": window, "overlap": overlap, "cores": cores, "checkpoints": checkpoints}
    if windows != {"window": "auto", "overlap": 24, "cores": 1, "checkpoints": None}:
        if each or table:
            raise InputError(
                "--each and --table do not go with --window, --overlap, --cores or --checkpoints"
            )
        each, options = False, options | windows
    _solve(n, options, True if table else each, table, output)


def _solve(
    n: pypsa.Network, options: dict[str, Any], each: bool | None, table: Path | None, output: Path
) -> None:
    """Write and tell whatever was solved, even if some snapshots were not."""
    from gasgrid_pypsa.analysis.summary import describe
    from gasgrid_pypsa.io.csv_files import write_csv
    from gasgrid_pypsa.optimization.decomposition.snapshots.run import optimize_each, optimize_nominations

    outcomes = None
    if each:
        outcomes = optimize_each(n, **options)
    elif each is None:
        outcomes = optimize_nominations(n, **options)
    if outcomes is not None and table:
        write_csv(outcomes, table)
    if not (gg.optimize(n, **options)[0] == "ok" if outcomes is None else outcomes.solved.any()):
        raise typer.Exit(NO_SOLUTION)  # the solve has logged why
    gg.write(n, output)
    if outcomes is not None:
        typer.echo(
            f"Solved {outcomes.solved.sum():,} of {len(outcomes):,} snapshots, each on its own. Of those:"
        )
    typer.echo(describe(n))
    if outcomes is not None and not outcomes.solved.all():
        raise typer.Exit(NO_SOLUTION)
