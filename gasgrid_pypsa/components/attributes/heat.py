"""The columns of a district heating grid."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table
from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST


def _temperature(name: str, meaning: str, varying: bool = True) -> Attribute:
    return Attribute(name, "K", meaning, varying=varying, limits=(FREEZING, HOTTEST))


def _flow(name: str, meaning: str) -> Attribute:
    return Attribute(name, "kg/s", meaning, varying=True, limits=(-1e5, 1e5))


INPUTS: Tables = {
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

OUTPUTS: Tables = {
    "Bus": table(Attribute("temperature", "K", "Of the water, at the end of the snapshot.", varying=True))
}
