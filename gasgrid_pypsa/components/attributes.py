"""The attribute tables: every column that this package reads or writes, declared once.

Reading, validation and the tables in docs/data-model.md all come from here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

ROLES = ("pipe", "compressor", "regulator", "valve", "short_pipe", "resistor")
RATIO_ROLES = ("compressor", "regulator", "short_pipe")
SUPPORTED_ROLES = ("pipe", *RATIO_ROLES)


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


def _table(*attributes: Attribute) -> dict[str, Attribute]:
    return {attribute.name: attribute for attribute in attributes}


def _pipe(name: str, unit: str, meaning: str, **more: object) -> Attribute:
    return Attribute(name, unit, meaning, **{"varying": True, "roles": ("pipe",), **more})  # type: ignore[arg-type]


def _ratio(name: str, meaning: str) -> Attribute:
    return Attribute(name, "1", meaning, varying=True, limits=(0, 100), roles=("compressor", "regulator"))


_CANDIDATE_BRANCH = _table(
    Attribute("candidate", "", "Built whole, at `s_nom_max`, or not at all.", "bool"),
    Attribute("big_m", "1", "Greatest virtual flow over `s_nom_max`. Derived if not given.", positive=True),
)

INPUTS: dict[str, dict[str, Attribute]] = {
    "Carrier": _table(
        Attribute("molar_mass", "g/mol", "Molar mass of the gas.", limits=(1, 200)),
        Attribute(
            "heating_value", "kWh/kg", "Lower heating value. With 0, flows are in t/h.", limits=(0, 40)
        ),
        Attribute("temperature", "K", "Temperature of the gas.", default=283.15, limits=(150, 700)),
        Attribute("compressibility", "1", "Compressibility factor Z.", default=1.0, limits=(0.1, 2)),
        Attribute("viscosity", "Pa s", "Dynamic viscosity.", default=1.1e-5, limits=(1e-6, 1e-3)),
    ),
    "Bus": _table(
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
    "Link": _table(
        Attribute("gas_role", "", "What the Link is in the gas grid. Other Links are left alone.", "str"),
        _pipe(
            "length", "km", "PyPSA's own column; 0 is not given.", varying=False, roles=(), limits=(0, 1e4)
        ),
        _pipe("diameter", "mm", "Inner diameter.", roles=(), limits=(5, 5000)),
        _pipe("roughness", "mm", "Roughness of the wall.", roles=(), default=0.05, limits=(1e-4, 10)),
        _pipe("friction", "1", "Darcy friction factor. Wins over `roughness`.", roles=(), limits=(1e-3, 1)),
        _pipe("weymouth", "MW/bar", "W of the pipe law. Wins over the geometry.", positive=True),
        _pipe("linepack_per_bar", "MWh/bar", "β, the gas held per bar. Wins over the geometry."),
        _pipe("linepack_min", "MWh", "Least gas in the pipe."),
        _pipe("linepack_max", "MWh", "Most gas in the pipe."),
        _pipe("linepack_initial", "MWh", "Gas in the pipe at the start. Cyclic if not given.", varying=False),
        _pipe(
            "boost_max", "1", "Γ, the greatest ratio of a compressor at `bus0`.", default=1.0, limits=(1, 100)
        ),
        Attribute("pipe_law", "", "`passive` by default, or `active` for q² ≤ W²·(p1² − p0²).", "str"),
        _ratio("ratio_min", "Least outlet over inlet pressure: by default 1, or 0 for a regulator."),
        _ratio("ratio_max", "Greatest outlet over inlet pressure: by default 1."),
        Attribute(
            "transport_cost",
            "per MWh",
            "Paid on the flow's size, in either direction.",
            default=0.0,
            varying=True,
        ),
        Attribute("pipe", "", "Name of the physical pipe. No two Links may share one yet.", "str"),
        Attribute("candidate", "", "Built whole or not at all. Not supported on Links yet.", "bool"),
    ),
    "Line": _CANDIDATE_BRANCH,
    "Transformer": _CANDIDATE_BRANCH,
    "Load": _table(
        Attribute("customer_class", "", "The class that `add_rationing` prices.", "str"),
        Attribute(
            "rationing_price", "per MWh", "Cost of demand not served. Firm if not given.", varying=True
        ),
    ),
}


def _term(name: str, unit: str, meaning: str, default: float = 0.0) -> Attribute:
    return Attribute(name, unit, meaning, default=default, varying=True, limits=(-math.inf, math.inf))


CURVE = _table(
    _term("output_linear", "1", "K1 of the output K1·g + K2·g² + K3·g³. By default `efficiency`.", math.nan),
    _term("output_quadratic", "1/MW", "K2 of a plant's output curve, in which g is its gas use `p0`."),
    _term("output_cubic", "1/MW²", "K3 of a plant's output curve."),
)
INPUTS["Link"] |= CURVE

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


REGIONAL = _table(
    Attribute("region", "", "The region of the bus. Each commodity in it has its own border.", "str"),
    Attribute("regional_bus", "", "The bus whose generation and demand this grid bus has shares of.", "str"),
    _share("generation_share", "Share of the regional bus's generation."),
    _share("demand_share", "Share of the regional bus's demand."),
    _share("border_share", "Share of its border capacity that the region's net imports or exports may use."),
    *(_flow_cost(flow, scope) for scope in ("bus", "region") for flow in FLOWS),
)
INPUTS["Bus"] |= REGIONAL
_PLANNED_BRANCH = _table(Attribute("build_period", "year", "The period in which a candidate is built."))

OUTPUTS: dict[str, dict[str, Attribute]] = {
    "Bus": _table(Attribute("pressure", "bar", "Absolute pressure.", varying=True)),
    "Link": _table(
        Attribute("linepack", "MWh", "Gas in the pipe at the end of the snapshot.", varying=True),
        Attribute("boost", "bar", "Pressure added at `bus0`.", varying=True),
        Attribute("pressure_error", "bar", "How far the result is from the pipe law.", varying=True),
    ),
    "Line": _PLANNED_BRANCH,
    "Transformer": _PLANNED_BRANCH,
}
