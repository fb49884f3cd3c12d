"""`gasgrid convert`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.common import OutputOption
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.options import ReadOptions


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
    """Turn GasLib, matgas, SciGRID_gas, GIS files or tables into a PyPSA network."""
    from gasgrid_pypsa.analysis.contents import contents
    from gasgrid_pypsa.io.atomic import require_writable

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
