"""What is wrong with the Links that the plan decides on, beyond what any candidate can have wrong."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.grid import anywhere, link_exists
from gasgrid_pypsa.components.planning.candidates import replaced_links
from gasgrid_pypsa.components.planning.service import planned_links
from gasgrid_pypsa.errors import Fault, suggestion


def planned_link_faults(n: pypsa.Network) -> Iterator[Fault]:
    table = columns.static_table(n, "Link")
    if table.columns.intersection(["candidate", "route", "replaces"]).empty:
        return
    candidate = columns.flag(n, "Link", "candidate")
    for column in ("route", "replaces"):
        words = columns.text(n, "Link", column)
        for name, word in words[(words != "") & ~candidate].items():
            yield Fault("Link", str(name), column, word, "none, since it is no candidate")
    yield from _replacement_faults(n, table[candidate & table.active].index)
    planned = table.loc[planned_links(n)]
    timed = n.has_periods | ~candidate[planned.index]
    for name in planned.index[planned.committable & timed]:
        yield Fault("Link", name, "committable", True, "false, since the plan decides when the Link exists")
    for name in planned.index[columns.text(n, "Link", "pipe_law")[planned.index] == "active"]:
        yield Fault(
            "Link", name, "pipe_law", "active", "passive, since the plan decides when the pipe exists"
        )


def _replacement_faults(n: pypsa.Network, candidates: pd.Index) -> Iterator[Fault]:
    table, words = columns.static_table(n, "Link"), columns.text(n, "Link", "replaces")[candidates]
    for name, word in words[(words != "") & ~words.isin(table.index)].items():
        yield Fault("Link", str(name), "replaces", word, f"the name of a Link{suggestion(word, table.index)}")
    replaced = replaced_links(n)
    old = table.loc[replaced.unique()]
    fixed = anywhere(link_exists(n, old.index)) & ~old.p_nom_extendable & np.isfinite(old.p_nom)
    for name, word in replaced[~replaced.isin(old.index[fixed])].items():
        yield Fault("Link", str(name), "replaces", word, "a Link that exists, with a fixed and finite p_nom")
