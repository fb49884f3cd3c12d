"""Joining points, such as plants, to the nearest pipes of a network (Moretto 2024, chapter 5)."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import shapely

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import OUTPUTS
from gasgrid_pypsa.components.gas.add import refresh_capacities
from gasgrid_pypsa.components.gas.grid import anywhere
from gasgrid_pypsa.components.record import require_network
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.io.folder.add import add_plain
from gasgrid_pypsa.io.gis.layers import LON_LAT, Plane, look_like_degrees, to_lon_lat
from gasgrid_pypsa.io.gis.levels import level_key
from gasgrid_pypsa.io.gis.mesh import COPIED, Mesh, replaced, share_out, unique_names
from gasgrid_pypsa.io.gis.sites import MAX_DISTANCE, require_distances

_LIMITS = {"pressure_min": np.fmin, "pressure_max": np.fmax}


def snap_points(
    n: pypsa.Network,
    points: pd.DataFrame,
    *,
    level: str | None = None,
    carrier: str | None = None,
    tolerance: float = 10.0,
    max_distance: float = MAX_DISTANCE,
) -> pd.DataFrame:
    """Give each point, such as a plant, a bus on the nearest pipe, which is split there.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place. Its buses have longitude and latitude as `x` and `y`.
    points : pandas.DataFrame or geopandas.GeoDataFrame
        The names as the index, and `x` and `y` in degrees or a geometry. A column `level` wins over the
        argument.
    level : str, optional
        Only pipes of this network level count.
    carrier : str, optional
        Only pipes between buses of this carrier count. It is needed if there are several gases.
    tolerance : float, default 10.0
        A bus within this many metres along the pipe is taken as it is.
    max_distance : float, default 50.0
        A point that is more km than this from any pipe is refused.

    Returns
    -------
    pandas.DataFrame
        For each point its `bus`, its `distance` in km, and the `pipe` that was split for it.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", x=[4.0, 5.0], y=50.0, pressure_max=50.0)
    >>> _ = gg.add_pipes(n, "main", "a", "b", length=80.0, diameter=500.0)
    >>> plants = pd.DataFrame({"x": 4.25, "y": 50.01}, index=["plant"])
    >>> gg.snap_points(n, plants)["pipe"].to_dict()
    {'plant': 'main'}
    >>> n.links.length.round().tolist()
    [20.0, 60.0]
    """
    require_network(n)
    require_distances(tolerance, max_distance)
    mesh = _mesh(n, carrier)
    feet = mesh.nearest(_places(points, level, mesh))
    expected = f"at most max_distance, {max_distance:g} km, to a pipe"
    far = feet.distance[feet.distance > max_distance]
    if faults := [Fault("Point", str(points.index[i]), "distance", km, expected) for i, km in far.items()]:
        raise InputError(faults)
    feet = mesh.buses_at(feet, map(str, points.index), tolerance)
    if len(cuts := feet[feet.new]):
        _refuse_unsplittable(n, pd.Index(cuts["pipe"].unique()))
        parts = mesh.insert(cuts)
        _add_buses(n, mesh, cuts)
        _replace_pipes(n, parts.assign(geometry=mesh.plane.as_text(parts.geometry.to_numpy())))
    feet["pipe"] = feet["pipe"].where(feet.bus.isin(cuts.bus), "")
    return feet[["bus", "distance", "pipe"]].set_axis(points.index)


def _mesh(n: pypsa.Network, carrier: str | None) -> Mesh:
    if n.has_scenarios:
        raise InputError("snap_points: the network has scenarios; snap the points before you set them")
    chosen = (columns.text(n, "Link", "gas_role") == "pipe") & ~columns.flag(n, "Link", "candidate")
    pipes = n.links[
        chosen & n.links.active & n.links.bus0.isin(n.buses.index) & n.links.bus1.isin(n.buses.index)
    ]
    gases = pipes.bus0.map(n.buses.carrier)
    pipes = pipes[gases == carrier] if carrier else pipes
    if pipes.empty or (not carrier and gases.nunique() > 1):
        raise InputError(
            f"snap_points: expected pipes of one `carrier`, not of {name_some(gases.unique()) or 'none'}"
        )
    buses = n.buses.assign(level=columns.text(n, "Bus", "level"), geometry=None)
    buses = buses.reindex(columns=buses.columns.union([*_LIMITS, "elevation"], sort=False))
    own = columns.text(n, "Link", "level")[pipes.index]
    lines = _lines(n, pipes)
    plane = Plane.around(lines)
    return Mesh(
        plane,
        buses,
        pipes.assign(level=own.where(own != "", pipes.bus0.map(buses.level)), geometry=plane.flat(lines)),
    )


def _lines(n: pypsa.Network, pipes: pd.DataFrame) -> np.ndarray:
    """Return each pipe's `geometry` from `bus0` to `bus1`, or else the straight line."""
    ends = np.stack([n.buses.loc[pipes[end], ["x", "y"]].to_numpy(float) for end in ("bus0", "bus1")], axis=1)
    if n.srid != LON_LAT.to_epsg() or not (abs(ends) <= (180, 90)).all() or not ends.any():
        raise InputError("snap_points: expected buses with their longitude and latitude as x and y")
    text = columns.text(n, "Link", "geometry")[pipes.index].to_numpy(object)
    drawn = shapely.line_merge(shapely.from_wkt(np.where(text == "", None, text), on_invalid="ignore"))
    valid = (shapely.get_type_id(drawn) == shapely.GeometryType.LINESTRING) & look_like_degrees(drawn)
    expected = "one line in WKT, in longitude and latitude"
    if faults := [
        Fault("Link", name, "", None, f"a geometry that is {expected}")
        for name in pipes.index[~valid & (text != "")]
    ]:
        raise InputError(faults)
    lines = np.where(valid, drawn, shapely.linestrings(ends))
    first, last = (shapely.distance(shapely.get_point(lines, i), shapely.points(ends[:, 0])) for i in (0, -1))
    return to_lon_lat(np.where(last < first, shapely.reverse(lines), lines), LON_LAT)


