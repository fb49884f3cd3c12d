"""A folder of raw tables, or a workbook of them, as a network. docs/tables.md describes the tables."""

from gasgrid_pypsa.io.folder.reader import read, recognises

__all__ = ["read", "recognises"]
