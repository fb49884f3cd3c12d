"""The tables of one result: its costs, its plan, how its grid is run, and how it was checked."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis import findings
from gasgrid_pypsa.analysis.dataset.own_columns import own_table
from gasgrid_pypsa.analysis.dataset.run import Run
from gasgrid_pypsa.analysis.dataset.variables import COMPONENTS
from gasgrid_pypsa.report import margins, plans, words
from gasgrid_pypsa.report.tables import Cell, Table, table_of

MOST_PERIODS = 6
"""More are taken together, in place of a row or a column for each."""
HEADS = {
    "bus0": "From",
    "bus1": "To",
    "length": "Length (km)",
    "diameter": "Diameter (mm)",
    "new_diameter": "New diameter (mm)",
    "power": "Drive (MW)",
    "ok": "Holds",
    "first": "First at",
}


def tables(run: Run) -> list[Table]:
    unserved = findings.unserved(run).rename(
        columns={"share": "share of demand (%)", "peak": "peak, per hour"}
    )
    unserved["share of demand (%)"] *= 100
    decided, limits = findings.decisions(run), findings.limits(run).drop(columns="broken")
    order = {findings.moment(run, *at): at[1] for at in np.ndindex(len(run.scenarios), len(run.steps))}
    frames = {
        "Decisions on pipes": decided.assign(year=decided.year.map("{:.0f}".format, na_action="ignore")),
        "Limits that are met or broken": limits.assign(
            first=[Cell(x, order=order[x], tone="time") for x in limits["first"]]
        ),
        "Demand that is not served": unserved,
        "Checks of the physics": words.checks(run),
        "Settings and versions": _settings(run),
    }
    plain = [table_of(title, _headed(frame)) for title, frame in frames.items()]
    found = [*_costs(run), _plan(run), plain[0], *_operation(run), *plain[1:]]
    return [table for table in found if table.rows]


def _headed(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda key: HEADS.get(key, key[0].upper() + key[1:]))


def _settings(run: Run) -> pd.DataFrame:
    entries: dict[str, Any] = {
        key: f"{run.figure(key):,.0f}" if abs(run.figure(key)) >= 1e3 else f"{run.figure(key):.6g}"
        for key in ("objective", "lower_bound")
        if np.isfinite(run.figure(key))
    }
    entries |= json.loads(run.text("settings") or "{}") | json.loads(run.text("versions") or "{}")
    values = [x if isinstance(x, str) else json.dumps(x, ensure_ascii=False) for x in entries.values()]
    return pd.DataFrame({"name": list(entries), "value": values})


def _with_own(run: Run, frame: pd.DataFrame, dims: Any) -> pd.DataFrame:
    """Add the user's own columns. The first column has the names, and `dims` the dimension of each."""
    names, dims = frame.iloc[:, 0].to_numpy(), np.asarray(dims, object)
    parts = [
        own.reindex(names[dims == dim]).set_axis(np.flatnonzero(dims == dim))
        for dim in COMPONENTS.values()
        if (dims == dim).any() and (own := own_table(run.data, dim)).size
    ]
    if not parts:
        return frame
    own = pd.concat(parts).reindex(range(len(frame))).set_axis(frame.index)
    own = own.map(lambda x: Cell(f"{x:.15g}", x) if isinstance(x, float | int) and np.isfinite(x) else x)
    return pd.concat([frame, own.rename(columns=lambda head: head + " (own)" * (head in frame))], axis=1)


def money_unit(total: float, currency: str) -> tuple[float, str]:
    """Return the factor for a column of money, and what its head ends with."""
    factor, word = words.magnitude(min(abs(total) / 10, 1e6))
    unit = f"{word} {currency}".strip()
    return factor, f" ({unit})" * bool(unit)


