"""Every variable of the result Dataset, declared once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import OUTPUTS

FORMAT_KEY = "gasgrid_format_version"
RUN = "run"
RUN_NAME = "run_name"
"""Of a Dataset with sweeps: the name of the result at each of its places, or "" where there is none."""
DESCRIPTORS = (
    *("bus_carrier", "bus_grid", "bus_unit", "generator_bus", "customer_class"),
    *(f"{dim}_{key}" for dim in ("link", "line", "transformer") for key in ("bus0", "bus1", "kind")),
    *(f"asset_{key}" for key in ("component", "name", "kind", "carrier", "bus0", "bus1", "unit")),
    "gas_unit",
)
"""The labels to group by. Where joined runs agree on one, it has no dimension `run`."""
TIME = ("scenario", "period", "snapshot")
BRANCHES = {"Link": "link", "Line": "line", "Transformer": "transformer"}
ASSETS = BRANCHES | {
    "Generator": "generator",
    "StorageUnit": "storage_unit",
    "Store": "store",
    "Process": "process",
}
COMPONENTS = {"Bus": "bus", "Load": "load"} | ASSETS
"""PyPSA's components, each with its dimension."""

CAPITAL_TERMS = ("capital", "drive capital", "book value")
RUNNING_TERMS = ("upkeep", "operation", "tariff", "commitment")
"""The labels of `cost_term`."""

OF_ONE_GAS = {
    "supply_by_gas": "gas_supply",
    "rationed_by_gas": "gas_rationed",
    "to_power_by_gas": "gas_to_power",
    "linepack_swing_by_gas": "linepack_swing",
}
"""The totals by gas, each with its total over all fuel gases."""

LIMITS = {
    "bus": ("free", "at_minimum", "at_maximum", "below_minimum", "above_maximum"),
    "branch": (
        *("free", "at_capacity", "at_station_limit", "at_linepack_limit"),
        *("above_capacity", "beyond_station_limit", "beyond_linepack_limit", "above_velocity_limit"),
    ),
    "generator": ("free", "at_capacity", "above_capacity"),
}
"""What the codes of the `*_limit` variables mean. Those that start with `at_` are met, the later broken."""


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str
    flags: tuple[str, ...] = ()


def is_blank(values: np.ndarray) -> np.ndarray:
    return np.asarray(values == "" if values.dtype.kind in "OUT" else pd.isna(values))


def first_broken(family: str) -> int:
    return 1 + sum(limit.startswith("at_") for limit in LIMITS[family])


def flow_name(dim: str) -> str:
    return "flow" if dim == "link" else f"{dim}_flow"


def _over(dims: tuple[str, ...], **entries: tuple[str, str]) -> dict[str, Variable]:
    return {name: Variable(dims, *entry) for name, entry in entries.items()}


def _branch(dim: str) -> dict[str, Variable]:
    return {
        flow_name(dim): Variable((*TIME, dim), "MW", "Flow from bus0 to bus1, PyPSA's p0"),
        f"{dim}_utilisation": Variable((*TIME, dim), "1", "Flow over the most that the capacity allows"),
        f"{dim}_limit": Variable((*TIME, dim), "1", "The limit that is met or broken", LIMITS["branch"]),
        f"{dim}_capacity": Variable(("scenario", "period", dim), "MW", "Capacity in service"),
        f"{dim}_candidate": Variable((dim,), "1", "1 if the plan may build or extend it"),
        f"{dim}_bus0": Variable((dim,), "", "Bus at its start"),
        f"{dim}_bus1": Variable((dim,), "", "Bus at its end"),
        f"{dim}_kind": Variable((dim,), "", "Its gas_role, or water pipe, link, line or transformer"),
        f"{dim}_length": Variable((dim,), "km", "Length"),
    }


def _columns(component: str, dims: tuple[str, ...], *names: str) -> dict[str, Variable]:
    """Take result columns as the attribute tables declare them."""
    declared = (OUTPUTS[component][name] for name in names)
    return {
        column.name: Variable(
            dims, column.unit, column.meaning.split(" From ")[0].rstrip(".").replace("`", "")
        )
        for column in declared
    }


