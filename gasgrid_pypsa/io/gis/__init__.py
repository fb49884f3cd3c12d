"""GIS lines and the tables beside them as a network. docs/formats.md describes the files."""

from gasgrid_pypsa.io.gis.reader import read, recognises
from gasgrid_pypsa.io.gis.snapping import snap_points

__all__ = ["read", "recognises", "snap_points"]