def _costs(run: Run) -> Iterator[Table]:
    if "cost" not in run:
        return
    objective = run.figure("objective")
    factor, unit = money_unit(objective, run.currency)
    total = f"Cost{unit}"
    expected = "expected " * (len(run.scenarios) > 1)
    note = f"The total is the {expected}cost, for {words.hours(run)}, weighted as in the objective."
    if "asset_cost" not in run:
        cost = run.probability @ np.nan_to_num(run.over("cost", "scenario", "cost_kind"))
        frame = pd.DataFrame({"Kind": run.names("cost_kind"), total: cost / factor})
        note += " This Dataset has no costs by asset; a report of its solved network has them."
        yield table_of("Costs by kind", frame, note, summed=[total])._replace(is_open=True)
        return
    rows, keys = findings.assets(run), ["component", "name"]
    how = dict.fromkeys(("kind", "capacity", "unit", "length", "diameter"), "first") | {"capacity": "max"}
    costs = {"capital_cost": f"Capital{unit}", "operating_cost": f"Operation{unit}"}
    if 1 < len(run.periods) <= MOST_PERIODS:
        for period in run.periods:
            rows[period] = rows.cost.where((rows.period == int(period)).fillna(False))
            costs[period] = f"In {period}{unit}"
    assets = rows.groupby(keys, sort=False)
    sums = assets[[*costs, "cost"]].sum(min_count=1).rename(columns=costs | {"cost": total}) / factor
    sums = sums.loc[:, (sums.fillna(0) != 0).any() | (sums.columns == total)]
    described = _headed(assets.agg(how).replace(np.inf, np.nan).reset_index())
    frame = described.assign(**{head: column.to_numpy() for head, column in sums.items()})
    frame = frame[(sums.abs() > 1e-12 * abs(objective) / factor).any(axis=1).to_numpy()]
    frame = frame.sort_values(total, ascending=False, key=abs, kind="stable")
    frame = frame[["Name", total, *frame.columns.drop(["Name", total])]]
    frame = _with_own(run, frame.drop(columns="Component"), frame.Component.map(COMPONENTS))
    note += " What costs nothing is left out."
    yield table_of("Costs by asset", frame, note, summed=list(sums))._replace(is_open=True)


def _plan(run: Run) -> Table:
    rows = plans.plan(run)
    costs = rows.capital_cost.astype(float)
    factor, unit = money_unit(costs.abs().sum(), run.currency)
    head, has_costs = f"Capital cost{unit}", bool(costs.fillna(0).any())
    rows = rows.assign(capital_cost=costs / factor if has_costs else np.nan)
    frame = _headed(rows.drop(columns="dim").rename(columns={"capital_cost": head}))
    note = "Capacity is what is added."
    note += " A capital cost is for all periods, weighted as in the objective." * has_costs
    table = table_of("The plan", _with_own(run, frame, rows.dim), note, summed=[head], infinite="no limit")
    return table._replace(is_open=True)


def _operation(run: Run) -> Iterator[Table]:
    buses, branches, dims = run.buses, run.branches, plans.branch_dims(run)
    serving = margins.serving(run)[:, run.period_of]
    over = " over all scenarios" * (len(run.scenarios) > 1)
    means = f"Means are weighted by the hours that each snapshot stands for{over}."

    def finished(
        title: str, frame: pd.DataFrame, by: str, note: str, own: Any, rising: bool = False
    ) -> Table:
        frame = frame.sort_values(by, ascending=rising, kind="stable")
        figures = [head for head in frame if frame[head].dtype.kind == "f"]
        return table_of(title, _with_own(run, frame, own[frame.index]), note, aligned=figures)

    at_buses, named = np.full(len(buses), "bus"), {"Bus": buses.index, "Carrier": buses.carrier.to_numpy()}
    if (found := _Extremes(run, margins.margins(run))).rows.size:
        found.break_ties_at(run.tightest)  # as the headline does
        pressure, low, high = (run.series(f"pressure{end}", "bus") for end in ("", "_min", "_max"))
        frame = found.frame(
            named,
            {
                "Margin (bar)": found.at_least(found.values),
                "At": found.when(found.least),
                "Pressure (bar)": found.at_least(pressure),
                "Lowest allowed (bar)": found.at_least(low),
                "Highest reached (bar)": found.over(pressure, np.fmax),
                "Highest allowed (bar)": found.over(np.where(np.isinf(high), np.nan, high), np.fmax),
            },
        )
        note = f"The least margin above the lowest allowed pressure{over}. Fixed pressures are left out."
        yield finished("Pressure margins", frame, "Margin (bar)", note, at_buses, rising=True)

    flow = np.where(serving, run.branch_series("flow"), np.nan)
    ends = {"Kind": branches.kind, "From": branches.bus0, "To": branches.bus1}
    if (found := _Extremes(run, abs(flow))).rows.size:
        frame = found.frame(
            {"Branch": branches.name, **ends},
            {
                "Peak flow": _clean(found.at_most(flow)),
                "Mean flow": _clean(found.mean(flow)),
                "Unit": branches.unit.to_numpy()[found.rows],
                "Peak at": found.when(found.most),
                "Peak use (%)": _clean(100 * found.over(run.branch_series("utilisation"), np.fmax)),
                "Peak velocity (m/s)": _clean(found.over(abs(run.branch_series("velocity")), np.fmax)),
            },
        )
        frame = frame.iloc[np.argsort(-frame["Peak flow"].abs().to_numpy(), kind="stable")]
        figures = [head for head in frame if frame[head].dtype.kind == "f"]
        note = f"A flow against the direction from “From” to “To” is negative. {means}"
        yield table_of("Flows", _with_own(run, frame, dims[frame.index]), note, aligned=figures)

    linepack = np.where(serving, run.branch_series("linepack"), np.nan)
    if (found := _Extremes(run, np.where((linepack > 0).any(axis=(0, 1)), linepack, np.nan))).rows.size:
        least, most = found.at_least(linepack), found.at_most(linepack)
        frame = found.frame(
            {"Pipe": branches.name},
            {
                "Swing": _clean(most - least),
                "Least": least,
                "Mean": found.mean(linepack),
                "Most": most,
                "Unit": np.where(branches.unit == "MW", "MWh", "t")[found.rows],
                "Least at": found.when(found.least),
            },
        )
        yield finished("Linepack", frame, "Swing", f"The swing is the most less the least. {means}", dims)

    price = run.series("price", "bus")
    if findings.has_prices(run) and (found := _Extremes(run, price)).rows.size:
        per = np.where(buses.unit == "MW", "MWh", "t")[found.rows]
        frame = found.frame(
            named,
            {
                "Mean": _clean(found.mean(price)),
                "Lowest": _clean(found.at_least(price)),
                "Highest": _clean(found.at_most(price)),
                "Unit": [f"{run.currency} per {unit}".strip() for unit in per],
                "Highest at": found.when(found.most),
            },
        )
        yield finished("Prices", frame, "Mean", f"The cost of one more unit of demand. {means}", at_buses)


