"""The attribute tables: every column that this package reads or writes, declared once.

Reading, validation and the tables in docs/data-model.md all come from here.
"""

from __future__ import annotations

from gasgrid_pypsa.components.attributes import (
    candidates,
    europe,
    gas,
    gis,
    heat,
    plants,
    regions,
    shared_pipes,
    simulation,
    stations,
    transition,
)
from gasgrid_pypsa.components.attributes.attribute import Attribute, merged

__all__ = ["INPUTS", "OUTPUTS", "Attribute"]

_FAMILIES = (
    gas,
    shared_pipes,
    stations,
    candidates,
    plants,
    regions,
    transition,
    heat,
    europe,
    simulation,
    gis,
)
INPUTS = merged(*(family.INPUTS for family in _FAMILIES))
OUTPUTS = merged(*(getattr(family, "OUTPUTS", {}) for family in _FAMILIES))