def _places(points: pd.DataFrame, level: str | None, mesh: Mesh) -> pd.DataFrame:
    if crs := getattr(points, "crs", None):
        shapes = to_lon_lat(points.geometry.to_numpy(), crs)
        places = np.c_[shapely.get_x(shapes), shapely.get_y(shapes)]
    else:
        places = points.reindex(columns=["x", "y"]).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    wrong = ~(abs(places) <= (180, 90)).all(axis=1)
    faults = [
        Fault("Point", str(name), "", None, "longitude and latitude as x and y")
        for name in points.index[wrong]
    ]
    given = points["level"] if "level" in points else pd.Series("", points.index, object)
    given = columns.as_text(given).replace("", level or "")
    spelt = {level_key(name): name for name in mesh.pipes.level.unique()} | {"": ""}
    levels = given.map(level_key).map(spelt)
    expected = f"a level of the pipes: {name_some(filter(None, spelt.values())) or 'none'}"
    faults += [
        Fault("Point", str(name), "level", value, expected) for name, value in given[levels.isna()].items()
    ]
    if faults:
        raise InputError(faults)
    return pd.DataFrame({"geometry": mesh.plane.flat(shapely.points(places)), "level": levels.to_numpy()})


def _refuse_unsplittable(n: pypsa.Network, names: pd.Index) -> None:
    """These pipes would not act in parts as they do whole."""
    shared = columns.text(n, "Link", "pipe")
    reasons = {
        "is shared with another Link": ((shared != "") & shared.duplicated(keep=False))[names],
        "compresses": (columns.text(n, "Link", "pipe_law")[names] == "active")
        | anywhere(columns.given(n, "Link", "boost_max", names) > 1),
        "draws from a third bus": columns.text(n, "Link", "bus2")[names] != "",
        "has a candidate that replaces it": names.to_series().isin(columns.text(n, "Link", "replaces")),
        "is committable": n.links.committable[names],
    }
    faults = [
        Fault("Link", name, "", None, f"a pipe that can be split for a point, but it {reason}")
        for reason, wrong in reasons.items()
        for name in wrong.index[wrong]
    ]
    if faults:
        raise InputError(faults)


def _add_buses(n: pypsa.Network, mesh: Mesh, cuts: pd.DataFrame) -> None:
    new = mesh.buses.loc[cuts.bus]
    frame = new.filter([*COPIED, *_LIMITS, "elevation"]).filter(n.buses.columns)
    frame[["x", "y"]] = mesh.plane.coordinates(new.geometry.to_numpy())
    series = {}
    for column, wider in _LIMITS.items():
        if len(varying := n.buses_t.get(column, pd.DataFrame()).columns):
            ends = n.links.loc[cuts["pipe"], ["bus0", "bus1"]].set_axis(new.index)
            ends = ends[ends.isin(varying).any(axis=1)]
            limits = columns.given(n, "Bus", column, n.buses.index).transpose("snapshot", "name").to_pandas()
            values = wider(limits[ends.bus0].to_numpy(), limits[ends.bus1].to_numpy())
            series[column] = pd.DataFrame(values, n.snapshots, ends.index)
    add_plain(n, "Bus", frame, series)


def _replace_pipes(n: pypsa.Network, parts: pd.DataFrame) -> None:
    """The parts take the inputs of their pipe, and none of its results."""
    c = n.c["Link"]
    results = {*c.defaults.index[c.defaults.status == "Output"], *OUTPUTS["Link"]}
    parts = parts.set_axis(unique_names(parts.index, c.static.index))
    for column in {"level", "pipe"} & set(c.static):
        parts[column] = c.static[column][parts.whole].to_numpy() if column == "level" else ""
    links = c.static.assign(geometry=columns.text(n, "Link", "geometry"))
    c.static = replaced(links, parts).rename_axis(links.index.name)
    for column, series in list(c.dynamic.items()):
        if len(own := parts[parts.whole.isin(series.columns)]):
            values = share_out(column, series[own.whole].set_axis(own.index, axis=1), own.share)
            kept = [series.drop(columns=own.whole.unique()), *([] if column in results else [values])]
            c.dynamic[column] = pd.concat(kept, axis=1).rename_axis(columns=series.columns.name)
    refresh_capacities(n)