BUS_SERIES = ("pressure", "temperature", "heating_value", "wobbe_index", "upper_wobbe_index")
LINK_SERIES = ("linepack", "boost", "end_boost", "pressure_error", "mode", "mass_flow")
LINK_DECISIONS = ("decision", "decision_year", "new_diameter")

VARIABLES: dict[str, Variable] = {
    **_columns("Bus", (*TIME, "bus"), *BUS_SERIES),
    **_over(
        (*TIME, "bus"),
        pressure_min=("bar", "Lowest pressure allowed"),
        pressure_max=("bar", "Highest pressure allowed"),
        price=("currency/MWh", "Nodal price, if the scenario comes true"),
        supply=("MW", "Output of Generators and of fixed pressures, without rationing"),
        demand=("MW", "Demand of Loads, served or not"),
        rationing=("MW", "Demand that is not served"),
        storage=("MW", "Net output of storage, without linepack"),
        conversion=("MW", "Net use by plants and compressors, and losses"),
        unpacking=("MW", "Net gas out of linepack"),
    ),
    "bus_limit": Variable(
        (*TIME, "bus"), "1", "Its pressure or temperature against its limits", LIMITS["bus"]
    ),
    **_over(
        ("bus",),
        bus_carrier=("", "Carrier"),
        bus_grid=("", "gas, power, heat or other"),
        bus_unit=("", "Unit of the flows here: MW, or t/h for a gas that does not burn"),
        x=("1", "Longitude, or drawing coordinate"),
        y=("1", "Latitude, or drawing coordinate"),
    ),
    **{name: variable for dim in BRANCHES.values() for name, variable in _branch(dim).items()},
    **_over(
        (*TIME, "link"),
        flow_in=("MW", "Flow into the Link at bus0, with linepack"),
        flow_out=("MW", "Flow out of the Link at bus1, with linepack"),
    ),
    **_columns("Link", (*TIME, "link"), "velocity", "compressor_power", "pressure_mismatch", *LINK_SERIES),
    **_columns("Link", ("link",), *LINK_DECISIONS, "power_opt"),
    **_over(
        ("link",),
        link_replaces=("", "The Link that closes when this one is built"),
        link_geometry=("", "Course, as WKT"),
    ),
    **{
        f"{dim}_built": Variable(("period", dim), "MWh" if dim == "store" else "MW", "Capacity that is added")
        for dim in ASSETS.values()
    },
    "generation": Variable((*TIME, "generator"), "MW", "Output"),
    "generator_limit": Variable(
        (*TIME, "generator"), "1", "Its output against its size", LIMITS["generator"]
    ),
    "generator_bus": Variable(("generator",), "", "Bus"),
    "load_rationing": Variable(
        (*TIME, "load"), "MW", "Demand that is not served, of Loads with a price for it"
    ),
    "customer_class": Variable(("load",), "", "Customer class"),
    **_over(
        TIME[1:],
        timestep=("", "The snapshot's label"),
        hours=("h", "Time that the snapshot stands for in totals, over all years of its period"),
    ),
    "probability": Variable(("scenario",), "1", "Weight of the scenario"),
    "cost": Variable(("scenario", "cost_kind"), "currency", "Cost, weighted over time as in the objective"),
    **_over(
        ("asset",),
        asset_component=("", "PyPSA's component"),
        asset_name=("", "Its name there"),
        asset_kind=("", "Its gas_role, or rationing, or else its component"),
        asset_carrier=("", "Carrier of its first bus, so the gas of a pipe"),
        asset_bus0=("", "Its bus, or the bus at its start"),
        asset_bus1=("", "Bus at its end"),
        asset_unit=("", "Unit of its capacity"),
        asset_length=("km", "Length of a branch, or of a plant's connection"),
        asset_diameter=("mm", "Inner diameter"),
    ),
    **_over(
        ("period", "asset"),
        asset_capacity=("asset_unit", "Capacity in service, the greatest of any scenario"),
        asset_built=("asset_unit", "Capacity that is added"),
        asset_power=("MW", "Shaft power in service, where it has a power_cost"),
    ),
    "asset_cost": Variable(
        ("scenario", "period", "asset", "cost_term"),
        "currency",
        "Cost, weighted over time as in the objective",
    ),
    "remainder_cost": Variable(("remainder",), "currency", "Expected cost that belongs to no asset"),
    **_over(
        ("gas",),
        gas_unit=("", "Unit of its totals: MWh, or t for a gas that does not burn"),
        supply_by_gas=("gas_unit", "Supplied by sources"),
        demand_by_gas=("gas_unit", "Demand of Loads, served or not"),
        rationed_by_gas=("gas_unit", "Not served"),
        converted_by_gas=("gas_unit", "Used by plants and drives or lost, less what plants make"),
        to_power_by_gas=("gas_unit", "Burnt for power"),
        linepack_swing_by_gas=("gas_unit", "Greatest linepack less the least"),
        pipe_cost=("currency", "Capital cost of the pipes in service, old ones too"),
        station_cost=("currency", "Capital cost of the stations and drives in service, old ones too"),
        drive_cost=("currency", "What drives draw and Links lose, at its nodal price"),
        tonne_km=("t km", "Mass carried times distance, discounted as costs are"),
        cost_per_kg_1000km=("currency/kg/1000 km", "Levelised cost of transport, by mass"),
        cost_per_mwh_1000km=("currency/MWh/1000 km", "Levelised cost of transport, by energy"),
    ),
    **_over(
        ("period",),
        period_years=("year", "Years that the period lasts"),
        period_weight=("1", "Weight of the period in the objective"),
    ),
    **_over(
        ("rule",),
        check_ok=("1", "1 if the rule holds"),
        check_worst=("check_unit", "Worst breach of the rule"),
        check_tolerance=("check_unit", "Breach that is tolerated"),
        check_unit=("", "Unit of the breach"),
        check_where=("", "Place of the worst breach"),
    ),
    **_over(
        (),
        study=("", "optimisation, simulation, adequacy, transition or audit"),
        verdict=("", "The answer of an audit"),
        method=("", "Method"),
        result_kind=("", "What the cost means"),
        condition=("", "How the solver ended"),
        objective=("currency", "Cost"),
        lower_bound=("currency", "No physical solution costs less"),
        gap=("1", "Cost less lower bound, over cost"),
        max_pressure_error=("bar", "Worst error of the pipe law, which has no bound near 0 bar"),
        max_pressure_mismatch=(
            "bar",
            "Greatest distance of a pipe's upstream pressure from what its flow needs",
        ),
        total_hours=("h", "Weighted hours that totals of energy stand for"),
        cost_hours=("h", "Weighted hours that running costs stand for, discounted as in the objective"),
        total_years=("year", "Years that the solved periods last"),
        gas_supply=("MWh", "Supplied, of all fuel gases together"),
        gas_rationed=("MWh", "Not served, of all fuel gases together"),
        gas_to_power=("MWh", "Burnt for power, of all fuel gases together"),
        linepack_swing=("MWh", "Greatest linepack less the least, of all fuel gases together"),
        power_rationed=("MWh", "Electricity that is not served"),
        heat_rationed=("MWh", "District heat that is not served"),
        power=("MW", "Mean power that the plants get gas for, in an adequacy study"),
        power_bound=("MW", "No solution gives the plants more"),
        violations=("1", "Missed limits and set points of a simulation, counted by snapshot"),
        unsolved_snapshots=("1", "Snapshots that have no solution, and are left out"),
        notes=("", "What else to know of the result, a line each"),
        assumptions=("", "What the reader of the input assumed, a line each"),
        settings=("", "The settings, as JSON"),
        versions=("", "The versions of the packages that solved it, as JSON"),
    ),
}
