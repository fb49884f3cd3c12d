"""The gas networks that pandapipes saves as JSON. pandapipes itself is not needed."""

from gasgrid_pypsa.io.pandapipes.reader import read, recognises

__all__ = ["read", "recognises"]
