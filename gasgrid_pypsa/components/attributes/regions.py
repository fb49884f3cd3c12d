"""The columns of regions, their borders and their costs."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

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
INPUTS: Tables = {"Bus": REGIONAL}
