"""Sorting the layers and tables into kinds, by their names and then by their columns."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyproj
import shapely

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import TABLE_SUFFIXES
from gasgrid_pypsa.io.gis.columns import KINDS, PLACE, SIZES, SOURCE_AS_LIMIT
from gasgrid_pypsa.io.gis.files import is_geojson, read_geojson, read_geopackage, read_shapefile
from gasgrid_pypsa.io.gis.layers import LON_LAT, Layer, lines_and_points, look_like_degrees, on_earth
from gasgrid_pypsa.io.tables.cells import Row, Source
from gasgrid_pypsa.io.tables.columns import Column, Vocabulary, plain
from gasgrid_pypsa.io.tables.reader import Table, scan_table
from gasgrid_pypsa.io.tables.workbooks import sources_in

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".qmd", ".qpj", ".sbn", ".sbx")
_NAMES = {
    "profiles": r"profile|time ?res",
    "levels": r"\blevels\b",
    "demands": r"demand|\bloads?\b|consum|customer|offtake",
    "sources": r"\bsources?\b|suppl|generator|\bentr(y|ies)\b|produc|injection|biomethane|biogas",
    "stations": r"regulator|reduction|^(input )?stations?$",
    "nodes": r"\bnodes?\b|\bbus(es)?\b|junction",
    "pipes": r"pipe|\blines?\b",
}


@dataclass
class Inputs:
    """Tables by kind. Where their rows have a place, it is the column `geometry`, in degrees."""

    meanings: Mapping[str, str]
    assumptions: Assumptions
    lines: list[tuple[Layer, Table]] = field(default_factory=list)
    tables: dict[str, list[Table]] = field(default_factory=lambda: defaultdict(list))
    profiles: list[Source] = field(default_factory=list)

    @property
    def all_tables(self) -> list[Table]:
        return [table for _, table in self.lines] + [t for tables in self.tables.values() for t in tables]

    def scan(self, source: Source, columns: Sequence[Column]) -> Table:
        return scan_table(source, Vocabulary(columns, self.meanings, foreign=True))

    def raise_faults(self) -> None:
        if faults := [fault for table in self.all_tables for fault in table.faults]:
            raise InputError(faults)


def is_gis_file(path: Path) -> bool:
    return path.suffix.lower() in (".shp", ".gpkg") or is_geojson(path)


def gather(files: Sequence[Path], crs: pyproj.CRS | None, inputs: Inputs) -> None:
    """Read all files into `inputs`. Raises `InputError` with the faults of all tables."""
    parts = [part for path in files for part in open_file(path, files, inputs.assumptions)]
    drawn = [part for part in parts if isinstance(part, Layer)]
    for layer in (layer for part in drawn for layer in lines_and_points(part, crs, inputs.assumptions)):
        _add_layer(inputs, layer)
    if not inputs.lines:
        raise InputError(f"{', '.join(map(str, filter(is_gis_file, files)))}: expected a layer of lines")
    sources = [part for part in parts if isinstance(part, Source)]
    sheets = Counter(source.path for source in sources)
    added = [_add_table(inputs, source, sheets[source.path] == 1) for source in sources]
    placed = [table for table in added if table and {"x", "y"} & set(table.frame)]
    inputs.raise_faults()
    systems = {layer.crs for layer, _ in inputs.lines}
    for table in placed:
        _place_rows(table, crs or (next(iter(systems)) if len(systems) == 1 else None), inputs.assumptions)
    if crs and not placed and all(layer.crs for layer in drawn):
        raise InputError("crs is given, but every file states its own; leave it out, or correct the files")
    _refuse_unused_meanings(inputs)


def note_unread(inputs: Inputs) -> None:
    for table in inputs.all_tables:
        inputs.assumptions.add(
            f"{table.source.label}: {{count}} cells have no header, and are not read.", table.jottings
        )
        if unread := [header for header in table.unread if plain(header) not in ("fid", "objectid")]:
            names = name_some(unread, 12)
            inputs.assumptions.add(f"{table.source.label}: {len(unread)} columns are not read: {names}.")


def open_file(path: Path, files: Sequence[Path], assumptions: Assumptions) -> Sequence[Layer | Source]:
    suffix = path.suffix.lower()
    if suffix == ".shp":
        return read_shapefile(path, files, assumptions)
    if suffix == ".gpkg":
        return read_geopackage(path, assumptions)
    if suffix not in (*TABLE_SUFFIXES, *_SIDECARS) and not is_geojson(path):
        assumptions.unused([path])
    return read_geojson(path) if is_geojson(path) else sources_in(path) if suffix in TABLE_SUFFIXES else []


def _kind_by_name(source: Source) -> str:
    for name in (source.part, source.path.stem):
        words = re.sub(r"[\W_\d]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).lower().strip()
        if kind := next((kind for kind, pattern in _NAMES.items() if re.search(pattern, words)), ""):
            return kind
    return ""


def _scan_as(inputs: Inputs, source: Source, kind: str, drawn: bool = False) -> Table:
    columns = [column for column in KINDS[kind] if not (drawn and column in PLACE)]
    table = inputs.scan(source, columns)
    if kind == "sources" and not SIZES & table.headers.keys():
        table = inputs.scan(source, [*columns, SOURCE_AS_LIMIT])
    return table


def _add_layer(inputs: Inputs, layer: Layer) -> None:
    is_lines, kind = layer.drawn_lengths is not None, _kind_by_name(layer.source)
    kind = "pipes" if is_lines else kind if kind in ("demands", "sources", "stations", "nodes") else "points"
    table = _scan_as(inputs, layer.source, kind, drawn=True)
    if not table.faults:
        table.frame["geometry"] = layer.shapes
    if is_lines:
        inputs.lines.append((layer, table))
    else:
        inputs.tables[kind].append(table)


def _add_table(inputs: Inputs, source: Source, alone: bool) -> Table | None:
    """A sheet that is not `alone` in its workbook may hold notes, whatever the workbook is called."""
    if (named := _kind_by_name(source)) == "profiles":
        inputs.profiles.append(source)
        return None
    for kind in [named] if named else ["pipes", "levels", "points"]:
        table = _scan_as(inputs, source, kind)
        certain = named not in ("", "pipes") and (alone or bool(table.headers))
        if certain or _fits(kind, set(table.headers), table.unread, bool(named)):
            inputs.tables[kind].append(table)
            return table
    if table.faults and not table.header:  # it may have been any kind
        raise InputError(table.faults)
    inputs.assumptions.about(
        [source.label], "{count} tables are of no known kind, and are not read: {names}."
    )
    return None


def _fits(kind: str, found: set[str], unread: list[str], named: bool) -> bool:
    if kind == "pipes":
        keyed = bool(found & {"name", "id"}) and (named or bool(found & {"diameter", "length"}))
        return keyed or {"start", "end"} <= found
    if kind == "levels":
        return "level" in found and bool(found & {"pressure_max", "mop"}) and not unread
    return bool(found & SIZES) or {"x", "y"} <= found


def _place_rows(table: Table, crs: pyproj.CRS | None, assumptions: Assumptions) -> None:
    """Columns x and y are degrees if they can be, and else in the system of the lines."""
    places = table.frame.reindex(columns=["x", "y"]).dropna(how="all")
    shapes = shapely.points(places.to_numpy())
    rows = [Row(line, []) for line in (0, *places.index)]
    source = Source(table.source.path, table.source.part, rows, table.source.counted_in)
    layer = on_earth(Layer(source, shapes, LON_LAT if look_like_degrees(shapes) else None), crs, assumptions)
    table.frame["geometry"] = dict(zip(places.index, layer.shapes, strict=True))


def _refuse_unused_meanings(inputs: Inputs) -> None:
    for header, meant in inputs.meanings.items():
        alone = [Vocabulary(columns) for columns in KINDS.values()]
        if not any(known.find(meant) or known.is_free_text(meant) for known in alone):
            raise InputError(f"columns: '{header}={meant}' names no known column; docs/formats.md lists them")
        if not any(plain(header) in map(plain, table.header) for table in inputs.all_tables):
            raise InputError(f"columns: no layer or table has a column '{header}'")
