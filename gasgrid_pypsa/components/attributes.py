"""The attribute tables: every column that this package reads or writes, declared once.

Reading, validation and the manual's reference of columns all come from here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST


@dataclass(frozen=True)
class Attribute:
    """A column. `limits` is the plausible range: a value outside it is most likely in another unit."""

    name: str
    unit: str
    meaning: str
    type: Literal["float", "str", "bool"] = "float"
    default: float = math.nan
    varying: bool = False
    limits: tuple[float, float] = (0.0, math.inf)
    positive: bool = False
    roles: tuple[str, ...] = ()
    """The `gas_role` values that may give this column; empty for any."""
    words: tuple[tuple[str, float], ...] = ()
    """Words that a static cell may hold in place of numbers."""


Tables = dict[str, dict[str, Attribute]]
"""Attributes by component and column."""


def table(*attributes: Attribute) -> dict[str, Attribute]:
    return {attribute.name: attribute for attribute in attributes}


def merged(*parts: Tables) -> Tables:
    whole: Tables = {}
    for part in parts:
        for component, attributes in part.items():
            whole[component] = whole.get(component, {}) | attributes
    return whole


# The columns of gases, gas buses, pipes and gas demand.

ROLES = ("pipe", "compressor", "regulator", "valve", "short_pipe", "resistor")


def _pipe(name: str, unit: str, meaning: str, **more: object) -> Attribute:
    return Attribute(name, unit, meaning, **{"varying": True, "roles": ("pipe",), **more})  # type: ignore[arg-type]


GAS_INPUTS: Tables = {
    "Carrier": table(
        Attribute("molar_mass", "g/mol", "Molar mass of the gas.", limits=(1, 200)),
        Attribute(
            "heating_value", "kWh/kg", "Lower heating value. With 0, flows are in t/h.", limits=(0, 40)
        ),
        Attribute("upper_heating_value", "kWh/kg", "For `upper_wobbe_index` alone.", limits=(0, 45)),
        Attribute("temperature", "K", "Temperature of the gas.", default=283.15, limits=(150, 700)),
        Attribute(
            "compressibility",
            "1",
            "A constant Z. Without it a built-in gas has its real density, and any other has 1.",
            default=1.0,
            limits=(0.1, 2),
        ),
        Attribute(
            "heat_capacity_ratio", "1", "κ of compression. By default the gas's own.", limits=(1.01, 100)
        ),
        Attribute("viscosity", "Pa s", "Dynamic viscosity.", default=1.1e-5, limits=(1e-6, 1e-3)),
    ),
    "Bus": table(
        Attribute("pressure_min", "bar", "Lowest absolute pressure.", varying=True, limits=(0, 500)),
        Attribute(
            "pressure_max",
            "bar",
            "Highest absolute pressure. Equal limits fix the pressure.",
            varying=True,
            limits=(0, 500),
            positive=True,
        ),
        Attribute("elevation", "m", "Height above sea level.", default=0.0, limits=(-5000, 9000)),
    ),
    "Link": table(
        Attribute("gas_role", "", "What the Link is in the gas grid. Other Links are left alone.", "str"),
        _pipe(
            "length", "km", "PyPSA's own column; 0 is not given.", varying=False, roles=(), limits=(0, 1e4)
        ),
        _pipe("diameter", "mm", "Inner diameter.", roles=(), limits=(5, 5000)),
        _pipe("roughness", "mm", "Roughness of the wall.", roles=(), default=0.05, limits=(1e-4, 10)),
        _pipe("friction", "1", "Darcy friction factor. Wins over `roughness`.", roles=(), limits=(1e-3, 1)),
        _pipe(
            "weymouth",
            "MW/bar",
            "W of the pipe law. Wins over the geometry.",
            positive=True,
            roles=("pipe", "resistor"),
        ),
        _pipe("linepack_per_bar", "MWh/bar", "β, the gas held per bar. Wins over the geometry."),
        _pipe("linepack_min", "MWh", "Least gas in the pipe."),
        _pipe("linepack_max", "MWh", "Most gas in the pipe."),
        _pipe("linepack_initial", "MWh", "Gas in the pipe at the start. Cyclic if not given.", varying=False),
        _pipe(
            "boost_max", "1", "Γ, the greatest ratio of a compressor at `bus0`.", default=1.0, limits=(1, 100)
        ),
        Attribute("pipe_law", "", "`passive` by default, or `active` for q² ≤ W²·(p1² − p0²).", "str"),
        Attribute(
            "transport_cost",
            "per MWh",
            "Paid on the flow's size, in either direction.",
            default=0.0,
            varying=True,
        ),
        Attribute(
            "pipe", "", "Name of the physical pipe. Links with one name share its law and linepack.", "str"
        ),
    ),
    "Load": table(
        Attribute("customer_class", "", "The class that `add_rationing` prices.", "str"),
        Attribute(
            "rationing_price", "per MWh", "Cost of demand not served. Firm if not given.", varying=True
        ),
    ),
}


GAS_OUTPUTS: Tables = {
    "Bus": table(Attribute("pressure", "bar", "Absolute pressure.", varying=True)),
    "Link": table(
        Attribute("linepack", "MWh", "Gas in the pipe at the end of the snapshot.", varying=True),
        Attribute("boost", "bar", "Pressure added at `bus0`.", varying=True),
        Attribute("end_boost", "bar", "Pressure added at `bus1`, by an `end_station`.", varying=True),
        Attribute("pressure_error", "bar", "How far the result is from the pipe law.", varying=True),
        Attribute(
            "pressure_mismatch",
            "bar",
            "How far a pipe's upstream pressure is from what its flow needs, given the pressure downstream.",
            varying=True,
        ),
    ),
}


# The columns of compressors, regulators, valves and resistors.

STATION_ROLES = ("compressor", "regulator", "short_pipe", "valve")
CLOSED, FORWARD, BYPASS, REVERSE = 0, 1, 2, -1
MODES = {"closed": CLOSED, "open": FORWARD, "bypass": BYPASS, "reverse": REVERSE}
_WORKING = ("compressor", "regulator")


def _ratio(name: str, meaning: str) -> Attribute:
    return Attribute(name, "1", meaning, varying=True, limits=(0, 100), roles=_WORKING)


def _bar(name: str, meaning: str, *roles: str) -> Attribute:
    return Attribute(name, "bar", meaning, varying=True, limits=(0, 500), roles=roles)


def _flag(name: str, meaning: str) -> Attribute:
    return Attribute(name, "", meaning, "bool", roles=_WORKING)


STATION_INPUTS: Tables = {
    "Link": table(
        _ratio("ratio_min", "Least outlet over inlet pressure: by default 1, or 0 for a regulator."),
        _ratio("ratio_max", "Greatest outlet over inlet pressure: by default 1."),
        _bar(
            "inlet_pressure_min",
            "Least pressure at the inlet while it works. A plant that takes gas trips below it.",
            *_WORKING,
        ),
        _bar("outlet_pressure_max", "Greatest pressure at the outlet while it works.", *_WORKING),
        _bar("pressure_drop_min", "Least drop across a regulator while it works.", "regulator"),
        _bar(
            "pressure_drop_max",
            "Greatest drop across a working regulator, or across a closed valve.",
            "regulator",
            "valve",
        ),
        _flag("two_way", "It works along the flow, in either direction."),
        _flag("bypass", "It may stand open, with equal pressures at its ends."),
        _flag("closable", "It may be shut, and then ties no pressures."),
        Attribute(
            "mode_set",
            "",
            "0 or `closed`, 1 or `open`, 2 or `bypass`, −1 or `reverse`. Chosen by the model if not given.",
            varying=True,
            limits=(-1, 2),
            roles=(*_WORKING, "valve"),
            words=tuple(MODES.items()),
        ),
        Attribute(
            "drag_factor",
            "1",
            "ζ of a resistor, which takes the place of λ·L/D. It needs a `diameter`.",
            varying=True,
            positive=True,
            roles=("resistor",),
        ),
        _bar("pressure_loss", "A resistor's fixed drop along the flow, in place of a drag.", "resistor"),
    )
}
STATION_OUTPUTS: Tables = {
    "Link": table(Attribute("mode", "", "What a valve or station does, as in `mode_set`.", varying=True))
}


# The columns of the power that compressors, boosts and a pipe's stations take.

_LIFTING = ("compressor", "pipe")


def _drive(name: str, unit: str, meaning: str, **more: object) -> Attribute:
    return Attribute(name, unit, meaning, roles=_LIFTING, **more)  # type: ignore[arg-type]


COMPRESSION_INPUTS: Tables = {
    "Link": table(
        Attribute("drive_bus", "", "The bus, of power or of gas, that pays for its compression.", "str"),
        _drive(
            "drive_efficiency",
            "1",
            "Shaft power over what the drive draws.",
            default=1.0,
            varying=True,
            limits=(0.05, 1),
        ),
        Attribute(
            "isentropic_efficiency",
            "1",
            "Isentropic power over shaft power.",
            default=0.8,
            varying=True,
            limits=(0.05, 1),
        ),
        _drive("power_max", "MW", "Greatest shaft power, of all its stations together.", varying=True),
        _drive(
            "power_cost", "per MW", "Makes the installed shaft power a decision, priced like `capital_cost`."
        ),
    )
}
COMPRESSION_OUTPUTS: Tables = {
    "Link": table(
        Attribute("compressor_power", "MW", "Shaft power that its flow and pressures take.", varying=True),
        Attribute("power_opt", "MW", "Installed shaft power, where it has a `power_cost`."),
    )
}


# The columns of a pipe's design limits, and of its segments.

INNER_PRESSURE = "inner_pressure_"
"""Followed by a number from 1, this names the result column of the pressure behind that segment."""

DESIGN_INPUTS: Tables = {
    "Link": table(
        _pipe(
            "pressure_max",
            "bar",
            "The pipe's own rating, while it is in service.",
            limits=(0, 500),
            positive=True,
        ),
        _pipe("velocity_max", "m/s", "Greatest speed of the gas. Wins over the keyword.", positive=True),
        _pipe(
            "pressure_swing_max",
            "bar",
            "Greatest range of the pipe's mean pressure in a period.",
            varying=False,
            limits=(0, 500),
        ),
        _pipe(
            "segments",
            "1",
            "Pieces that the pipe is solved in. By default 1, or more at steps below an hour.",
            varying=False,
            limits=(1, 100),
        ),
    )
}


# The columns of parallel pipes and of blends.

SHARED_PIPE_INPUTS: Tables = {
    "Link": table(
        Attribute(
            "p_nom_standard",
            "MW",
            "Capacity of the one pipe that W and β describe. The Link is `p_nom` over this many in parallel.",
            positive=True,
            roles=("pipe",),
        ),
        Attribute(
            "volume_share_max",
            "1",
            "Greatest share of the Link's gas in its `pipe`, by volume at standard conditions.",
            varying=True,
            limits=(0, 1),
            roles=("pipe",),
        ),
    )
}


# The columns of coarse, continental grids: compressor stations along a pipe, and a bus's country.

CONTINENTAL_INPUTS: Tables = {
    "Bus": table(Attribute("country", "", "The country's code, as in PyPSA-Eur. No model uses it.", "str")),
    "Link": table(
        Attribute(
            "stations",
            "1",
            "Two-way compressor stations, evenly spaced from `bus0` on, each with the ratio `boost_max`.",
            default=0.0,
            limits=(0, 1000),
            roles=("pipe",),
        ),
        Attribute(
            "end_station", "", "A pipe with `stations` has a further one at `bus1`.", "bool", roles=("pipe",)
        ),
    ),
}


# The columns of a gas-fired plant's output curve.


def _term(name: str, unit: str, meaning: str, default: float = 0.0) -> Attribute:
    return Attribute(name, unit, meaning, default=default, varying=True, limits=(-math.inf, math.inf))


CURVE = table(
    _term("output_linear", "1", "K1 of the output K1·g + K2·g² + K3·g³. By default `efficiency`.", math.nan),
    _term("output_quadratic", "1/MW", "K2 of a plant's output curve, in which g is its gas use `p0`."),
    _term("output_cubic", "1/MW²", "K3 of a plant's output curve."),
)
PLANT_INPUTS: Tables = {"Link": CURVE}


# The columns of candidate lines, transformers and Links.

_CANDIDATE_BRANCH = table(
    Attribute("candidate", "", "Built whole, at `s_nom_max`, or not at all.", "bool"),
    Attribute("big_m", "1", "Greatest virtual flow over `s_nom_max`. Derived if not given.", positive=True),
)

_CANDIDATE_LINK = table(
    Attribute("candidate", "", "Built whole, at `p_nom_max`, or not at all.", "bool"),
    Attribute("route", "", "Of the candidates with one value here, at most one exists at a time.", "str"),
    Attribute("replaces", "", "The Link that closes for good when this candidate is built.", "str"),
)
_PLANNED = table(Attribute("build_period", "year", "The period in which a candidate is built."))

CANDIDATE_INPUTS: Tables = {
    "Link": _CANDIDATE_LINK,
    "Line": _CANDIDATE_BRANCH,
    "Transformer": _CANDIDATE_BRANCH,
}
CANDIDATE_OUTPUTS: Tables = dict.fromkeys(CANDIDATE_INPUTS, _PLANNED)


# The set points that `simulate` reads, and the results that only it writes.

VOLUME_SHARE = "volume_share_"
"""Followed by a gas's carrier, this names the result column of its share by volume."""


