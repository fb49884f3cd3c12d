"""The commands that run a study: the workflow, and the questions that take several solves."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.networks import NetworkArgument, SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION, InputError
from gasgrid_pypsa.eur import HOOK_FILE
from gasgrid_pypsa.workflow.files import copy_study


def run(
    config: Annotated[
        Path | None,
        typer.Argument(help="A study's config file. By default config/config.yaml, or else the example."),
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="How many cores the jobs may use: 1, unless a profile says.")
    ] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(help="slurm, or the folder of a Snakemake profile. A later one overrides an earlier."),
    ] = None,
) -> None:
    """Take a study from raw tables to results/, redoing only what has changed."""
    from gasgrid_pypsa.workflow import runner

    path = runner.find_config(config)
    typer.echo(f"Study: {path}")
    status, message = runner.run(path, cores, profile or ())
    typer.echo(message, err=status != 0)
    raise typer.Exit(status)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to put the study.")],
    study: Annotated[
        str,
        typer.Option(
            help="belgium, transition for nine plans of a regional grid, or hydrogen for a backbone."
        ),
    ] = "belgium",
) -> None:
    """Copy an example study, to edit."""
    typer.echo(
        f"Wrote {copy_study(folder, study)} and its tables. Edit them, then call `gasgrid run` in {folder}."
    )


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
    from gasgrid_pypsa.io.writing import figure_format, require_writable, write_csv, write_figure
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
    from gasgrid_pypsa.io.writing import require_writable_folder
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
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each of a window's solves.")] = None,
    cost_method: Annotated[str, typer.Option(help="auto, exact or corridor.")] = "auto",
    compression: Annotated[str, typer.Option(help="By load, or PyPSA-Eur's fixed share.")] = "load",
    window: Annotated[str, typer.Option(help="Snapshots to audit at once, auto or whole.")] = "auto",
) -> None:
    """Say if a result's gas flows can happen, where not, and at what extra cost. Exits with 3 if not."""
    ranges = dict(map(_pressure_range, pressure)) if pressure else None
    from gasgrid_pypsa.io.writing import require_writable_folder
    from gasgrid_pypsa.studies.audit.result import TABLES

    if output is not None:
        require_writable_folder(output, TABLES)
    found = gg.audit(
        gg.read(result),
        slice(start, end),
        cost=cost,
        cost_method=cost_method,  # type: ignore[arg-type]
        compression=compression,  # type: ignore[arg-type]
        window=int(window) if window.isdecimal() else window,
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


def compare_plans(
    plain: Annotated[Path, typer.Argument(help="A network that was solved without the physics.")],
    physical: Annotated[Path, typer.Argument(help="The same, solved with it.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for the tables.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A PNG, SVG or PDF file for the map.")] = None,
    period: Annotated[int | None, typer.Option(help="The investment period. [default: the last]")] = None,
) -> None:
    """Show what the physics changes in a plan: pipelines, storage, compression and cost by carrier."""
    from gasgrid_pypsa.io.writing import (
        figure_format,
        require_writable,
        require_writable_folder,
        write_figure,
    )
    from gasgrid_pypsa.studies.plans import TABLES

    if output is not None:
        require_writable_folder(output, TABLES)
    if plot:
        require_writable(plot)
        figure_format(plot)
    found = gg.compare_plans(gg.read(plain), gg.read(physical), period=period)
    if output is not None:
        found.write(output)
    if plot:
        write_figure(found.plot(), plot)
    typer.echo(str(found))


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


def transition(
    network: NetworkArgument,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder for the tables.")] = None,
    settings: Annotated[
        Path | None, typer.Option(help="A YAML file of settings. Options win over it.")
    ] = None,
    demand: Annotated[str | None, typer.Option(help="DE, GA or LT. [default: constant]")] = None,
    biomethane: Annotated[str | None, typer.Option(help="all or chosen. [default: none]")] = None,
    reverse_flow: Annotated[bool | None, typer.Option(help="Let every regulator send gas back up.")] = None,
    hydraulics: Annotated[
        bool | None, typer.Option(help="Check pressure and velocity. [default: on]")
    ] = None,
    gap: Annotated[float | None, typer.Option(help="The gap to stop at, as a share.")] = None,
    solver: SolverOption = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for the search. [default: 600]")] = None,
) -> None:
    """Plan which pipes to close or renew as demand falls, and which biomethane plants to connect."""
    from gasgrid_pypsa.io.writing import require_writable_folder
    from gasgrid_pypsa.studies.transition.result import TABLES

    if output is not None:
        require_writable_folder(output, TABLES)
    flags = {"demand": demand, "biomethane": biomethane, "reverse_flow": reverse_flow}
    given = flags | {"hydraulics": hydraulics, "gap": gap, "time_limit": time_limit}
    options = _from_file(settings)
    options.update({key: value for key, value in given.items() if value is not None})
    result = gg.transition(gg.read(network), solver_name=solver, **options)
    if result.status != "ok":
        raise typer.Exit(NO_SOLUTION)  # transition has logged why
    if output is not None:
        result.write(output)
    typer.echo(str(result))


def _from_file(path: Path | None) -> dict[str, Any]:
    from gasgrid_pypsa.studies.transition.settings import TransitionSettings
    from gasgrid_pypsa.workflow.yaml_file import read_yaml

    if path is None:
        return {}
    content, faults = read_yaml(path)
    if faults:
        raise InputError(faults)
    return TransitionSettings.parse(content, str(path)).model_dump(exclude_unset=True)
