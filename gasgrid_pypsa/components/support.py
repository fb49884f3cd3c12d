"""What becomes of every attribute of PyPSA, for a gas Link and in each driver. The manual prints this table.

An attribute that the table does not know, such as one of a newer PyPSA, is refused unless at its default.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.errors import Fault

DRIVERS = {
    "whole": "`optimize`",
    "windows": "`optimize` in windows",
    "rolling": "a rolling horizon",
    "each": "`optimize_each`",
    "adequacy": "`adequacy`",
    "audit": "an `audit` of some snapshots",
    "security": "`outage` and `reliability`",
    "transition": "`transition`",
    "hook": "the hook",
}
HONOURED, REFUSED, ONE_WAY, TYING, ASIDE = "yes", "refused", "one-way", "if untied", "no part"
BEFORE = "before"
VERDICTS = {
    HONOURED: "Honoured, as PyPSA defines it.",
    REFUSED: "Refused by name, unless it has its default.",
    ONE_WAY: "Honoured on a one-way Link. Refused where reverse flow would make gas or money by it.",
    TYING: "Refused if it ties snapshots together, which is read from the model itself.",
    BEFORE: "Honoured in the dispatch before a failure. The response to the failure is free of it.",
    ASIDE: "No part of the question that this driver answers, so it changes nothing.",
}
PIECEWISE = "piecewise "


@dataclass(frozen=True)
class Entry:
    """Attributes that fare alike, in every component that has them. A port's number is left out."""

    topic: str
    attributes: str
    note: str = ""
    """Why it is refused, or else what is special."""
    gas_link: str = HONOURED
    whole: str = HONOURED
    windows: str = HONOURED
    rolling: str = HONOURED
    each: str = HONOURED
    adequacy: str = HONOURED
    audit: str = HONOURED
    security: str = HONOURED
    transition: str = HONOURED
    hook: str = HONOURED


def _no_part(topic: str, attributes: str, note: str) -> Entry:
    return Entry(topic, attributes, note, *[ASIDE] * (1 + len(DRIVERS)))


