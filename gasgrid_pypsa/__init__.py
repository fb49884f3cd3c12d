"""Gas pressure, linepack and compressors for PyPSA networks.

Only the names at this top level are public, and `__init__.pyi` lists them. The modules below may change in
any release. The names load on first use, so that the command line starts without importing PyPSA.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gasgrid-pypsa")
    return _load(name)
