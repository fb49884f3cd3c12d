"""A pandapipes gas network as a network of one snapshot."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import CLOSED, INPUTS
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Draft, Origin
from gasgrid_pypsa.io.files import data_files, first_text, only_one, refusal
from gasgrid_pypsa.io.folder.add import add_missing_carriers, add_plain, add_rows
from gasgrid_pypsa.io.folder.own_columns import as_own
from gasgrid_pypsa.io.pandapipes.document import (
    MULTI_NET,
    NET,
    Row,
    as_number,
    class_of,
    load,
    rows_of,
    text_of,
    unwrapped,
)
from gasgrid_pypsa.io.pandapipes.elements import COMPONENTS, Elements, ambient
from gasgrid_pypsa.io.pandapipes.fluid import Gas
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import content_per_kg

Tables = Mapping[str, Mapping[Any, Row]]

_MARK = re.compile(rf'"_class"\s*:\s*"(?:{NET}|{MULTI_NET})"')
HEADROOM = 2.0
"""pandapipes has no limits. A bus may reach this many times the pressure that its level is fed at."""
INDEX = "pandapipes_index"
_PASSIVE = ("pipe", "short_pipe", "resistor", "valve")
_REFUSED = {"pump": "a compressor with a pressure_ratio in its place, since pump curves are not modelled"}
_NO_EFFECT = (
    *("u_w_per_m2k", "alpha_w_per_m2k", "text_k", "qext_w", "outer_diameter_mm"),
    *("diameter_m", "inner_diameter_mm", "init_m_stored_kg", "min_m_stored_kg", "max_m_stored_kg"),
)
"""The columns that, where they are not read, play no part in pandapipes' steady hydraulics either."""
_DEFAULT_TYPES = ("", *COMPONENTS, "fc", "pressure_control")


def recognises(files: Sequence[Path]) -> bool:
    return bool(_marked(files))


def _marked(files: Sequence[Path]) -> list[Path]:
    """A manual beside a network may quote the format."""
    marked = [file for file in files if _MARK.search(first_text(file))]
    return data_files(marked) or (marked if not data_files(files) else [])


def read(files: Sequence[Path], assumptions: Assumptions) -> pypsa.Network:
    path = only_one(_marked(files), "pandapipes network")
    assumptions.unused(file for file in files if file != path)
    net, draft = load(path), Draft()
    gas, tables = Gas(path, net), _tables(path, net, draft, assumptions)
    elements = Elements(tables, draft, assumptions)
    draft.require_sound()
    if not elements.supplied:
        raise refusal(path, "an ext_grid in service that sets a pressure")
    highest = _limit_pressures(elements, assumptions)
    carrier, properties = gas.carrier(_temperature(elements, assumptions), highest, assumptions)
    draft.check("Carrier", Origin(f"{path}, fluid", gas.name), properties)
    draft.require_sound()
    n = pypsa.Network(name=path.stem if (name := text_of(net.get("name"))) in ("", "net") else name)
    n.add("Carrier", carrier, **properties)
    _add(n, elements, carrier, 3600 * content_per_kg(properties["heating_value"]))
    _keep_other_columns(n, tables, assumptions)
    _tell(net, draft, assumptions)
    return n


def _tables(path: Path, net: dict[str, Any], draft: Draft, notes: Assumptions) -> Tables:
    """Return the tables of the elements that are read, with a name for each. Refuse other elements."""
    tables: dict[str, dict[Any, Row]] = defaultdict(dict)
    for kind, table in net.items():
        is_table = kind in COMPONENTS or class_of(table).endswith("DataFrame")
        if not is_table or kind.startswith(("res_", "_")):
            continue
        rows = rows_of(path, kind, table, draft)
        if kind in (*COMPONENTS, "junction_geodata"):
            tables[kind] = rows
        elif any(column.endswith("junction") for row in rows.values() for column in row.cells):
            for row in rows.values():
                if row.flag("in_service"):
                    draft.refuse(
                        row.origin, "", None, _REFUSED.get(kind, f"no {kind}, which is not modelled")
                    )
                notes.about([f"{kind} {row.index}"], "Left out, since out of service ({count}): {names}.")
        elif rows:
            notes.about([kind], "Tables that are not read, and controllers that are not run: {all}.")
    if not tables["junction"]:
        raise refusal(path, "a net with junctions")
    for component in set(COMPONENTS.values()):
        alike = [row for kind in COMPONENTS if COMPONENTS[kind] == component for row in tables[kind].values()]
        counts = Counter(row.origin.name for row in alike)
        for row in alike:
            name, label = row.origin.name, f"{row.kind} {row.index}"
            row.name = label if not name else name if counts[name] == 1 else f"{name} ({label})"
    return tables