ATTRIBUTES = (
    _no_part(
        "Descriptions",
        "unit color nice_name weight terrain_factor geometry component idx mounting cross_section references",
        "PyPSA does not optimise with these either",
    ),
    _no_part(
        "AC power flow",
        "control q_set v_mag_pu_set v_mag_pu_min v_mag_pu_max g b pfe i c_per_length",
        "only PyPSA's AC power flow reads these",
    ),
    Entry("Identity", "name bus carrier type location x y length active build_year lifetime"),
    Entry(
        "Size and availability",
        "p_nom e_nom s_nom max_hours p_min_pu p_max_pu e_min_pu e_max_pu s_max_pu",
        "a gas Link whose limits are both 0 is shut",
    ),
    Entry(
        "Power grid",
        "v_nom v_nom_ r num_parallel v_ang_min v_ang_max f_nom r_per_length x_per_length i_nom vsc vscr "
        "tap_ratio tap_side tap_position tap_neutral tap_min tap_max tap_step "
        "phase_shift phase_shift_min phase_shift_max",
        adequacy=ASIDE,
        transition=ASIDE,
    ),
    Entry(
        "Set points",
        "p_set sign",
        "`transition` takes only a Load's `p_set`, and after a failure any other gives way",
    ),
    Entry("Conversion", "efficiency rate", "`transition` refuses a Link's", gas_link=ONE_WAY),
    Entry(
        "Piecewise conversion",
        f"{PIECEWISE}efficiency,{PIECEWISE}rate",
        "`adequacy` refuses it for a plant",
        gas_link=ONE_WAY,
        transition=REFUSED,
    ),
    Entry(
        "Running costs",
        f"marginal_cost,{PIECEWISE}marginal_cost",
        gas_link=ONE_WAY,
        adequacy=ASIDE,
        security=BEFORE,
        transition=ASIDE,
    ),
    Entry(
        "Other costs",
        "marginal_cost_quadratic marginal_cost_storage spill_cost start_up_cost shut_down_cost stand_by_cost",
        security=BEFORE,
        adequacy=ASIDE,
        transition=ASIDE,
    ),
    Entry(
        "Investment",
        "p_nom_extendable e_nom_extendable s_nom_extendable",
        "a size belongs to the whole horizon; `n.optimize.fix_optimal_capacities` fixes it",
        rolling=REFUSED,
        each=TYING,
        adequacy=REFUSED,
        transition=REFUSED,
    ),
    Entry(
        "Terms of investment",
        ",".join(f"{size}_nom_{term}" for size in "pes" for term in ("min", "max", "mod", "set"))
        + f",capital_cost,{PIECEWISE}capital_cost,overnight_cost,discount_rate,fom_cost"
        + ",max_growth,max_relative_growth",
        "they count where a size is chosen; `transition` has cost settings of its own",
        transition=ASIDE,
    ),
    Entry(
        "Unit commitment",
        "committable",
        "a gas Link that is off is shut; `adequacy` keeps that choice, and frees the others",
        security=BEFORE,
        each=TYING,
        adequacy=ASIDE,
        transition=REFUSED,
    ),
    Entry(
        "Terms of commitment",
        "min_up_time min_down_time up_time_before down_time_before p_init "
        "ramp_limit_start_up ramp_limit_shut_down",
        security=BEFORE,
        each=TYING,
        adequacy=ASIDE,
        transition=ASIDE,
    ),
    Entry(
        "Ramps",
        "ramp_limit_up ramp_limit_down",
        "after a failure a unit may drop its load at once",
        each=TYING,
        adequacy=ASIDE,
        transition=REFUSED,
    ),
    Entry(
        "Maintenance",
        "maintainable",
        "its events are counted over the whole horizon",
        security=REFUSED,
        rolling=REFUSED,
        each=TYING,
        adequacy=ASIDE,
        audit=REFUSED,
        transition=REFUSED,
    ),
    Entry(
        "Terms of maintenance",
        "maintenance_duration maintenance_pu maintenance_events",
        "a gas Link in maintenance of its whole capacity is shut",
        adequacy=ASIDE,
        transition=ASIDE,
    ),
    Entry(
        "Delay",
        "delay",
        "what is under way would be lost where the horizon is cut, and in a pipe linepack is the delay",
        security=REFUSED,
        gas_link=REFUSED,
        rolling=REFUSED,
        each=TYING,
        audit=REFUSED,
        transition=REFUSED,
    ),
    Entry("Terms of delay", "cyclic_delay", transition=ASIDE),
    Entry(
        "Storage",
        "e_initial e_set state_of_charge_initial state_of_charge_set p_dispatch_set p_store_set "
        "efficiency_store efficiency_dispatch standing_loss inflow",
        "`transition` refuses any storage on the gas grid",
        each=TYING,
        transition=REFUSED,
    ),
    Entry(
        "Cycles of storage",
        "e_cyclic e_cyclic_per_period e_initial_per_period cyclic_state_of_charge "
        "cyclic_state_of_charge_per_period state_of_charge_initial_per_period",
        "a cycle belongs to the whole horizon or period",
        rolling=REFUSED,
        each=TYING,
        transition=REFUSED,
    ),
    Entry(
        "Least energy",
        "e_sum_min",
        "the sum belongs to the whole horizon",
        security=BEFORE,
        rolling=REFUSED,
        each=TYING,
        transition=REFUSED,
    ),
    Entry(
        "Greatest energy",
        "e_sum_max",
        "the sum belongs to the whole horizon; a Store can hold that energy instead",
        rolling=REFUSED,
        each=TYING,
        security=REFUSED,
    ),
    Entry(
        "Global constraints",
        "constant sense carrier_attribute investment_period",
        "the limit belongs to the whole horizon",
        security=BEFORE,
        rolling=REFUSED,
        each=TYING,
        adequacy=ASIDE,
        transition=ASIDE,
    ),
    Entry(
        "Emissions",
        "co2_emissions",
        "they count in a global constraint",
        adequacy=ASIDE,
        security=BEFORE,
        transition=ASIDE,
    ),
)

ARGUMENTS = {
    "snapshots multi_investment_periods transmission_losses linearized_unit_commitment committable_big_m "
    "meshed_thresholds piecewise_options cycle_basis_method include_objective_constant model_kwargs "
    "consistency_check": "Passed to PyPSA's model. `linearized_unit_commitment` is refused with a "
    "committable gas Link, which cannot be partly shut.",
    "extra_functionality": "Called once for the whole model, also in windows and in `optimize_each`. A "
    "rolling horizon calls it for each window, and `adequacy`, `outage` and `reliability` refuse it.",
    "solver_name solver_options log_to_console assign_all_duals": "Honoured.",
    "compute_infeasibilities": "A failed solve is always explained.",
}
"""The arguments of PyPSA's `optimize` and `create_model`. `transition` takes none of them."""

