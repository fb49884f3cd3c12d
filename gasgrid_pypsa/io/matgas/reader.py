"""A matgas file as a network of one snapshot."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import pypsa

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Draft, Origin, Points, network
from gasgrid_pypsa.io.files import data_files, first_text, only_one, refusal
from gasgrid_pypsa.io.matgas.constants import Scales, Work, read_gas, read_scales, read_weighting
from gasgrid_pypsa.io.matgas.elements import KINDS, Links, Terminals
from gasgrid_pypsa.io.matgas.syntax import parse
from gasgrid_pypsa.io.matgas.tables import Row, read_tables, tell_unused

_MARK = re.compile(r"(?:^|[\r\n;])[ \t]*+(?:function[ \t]++mgc\b|mgc\.\w++[ \t]*+=)")
DRIVE = "compressor power"
"""The bus, and its Generator, that price the compressors' power."""


def recognises(files: Sequence[Path]) -> bool:
    return bool(_marked(files))


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    path = only_one(
        _marked(files) or [file for file in files if file.suffix.lower() == ".m"], "matgas network"
    )
    assumptions.unused(file for file in files if file != path)
    script, draft = parse(path), Draft()
    tables = read_tables(script, draft)
    if not tables["junction"] or "pipe" not in script.fields:
        raise refusal(path, "a matgas network, with the tables mgc.junction and mgc.pipe")
    gas = read_gas(script, assumptions)
    draft.check("Carrier", Origin(f"{path}, the gas"), gas)
    scales = read_scales(script, gas, assumptions)
    idle = _add_buses(tables["junction"], scales, assumptions)
    work, weighting = Work.read(script, gas), read_weighting(script)
    links = Links(scales, work, idle, assumptions)
    for row in (row for kind in KINDS for row in tables[kind]):
        links.add(row)
    priced = not any("cost" in link and link["active"] for link in draft.links.values())
    points = Terminals(scales, idle, priced, assumptions).read(tables)
    draft.require_sound()
    tell_unused(script, tables, assumptions)
    _tell(draft, points, script.lacks_end, assumptions)
    n = network(path.stem, draft, gas, points, assumptions)
    if priced and weighting < 1:
        _weigh(n, weighting, work, assumptions)
    return n


def _weigh(n: pypsa.Network, weighting: float, work: Work, assumptions: Assumptions) -> None:
    """Make the objective GasModels': w times the cost of the gas, plus 1 − w for each watt of compression."""
    n.generators["marginal_cost"] *= weighting
    assumptions.add(f"Prices are multiplied by the economic_weighting, {weighting:g}, as in GasModels.")
    compressors = n.links.index[n.links.carrier == "compressor"]
    if compressors.empty:
        return
    n.add("Carrier", DRIVE)
    n.add("Bus", DRIVE, carrier=DRIVE, x=n.buses.x.mean(), y=n.buses.y.mean())
    price = (1 - weighting) * 1e6 / work.scale
    n.add("Generator", DRIVE, bus=DRIVE, carrier=DRIVE, p_nom=math.inf, marginal_cost=price)
    n.links["drive_bus"] = ""
    n.links.loc[compressors, ["drive_bus", "isentropic_efficiency"]] = DRIVE, 1.0
    assumptions.add(
        f"Compressors ({{count}}) pay {1 - weighting:g} for each watt, which is the rest of that weighting, "
        f"to the Generator '{DRIVE}'. At such a price they may never run: set its marginal_cost.",
        len(compressors),
    )


def _marked(files: Sequence[Path]) -> list[Path]:
    """A manual beside a network may quote the format."""
    marked = [file for file in files if _MARK.search(first_text(file))]
    return data_files(marked) or (marked if not data_files(files) else [])


def _add_buses(rows: list[Row], scales: Scales, assumptions: Assumptions) -> set[str]:
    """Add the junctions, and return those that are switched off."""
    for row in rows:
        low, high = row.number("p_min"), row.number("p_max")
        if row.choice("junction_type") == 1:
            low = high = row.number("p_nominal")
            assumptions.about([row.label("id")], "Slack junctions, held at p_nominal ({count}): {names}.")
        height = {"elevation": row.number("elevation") * scales.metres} if "elevation" in row.cells else {}
        limits = {"pressure_min": low * scales.bar, "pressure_max": high * scales.bar}
        row.draft.add_bus(row.origin, x=row.number("lon", 0.0), y=row.number("lat", 0.0), **limits, **height)
    return {name for row in rows for name in [row.label("id")] if not row.choice("status", default=1)}


def _tell(draft: Draft, points: Points, lacks_end: bool, assumptions: Assumptions) -> None:
    off = [name for name, link in draft.links.items() if not link["active"]]
    assumptions.about(
        [*off, *points.table.index[~points.table.active]],
        "Elements that are inactive, by their own status or their junction's ({count}): {names}.",
    )
    assumptions.add(
        "The objective is the construction cost of the candidates ({count}) alone, without prices or "
        "operating costs.",
        sum("cost" in link and link["active"] for link in draft.links.values()),
    )
    assumptions.add("The file does not close with `end`. If it is cut off, tables are missing.", lacks_end)
