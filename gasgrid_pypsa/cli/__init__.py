"""The `gasgrid` command. Exit status 0 is success, 2 bad input and 3 no solution."""

from __future__ import annotations

import io
import logging
import os
import sys
import warnings

import typer

from gasgrid_pypsa.cli import networks, security, studies
from gasgrid_pypsa.errors import BAD_INPUT, InputError

app = typer.Typer(
    help="Gas pressure, linepack and compressors for PyPSA networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    *(studies.run, studies.init),
    *(networks.convert, networks.solve, networks.simulate, networks.check, networks.report),
    *(studies.compare, studies.adequacy, security.outage, security.reliability),
    *(studies.audit, studies.compare_plans),
    *(studies.eur_hook, studies.transition),
):
    app.command()(_command)


def quieten() -> None:
    """Show our warnings and others' errors only, and keep PyPSA from looking for updates."""
    os.environ.setdefault("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    logging.getLogger("linopy").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)


def main() -> None:
    quieten()
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows redirects in a code page, which lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
