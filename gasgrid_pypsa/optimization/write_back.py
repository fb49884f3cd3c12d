"""Having PyPSA write the solution that its model holds to the network."""

from __future__ import annotations

import pypsa

from gasgrid_pypsa import compat


def write_back(n: pypsa.Network, assign_all_duals: bool) -> None:
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    compat.post_process(n)
