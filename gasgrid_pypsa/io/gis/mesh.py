"""Buses and pipes on a plane, and the splitting of pipes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring

from gasgrid_pypsa.io.gis.layers import Plane, distances, geodesic_lengths

SHORTEST = 1e-5  # km that a part counts for at least
COPIED = ("carrier", "unit", "level", "region", "country")
"""What a new bus takes from its pipe's `bus0`."""


def unique_names(wanted: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Number the names that are taken or come twice. The others stay."""
    wanted, used = list(wanted), set(taken)
    reserved, numbers, names = set(wanted), dict.fromkeys(wanted, 2), []
    for name in wanted:
        if name in used:
            numbered = (
                i
                for i in count(numbers[name])
                if (new := f"{name} ({i})") not in used and new not in reserved
            )
            numbers[name] = next(numbered)
            name = f"{name} ({numbers[name]})"
        used.add(name)
        names.append(name)
    return names


def share_out(column: str, values: pd.Series | pd.DataFrame, share: pd.Series) -> pd.Series | pd.DataFrame:
    """Return the values of parts in series, which together act as the whole pipe did."""
    if column.startswith(("length", "linepack_")) or column.endswith(("_cost", "_cost_quadratic")):
        return values * share
    if column == "weymouth":
        return values / np.sqrt(share)
    return values**share if column == "efficiency" else values


def as_parts(pipes: pd.DataFrame, wholes: Iterable[str], shapes: np.ndarray, plane: Plane) -> pd.DataFrame:
    """Return a row for each part, with the `whole` that it comes from and its `share` of that."""
    parts = pipes.loc[list(wholes)].assign(geometry=shapes).rename_axis(None)
    parts = parts.assign(whole=parts.index).reset_index(drop=True)
    km = pd.Series(np.maximum(geodesic_lengths(plane.lon_lat(shapes)), SHORTEST))
    parts["share"] = km / km.groupby(parts.whole).transform("sum")
    for column in parts.select_dtypes("number"):
        parts[column] = share_out(column, parts[column], parts.share)
    numbers = parts.groupby("whole").cumcount() + 1
    return parts.set_axis(unique_names(map("{} #{}".format, parts.whole, numbers), pipes.index))


def replaced(pipes: pd.DataFrame, parts: pd.DataFrame) -> pd.DataFrame:
    """Put parts in the place of their wholes."""
    kept = pipes.drop(parts.whole.unique())
    order = pipes.index.get_indexer([*kept.index, *parts.whole])
    return pd.concat([kept, parts[pipes.columns]]).iloc[np.argsort(order, kind="stable")]


@dataclass
class Mesh:
    """Both tables have a `level`, and a `geometry` on the plane."""

    plane: Plane
    buses: pd.DataFrame
    pipes: pd.DataFrame

    def split(self, cuts: pd.DataFrame) -> pd.DataFrame:
        """Cut each `pipe` at a `bus`, so many metres `along` it. Return the parts."""
        wholes, shapes = [], []
        ends: list[tuple[str, str]] = []
        for name, own in cuts.sort_values("along", kind="stable").groupby("pipe", sort=False):
            line, bus0, bus1 = (self.pipes.at[name, column] for column in ("geometry", "bus0", "bus1"))
            ends += pairwise([bus0, *own.bus, bus1])
            shapes += [_stretch(line, *span) for span in pairwise([0, *own.along, line.length])]
            wholes += [name] * (len(own) + 1)
        parts = as_parts(self.pipes, wholes, np.array(shapes, object), self.plane)
        parts["bus0"], parts["bus1"] = zip(*ends, strict=True)
        self.pipes = replaced(self.pipes, parts)
        return parts

    def nearest(self, points: pd.DataFrame) -> pd.DataFrame:
        """Find each point's nearest `pipe` on its `level`, or on any if that is "".

        Of equally near pipes it takes that of the lowest pressure, unless the point wants the `highest`.
        """
        found = pd.Series("", points.index, object)
        for level, own in points.groupby("level", sort=False):
            pipes = self.pipes[self.pipes.level == level] if level else self.pipes
            pressure = self.buses.pressure_max.reindex(pipes.bus0).to_numpy()
            point, pipe = shapely.STRtree(pipes.geometry).query_nearest(own.geometry.to_numpy())
            sign = np.where(own.highest.to_numpy()[point], -1, 1) if "highest" in own else 1
            order = np.lexsort((pipe, sign * pressure[pipe], point))
            found[own.index] = pipes.index[pipe[order][np.unique(point[order], return_index=True)[1]]]
        lines, places = self.pipes.geometry[found].to_numpy(), points.geometry.to_numpy()
        along = shapely.line_locate_point(lines, places)
        feet = shapely.line_interpolate_point(lines, along)
        km = distances(self.plane.coordinates(places), self.plane.coordinates(feet))
        return pd.DataFrame({"pipe": found, "along": along, "geometry": feet, "distance": km}, points.index)

    def buses_at(self, feet: pd.DataFrame, names: Iterable[str], tolerance: float) -> pd.DataFrame:
        """Give each result of `nearest` a `bus`: one within the tolerance along its pipe, or a `new` one."""
        pipes = self.pipes.loc[feet["pipe"]].set_axis(feet.index)
        rest = shapely.length(pipes.geometry.to_numpy()) - feet.along
        feet = feet.assign(bus=pipes.bus0.where(feet.along <= rest, pipes.bus1).astype(object), new=False)
        wanted = dict(zip(feet.index, unique_names(names, self.buses.index), strict=True))
        inner, last = feet[np.minimum(feet.along, rest) > tolerance], ("", 0.0, "")
        for i, pipe, along in inner.sort_values(["pipe", "along"])[["pipe", "along"]].itertuples():
            if pipe != last[0] or along - last[1] > tolerance:
                last, feet.at[i, "new"] = (pipe, along, wanted[i]), True
            feet.at[i, "bus"] = last[2]
        return feet

    def insert(self, cuts: pd.DataFrame) -> pd.DataFrame:
        """Add the cuts' buses, with the wider limits of their pipe's ends. Return the pipes' parts."""
        pipes = self.pipes.loc[cuts["pipe"]]
        start, end = (self.buses.loc[pipes[end]].set_axis(cuts.bus.tolist()) for end in ("bus0", "bus1"))
        new = start.filter(COPIED).assign(geometry=cuts.geometry.to_numpy(), node=cuts.bus.to_numpy())
        new["pressure_min"] = np.fmin(start.pressure_min, end.pressure_min)
        new["pressure_max"] = np.fmax(start.pressure_max, end.pressure_max)
        way = cuts.along.to_numpy() / shapely.length(pipes.geometry.to_numpy())
        height = start.elevation.fillna(0) * (1 - way) + end.elevation.fillna(0) * way
        new["elevation"] = height.where(start.elevation.notna() | end.elevation.notna())
        self.buses = pd.concat([self.buses, new])
        return self.split(cuts)

    def snap(self, feet: pd.DataFrame, names: Iterable[str], tolerance: float) -> pd.Series:
        """Split the pipes at the results of `nearest`, and return the bus of each."""
        feet = self.buses_at(feet, names, tolerance)
        if feet.new.any():
            self.insert(feet[feet.new])
        return feet.bus

    def loose_ends(self) -> pd.Index:
        degree = pd.concat([self.pipes.bus0, self.pipes.bus1]).value_counts(sort=False)
        return degree.index[degree == 1]


def _stretch(line: shapely.LineString, start: float, end: float) -> shapely.LineString:
    part = substring(line, start, end)
    return part if isinstance(part, shapely.LineString) else shapely.LineString([part, part])