def _limit_pressures(elements: Elements, notes: Assumptions) -> float:
    """Give each bus its limits, and switch off what no ext_grid reaches. Return the highest pressure fed."""
    buses = elements.draft.buses
    fixed = elements.controlled | {bus: float(np.mean(given)) for bus, given in elements.supplied.items()}
    notes.about(
        [bus for bus, given in elements.supplied.items() if len(set(given)) > 1],
        "Junctions that take the mean pressure of their ext_grids ({count}): {names}.",
    )
    if both := elements.controlled.keys() & elements.supplied.keys():
        for row in (row for row in elements.tables["junction"].values() if row.name in both):
            row.refuse("", "an ext_grid or a pressure control that sets its pressure, but not both")
    fed = _fed_pressures(elements, fixed)
    _switch_off(elements, fed, notes)
    ceiling = INPUTS["Bus"]["pressure_max"].limits[1]
    for name, bus in buses.items():
        air, level = (
            ambient(bus["elevation"]),
            fed.get(name, elements.nominal[elements.beside.get(name, name)]),
        )
        low = level / HEADROOM if name in fed and level <= air else air
        limits = low, min(HEADROOM * max(level, air), ceiling)
        bus["pressure_min"], bus["pressure_max"] = (
            (fixed[name],) * 2 if name in fixed and name in fed else limits
        )
    notes.add(
        "Gauge pressures are made absolute with the standard atmosphere at each junction's height. The file "
        f"has no pressure limits, so a bus may lie between the atmosphere and {HEADROOM:g} times the "
        "absolute pressure that feeds its level. Set your own limits before you optimise."
    )
    return max(fed.values())


def _fed_pressures(elements: Elements, fixed: Mapping[str, float]) -> dict[str, float]:
    """Return for each bus that an ext_grid reaches the pressure at which its level is fed."""
    buses = pd.Index(list(elements.draft.buses))
    links = [
        link for link in elements.draft.links.values() if link["active"] and link.get("mode_set") != CLOSED
    ]
    passive = [link for link in links if link["gas_role"] in _PASSIVE]
    ends = (buses.get_indexer([link[end] for link in passive]) for end in ("bus0", "bus1"))
    level = dict(zip(buses, connected_parts(len(buses), *ends), strict=True))
    held: dict[int, float] = defaultdict(float)
    for bus, pressure in fixed.items():
        held[level[bus]] = max(held[level[bus]], pressure)
    onward = defaultdict(list)
    for link in (link for link in links if link["gas_role"] in ("compressor", "regulator")):
        onward[level[link["bus0"]]].append((level[link["bus1"]], link.get("ratio_max", 0.0)))
        if link["gas_role"] == "compressor":
            onward[level[link["bus1"]]].append((level[link["bus0"]], 1.0))
    fed = {level[bus]: held[level[bus]] for bus in elements.supplied}
    for part in (queue := list(fed)):
        for other, ratio in onward[part]:
            if other not in fed:
                queue.append(other)
            fed[other] = max(fed.get(other, held[other]), ratio * fed[part])
    return {bus: fed[part] for bus, part in level.items() if part in fed}


def _switch_off(elements: Elements, fed: Mapping[str, float], notes: Assumptions) -> None:
    """pandapipes solves what an ext_grid reaches, whatever the junctions' `in_service` says."""
    links = {name: link for name, link in elements.draft.links.items() if link["gas_role"] not in _PASSIVE}
    for table in (*elements.points.values(), links):
        for name, element in table.items():
            ends = [element[end] for end in ("bus", "bus0", "bus1") if end in element]
            if element["active"] and not all(end in fed for end in ends):
                element["active"] = False
                notes.about(
                    [name],
                    "Elements that no ext_grid reaches are inactive, as in pandapipes ({count}): {names}.",
                )
    notes.about(
        [bus for bus in elements.switched_off if bus in fed],
        "Junctions that are out of service, but count as in pandapipes since an ext_grid reaches them "
        "through elements in service ({count}): {names}.",
    )


