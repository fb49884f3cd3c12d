"""The layers of GIS files, as lines or points in longitude and latitude, and their coordinate systems.

Lengths are measured on the WGS 84 ellipsoid, and nearness on a plane.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import pyproj
import shapely
from shapely import GeometryType

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.tables.cells import Row, Source

LON_LAT = pyproj.CRS("EPSG:4326")
STEP = 500.0  # m; a segment this long is straight in any projection, to some millimetres
MOST_STEPS = 500_000
METRES_PER_RADIAN = 6_371_000.0

_ELLIPSOID = pyproj.Geod(ellps="WGS84")

MOST_BYTES = 200_000_000
MOST_FEATURES = 500_000
FURTHEST = 1e9  # no coordinate on Earth is greater, in any unit
GIVE_CRS = "give the option crs, such as EPSG:25832"

_LINES = (GeometryType.LINESTRING, GeometryType.MULTILINESTRING)


def named_crs(text: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs is '{text}'; expected a coordinate system such as EPSG:25832") from None


def look_like_degrees(shapes: np.ndarray) -> bool:
    return bool((abs(shapely.get_coordinates(shapes)) <= (180, 90)).all())


def to_lon_lat(shapes: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Transform, with vertices added so that a long segment keeps the course that it was drawn with."""
    metres = crs.axis_info[0].unit_conversion_factor * (METRES_PER_RADIAN if crs.is_geographic else 1)
    step = max(STEP / metres, shapely.length(shapes).sum() / MOST_STEPS)
    shapes = shapes.copy()
    long = shapely.length(shapes) > step
    shapes[long] = shapely.segmentize(shapes[long], step)
    transformer = pyproj.Transformer.from_crs(crs, LON_LAT, always_xy=True)
    return shapely.transform(shapes, transformer.transform, interleaved=False)


def geodesic_lengths(lines: np.ndarray) -> np.ndarray:
    """Return the km of each line or multi-line, which are in longitude and latitude."""
    parts, owners = shapely.get_parts(
        lines.copy(), return_index=True
    )  # shapely 2.1 refuses a read-only array
    points, part = shapely.get_coordinates(parts, return_index=True)
    segments = distances(points[:-1], points[1:]) * (part[:-1] == part[1:])
    return np.bincount(owners[part[1:]], segments, len(lines))


