"""The columns of candidate lines, transformers and Links."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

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

INPUTS: Tables = {"Link": _CANDIDATE_LINK, "Line": _CANDIDATE_BRANCH, "Transformer": _CANDIDATE_BRANCH}
OUTPUTS: Tables = dict.fromkeys(INPUTS, _PLANNED)