def _temperature(elements: Elements, notes: Assumptions) -> float:
    """Return the mean over the pipes' length. In pandapipes, a pipe has the mean of its two junctions."""
    at = elements.temperatures | {bus: float(np.mean(t)) for bus, t in elements.fed_temperatures.items()}
    pipes = [link for link in elements.draft.links.values() if link["gas_role"] == "pipe" and link["active"]]
    each = [
        sum(at[elements.beside.get(pipe[end], pipe[end])] for end in ("bus0", "bus1")) / 2 for pipe in pipes
    ]
    each = each or list(at.values())
    mean = round(float(np.average(each, weights=[pipe["length"] for pipe in pipes] or None)), 8)
    notes.add(
        f"The gas is at {mean:.2f} K throughout, where the file has {min(each):.2f} to {max(each):.2f} K. A "
        f"pipe's friction loss differs by up to {100 * max(abs(mean / t - 1) for t in each):.2g} % for that.",
        max(each) - min(each) > 0.005,
    )
    return mean


def _add(n: pypsa.Network, elements: Elements, carrier: str, per_kg_s: float) -> None:
    def frame(rows: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
        table = pd.DataFrame(list(rows.values()), list(rows))
        return table.assign(p_set=table.p_set * per_kg_s) if "p_set" in table else table

    add_plain(n, "Bus", frame(elements.draft.buses).assign(carrier=carrier), {})
    for role in ("pipe", "compressor", "regulator", "valve", "resistor", "short_pipe", ""):
        if rows := {name: link for name, link in elements.draft.links.items() if link["gas_role"] == role}:
            links = frame(rows).drop(columns="gas_role")
            if role:
                add_rows(n, f"{role}s", links, {})
            else:
                sizes = {"p_nom": abs(links.p_set), "p_min_pu": np.where(links.p_set < 0, -1.0, 0.0)}
                add_plain(n, "Link", links.assign(**sizes), {})
    if elements.points["Load"]:
        add_plain(n, "Load", frame(elements.points["Load"]).assign(carrier=carrier), {})
    # An ext_grid gives or takes whatever the grid can carry.
    sources = frame(elements.points["Generator"]).reindex(columns=["bus", "active", "p_set"])
    sizes_given = [abs(sources.p_set), abs(n.loads.p_set), n.links.p_nom[n.links.p_nom < math.inf]]
    enough = HEADROOM * sum(size.sum() for size in sizes_given) or 1.0
    sources = sources.assign(
        carrier=carrier,
        p_nom=abs(sources.p_set).fillna(enough),
        p_min_pu=np.where(sources.p_set >= 0, 0.0, -1.0),
    )
    add_plain(n, "Generator", sources, {})
    add_missing_carriers(n)


def _keep_other_columns(n: pypsa.Network, tables: Tables, notes: Assumptions) -> None:
    """What pandapipes does not define is the user's own, and travels into the results."""
    found: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for kind, component in COMPONENTS.items():
        for row in tables[kind].values():
            found[component, INDEX][row.name] = row.index
            for column, value in row.cells.items():
                if column in row.read or not text_of(value) or (column == "type" and value in _DEFAULT_TYPES):
                    continue
                if column in _NO_EFFECT:
                    notes.about(
                        [f"{kind}.{column}"], "Columns without effect on a steady, isothermal flow: {all}."
                    )
                else:
                    found[component, column][row.name] = value
    for (component, column), values in found.items():
        static, name = n.c[component].static, as_own(column, component)
        numbers = pd.Series({key: as_number(value) for key, value in values.items()})
        if numbers.notna().all():
            static[name] = numbers
        else:
            static[name] = pd.Series({key: text_of(value) for key, value in values.items()})
            static[name] = static[name].fillna("")
        notes.about([name], "Columns that are kept as your own, and that no model reads: {all}.")


def _tell(net: dict[str, Any], draft: Draft, notes: Assumptions) -> None:
    options = unwrapped(net.get("user_pf_options"))
    options = options if isinstance(options, dict) else {}
    notes.add(
        "`simulate` takes friction from Colebrook-White, and `optimize` takes that of fully rough flow. "
        f"For this file pandapipes would use '{text_of(options.get('friction_model', 'nikuradse'))}'."
    )
    notes.about(
        sorted(options.keys() - {"friction_model", "hyd_flag"}),
        "Options of pipeflow that are not read: {all}.",
    )
    heights = {name: bus["elevation"] for name, bus in draft.buses.items()}
    notes.about(
        [
            name
            for name, link in draft.links.items()
            if link["gas_role"] in ("valve", "short_pipe", "compressor")
            and heights[link["bus0"]] != heights[link["bus1"]]
        ],
        "Elements between two heights, in which the weight of the gas is left out ({count}): {names}.",
    )