MODEL_CHANGES = {
    "Add, change or remove linear constraints and variables, integer or not": "Honoured. A result that "
    "then fails `check` is labelled `approximate`.",
    "Replace the objective, or add convex squares to it": "Honoured.",
    "Scale a variable, a constraint or the objective": "Honoured.",
    "Maximise; add products of two variables or concave squares to the objective; add SOS or indicator "
    "constraints or semi-continuous variables": "Honoured by a linear method on a solver that can. Refused "
    "by the other methods, and by `optimize_each`.",
    "Remove a variable of the gas grid": "Refused.",
}
"""What `extra_functionality` can do to the linopy model."""


def attributes_of(entry: Entry) -> list[str]:
    return entry.attributes.split("," if "," in entry.attributes else None)


@cache
def entry_of(attribute: str) -> Entry | None:
    plain = re.sub(r"\d+$", "", attribute)
    return next((entry for entry in ATTRIBUTES if plain in attributes_of(entry)), None)


def unknown_faults(n: pypsa.Network) -> Iterator[Fault]:
    """Refuse the attributes of PyPSA that the table does not know. Users' own columns are none of those."""
    for c in n.components:
        for attribute in compat.input_attributes(c) if len(c.static) else ():
            if entry_of(attribute) is None:
                expected = "its default, since gasgrid-pypsa does not know this attribute of PyPSA yet"
                yield from _faults(n, c.name, attribute, expected, None)
        for attribute in c.static.columns.intersection(list(compat.NEWER)).difference(c.defaults.index):
            expected = f"none, since it needs PyPSA 1.4, and this is {pypsa.__version__}"
            cells = columns.static_table(n, c.name)[attribute]
            for name, value in cells[cells.notna() & ~cells.isin([compat.NEWER[attribute], ""])].items():
                yield Fault(c.name, str(name), attribute, value, expected)


def refused_faults(
    n: pypsa.Network, driver: str, scope: Mapping[str, pd.Index] | None = None
) -> Iterator[Fault]:
    """Refuse what a driver, or a `gas_link`, cannot honour: in all components, or in those of `scope`."""
    for c in n.components:
        names = None if scope is None else scope.get(c.name, pd.Index([]))
        if c.static.empty or (names is not None and names.empty):
            continue
        ports = [key for key in c.defaults.index if key[-1].isdigit() and driver != "gas_link"]
        for attribute in dict.fromkeys([*compat.input_attributes(c), *ports]):
            if (entry := entry_of(attribute)) is not None and getattr(entry, driver) == REFUSED:
                reason = f": {entry.note}" if entry.note and driver != "transition" else ""
                expected = f"its default, for {DRIVERS.get(driver, 'a gas Link')}{reason}"
                yield from _faults(n, c.name, attribute, expected, names)


def _faults(
    n: pypsa.Network, component: str, attribute: str, expected: str, names: pd.Index | None
) -> Iterator[Fault]:
    """Yield a fault for each active component in which an attribute is not at its default."""
    c, table = n.c[component], columns.static_table(n, component)
    found: dict[str, object] = {}
    if attribute.startswith(PIECEWISE):
        attribute = attribute.removeprefix(PIECEWISE)
        found = dict.fromkeys(compat.piecewise_curves(c, attribute).columns.unique("name"), "piecewise")
    elif attribute in c.static:
        default = c.defaults.default[attribute]
        is_set = c.static[attribute].notna() & (c.static[attribute] != default)
        values = c.static[attribute][is_set | (component == "GlobalConstraint" and attribute == "constant")]
        found = dict(zip(values.index.get_level_values(-1), values, strict=True))
        if (series := c.dynamic.get(attribute)) is not None and not series.empty:
            varies = np.asarray((series.notna() & (series != default)).any())
            found |= dict.fromkeys(series.columns[varies].get_level_values(-1), "a time series")
    for name, value in found.items():
        if (names is None or name in names) and ("active" not in table or table.active.get(name)):
            yield Fault(component, str(name), attribute, value, expected)
