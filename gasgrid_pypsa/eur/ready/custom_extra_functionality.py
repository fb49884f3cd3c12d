"""Gas, hydrogen and CO2 physics in PyPSA-Eur's solve.

Name this file, or a copy of the same name, in `solving: options: custom_extra_functionality:`.
Its settings are the config's key `gas_physics`.
"""

from typing import Any

import gasgrid_pypsa as gg


def custom_extra_functionality(n: Any, snapshots: Any, snakemake: Any) -> None:
    # Constraints of your own may follow this call. `n.model["Link-linepack"]` is what the pipes hold.
    gg.eur_hook(n, getattr(snakemake, "config", None))