def distances(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the km between rows of longitude and latitude."""
    return np.asarray(_ELLIPSOID.inv(*start.T.tolist(), *end.T.tolist())[2]) / 1000


@dataclass(frozen=True)
class Plane:
    """A stereographic projection in metres around a grid. It keeps angles, and so the nearest point."""

    projection: pyproj.Proj

    @classmethod
    def around(cls, shapes: np.ndarray) -> Self:
        lon, lat = shapely.get_coordinates(shapes).T
        middle = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True)
        return cls(pyproj.Proj(proj="stere", lon_0=float(middle), lat_0=float(lat.mean()), ellps="WGS84"))

    def flat(self, shapes: np.ndarray) -> np.ndarray:
        return shapely.transform(shapes, self.projection, interleaved=False)

    def lon_lat(self, shapes: np.ndarray) -> np.ndarray:
        return shapely.transform(shapes, lambda x, y: self.projection(x, y, inverse=True), interleaved=False)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return rows of longitude and latitude, to about a millimetre."""
        return shapely.get_coordinates(self.lon_lat(points)).round(8)

    def as_text(self, lines: np.ndarray) -> np.ndarray:
        """Return WKT in longitude and latitude, without the vertices that add nothing."""
        return shapely.to_wkt(shapely.simplify(self.lon_lat(lines), 1e-8), rounding_precision=8)


@dataclass
class Layer:
    """`shapes` has one entry for each row below the source's header. `crs` is the file's own."""

    source: Source
    shapes: np.ndarray
    crs: pyproj.CRS | None
    drawn_lengths: np.ndarray | None = None
    """Of lines, in the plane and the unit of the file's own system."""

    @property
    def rows(self) -> list[Row]:
        return (self.source.rows or [])[1:]

    def refuse_first(self, wrong: np.ndarray, expected: str) -> None:
        if wrong.any():
            raise self.source.refusal(expected, self.rows[int(wrong.argmax())].line)


def lines_and_points(layer: Layer, crs: pyproj.CRS | None, assumptions: Assumptions) -> Iterator[Layer]:
    """Part a layer by its kinds of shape, and transform each. `crs` stands in for one that is missing."""
    heights = np.nan_to_num(shapely.get_coordinates(layer.shapes, include_z=True)[:, 2]).any()
    assumptions.add(f"{layer.source.label}: the heights in its shapes are not used.", heights)
    shapes = shapely.force_2d(layer.shapes)
    shapes[shapely.is_empty(shapes)] = None
    single = (shapely.get_type_id(shapes) >= GeometryType.MULTIPOINT) & (
        shapely.get_num_geometries(shapes) == 1
    )
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    kinds = shapely.get_type_id(shapes)
    lines, points = np.isin(kinds, _LINES), kinds == GeometryType.POINT
    sentence = f"{layer.source.label}: {{count}} features are no lines or single points, and are left out."
    assumptions.add(sentence, int((~lines & ~points).sum()))
    for chosen in filter(np.any, (lines, points)):
        part = Layer(_rows_of(layer, chosen), shapes[chosen], layer.crs)
        placed = on_earth(part, crs, assumptions)
        yield replace(placed, drawn_lengths=shapely.length(part.shapes) if chosen is lines else None)


def on_earth(layer: Layer, crs: pyproj.CRS | None, assumptions: Assumptions) -> Layer:
    """Return the layer in longitude and latitude. Refuse coordinates that its system cannot have."""
    layer.refuse_first(_beyond(layer.shapes, FURTHEST, FURTHEST), "coordinates that are finite")
    crs = _system(layer, crs, assumptions)
    try:
        shapes = to_lon_lat(layer.shapes, crs)
    except pyproj.exceptions.ProjError:
        raise layer.source.refusal(f"a coordinate system on Earth, not {crs.name}") from None
    layer.refuse_first(_beyond(shapes, 360, 90), f"coordinates that lie on Earth in {crs.name}")
    if (area := crs.area_of_use) and area.west < area.east:
        near = shapely.box(*area.bounds).buffer(5)
        sentence = (
            f"{layer.source.label}: {{count}} features lie far outside the area of {crs.name}. Check it."
        )
        assumptions.add(sentence, int((~shapely.intersects(shapes, near)).sum()))
    return replace(layer, shapes=shapes, crs=crs)


def _system(layer: Layer, given: pyproj.CRS | None, assumptions: Assumptions) -> pyproj.CRS:
    degrees = look_like_degrees(layer.shapes)
    crs = layer.crs or (None if degrees and given and given.is_projected else given)
    if crs is None and not degrees:
        raise layer.source.refusal(f"a coordinate system, since the coordinates are no degrees; {GIVE_CRS}")
    if crs is None:
        sentence = "{count} files name no coordinate system, and are read as longitude and latitude: {names}."
        assumptions.about([layer.source.label], sentence)
    elif not (crs.is_geographic or crs.is_projected):
        raise layer.source.refusal(f"a geographic or a projected coordinate system, not {crs.name}")
    elif crs.is_projected and degrees:
        raise layer.source.refusal(
            f"coordinates in {crs.name}, as the file states, but they look like degrees"
        )
    return crs or LON_LAT


def _beyond(shapes: np.ndarray, x: float, y: float) -> np.ndarray:
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    return np.bincount(owners, ~(abs(points) <= (x, y)).all(axis=1), len(shapes)) > 0


def _rows_of(layer: Layer, chosen: np.ndarray) -> Source:
    """Keep these features, and the attributes that any of them fills."""
    rows = list(compress(layer.rows, chosen))
    filled = [any(column) for column in zip(*(row.cells for row in rows), strict=True)]
    kept = [
        Row(line, list(compress(cells, filled))) for line, cells in [*(layer.source.rows or [])[:1], *rows]
    ]
    return replace(layer.source, rows=kept)
