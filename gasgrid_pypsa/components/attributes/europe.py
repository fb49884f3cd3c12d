"""The columns of coarse, continental grids: compressor stations along a pipe, and a bus's country."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

INPUTS: Tables = {
    "Bus": table(Attribute("country", "", "The country's code, as in PyPSA-Eur. No model uses it.", "str")),
    "Link": table(
        Attribute(
            "stations",
            "1",
            "Two-way compressor stations, evenly spaced from `bus0` on, each with the ratio `boost_max`.",
            default=0.0,
            limits=(0, 1000),
            roles=("pipe",),
        )
    ),
}
