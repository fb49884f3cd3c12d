"""The outcome of each snapshot as a CSV file."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from gasgrid_pypsa.io.atomic import replacing
from gasgrid_pypsa.io.spreadsheets import inert


def write_outcomes(outcomes: pd.DataFrame, path: Path) -> None:
    """Snapshots are named after users' files, so a spreadsheet must not take one for a formula."""
    with replacing(path) as scratch:
        outcomes.rename(index=lambda label: inert(str(label))).to_csv(scratch)
