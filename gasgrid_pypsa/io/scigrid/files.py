"""Which of a user's files holds which table of SciGRID_gas."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.sniffing import first_text

PIPES = "PipeSegments"
TABLES = (PIPES, "Compressors", "Storages", "LNGs", "Productions", "BorderPoints", "Consumers")
SUFFIXES = (".csv", ".geojson", ".json")
"""In order of preference: the published archives hold each table twice, and only CSV has the node ids."""
HEAD_BYTES = 50_000


def recognises(files: Sequence[Path]) -> bool:
    """Say if any file has the columns that all tables of SciGRID_gas share."""
    named = any(_table_by_name(path) == PIPES and _is_no_layer(path) for path in files)
    return named or any(_has_words(path, "param", "uncertainty", "method", "country_code") for path in files)


def sort_files(files: Sequence[Path], assumptions: Assumptions) -> dict[str, Path]:
    """Return the file of each table that there is."""
    data = [path for path in files if path.suffix.lower() in SUFFIXES]
    tables = {path: _table_of(path) for path in data}
    assumptions.unused(path for path in files if tables.get(path) is None)
    found = {table: [path for path in data if tables[path] == table] for table in TABLES}
    if not found[PIPES]:
        raise InputError(f"{name_some(data or files)}: SciGRID_gas without pipes; give its {PIPES} file too")
    return {table: _only_one(table, paths) for table, paths in found.items() if paths}


def _is_no_layer(path: Path) -> bool:
    """A user's own GIS lines may be called PipeSegments too."""
    return not _has_words(path, "linestring") or _has_words(path, "param")


def _only_one(table: str, paths: list[Path]) -> Path:
    paths = sorted(paths, key=lambda path: SUFFIXES.index(path.suffix.lower()))
    if len({path.stem for path in paths}) > 1 or len({path.suffix for path in paths}) < len(paths):
        raise InputError(f"{name_some(paths)}: each holds {table}; give those of one data set only")
    return paths[0]


def _table_of(path: Path) -> str | None:
    is_pipes = _has_words(path, "param", "diameter_mm", "length_km")
    return _table_by_name(path) or (PIPES if is_pipes else None)


def _table_by_name(path: Path) -> str | None:
    words = re.split(r"[^a-z]+", path.stem.lower()) if path.suffix.lower() in SUFFIXES else []
    return next((table for table in TABLES if table.lower() in words), None)


def _has_words(path: Path, *words: str) -> bool:
    head = first_text(path, HEAD_BYTES).lower() if path.suffix.lower() in SUFFIXES else ""
    return all(word in head for word in words)
