"""The set points that `simulate` reads, and the results that only it writes."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

VOLUME_SHARE = "volume_share_"
"""Followed by a gas's carrier, this names the result column of its share by volume."""


def is_share(column: str) -> bool:
    return column.startswith(VOLUME_SHARE) and column != "volume_share_max"


def _setting(name: str, unit: str, meaning: str, most: float) -> Attribute:
    roles = ("compressor", "regulator", "pipe")
    return Attribute(name, unit, meaning, varying=True, limits=(0, most), positive=True, roles=roles)


def _result(name: str, unit: str, meaning: str) -> Attribute:
    return Attribute(name, unit, f"{meaning} From `simulate`.", varying=True)


INPUTS: Tables = {
    "Link": table(
        _setting("ratio_set", "1", "Outlet over inlet pressure in `simulate`; on a pipe, of its boost.", 100),
        _setting(
            "outlet_pressure_set", "bar", "Outlet pressure in `simulate`; on a pipe, of its boost.", 500
        ),
        Attribute(
            "isentropic_efficiency",
            "1",
            "Of a compressor or a boost, for the result `compressor_power`.",
            default=0.8,
            varying=True,
            limits=(0.05, 1),
        ),
    )
}
OUTPUTS: Tables = {
    "Bus": table(
        _result("supply", "MW", "What a bus of fixed pressure supplies."),
        _result("heating_value", "kWh/kg", "Heating value of the gas at the bus."),
        _result("wobbe_index", "kWh/m³", "Its Wobbe index, at 0 °C and 1.01325 bar."),
    ),
    "Link": table(
        _result("mass_flow", "kg/s", "Flow from `bus0` to `bus1`."),
        _result("velocity", "m/s", "Speed of the gas at the faster end of a pipe that has a diameter."),
        _result("compressor_power", "MW", "Shaft power of a compressor or a boost."),
    ),
}
