"""The methods that linopy cannot hold, a file each.

A method takes a presolved `Program` without integers, its `PipeLaw`, a guess from the relaxation and
the `Solvers`, and returns a `Solution`. `solve.search` does the rest: integers, bound and presolve.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.solve.law import PipeLaw
from gasgrid_pypsa.solve.methods import exact, sequential
from gasgrid_pypsa.solve.options import Solvers
from gasgrid_pypsa.solve.program import Program, Solution

Method = Callable[[Program, PipeLaw, np.ndarray, Solvers], Solution]


def method_for(settings: Settings) -> Method:
    methods: dict[str, Method] = {"exact": exact.solve, "sequential": sequential.solve}
    return methods[settings.method]
