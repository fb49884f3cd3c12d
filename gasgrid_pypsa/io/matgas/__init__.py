"""GasModels.jl's matgas files. docs/formats.md says what becomes of them."""

from gasgrid_pypsa.io.matgas.reader import read, recognises

__all__ = ["read", "recognises"]
