"""Every variable of the result Dataset, declared once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.attributes import OUTPUTS

FORMAT_KEY = "gasgrid_format_version"
RUN = "run"
DESCRIPTORS = (
    *("bus_carrier", "bus_grid", "bus_unit", "generator_bus", "customer_class"),
    *(f"{dim}_{key}" for dim in ("link", "line", "transformer") for key in ("bus0", "bus1", "kind")),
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
    **_columns("Link", (*TIME, "link"), "velocity", "compressor_power", *LINK_SERIES),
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
        max_pressure_error=("bar", "Worst error of the pipe law"),
        gas_supply=("MWh", "Gas supplied"),
        gas_rationed=("MWh", "Gas not served"),
        gas_to_power=("MWh", "Gas burnt for power"),
        linepack_swing=("MWh", "Greatest linepack less the least"),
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
