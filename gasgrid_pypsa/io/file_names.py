"""The names that Windows does not let a file have."""

from __future__ import annotations

import os
import re

ON_WINDOWS = os.name == "nt"


def is_device(name: str) -> bool:
    """Say whether Windows takes the name for a device, as it does `con` and `NUL.nc`."""
    return bool(re.fullmatch(r"(?is)(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", name))


def storable(name: str) -> str:
    """Return a name from an archive as this system can store it."""
    if not ON_WINDOWS:
        return name
    return "_" * is_device(name) + re.sub(r'[<>:"|?*\x00-\x1f]', "_", name)