def is_numbered_result(column: str) -> bool:
    """Say whether a column is one of the results that have a column for each gas or segment."""
    return column.startswith((VOLUME_SHARE, INNER_PRESSURE)) and column != "volume_share_max"


def _setting(name: str, unit: str, meaning: str, most: float) -> Attribute:
    roles = ("compressor", "regulator", "pipe")
    return Attribute(name, unit, meaning, varying=True, limits=(0, most), positive=True, roles=roles)


def _result(name: str, unit: str, meaning: str) -> Attribute:
    return Attribute(name, unit, f"{meaning} From `simulate`.", varying=True)


SIMULATION_INPUTS: Tables = {
    "Link": table(
        _setting("ratio_set", "1", "Outlet over inlet pressure in `simulate`; on a pipe, of its boost.", 100),
        _setting(
            "outlet_pressure_set", "bar", "Outlet pressure in `simulate`; on a pipe, of its boost.", 500
        ),
    )
}
SIMULATION_OUTPUTS: Tables = {
    "Bus": table(
        _result("supply", "MW", "What a bus of fixed pressure supplies."),
        _result("heating_value", "kWh/kg", "Heating value of the gas at the bus."),
        _result("wobbe_index", "kWh/m³", "Its lower Wobbe index, at 0 °C and 1.01325 bar."),
        _result("upper_wobbe_index", "kWh/m³", "The same from the upper heating value, as in gas standards."),
    ),
    "Link": table(
        _result("mass_flow", "kg/s", "Flow from `bus0` to `bus1`."),
        _result("velocity", "m/s", "Speed of the gas at the faster end of a pipe that has a diameter."),
    ),
}


