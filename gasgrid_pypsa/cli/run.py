"""`gasgrid run` and `gasgrid init`: studies."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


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
        str, typer.Option(help="belgium, or transition for nine plans of a regional grid.")
    ] = "belgium",
) -> None:
    """Copy an example study, to edit."""
    from gasgrid_pypsa.workflow import example

    typer.echo(
        f"Wrote {example.init(folder, study)} and its tables. Edit them, then call `gasgrid run` in {folder}."
    )
