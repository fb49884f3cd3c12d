"""The columns of parallel pipes and of blends."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

INPUTS: Tables = {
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
