"""The columns that the transition planner reads and writes."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

INPUTS: Tables = {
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
OUTPUTS: Tables = {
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
