"""What a network holds, in one line."""

from __future__ import annotations

from collections import Counter

import pypsa

from gasgrid_pypsa.components import columns


def contents(n: pypsa.Network) -> str:
    """Count the components, Links by their role, as in "3 buses, 2 pipes, 1 snapshot"."""
    counts = Counter({"bus": len(columns.static_table(n, "Bus"))})
    counts.update(role.replace("_", " ") or "other link" for role in columns.text(n, "Link", "gas_role"))
    for component in ("Line", "Generator", "Load", "Store"):
        counts[component.lower()] = len(columns.static_table(n, component))
    counts["snapshot"] = len(n.snapshots)
    return ", ".join(
        f"{count:,} {kind}{'' if count == 1 else 'es' if kind == 'bus' else 's'}"
        for kind, count in counts.items()
        if count
    )
