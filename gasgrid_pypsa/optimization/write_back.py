"""Having PyPSA write the solution that its model holds to the network."""

from __future__ import annotations

import pandas as pd
import pypsa


def write_back(n: pypsa.Network, assign_all_duals: bool) -> None:
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    parts = n.c["SubNetwork"]
    if not parts.static.empty or any(not n.c[name].static.empty for name in n.passive_branch_components):
        n.optimize.post_processing()
        return
    # For its voltage angles PyPSA would make a SubNetwork of each gas bus, at 30 ms each, unless it has some.
    none, parts.static = parts.static, pd.DataFrame(index=["none"])
    try:
        n.optimize.post_processing()
    finally:
        parts.static = none
    if not n.has_scenarios:
        n.c["Bus"].dynamic["v_ang"] = pd.DataFrame(0.0, n.snapshots, n.c["Bus"].static.index)
