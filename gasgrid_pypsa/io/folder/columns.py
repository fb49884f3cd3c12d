"""The tables of a data folder and their columns, taken from PyPSA's attribute tables and from ours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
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

_DIFFERENCES = ("pressure_drop", "pressure_loss")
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


@dataclass(frozen=True)
class Kind:
    """One table of components. `varying` names the columns that a time series may give instead."""

    component: str
    columns: dict[str, Column]
    varying: frozenset[str]


@cache
def kinds() -> dict[str, Kind]:
    """Describe every table of components, under the name of its file."""
    n = pypsa.Network()
    own = {component: list(_pypsa_columns(n, component)) for component in set(COMPONENTS.values())}
    return {table: _kind(table, component, own[component]) for table, component in COMPONENTS.items()}


def _kind(table: str, component: str, own: list[tuple[Column, bool]]) -> Kind:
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
    return Kind(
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