# The columns of regions, their borders and their costs.

FLOWS = {
    "production": "generation, with the net output of storage",
    "consumption": "demand that is served",
    "imports": "what enters by each branch",
    "exports": "what leaves by each branch",
    "net_imports": "imports less exports",
    "net_generation": "production less consumption, where that is positive",
}
POSITIVE_PARTS = ("imports", "exports", "net_generation")
CARRIER_SHARE = "generation_share_"
"""Followed by a carrier, this names a column like `generation_share` for that carrier alone."""


def cost_column(flow: str, scope: str) -> str:
    return f"{'region_' if scope == 'region' else ''}{flow.removesuffix('s')}_cost"


def _share(name: str, meaning: str) -> Attribute:
    return Attribute(name, "1", meaning, varying=True, limits=(0, 1))


def _flow_cost(flow: str, scope: str) -> Attribute:
    meaning = f"Paid by the {scope} on {FLOWS[flow]}."
    return Attribute(cost_column(flow, scope), "per MWh", meaning, varying=True, limits=(-1e12, 1e12))


REGIONAL = table(
    Attribute("region", "", "The region of the bus. Each commodity in it has its own border.", "str"),
    Attribute("regional_bus", "", "The bus whose generation and demand this grid bus has shares of.", "str"),
    _share("generation_share", "Share of the regional bus's generation."),
    _share("demand_share", "Share of the regional bus's demand."),
    _share("border_share", "Share of its border capacity that the region's net imports or exports may use."),
    *(_flow_cost(flow, scope) for scope in ("bus", "region") for flow in FLOWS),
)
REGION_INPUTS: Tables = {"Bus": REGIONAL}


