"""Where things lie on the map."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

INPUTS: Tables = {
    "Link": table(Attribute("geometry", "", "A pipe's course, as WKT in longitude and latitude.", "str")),
}
