"""Shapefiles and GeoPackages through GDAL, and GeoJSON without it.

GDAL chooses its driver by name and content, and some drivers open other files or hosts. So it gets a copy
under a plain name, alone in a folder, and only of a file that starts as its format must. It would follow
links in GeoJSON, so that is parsed here, by RFC 7946 and with the `crs` member of its first edition.
"""

from __future__ import annotations

import re
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely
import shapely.geometry

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import first_text, read_bytes, read_json, read_text, refusal
from gasgrid_pypsa.io.gis.layers import LON_LAT, MOST_BYTES, MOST_FEATURES, Layer, look_like_degrees
from gasgrid_pypsa.io.tables.cells import MOST_CELLS, Row, Source, as_cell

_SHAPE_MARK = b"\x00\x00\x27\x0a"
_SQLITE_MARK, _PACKAGE_IDS = b"SQLite format 3\x00", (b"GPKG", b"GP10", b"GP11")

_CODE = re.compile(r"(EPSG|ESRI|OGC|IGNF)[:/]+(?:[0-9.]+[:/])?(\w+)$", re.IGNORECASE)
_GEOJSON_MARK = re.compile(r'"type"\s*:\s*"Feature(?:Collection)?"')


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


def is_geojson(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return bool(_GEOJSON_MARK.search(first_text(path, 100_000)))
    return path.suffix.lower() == ".geojson"


def read_geojson(path: Path) -> list[Layer]:
    source = Source(path, counted_in="feature")
    content = read_json(path, MOST_BYTES)
    content = content if isinstance(content, dict) else {}
    features = content.get("features", [content] if content.get("type") == "Feature" else None)
    if not isinstance(features, list) or len(features) > MOST_FEATURES:
        raise source.refusal(f"a FeatureCollection of at most {MOST_FEATURES:,} features")
    shapes, records = np.empty(len(features), object), []
    for i, feature in enumerate(features):
        shapes[i], record = _feature(source, i + 1, feature)
        records.append(record)
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(header) * len(records) > MOST_CELLS:
        raise source.refusal(f"at most {MOST_CELLS:,} values of attributes")
    rows: list[list[Any]] = [header, *([record.get(key) for key in header] for record in records)]
    source.rows = [Row(i, list(map(as_cell, values))) for i, values in enumerate(rows)]
    return [Layer(source, shapes, _geojson_crs(source, content.get("crs"), shapes))]


def _feature(source: Source, number: int, feature: Any) -> tuple[Any, dict[str, Any]]:
    try:
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(feature["geometry"]) if feature["geometry"] else None
        properties = (feature["properties"] or {}).items() if "properties" in feature else ()
        record = {key: "[...]" if isinstance(value, list | dict) else value for key, value in properties}
    except Exception:  # shapely raises what the damage happens to cause
        raise source.refusal("a Feature with a valid geometry and properties", number) from None
    return shape, record


def _geojson_crs(source: Source, member: Any, shapes: np.ndarray) -> pyproj.CRS | None:
    if member is None:
        return LON_LAT if look_like_degrees(shapes) else None
    with suppress(TypeError, KeyError, AttributeError, pyproj.exceptions.CRSError):
        properties = member["properties"]
        if code := _CODE.search(str(properties.get("name") or f"EPSG:{properties['code']}")[-80:]):
            return pyproj.CRS.from_authority(code[1].upper(), code[2])
    raise source.refusal("a crs that is named by a known code, such as EPSG:25832; links are not followed")
