"""`plot_outage` and `plot_reliability`, which take a study's answer, its Dataset or its file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import xarray as xr
from matplotlib.figure import Figure

from gasgrid_pypsa.analysis.plots.outages import course_of, ranking_of
from gasgrid_pypsa.analysis.plots.reliability import reliability_of
from gasgrid_pypsa.analysis.security import STUDIES, STUDY_KEY, study_of
from gasgrid_pypsa.errors import InputError, suggestion
from gasgrid_pypsa.io.results import read_result


def plot_outage(study: Any, outage: str | None = None) -> Figure:
    """Draw an outage against the intact system: cuts by class, pressures, linepack and the plants' output.

    Of a ranking, draw the survival time and the energy lost of the worst outages.

    Parameters
    ----------
    study : Outage, OutageRanking, xarray.Dataset or path
        The answer of `outage` or `rank_outages`, its Dataset, or what its `write` wrote.
    outage : str, optional
        One outage of a ranking, to draw in place of the ranking.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to save with `savefig`.

    Examples
    --------
    >>> n = pypsa.Network(snapshots=range(4))
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Generator", ["big", "small"], bus="grid", p_nom=[80, 30])
    >>> n.add("Load", "town", bus="grid", p_set=50)
    >>> gg.plot_outage(gg.rank_outages(n, duration=2), "big").get_suptitle()
    'big is out for 2 h'
    """
    data = _dataset(study, "outage")
    if outage is None:
        return course_of(data) if data.sizes["outage"] == 1 else ranking_of(data)
    if str(outage) not in (names := data.indexes["outage"]):
        raise InputError(f"There is no outage '{outage}'{suggestion(str(outage), names)}")
    return course_of(data.sel(outage=[str(outage)]))


def plot_reliability(studies: Any, by: Literal["carrier", "class", "bus"] = "class") -> Figure:
    """Draw EENS and LOLE with their standard errors, the elements that cause most, and the convergence.

    Parameters
    ----------
    studies : Reliability, xarray.Dataset, path or dict
        The answer of `reliability`, its Dataset, or what its `write` wrote. Several of them by name stand
        side by side.
    by : {'class', 'carrier', 'bus'}, default 'class'
        What gets a bar. The ten with the greatest EENS are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to save with `savefig`.

    Examples
    --------
    The rates are illustrative.

    >>> n = pypsa.Network(snapshots=range(100))
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Generator", ["old", "new"], bus="grid", p_nom=30, mttf=[45, 450], mttr=5)
    >>> n.add("Load", "town", bus="grid", p_set=50)
    >>> causes = gg.plot_reliability(gg.reliability(n, samples=100)).axes[2]
    >>> [label.get_text() for label in causes.get_yticklabels()]
    ['old', 'new']
    """
    if by not in ("carrier", "class", "bus"):
        raise InputError(f"by is {by!r}; expected 'carrier', 'class' or 'bus'")
    if isinstance(studies, xr.Dataset) or not isinstance(studies, Mapping):
        data = _dataset(studies, "reliability")
        return reliability_of({data.attrs.get("name") or "Reliability": data}, by)
    if not studies:
        raise InputError("Got no results; expected at least one")
    return reliability_of({str(name): _dataset(each, "reliability") for name, each in studies.items()}, by)


def _dataset(given: Any, study: str) -> xr.Dataset:
    is_path = isinstance(given, str | os.PathLike)
    data = study_of(read_result(Path(given)) if is_path else given)
    if data is not None and data.attrs[STUDY_KEY] == study:
        return data
    other = "a network's result" if is_path else f"a {type(given).__name__}"
    found = other if data is None else f"the result of {STUDIES[data.attrs[STUDY_KEY]]}"
    raise InputError(
        f"{f'{given}: is' if is_path else 'Got'} {found}; expected the result of {STUDIES[study]}"
    )