def _clean(values: np.ndarray) -> np.ndarray:
    """Take away a solver's noise around zero."""
    return np.where(abs(values) < 1e-7 * np.nanmax(abs(values), initial=0), 0.0, values)


class _Extremes:
    """Where a series is least and greatest, for each name and period in which it has a value."""

    def __init__(self, run: Run, values: np.ndarray) -> None:
        self.run, self.values = run, values
        self.is_split = 1 < len(run.periods) <= MOST_PERIODS
        self.starts = np.flatnonzero(np.diff(run.period_of * self.is_split, prepend=-1))
        self.part, self.rows = np.nonzero(
            np.logical_or.reduceat(np.isfinite(values).any(axis=0), self.starts)
        )
        self.least, self.most = self._lowest(values), self._lowest(-values)

    def _lowest(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        found = []
        for start, part in zip(self.starts, np.split(values, self.starts[1:], axis=1), strict=True):
            flat = np.where(np.isfinite(part), part, np.inf).reshape(part.shape[0] * part.shape[1], -1)
            scenario, step = np.divmod(flat.argmin(axis=0), part.shape[1])
            found.append((scenario, start + step))
        return (*np.array(found)[self.part, :, self.rows].T, self.rows)

    def break_ties_at(self, moment: tuple[int, int]) -> None:
        values = self.values.copy()
        values[moment] = np.nextafter(values[moment], -np.inf)
        self.least = self._lowest(values)

    def at_least(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[self.least])

    def at_most(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[self.most])

    def over(self, values: np.ndarray, how: np.ufunc) -> np.ndarray:
        return np.asarray(how.reduceat(how.reduce(values, axis=0), self.starts)[self.part, self.rows])

    def mean(self, values: np.ndarray) -> np.ndarray:
        weights = np.outer(self.run.probability, self.run.hours)[..., None] * np.isfinite(values)
        total = self.over(weights, np.add)
        return self.over(weights * np.nan_to_num(values), np.add) / np.where(total > 0, total, np.nan)

    def when(self, at: tuple[np.ndarray, ...]) -> list[Cell | str]:
        run = self.run
        if len(run.steps) * len(run.scenarios) == 1:
            return [""] * len(self.rows)
        labels = run.moments if self.is_split else run.steps
        names = [f" in scenario {name}" * (len(run.scenarios) > 1) for name in run.scenarios]
        return [
            Cell(labels[step] + names[scenario], order=int(step), tone="time")
            for scenario, step, _ in zip(*at, strict=True)
        ]

    def frame(self, labels: dict[str, Any], figures: dict[str, Any]) -> pd.DataFrame:
        """The name and the period come first, and the other labels last. The index is the name's place."""
        name, *others = ({head: np.asarray(column)[self.rows]} for head, column in labels.items())
        periods = np.array(self.run.periods)[self.run.period_of[self.starts]][self.part]
        columns = name | {"Period": periods if self.is_split else ""} | figures
        return pd.DataFrame(columns | {key: x for other in others for key, x in other.items()}, self.rows)
