"""SciGRID_gas, DLR's open data sets of Europe's transmission grid, as CSV or GeoJSON."""

from gasgrid_pypsa.io.scigrid.reader import read
from gasgrid_pypsa.io.scigrid.records import recognises

__all__ = ["read", "recognises"]
