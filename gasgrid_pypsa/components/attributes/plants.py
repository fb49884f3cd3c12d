"""The columns of a gas-fired plant's output curve."""

from __future__ import annotations

import math

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table


def _term(name: str, unit: str, meaning: str, default: float = 0.0) -> Attribute:
    return Attribute(name, unit, meaning, default=default, varying=True, limits=(-math.inf, math.inf))


CURVE = table(
    _term("output_linear", "1", "K1 of the output K1·g + K2·g² + K3·g³. By default `efficiency`.", math.nan),
    _term("output_quadratic", "1/MW", "K2 of a plant's output curve, in which g is its gas use `p0`."),
    _term("output_cubic", "1/MW²", "K3 of a plant's output curve."),
)
INPUTS: Tables = {"Link": CURVE}
