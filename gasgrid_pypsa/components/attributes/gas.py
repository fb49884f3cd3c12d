"""The columns of gases, gas buses, pipes and gas demand."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

ROLES = ("pipe", "compressor", "regulator", "valve", "short_pipe", "resistor")


def _pipe(name: str, unit: str, meaning: str, **more: object) -> Attribute:
    return Attribute(name, unit, meaning, **{"varying": True, "roles": ("pipe",), **more})  # type: ignore[arg-type]


INPUTS: Tables = {
    "Carrier": table(
        Attribute("molar_mass", "g/mol", "Molar mass of the gas.", limits=(1, 200)),
        Attribute(
            "heating_value", "kWh/kg", "Lower heating value. With 0, flows are in t/h.", limits=(0, 40)
        ),
        Attribute("temperature", "K", "Temperature of the gas.", default=283.15, limits=(150, 700)),
        Attribute("compressibility", "1", "Compressibility factor Z.", default=1.0, limits=(0.1, 2)),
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


OUTPUTS: Tables = {
    "Bus": table(Attribute("pressure", "bar", "Absolute pressure.", varying=True)),
    "Link": table(
        Attribute("linepack", "MWh", "Gas in the pipe at the end of the snapshot.", varying=True),
        Attribute("boost", "bar", "Pressure added at `bus0`.", varying=True),
        Attribute("pressure_error", "bar", "How far the result is from the pipe law.", varying=True),
    ),
}
