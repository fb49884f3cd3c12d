"""A folder of tables as a format."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pypsa

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.folder import read_folder


def recognises(files: Sequence[Path]) -> bool:
    return any(file.suffix.lower() in (".csv", ".xlsx") for file in files)


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    return read_folder(files[0].parent)
