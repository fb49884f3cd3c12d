"""Coordinate systems. Lengths are measured on the WGS 84 ellipsoid, and nearness on a plane."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyproj
import shapely

from gasgrid_pypsa.errors import InputError

LON_LAT = pyproj.CRS("EPSG:4326")
STEP = 500.0  # m; a segment this long is straight in any projection, to some millimetres
MOST_STEPS = 500_000
METRES_PER_RADIAN = 6_371_000.0

_ELLIPSOID = pyproj.Geod(ellps="WGS84")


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
