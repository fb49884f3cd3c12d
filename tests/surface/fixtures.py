"""Files as the first release wrote them, from illustrative data. They are never written again.

`network.nc` is `data` with the config's rationing. `result.nc` is its scenario `base`, `dataset.nc` the
Dataset of that, and `simulated.nc` its replay. `transition.nc` plans two levels with a biomethane plant.
A later format gets a folder of its own.
"""

from functools import cache
from pathlib import Path

import gasgrid_pypsa as gg

FOLDER = Path(__file__).with_name("format_1")


@cache
def network(name):
    """Shared among the tests, so copy it before a change."""
    return gg.read(FOLDER / f"{name}.nc")
