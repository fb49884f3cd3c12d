"""Shapefiles and GeoPackages, through GDAL.

GDAL chooses its driver by name and content, and some drivers open other files or hosts. So it gets a copy
under a plain name, alone in a folder, and only of a file that starts as its format must.
"""

from __future__ import annotations

import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import shapely

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.gis.layers import MOST_BYTES, MOST_FEATURES, Layer
from gasgrid_pypsa.io.tables.cells import Row, as_cell
from gasgrid_pypsa.io.tables.decoding import read_bytes, read_text, refusal
from gasgrid_pypsa.io.tables.sources import MOST_CELLS, Source

_SHAPE_MARK = b"\x00\x00\x27\x0a"
_SQLITE_MARK, _PACKAGE_IDS = b"SQLite format 3\x00", (b"GPKG", b"GP10", b"GP11")


def read_shapefile(path: Path, files: Sequence[Path], assumptions: Assumptions) -> list[Layer]:
    stem = (path.parent, path.stem.lower())
    beside = {file.suffix.lower(): file for file in files if (file.parent, file.stem.lower()) == stem}
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in beside]:
        raise refusal(path, f"{path.stem}{missing[0]} beside it, which is part of a shapefile")
    data = {suffix: _whole(beside[suffix]) for suffix in (".shp", ".shx", ".dbf")}
    if (len(data[".shx"]) - 100) // 8 != struct.unpack_from("<I", data[".dbf"], 4)[0]:
        raise refusal(beside[".dbf"], f"as many records as {path.name} has shapes")
    encoding = None
    if ".cpg" in beside:
        data[".cpg"] = read_bytes(beside[".cpg"], 1000)
    else:
        encoding = _encoding(path, data[".dbf"], assumptions)
    with _copy(path, data) as copy:
        layer = _layer(Source(path, counted_in="feature"), copy, encoding=encoding)
    layer.crs = _crs(beside[".prj"], read_text(beside[".prj"])) if ".prj" in beside else None
    return [layer]


def read_geopackage(path: Path, assumptions: Assumptions) -> list[Layer | Source]:
    """Return the layers, and the tables that have no geometry."""
    data = read_bytes(path, MOST_BYTES)
    if not data.startswith(_SQLITE_MARK) or data[68:72] not in _PACKAGE_IDS:
        raise refusal(path, "a GeoPackage, but the file does not start like one")
    if (log := path.with_name(f"{path.name}-wal")).is_file() and log.stat().st_size:
        raise refusal(
            path, f"a GeoPackage with all its edits, but {log.name} holds some: close it in the GIS"
        )
    with _copy(path, {".gpkg": data}) as copy:
        tables = _stored_tables(path, copy, assumptions)
        layers = [_layer(Source(path, name, counted_in="feature"), copy, layer=name) for name in tables]
    return [layer if tables[layer.source.part] == "features" else layer.source for layer in layers]


def _whole(path: Path) -> bytes:
    """Each part of a shapefile states its size. GDAL would give empty features for what is cut off."""
    data = read_bytes(path, MOST_BYTES)
    if path.suffix.lower() == ".dbf":
        records, header, record = struct.unpack_from("<IHH", data.ljust(12, b"\xff"), 4)
        size = max(header + records * record, 32)
    elif data.startswith(_SHAPE_MARK):
        size = max(2 * int.from_bytes(data[24:28], "big"), 100)
    else:
        raise refusal(path, "part of a shapefile, but the file does not start like one")
    if len(data) < size:
        raise refusal(path, f"the {size} bytes that it states, not {len(data)}; is the file cut short?")
    return data


def _encoding(path: Path, table: bytes, assumptions: Assumptions) -> str | None:
    """Without a .cpg, text is UTF-8 if it can be. Else GDAL goes by the table's language mark."""
    try:
        table[int.from_bytes(table[8:10], "little") :].decode()
    except UnicodeDecodeError:
        if table[29]:
            return None
        assumptions.about(
            [path.name], "{count} shapefiles have no .cpg, and are read as Windows-1252: {names}."
        )
        return "cp1252"
    return "utf-8"


@contextmanager
def _copy(path: Path, parts: dict[str, bytes]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        copy = Path(folder) / f"layer{path.suffix.lower()}"
        for suffix, data in parts.items():
            copy.with_suffix(suffix).write_bytes(data)
        try:
            yield copy
        except InputError:
            raise
        except Exception as error:  # a damaged file can make the libraries raise anything
            cause = str(error).replace(str(copy), path.name)[:150]
            raise refusal(path, f"a GIS file that is whole ({cause})") from None


def _stored_tables(path: Path, copy: Path, assumptions: Assumptions) -> dict[str, str]:
    """Drop views and virtual tables from the copy: a query may run without end, or open another file."""
    with closing(sqlite3.connect(copy, isolation_level=None)) as database:
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise refusal(path, f"a GeoPackage that is whole ({verdict.splitlines()[-1][:100]})")
        database.execute("PRAGMA writable_schema = ON")
        database.execute("DELETE FROM sqlite_master WHERE coalesce(rootpage, 0) = 0")
    with closing(sqlite3.connect(copy)) as database:
        stored = {name.lower() for (name,) in database.execute("SELECT name FROM sqlite_master")}
        listed = dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
    listed.pop("layer_styles", None)  # QGIS's
    tables = {
        n: kind for n, kind in listed.items() if n.lower() in stored and kind in ("features", "attributes")
    }
    sentence = "{count} layers are views or rasters, and are not read: {names}."
    assumptions.about([name for name in listed if name not in tables], sentence)
    return tables


def _layer(source: Source, copy: Path, **options: str | None) -> Layer:
    about = pyogrio.read_info(copy, force_feature_count=True, **options)
    if about["features"] > min(MOST_FEATURES, MOST_CELLS / max(len(about["fields"]), 1)):
        raise source.refusal(f"at most {MOST_FEATURES:,} features and {MOST_CELLS:,} values of attributes")
    about, ids, shapes, columns = pyogrio.raw.read(copy, force_2d=True, return_fids=True, **options)
    values = [column.tolist() for column in columns]
    rows = [about["fields"], *([column[i] for column in values] for i in range(len(ids)))]
    source.rows = [Row(i, list(map(as_cell, row))) for i, row in enumerate(rows)]
    shapes = np.full(len(ids), None) if shapes is None else shapely.from_wkb(shapes)
    return Layer(source, shapes, _crs(source.path, about["crs"] or ""))


def _crs(path: Path, text: str) -> pyproj.CRS | None:
    """An empty or a local system says no more than none."""
    try:
        crs = pyproj.CRS.from_user_input(text.strip()) if text.strip() else None
    except pyproj.exceptions.CRSError:
        raise refusal(
            path, "a coordinate system that is whole; or remove it, and give the option crs"
        ) from None
    return None if crs is None or crs.is_engineering or crs.name.lower().startswith("undefined") else crs
