"""GeoJSON (RFC 7946), with the `crs` member of its first edition. GDAL would follow links in it."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely.geometry

from gasgrid_pypsa.io.gis.coordinates import LON_LAT, look_like_degrees
from gasgrid_pypsa.io.gis.layers import MOST_BYTES, MOST_FEATURES, Layer
from gasgrid_pypsa.io.sniffing import first_text
from gasgrid_pypsa.io.tables.cells import Row, as_cell
from gasgrid_pypsa.io.tables.decoding import read_json
from gasgrid_pypsa.io.tables.sources import MOST_CELLS, Source

_CODE = re.compile(r"(EPSG|ESRI|OGC|IGNF)[:/]+(?:[0-9.]+[:/])?(\w+)$", re.IGNORECASE)
_MARK = re.compile(r'"type"\s*:\s*"Feature(?:Collection)?"')


def is_geojson(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return bool(_MARK.search(first_text(path, 100_000)))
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
    return [Layer(source, shapes, _crs(source, content.get("crs"), shapes))]


def _feature(source: Source, number: int, feature: Any) -> tuple[Any, dict[str, Any]]:
    try:
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(feature["geometry"]) if feature["geometry"] else None
        properties = (feature["properties"] or {}).items() if "properties" in feature else ()
        record = {key: "[...]" if isinstance(value, list | dict) else value for key, value in properties}
    except Exception:  # shapely raises what the damage happens to cause
        raise source.refusal("a Feature with a valid geometry and properties", number) from None
    return shape, record


def _crs(source: Source, member: Any, shapes: np.ndarray) -> pyproj.CRS | None:
    if member is None:
        return LON_LAT if look_like_degrees(shapes) else None
    with suppress(TypeError, KeyError, AttributeError, pyproj.exceptions.CRSError):
        properties = member["properties"]
        if code := _CODE.search(str(properties.get("name") or f"EPSG:{properties['code']}")[-80:]):
            return pyproj.CRS.from_authority(code[1].upper(), code[2])
    raise source.refusal("a crs that is named by a known code, such as EPSG:25832; links are not followed")
