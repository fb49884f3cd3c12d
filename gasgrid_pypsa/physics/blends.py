"""The pipe law of an ideal mixture of gases."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.physics.pipes import Values


def mixed_drive(mass: Values, volume: Values) -> Values:
    """Return u with u·|u| = mass·|volume|, which are Σ uᵢ/cᵢ and Σ uᵢ·cᵢ over the gases.

    uᵢ = qᵢ/Wᵢ is the drive that gas i would need alone, and cᵢ² = Z·R·T/M. By Darcy-Weisbach the drop in
    squared pressure goes with Σṁᵢ · Σṁᵢ·cᵢ², for ideal gases mass flow times molar flow; and uᵢ ∝ ṁᵢ·cᵢ.
    """
    return np.sign(mass) * np.sqrt(abs(mass * volume))
