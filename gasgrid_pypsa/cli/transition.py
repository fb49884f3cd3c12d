"""`gasgrid transition`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import NetworkArgument, SolverOption
from gasgrid_pypsa.errors import NO_SOLUTION, InputError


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
    from gasgrid_pypsa.io.csv_files import require_writable_folder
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
