"""The rules of `check` for what Links and storage carry from one bus or snapshot to another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.analysis.measures import Measure, tolerated_flow
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import MARK_COLUMN
from gasgrid_pypsa.components.gas.drives import drive_ports
from gasgrid_pypsa.components.gas.plants import curved_links
from gasgrid_pypsa.components.horizon import DenseReader, Horizon


def carrying_rules(n: pypsa.Network, horizon: Horizon) -> Iterator[Measure]:
    """The components that a solve added have rules of their own."""
    read = DenseReader(n, horizon)
    if len(links := _own(n, "Link")):
        excess = np.max(
            [_output_error(read, links, port) for port in ("1", *n.c["Link"].additional_ports)], 0
        )
        limit = tolerated_flow(read.result("Link", "p0", links))
        yield Measure("Link outputs", read.labelled(excess, links), limit, "MW")
    for component in ("Store", "StorageUnit"):
        if len(names := _own(n, component)):
            yield _storage_balance(read, component, names)


def _own(n: pypsa.Network, component: str) -> pd.Index:
    marks = columns.text(n, component, MARK_COLUMN)
    return marks.index[marks == ""]


def _output_error(read: DenseReader, names: pd.Index, port: str) -> np.ndarray:
    """Return how far a port's output is from its efficiency times the input, `delay` hours before."""
    n, suffix = read.n, "" if port == "1" else port
    output = read.result("Link", "p0", names) * read.number("Link", f"efficiency{suffix}", names, 1.0)
    delay = read.number("Link", f"delay{suffix}", names, 0.0)[0, 0]
    cyclic = read.number("Link", f"cyclic_delay{suffix}", names, 1.0)[0, 0] > 0
    for hours, wraps in set(zip(delay[delay > 0], cyclic[delay > 0], strict=True)):
        source, arrives = compat.delay_sources(n, read.horizon.positions, int(hours), bool(wraps))
        chosen = (delay == hours) & (cyclic == wraps)
        output[..., chosen] = output[:, source][..., chosen] * arrives[:, None]
    curved = [*compat.piecewise_curves(n.c["Link"], f"efficiency{suffix}").columns.unique("name")]
    curved += (
        list(curved_links(n)) if port == "1" else list(drive_ports(n).loc[lambda ports: ports == port].index)
    )
    plain = (columns.text(n, "Link", f"bus{port}")[names] != "").to_numpy() & ~names.isin(curved)
    return np.where(plain, abs(output + read.result("Link", f"p{port}", names)), 0.0)


def _storage_balance(read: DenseReader, component: str, names: pd.Index) -> Measure:
    """Each level must follow from the one before it in the same period."""
    n, horizon = read.n, read.horizon
    hours = horizon.hours[:, None]

    def number(column: str) -> np.ndarray:
        return read.number(component, column, names)

    def result(column: str) -> np.ndarray:
        return read.result(component, column, names)

    if component == "Store":
        level, gain = result("e"), -result("p")
    else:
        level, gain = result("state_of_charge"), number("inflow") - result("spill")
        with np.errstate(invalid="ignore"):
            drawn = np.nan_to_num(result("p_dispatch") / number("efficiency_dispatch"))
        gain = gain + result("p_store") * number("efficiency_store") - drawn
    error = abs(level - np.roll(level, 1, axis=1) * (1 - number("standing_loss")) ** hours - hours * gain)
    period = n.snapshots.codes[0][horizon.positions] if n.has_periods else np.zeros(len(hours))
    follows = np.append(False, (np.diff(period) == 0) & (np.diff(horizon.positions) == 1))
    excess = np.where(follows[:, None] & read.active(component, names), error, 0.0)
    limit = tolerated_flow(np.append(level, hours * gain))
    return Measure(f"{component} levels", read.labelled(excess, names), limit, "MWh")