# The columns that the transition planner reads and writes.

TRANSITION_INPUTS: Tables = {
    "Bus": table(Attribute("level", "", "The network level, such as `transmission`.", "str")),
    "Link": table(
        Attribute("level", "", "A pipe's network level. By default that of its buses.", "str"),
        Attribute(
            "reverse_flow",
            "",
            "In a transition plan, a compressor beside this regulator may send gas back up.",
            "bool",
        ),
    ),
    "Load": table(
        Attribute("sector", "", "Whose rates of decline apply. By default `customer_class`.", "str"),
        Attribute("annual_demand", "MWh", "Demand in the first year of a transition plan, for `p_set`."),
        Attribute("profile", "", "How `annual_demand` is spread over the months.", "str"),
    ),
    "Generator": table(
        Attribute("annual_limit", "MWh", "Most gas in each year of a transition plan."),
        Attribute(
            "electric_size", "MW", "Size of the biogas plant that turns to biomethane.", limits=(1e-3, 50)
        ),
        Attribute(
            "electric_efficiency", "1", "Of that biogas plant. By default from its size.", limits=(0.1, 0.7)
        ),
        Attribute("connection_length", "km", "From a biomethane plant to its bus.", limits=(0, 500)),
    ),
}
TRANSITION_OUTPUTS: Tables = {
    "Link": table(
        Attribute("decision", "", "`closed`, `shrunk`, `renewed`, `enlarged` or `kept`.", "str"),
        Attribute("decision_year", "year", "When a pipe is closed or renewed."),
        Attribute("new_diameter", "mm", "The diameter that it is renewed at."),
        Attribute(
            "unchecked_diameter", "mm", "The same in the plan without the hydraulic check; 0 if closed."
        ),
        Attribute("renewed_as", "", "The Link that takes its place.", "str"),
    ),
    "Generator": table(
        Attribute("connection_year", "year", "When a biomethane plant is connected, if ever."),
        Attribute("connection_cost", "currency", "The grid operator's investment, if it is connected."),
    ),
}


