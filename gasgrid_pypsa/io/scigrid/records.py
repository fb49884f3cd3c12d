"""Which file holds which table of SciGRID_gas, and its rows.

The CSV cells hold Python lists and dicts, which are parsed, never run.
"""

from __future__ import annotations

import ast
import json
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import first_text, place, read_json, read_text, refusal
from gasgrid_pypsa.io.tables.columns import Column, Vocabulary
from gasgrid_pypsa.io.tables.layout import split, width

PIPES = "PipeSegments"
TABLES = (PIPES, "Compressors", "Storages", "LNGs", "Productions", "BorderPoints", "Consumers")
SUFFIXES = (".csv", ".geojson", ".json")
"""In order of preference: the published archives hold each table twice, and only CSV has the node ids."""
HEAD_BYTES = 50_000

MOST_BYTES = 200_000_000
MOST_RECORDS = 100_000
REQUIRED = ("id", "lat", "long", "param")
COLUMNS = (*REQUIRED, "name", "node_id", "country_code", "method")
UNUSED = ("source_id", "comment", "uncertainty", "tags")
OTHER_CODES = {"UK": "GB", "EL": "GR"}
NO_COUNTRY = "XX"

_BARE_NAN = re.compile(r"(?<=[\[:, ])nan(?=\s*[,\]}])")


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


@dataclass(frozen=True)
class Record:
    """An element. A pipe has two entries in `x`, `y`, `countries` and `nodes`, and a site one."""

    place: str
    id: str
    name: str
    x: list[float]
    y: list[float]
    countries: list[str]
    nodes: list[str]
    param: dict[str, Any]
    method: dict[str, Any]

    def fault(self, column: str, value: object, expected: str) -> InputError:
        return _fault(f"{self.place}, element '{self.id}'", column, value, expected)

    def number(self, key: str, low: float = 0.0, high: float = 1e6) -> float:
        """Return a parameter, or NaN if it is not given."""
        value = self.param.get(key)
        if value is None or value != value:
            return math.nan
        if not isinstance(value, int | float) or not low <= value <= high:
            raise self.fault(key, value, f"a number from {low:g} to {high:g}")
        return float(value)

    def is_estimate(self, key: str) -> bool:
        return bool(self.method.get(key, "raw") != "raw")


def read_records(path: Path, ends: int) -> list[Record]:
    """Read the pipes (2 ends) or sites (1) of a file."""
    rows = _csv_rows(path) if path.suffix.lower() == ".csv" else _features(path)
    records: dict[str, Record] = {}
    for where, row in rows:
        record = _record(where, row, ends)
        if record.id in records:
            raise _fault(where, "id", record.id, f"an id of its own, but {records[record.id].place} has it")
        records[record.id] = record
    return list(records.values())


def country_code(text: object) -> str:
    code = text.strip().upper() if isinstance(text, str) else ""
    return NO_COUNTRY if code in ("", "NONE") else OTHER_CODES.get(code, code)


def _csv_rows(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    vocabulary = Vocabulary(Column(name) for name in (*COLUMNS, *UNUSED))
    layout = split(path, read_text(path, MOST_BYTES), vocabulary)
    _refuse_too_many(path, len(layout.rows))
    header = [found[0].name if (found := vocabulary.find(cell)) else cell for cell in layout.header.cells]
    for name in (*REQUIRED, "country_code"):
        if header.count(name) != 1:
            hint = suggestion(name, header).replace("did you mean", "is it") if name not in header else ""
            raise refusal(path, f"one column '{name}'{hint}", layout.header.line)
    size = width(layout.header)
    for row in layout.rows:
        if len(row.cells) < size or width(row) > size:
            raise refusal(path, f"{size} cells, not {len(row.cells)}; is the file cut off?", row.line)
        where, cells = place(path, row.line), dict(zip(header, row.cells, strict=False))
        yield where, {name: _cell(where, name, cells[name]) for name in COLUMNS if name in cells}


def _cell(where: str, column: str, text: str) -> Any:
    if column in ("id", "name") or not text.startswith(("[", "{")):
        return text
    try:
        with warnings.catch_warnings(action="ignore"):  # a backslash in a name is no escape
            return ast.literal_eval(_BARE_NAN.sub("None", text))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError, OverflowError):
        raise _fault(where, column, text, "a whole list or dict of plain values") from None


def _features(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    content = read_json(path, MOST_BYTES)
    features = content.get("features") if isinstance(content, dict) else None
    if not isinstance(features, list):
        raise refusal(path, "a GeoJSON FeatureCollection")
    _refuse_too_many(path, len(features))
    for number, feature in enumerate(features, 1):
        where = f"{path}, feature {number}"
        try:
            row, points = dict(feature["properties"]), feature["geometry"]["coordinates"]
            points = points if isinstance(points[0], list) else [points]
            row |= {"long": [point[0] for point in points], "lat": [point[1] for point in points]}
            # GIS programs save nested values as text.
            row |= {key: json.loads(row[key]) for key in ("param", "method") if isinstance(row.get(key), str)}
        except (KeyError, IndexError, TypeError, ValueError, RecursionError):
            raise _fault(where, "", None, "a Point or LineString, with SciGRID_gas's properties") from None
        yield where, row


def _refuse_too_many(path: Path, count: int) -> None:
    if count > MOST_RECORDS:
        raise refusal(path, f"at most {MOST_RECORDS} elements, not {count}")


def _record(where: str, row: dict[str, Any], ends: int) -> Record:
    key, param, method = row.get("id"), row.get("param"), row.get("method")
    if not isinstance(key, str | int) or key == "":
        raise _fault(where, "id", key, "a name")
    if not isinstance(param, dict):
        raise _fault(where, "param", param, "a dict of parameters")
    x, y = (_degrees(where, name, row[name], top, ends) for name, top in (("long", 180), ("lat", 90)))
    codes, nodes = _listed(row.get("country_code")), _listed(row.get("node_id") or []) if ends == 2 else []
    if nodes and (len(nodes) < 2 or not all(isinstance(node, str) and node.strip() for node in nodes)):
        raise _fault(where, "node_id", row["node_id"], "the names of both ends")
    if not codes or not all(code is None or re.fullmatch(r"[A-Z]{2}", country_code(code)) for code in codes):
        raise _fault(where, "country_code", row.get("country_code"), "codes of two letters")
    name = row.get("name") if isinstance(row.get("name"), str) else ""
    countries, names = _ends([country_code(code) for code in codes], ends), _ends(nodes, ends)
    method = method if isinstance(method, dict) else {}
    return Record(where, str(key), name or str(key), x, y, countries, names, param, method)


def _degrees(where: str, column: str, cell: Any, top: float, ends: int) -> list[float]:
    try:
        values = [float(each.replace(",", ".") if isinstance(each, str) else each) for each in _listed(cell)]
    except (TypeError, ValueError, OverflowError):
        values = []
    if len(values) < ends or not all(abs(value) <= top for value in values):
        raise _fault(where, column, cell, f"degrees from -{top} to {top}" + " for both ends" * (ends == 2))
    return _ends(values, ends)


def _listed(cell: Any) -> list[Any]:
    return cell if isinstance(cell, list) else [cell]


def _ends(values: list[Any], ends: int) -> list[Any]:
    return (values[:1] + values[-1:])[:ends]


def _fault(where: str, column: str, value: object, expected: str) -> InputError:
    shown = value if value is None or isinstance(value, float) else str(value)[:60]
    return InputError([Fault(where, "", column, shown, expected)])
