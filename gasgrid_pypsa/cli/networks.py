"""The commands that convert, solve, simulate, check and report on one network.

Each imports PyPSA only when it runs, so that `--help` answers at once.
"""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.errors import NO_SOLUTION, InputError
from gasgrid_pypsa.io.options import ReadOptions

if TYPE_CHECKING:
    import pypsa

NetworkArgument = Annotated[
    Path, typer.Argument(help="A NetCDF file, a folder of tables, or any that `convert` reads.")
]
SolverOption = Annotated[str | None, typer.Option(help="The linopy solver for linear problems.")]
CycleOption = Annotated[
    str | None,
    typer.Option(help="Where linepack starts anew: auto, period, day, or after so many snapshots."),
]
OutputOption = Annotated[Path, typer.Option("--output", "-o", help="The NetCDF file to write.")]


def _option(name: str, *flags: str) -> Any:
    return typer.Option(*flags, help=ReadOptions.model_fields[name].description)


def convert(
    files: Annotated[list[Path], typer.Argument(help="The files, folders or archives of one network.")],
    output: OutputOption,
    countries: Annotated[list[str] | None, _option("countries", "--countries", "--country")] = None,
    regions: Annotated[list[Path] | None, _option("regions")] = None,
    clusters: Annotated[int | None, _option("clusters")] = None,
    demand: Annotated[float | None, _option("demand")] = None,
    max_distance: Annotated[float | None, _option("max_distance")] = None,
    tolerance: Annotated[float | None, _option("tolerance")] = None,
    crs: Annotated[str | None, _option("crs")] = None,
    columns: Annotated[list[str] | None, _option("columns", "--columns", "--column")] = None,
) -> None:
    """Turn GasLib, matgas, pandapipes, SciGRID_gas, GIS files or tables into a PyPSA network."""
    from gasgrid_pypsa.analysis.contents import contents
    from gasgrid_pypsa.io.writing import require_writable

    require_writable(output)
    if output.resolve() in [file.resolve() for file in (*files, *(regions or ()))]:
        raise InputError(f"{output}: is an input too; expected another file to write")
    n = gg.read(
        files,
        countries=countries and [code.strip() for codes in countries for code in codes.split(",")],
        regions=regions,
        clusters=clusters,
        demand=demand,
        max_distance=max_distance,
        tolerance=tolerance,
        crs=crs,
        columns=columns,
    )
    gg.write(n, output)
    typer.echo(f"Wrote {output}: {contents(n)}.")


def solve(
    network: NetworkArgument,
    output: OutputOption,
    method: Annotated[
        str,
        typer.Option(
            help="exact, sequential, mpcc, two-phase, corridor, polynomial, soc, taylor, stepwise, transport."
        ),
    ] = "exact",
    linepack: Annotated[bool, typer.Option(help="Let pipes store gas.")] = True,
    linepack_cycle: CycleOption = "auto",
    velocity_max: Annotated[float | None, typer.Option(help="The greatest speed of gas in m/s.")] = None,
    directions: Annotated[
        str, typer.Option(help="For taylor, stepwise and soc: relaxed or binary.")
    ] = "relaxed",
    form: Annotated[str, typer.Option(help="For corridor: inner, or outer for a lower bound.")] = "inner",
    degree: Annotated[int, typer.Option(help="For polynomial: its odd degree.")] = 5,
    bound: Annotated[str, typer.Option(help="The lower bound: simple, envelope or global.")] = "simple",
    starts: Annotated[int, typer.Option(help="How many local solves to make where a gap remains.")] = 1,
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
    from gasgrid_pypsa.io.writing import require_writable

    for path in filter(None, (output, table)):
        require_writable(path)
    if table and (each is False or table.resolve() in (output.resolve(), network.resolve())):
        raise InputError("--table needs a file of its own, and does not go with --no-each")
    n = gg.read(network)
    options: dict[str, Any] = {
        "method": method,
        "linepack": linepack,
        "linepack_cycle": linepack_cycle,
        "velocity_max": velocity_max,
        "directions": directions,
        "form": form,
        "degree": degree,
        "bound": bound,
        "starts": starts,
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
    from gasgrid_pypsa.io.writing import write_csv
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
    compressibility: Annotated[
        str, typer.Option(help="constant for the Carrier's Z or the real density, or srk.")
    ] = "constant",
    velocity_max: Annotated[
        float, typer.Option(help="The speed in m/s above which a pipe is listed.")
    ] = 25.0,
) -> None:
    """Find the pressures at the set points, or replay a result, and list the violated limits."""
    from gasgrid_pypsa.io.writing import require_writable, write_csv

    for path in filter(None, (output, violations)):
        require_writable(path)
    n = gg.read(network)
    logging.getLogger("gasgrid_pypsa.simulation.run").setLevel(logging.ERROR)  # it is printed below
    choices: dict[str, Any] = {"friction": friction, "compressibility": compressibility}
    record = n.meta.get("gasgrid")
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
    except InputError:
        if output and n.meta.get("gasgrid") != record:  # it holds the snapshots before a collapse
            gg.write(n, output)
        raise
    if output:
        gg.write(n, output)
    if violations:
        write_csv(result.violations, violations)
    typer.echo(str(result))


def check(
    result: Annotated[Path, typer.Argument(help="A solved network.")],
    tolerance: Annotated[float, typer.Option(help="The largest pipe error allowed, in bar.")] = 0.01,
) -> None:
    """Recompute the physics from a result. Exits with 3 if it does not hold."""
    report = gg.check(gg.read(result), tolerance=tolerance)
    typer.echo(str(report))
    if not report.ok:
        raise typer.Exit(NO_SOLUTION)


def report(
    results: Annotated[
        list[Path],
        typer.Argument(
            help="Solved or simulated networks, their Datasets, or outage and reliability results."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    summary: Annotated[Path | None, typer.Option(help="A CSV or Excel file for the figures.")] = None,
    currency: Annotated[str | None, typer.Option(help="What the costs are in, such as EUR.")] = None,
) -> None:
    """Write the answer, a map and plots as one HTML file. Several results are compared."""
    from gasgrid_pypsa.io.results import read_results, require_summary_path
    from gasgrid_pypsa.io.writing import require_writable

    require_writable(output)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: expected a name that ends in .html")
    if summary:
        require_summary_path(summary)
    found = read_results(results)
    gg.write_report(found, output, currency=currency)
    if summary:
        gg.write_summary(found, summary)
    typer.echo(f"Wrote {output}" + (f" and {summary}." if summary else "."))
