"""`gasgrid report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa.errors import InputError


def report(
    results: Annotated[list[Path], typer.Argument(help="Solved or simulated networks, or their Datasets.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    summary: Annotated[Path | None, typer.Option(help="A CSV or Excel file for the figures.")] = None,
) -> None:
    """Write the answer, a map and plots as one HTML file. Several results are compared."""
    from gasgrid_pypsa.io.atomic import require_writable
    from gasgrid_pypsa.io.datasets import read_results
    from gasgrid_pypsa.io.summaries import require_summary_path

    require_writable(output)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: expected a name that ends in .html")
    if summary:
        require_summary_path(summary)
    found = read_results(results)
    gg.write_report(found, output)
    if summary:
        gg.write_summary(found, summary)
    typer.echo(f"Wrote {output}" + (f" and {summary}." if summary else "."))
