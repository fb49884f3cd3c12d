"""The commands on security of supply: surprise outages, and loss of load under random failures."""

from __future__ import annotations

import csv
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.networks import CycleOption, NetworkArgument, SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION, InputError

if TYPE_CHECKING:
    import pypsa

OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", help="A .nc file, or a folder for that and the tables.")
]
PlotOption = Annotated[Path | None, typer.Option(help="A PNG, SVG or PDF file for the plot.")]
StartOption = Annotated[str | None, typer.Option(help="The first snapshot, such as '2030-01-14 06:00'.")]
MethodOption = Annotated[str, typer.Option(help="exact, or transport for pipelines as plain capacities.")]
LinepackOption = Annotated[bool, typer.Option(help="Let pipes store gas.")]
VelocityOption = Annotated[float | None, typer.Option(help="The greatest speed of gas in m/s.")]
CoresOption = Annotated[int, typer.Option(min=1, help="How many processes share the work.")]
CheckpointsOption = Annotated[Path | None, typer.Option(help="A folder for finished work, to resume from.")]


def outage(
    network: NetworkArgument,
    failed: Annotated[
        list[str] | None,
        typer.Argument(help="The elements that fail together. Without any, all single outages are ranked."),
    ] = None,
    output: OutputOption = None,
    plot: PlotOption = None,
    start: StartOption = None,
    duration: Annotated[
        float | None, typer.Option(help="Hours until the repair. [default: until the snapshots end]")
    ] = None,
    recovery: Annotated[float, typer.Option(help="Hours after the repair that are studied too.")] = 24,
    linepack_before: Annotated[
        list[str] | None,
        typer.Option(help="A pipe's MWh at the start, as NAME=MWH. [default: the dispatch's]"),
    ] = None,
    outages: Annotated[
        list[str] | None, typer.Option("--outage", help="Rank only these: names that fail together, as a,b.")
    ] = None,
    cores: CoresOption = 1,
    checkpoints: CheckpointsOption = None,
    method: MethodOption = "exact",
    linepack: LinepackOption = True,
    linepack_cycle: CycleOption = "auto",
    velocity_max: VelocityOption = None,
    solver: SolverOption = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds for the dispatch, and for each outage.")
    ] = None,
) -> None:
    """Find who is cut, and when, if elements fail without warning. Exits with 3 if an outage is unsolved."""
    if failed and (outages or cores > 1 or checkpoints):
        raise InputError(
            "--outage, --cores and --checkpoints are for a ranking; expected no names beside them"
        )
    options = _settings(method, linepack, linepack_cycle, velocity_max, solver, time_limit)
    options |= {"start": start, "duration": duration, "recovery": recovery}
    options["linepack_before"] = _stated(linepack_before) if linepack_before else None
    if failed:
        _run("outage", lambda n: gg.outage(n, failed, **options), network, output, plot)
        return
    sets = list(csv.reader(outages, skipinitialspace=True)) if outages else True
    options |= {"outages": sets, "cores": cores, "checkpoints": checkpoints}
    _run("outage", lambda n: gg.rank_outages(n, **options), network, output, plot)


def reliability(
    network: NetworkArgument,
    output: OutputOption = None,
    plot: PlotOption = None,
    samples: Annotated[int, typer.Option(help="How many to draw, or with --relative-error the most.")] = 1000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same failures.")] = 0,
    relative_error: Annotated[
        float | None, typer.Option(help="Stop once each EENS's standard error is this share of it.")
    ] = None,
    start: StartOption = None,
    end: Annotated[str | None, typer.Option(help="The last snapshot, or the last day.")] = None,
    cores: CoresOption = 1,
    checkpoints: CheckpointsOption = None,
    method: MethodOption = "exact",
    linepack: LinepackOption = True,
    linepack_cycle: CycleOption = "auto",
    velocity_max: VelocityOption = None,
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for the dispatch.")] = None,
) -> None:
    """Estimate LOLE and EENS from the elements' mttf and mttr. Exits with 3 if a sample is unsolved."""
    from gasgrid_pypsa.workflow.security import reliability_keywords

    options = _settings(method, linepack, linepack_cycle, velocity_max, solver, time_limit)
    options |= {"samples": samples, "seed": seed, "relative_error": relative_error}
    options |= {"start": start, "end": end, "cores": cores, "checkpoints": checkpoints}
    _run(
        "reliability", lambda n: gg.reliability(n, **reliability_keywords(n, options)), network, output, plot
    )


def _settings(*values: Any) -> dict[str, Any]:
    keys = ("method", "linepack", "linepack_cycle", "velocity_max", "solver_name", "time_limit")
    return dict(zip(keys, values, strict=True)) | {"log_to_console": False}


def _stated(texts: list[str]) -> dict[str, float]:
    stated = {}
    for text in texts:
        name, _, energy = (part.strip() for part in text.rpartition("="))
        if not name or name in stated:
            raise InputError(f"--linepack-before is '{text}'; expected each pipe once, as NAME=MWH")
        try:
            stated[name] = float(energy)
        except ValueError:
            raise InputError(f"--linepack-before is '{text}'; expected a number of MWh after '='") from None
    return stated


def _run(
    study: str, call: Callable[[pypsa.Network], Any], network: Path, output: Path | None, plot: Path | None
) -> None:
    """Write and tell the result, even if some of it is unsolved."""
    from gasgrid_pypsa.analysis.security import unsolved
    from gasgrid_pypsa.io.results import require_study_path
    from gasgrid_pypsa.io.writing import figure_format, require_writable, write_figure

    if output:
        require_study_path(output, study)
        if network.resolve() in (output.resolve(), (output / f"{study}.nc").resolve()):
            raise InputError(f"{output}: is an input too; expected another place to write")
    if plot:
        require_writable(plot)
        figure_format(plot)
    logging.getLogger(f"gasgrid_pypsa.studies.security.{study}").setLevel(logging.ERROR)  # notes are printed
    result = call(gg.read(network))
    if output:
        result.write(output)
    if plot:
        write_figure((gg.plot_outage if study == "outage" else gg.plot_reliability)(result), plot)
    typer.echo(str(result))
    if unsolved(result.dataset):
        raise typer.Exit(NO_SOLUTION)