# The columns of a district heating grid.


def _temperature(name: str, meaning: str, varying: bool = True) -> Attribute:
    return Attribute(name, "K", meaning, varying=varying, limits=(FREEZING, HOTTEST))


def _flow(name: str, meaning: str) -> Attribute:
    return Attribute(name, "kg/s", meaning, varying=True, limits=(-1e5, 1e5))


HEAT_INPUTS: Tables = {
    "Carrier": table(
        _temperature("temperature_initial", "Default for the water buses of this carrier.", varying=False)
    ),
    "Bus": table(
        _temperature("temperature_min", "Lowest temperature of the water."),
        _temperature("temperature_max", "Highest temperature of the water. Equal limits fix it."),
        _temperature("temperature_set", "Fixes the temperature of the water, as at a supply."),
        _temperature(
            "temperature_initial", "Of the water at the start. Steady state if not given.", varying=False
        ),
        _flow("water_feed", "Water that enters the grid here; negative where it leaves."),
        _temperature("feed_temperature", "Temperature of the water that enters."),
    ),
    "Link": table(
        _flow("water_flow", "Mass flow from `bus0` to `bus1`. It makes the Link a water pipe."),
        Attribute(
            "heat_transfer",
            "W/mK",
            "U, the heat that a metre of water pipe loses for each K above its surroundings.",
            default=0.0,
            varying=True,
            limits=(0, 100),
        ),
        Attribute(
            "ambient_temperature",
            "K",
            "Temperature around a water pipe.",
            default=283.15,
            varying=True,
            limits=(200, 350),
        ),
    ),
}

HEAT_OUTPUTS: Tables = {
    "Bus": table(Attribute("temperature", "K", "Of the water, at the end of the snapshot.", varying=True))
}


# How often things fail.

RATES = table(
    Attribute("mttf", "h", "Mean time to failure. It needs an `mttr`.", positive=True),
    Attribute("mttr", "h", "Mean time to repair. It needs an `mttf`.", positive=True),
)
FAILURE_INPUTS: Tables = dict.fromkeys(
    ("Generator", "Link", "Line", "Transformer", "StorageUnit", "Store"), RATES
)


# Where things lie on the map.

MAP_INPUTS: Tables = {
    "Link": table(Attribute("geometry", "", "A pipe's course, as WKT in longitude and latitude.", "str")),
}


# All of them.

FAMILIES = {
    "Gas grids": GAS_INPUTS,
    "Stations": STATION_INPUTS,
    "Compression": COMPRESSION_INPUTS,
    "Design limits and segments": DESIGN_INPUTS,
    "Shared pipes and blends": SHARED_PIPE_INPUTS,
    "Continental grids": CONTINENTAL_INPUTS,
    "Output curves": PLANT_INPUTS,
    "Candidates": CANDIDATE_INPUTS,
    "Set points": SIMULATION_INPUTS,
    "Regions": REGION_INPUTS,
    "Transition planning": TRANSITION_INPUTS,
    "District heating": HEAT_INPUTS,
    "Failures": FAILURE_INPUTS,
    "Geography": MAP_INPUTS,
}
"""The input columns, under their headings in the manual."""
INPUTS = merged(*FAMILIES.values())
OUTPUTS = merged(
    GAS_OUTPUTS,
    STATION_OUTPUTS,
    COMPRESSION_OUTPUTS,
    CANDIDATE_OUTPUTS,
    TRANSITION_OUTPUTS,
    HEAT_OUTPUTS,
    SIMULATION_OUTPUTS,
)
