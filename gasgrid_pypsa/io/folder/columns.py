"""The tables of a data folder and their columns, taken from PyPSA's attribute tables and from ours."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import pypsa

from gasgrid_pypsa.components.attributes import CARRIER_SHARE, INPUTS
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.tables.cells import Source
from gasgrid_pypsa.io.tables.columns import Column

MOST_PORTS = 10

# Buses come before what stands on them.
COMPONENTS = {
    "carriers": "Carrier",
    "buses": "Bus",
    "pipes": "Link",
    "compressors": "Link",
    "regulators": "Link",
    "valves": "Link",
    "resistors": "Link",
    "short_pipes": "Link",
    "candidate_pipes": "Link",
    "water_pipes": "Link",
    "links": "Link",
    "lines": "Line",
    "transformers": "Transformer",
    "generators": "Generator",
    "loads": "Load",
    "stores": "Store",
    "storage_units": "StorageUnit",
    "global_constraints": "GlobalConstraint",
}
SNAPSHOT = Column("snapshot", "time", required=True, key=True)
PERIOD = Column("period", "int", "year", key=True)
WEIGHTS = ("objective", "stores", "generators")
TIME_TABLES = {
    "snapshots": (PERIOD, SNAPSHOT, *(Column(name, unit="h", filled=True) for name in ("weight", *WEIGHTS))),
    "investment_periods": (
        replace(PERIOD, required=True),
        Column("objective", filled=True),
        Column("years", unit="years", filled=True),
    ),
}

_DIFFERENCES = ("pressure_drop", "pressure_loss", "pressure_swing")
_TYPES = {"string": "str", "boolean": "bool", "int": "int"}
ROLES = {f"{role}s": role for role in ("pipe", "compressor", "regulator", "valve", "resistor", "short_pipe")}
_ROLES = ROLES | {"candidate_pipes": "pipe", "water_pipes": "water"}
# What `add_candidate_pipes` sets by itself.
_PLANNED = ("capital_cost", "p_nom", "p_nom_max", "p_nom_extendable", "candidate", "replaces", "route")
# The arguments of `add_compressors`, each with whether it may vary. `fuel` stands for PyPSA's `efficiency`.
_COMPRESSOR_COLUMNS = (
    (Column("ratio_max", required=True), True),
    (Column("fuel"), True),
    (Column("electricity"), False),
    (Column("electricity_bus", "str"), False),
)
_CANDIDATE_COLUMNS = (
    Column("length", unit="km", required=True),
    Column("diameter", unit="mm", required=True, key=True),
    Column("cost_per_km", unit="per km", required=True),
)

_CARRIER = re.compile(rf"{CARRIER_SHARE}([^,;\t|\"\r\n\[]+)", re.IGNORECASE)


@dataclass(frozen=True)
class TableSpec:
    """One table of components. `varying` names the columns that a time series may give instead."""

    component: str
    columns: dict[str, Column]
    varying: frozenset[str]


@cache
def kinds() -> dict[str, TableSpec]:
    """Describe every table of components, under the name of its file."""
    n = pypsa.Network()
    own = {component: list(_pypsa_columns(n, component)) for component in set(COMPONENTS.values())}
    return {table: _kind(table, component, own[component]) for table, component in COMPONENTS.items()}


def _kind(table: str, component: str, own: list[tuple[Column, bool]]) -> TableSpec:
    role = _ROLES.get(table)
    found = [*own, *_our_columns(component, role)]
    if table in ("links", "pipes"):
        found += _further_ports()
    if table == "compressors":
        found = [(column, varying) for column, varying in found if column.name != "efficiency"]
        found += _COMPRESSOR_COLUMNS
    if table == "candidate_pipes":
        found = [(column, False) for column, _ in found if column.name not in _PLANNED]
        found += [(column, False) for column in _CANDIDATE_COLUMNS]
    return TableSpec(
        component,
        {column.name: column for column, _ in found},
        frozenset(column.name for column, varying in found if varying),
    )


def _pypsa_columns(n: pypsa.Network, component: str) -> Iterator[tuple[Column, bool]]:
    defaults = n.components[component].defaults
    for name, row in defaults[defaults.status.str.startswith("Input")].to_dict("index").items():
        kind = _TYPES.get(row["type"], "float")
        unit = row["unit"] if isinstance(row["unit"], str) else ""
        if component == "Bus" and name in ("x", "y"):
            unit = "degrees"
        required = kind == "str" and "required" in row["status"]
        yield Column(name, kind, unit, required, key=name == "name"), row["varying"]  # type: ignore[arg-type]


def _our_columns(component: str, role: str | None) -> Iterator[tuple[Column, bool]]:
    for name, attribute in INPUTS.get(component, {}).items():
        if role is None or (name != "gas_role" and role in (attribute.roles or (role,))):
            column = Column(name, attribute.type, attribute.unit, words=attribute.words)
            yield replace(column, difference=name.startswith(_DIFFERENCES)), attribute.varying


def _further_ports() -> Iterator[tuple[Column, bool]]:
    for port in range(2, MOST_PORTS):
        yield Column(f"bus{port}", "str"), False
        yield Column(f"efficiency{port}"), True


def with_carrier_shares(
    known: dict[str, TableSpec], sources: Iterable[tuple[str, Source]]
) -> dict[str, TableSpec]:
    """Let the buses have each `generation_share_<carrier>` that their table or a table's name spells."""
    texts = []
    for name, source in sources:
        texts += [source.part, source.path.stem]
        if name == "buses":
            with suppress(InputError):  # reported when the table is read
                texts += [cell for row in source.rows for cell in row.cells] if source.rows else [source.text]
    buses = known["buses"]
    names = {CARRIER_SHARE + carrier.strip() for carrier in _CARRIER.findall("\n".join(texts))}
    more = {name: replace(buses.columns["generation_share"], name=name) for name in sorted(names)}
    return known | {"buses": replace(buses, columns=buses.columns | more, varying=buses.varying | names)}
