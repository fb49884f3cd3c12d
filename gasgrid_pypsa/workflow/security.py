"""From the options of an `outage` or `reliability` scenario to the study that its own job will make."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pypsa

from gasgrid_pypsa.components.attributes import RATES
from gasgrid_pypsa.components.results import clear_all_results, is_dispatched
from gasgrid_pypsa.studies.audit.redispatch import frozen, positions_between
from gasgrid_pypsa.studies.security.outage import Scope
from gasgrid_pypsa.studies.security.outage import Study as OutageStudy
from gasgrid_pypsa.studies.security.reliability import Study as ReliabilityStudy
from gasgrid_pypsa.workflow.config import Change, ReliabilityOptions

logger = logging.getLogger(__name__)


def affect_dispatch(changes: list[Change]) -> bool:
    return any(column not in RATES for change in changes for column in change.columns)


def undispatched(n: pypsa.Network) -> pypsa.Network:
    """Keep what a solved network has built, and drop its dispatch, which other data would make stale."""
    if is_dispatched(n):
        logger.warning(
            "The scenario changes a solved network. What is built stays, but the dispatch is solved again "
            "with storage as full as it can be, so compare it only with scenarios that change it too."
        )
        n = frozen(n)
        clear_all_results(n, np.arange(len(n.snapshots)))
    return n


def reliability_keywords(n: pypsa.Network, options: Mapping[str, Any]) -> dict[str, Any]:
    """Put `snapshots` in the place of `start` and `end`."""
    keywords = dict(options)
    span = slice(keywords.pop("start", None), keywords.pop("end", None))
    return keywords | {"snapshots": n.snapshots[positions_between(n.snapshots, span)]}


def outage_study(n: pypsa.Network, options: Mapping[str, Any]) -> OutageStudy:
    keywords = dict(options)
    scope = Scope(**{each.name: keywords.pop(each.name) for each in fields(Scope) if each.name in options})
    outages = keywords.pop("outages", True)
    return OutageStudy.of(n, outages, "outages", scope, keywords, [])


def reliability_study(n: pypsa.Network, options: Mapping[str, Any]) -> tuple[ReliabilityStudy, int]:
    """Return the study, and how many samples it may take."""
    keywords = reliability_keywords(n, ReliabilityOptions().model_dump() | dict(options))
    snapshots, samples, seed, _ = map(keywords.pop, ("snapshots", "samples", "seed", "relative_error"))
    return ReliabilityStudy.of(n, snapshots, seed, keywords, []), samples
