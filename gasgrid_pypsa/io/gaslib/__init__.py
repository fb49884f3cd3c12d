"""GasLib's XML files (Schmidt et al., Data 2(4), 2017). docs/formats.md says what becomes of them."""

from gasgrid_pypsa.io.gaslib.reader import read, recognises

__all__ = ["read", "recognises"]
