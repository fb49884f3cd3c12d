"""A folder of raw tables as a network. docs/tables.md describes the tables."""

from gasgrid_pypsa.io.folder.reader import read_folder

__all__ = ["read_folder"]
