"""The drives of a .cs file, as the `power_max` of their compressor stations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.io.files import refusal
from gasgrid_pypsa.io.gaslib.markup import NUMBER, POWER, SPEED, Element, Quantities, parse

AMBIENT = 15.0  # °C
_EFFICIENCY = INPUTS["Link"]["isentropic_efficiency"].default
_COEFFICIENT = "power_fun_coeff_"


def limit_power(files: Sequence[Path], read: Quantities) -> None:
    """Give each compressor of the draft the power of all its drives together, where that is known."""
    seen, strangers = set(), []
    for station in (station for path in files for station in _stations(path)):
        name = station.get("id")
        link = read.draft.links.get(name, {})
        if link.get("gas_role") != "compressor":
            strangers.append(name[:100])
        elif name in seen:
            read.draft.refuse(station.origin, "id", name, "a station that no earlier element describes")
        else:
            seen.add(name)
            link["power_max"] = _station_power(station, read)
    powers = {
        name: link.get("power_max", math.nan)
        for name, link in read.draft.links.items()
        if link["gas_role"] == "compressor"
    }
    unknown = [name for name, power in powers.items() if math.isnan(power)]
    read.assumptions.add(
        "The power_max of compressor stations ({count}) is that of all their drives, each at its best speed "
        f"and in air of {AMBIENT:g} °C. Their isentropic_efficiency is the default, {_EFFICIENCY:g}.",
        len(powers) - len(unknown),
    )
    read.assumptions.about(
        unknown, "Compressor stations whose power no .cs file gives, and is not limited ({count}): {names}."
    )
    read.assumptions.about(
        strangers, "Stations of a .cs file that the network lacks are left out ({count}): {names}."
    )


def _stations(path: Path) -> list[Element]:
    root = parse(path)
    if root.tag != "compressorStations":
        raise refusal(path, "GasLib's <compressorStations>", root.line)
    return root.all("compressorStation")


def _station_power(station: Element, read: Quantities) -> float:
    """Return MW, or NaN unless every compressor has a drive of known power. A shared drive counts once."""
    compressors, drives = (
        [child for part in station.all(tag) for child in part.children] for tag in ("compressors", "drives")
    )
    by_id = {drive.get("id"): drive for drive in drives}
    powers: dict[str, float] = {}
    for compressor in compressors:
        name = compressor.get("drive")
        if name not in by_id:
            return math.nan
        if math.isnan(power := _drive_power(by_id[name], compressor, read)):
            return math.nan
        powers[name] = max(power, powers.get(name, 0.0))
    return sum(powers.values()) if powers else math.nan


def _drive_power(drive: Element, compressor: Element, read: Quantities) -> float:
    """Return the greatest MW over the compressor's speeds n, or NaN if the file states none above 0.

    A drive gives Σ c[3i + j + 1]·Tⁱ·nʲ kW in air of T °C, with i and j from 0 to 2. One that has three
    coefficients does not depend on the air.
    """
    count = sum(child.tag.startswith(_COEFFICIENT) for child in drive.children)
    if not count:
        power = read.of(drive, "powerMax", POWER, math.nan)
    else:
        terms = [read.of(drive, f"{_COEFFICIENT}{i + 1}", NUMBER) for i in range(9 if count > 3 else 3)]
        rows = np.reshape(terms, (-1, 3))
        constant, linear, square = AMBIENT ** np.arange(len(rows)) @ rows
        low, high = (read.of(compressor, tag, SPEED) for tag in ("speedMin", "speedMax"))
        peak = -linear / (2 * square) if square < -1e-30 else high
        speeds = np.array([low, high, np.clip(peak, low, high)])
        power = float((constant + linear * speeds + square * speeds**2).max()) / 1000
    return power if power > 0 else math.nan
