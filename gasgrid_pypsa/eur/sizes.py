"""The standard pipe of each pipeline. PyPSA's capacity says how many lie side by side, so it may change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.eur.design import DESIGNS, RETROFIT_RATIO
from gasgrid_pypsa.eur.pipelines import numbers
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import sizes


def designed(designs: pd.Series, field: str) -> pd.Series:
    return designs.map({name: getattr(design, field) for name, design in DESIGNS.items()}).astype(float)


def is_retrofit(links: pd.DataFrame) -> pd.Series:
    return links.carrier.str.contains("retrofit")


def sized(
    n: pypsa.Network, new: pd.DataFrame, links: pd.DataFrame, assumptions: Assumptions
) -> Iterator[tuple[str, pd.Series]]:
    """Yield the columns of the `new` pipelines. A capacity is a scale times the pipe's for natural gas."""
    stated = pd.DataFrame({key: numbers(links, key) for key in ("diameter", "weymouth", "p_nom_standard")})
    stated = stated.groupby(links["first"]).first().loc[new.index]
    largest, ratio = (
        pd.Series(sizes.capacity_of(designed(new.design, "diameter")), new.index),
        _retrofit_ratio(n),
    )
    scale = (designed(new.design, "capacity") / largest).mask(is_retrofit(new), ratio)
    largest = largest.mask(is_retrofit(new), sizes.CAPACITIES[-1])
    standard = stated.p_nom_standard.fillna(new.p_nom_mod.where(new.p_nom_mod > 0))
    derived = stated.diameter.isna() & stated.weymouth.isna()
    steel = _steel(links[links["first"] == links.index], ratio).reindex(new.index)
    whole = steel.fillna(_capacity(new) / scale).fillna(largest)
    one = standard.fillna(scale * sizes.one_of_parallel(whole, largest))
    yield "diameter", pd.Series(sizes.diameter_for(one / scale), new.index)[derived]
    yield "p_nom_standard", one[derived & (new.p_nom_extendable | np.isfinite(new.p_nom))]
    growing = new.p_nom_extendable & stated.diameter.notna() & standard.isna()
    yield "p_nom_standard", (scale * sizes.capacity_of(stated.diameter))[growing]
    fixed = derived & ~new.p_nom_extendable & new.active & (new.p_nom > 0)
    assumptions.add("{count} pipelines get a diameter from their capacity.", fixed.sum())
    assumptions.add(
        "{count} of those are several pipes side by side.", (fixed & (new.p_nom > 1.5 * one)).sum()
    )
    sentence = "{count} extendable pipelines are any number, even a fraction, of pipes of one diameter."
    assumptions.add(sentence, (derived & new.p_nom_extendable & new.active).sum())


def _capacity(links: pd.DataFrame) -> pd.Series:
    """Return the capacity to size for, or NaN where nothing tells it."""
    present = np.maximum(links.p_nom, links.p_nom_min)
    planned = links.p_nom_max.where(np.isfinite(links.p_nom_max), present)
    size = planned.where(links.p_nom_extendable, links.p_nom)
    return size.where(np.isfinite(size) & (size > 0))


def _steel(links: pd.DataFrame, ratio: float) -> pd.Series:
    """Return the MW of natural gas of the pipeline that a retrofit's steps, and what is left, are part of.

    PyPSA-Eur names them alike, but for the carrier before and the year after.
    """
    links = links[is_retrofit(links) | (links.carrier == "gas pipeline")]
    route = pd.Series(
        [name.removeprefix(carrier) for name, carrier in links.carrier.items()], links.index, str
    )
    route, turned = route.str.replace(r"-\d{4}$", "", regex=True), is_retrofit(links)

    def over_route(values: pd.Series, how: str) -> pd.Series:
        return values.groupby(route).transform(how)

    size = (_capacity(links) / np.where(turned, ratio, 1.0)).fillna(0)
    settled = over_route(size.where(~turned | ~links.p_nom_extendable), "sum")
    most = over_route(links.p_nom_max.where(turned & np.isfinite(links.p_nom_max)) / ratio, "max")
    whole = np.fmax(np.fmax(settled, over_route(size.where(turned), "sum")), most)
    return whole.where(over_route(turned, "any") & (whole > 0))


def _retrofit_ratio(n: pypsa.Network) -> float:
    """Read the MW of H2 for a MW of gas from the config that PyPSA-Eur keeps with the network."""
    config: Any = getattr(n, "config", None) or n.meta.get("snakemake_config") or n.meta
    sector = config.get("sector") if isinstance(config, Mapping) else None
    ratio = sector.get("H2_retrofit_capacity_per_CH4") if isinstance(sector, Mapping) else None
    return float(ratio) if isinstance(ratio, int | float) and ratio > 0 else RETROFIT_RATIO
