"""Darcy's friction factor at any Reynolds number (Moretto's thesis, eqs. 39 to 41)."""

from __future__ import annotations

import numpy as np

LAMINAR_END, TURBULENT_START = 2000.0, 4000.0


def colebrook(reynolds: np.ndarray, roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return λ from 1/√λ = −2·log10(2.51/(Re·√λ) + k/(3.71·D)), and dλ/dRe. `roughness` is k/D."""
    viscous, wall, scale = 2.51 / reynolds, roughness / 3.71, 2 / np.log(10)
    root = -scale * np.log(wall + 5.74 / reynolds**0.9)  # Swamee and Jain's 1/√λ, within 2 %
    for _ in range(3):
        inner = viscous * root + wall
        root = root - (root + scale * np.log(inner)) / (1 + scale * viscous / inner)
    share = scale * viscous / (viscous * root + wall)
    return root**-2.0, -2 * share / ((1 + share) * reynolds * root**2)


def friction_times_reynolds(reynolds: np.ndarray, roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return λ·Re, which is finite at rest, and its slope in Re.

    λ is 64/Re up to Re = 2000, Colebrook-White's from 4000, and on a straight line between the two.
    """
    turbulent, slope = colebrook(np.maximum(reynolds, TURBULENT_START), roughness)
    rise = (turbulent - 64 / LAMINAR_END) / (TURBULENT_START - LAMINAR_END)
    between = reynolds < TURBULENT_START
    factor = np.where(between, turbulent + rise * (reynolds - TURBULENT_START), turbulent)
    slope = factor + reynolds * np.where(between, rise, slope)
    laminar = reynolds <= LAMINAR_END
    return np.where(laminar, 64.0, factor * reynolds), np.where(laminar, 0.0, slope)


def squared_drop(
    flow: np.ndarray, resistance: np.ndarray, reynolds: np.ndarray, roughness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the drop in squared pressure r·λ·x·|x| at the flow x, and its slope.

    `reynolds` is Re for a unit of flow. Where it is 0, the friction is constant and part of r.
    """
    size = abs(flow)
    per_flow, slope = size.copy(), 2 * size
    if (varying := reynolds > 0).any():
        unit = reynolds[varying]
        product, rise = friction_times_reynolds(unit * size[varying], roughness[varying])
        per_flow[varying], slope[varying] = product / unit, product / unit + rise * size[varying]
    return resistance * per_flow * flow, resistance * slope
