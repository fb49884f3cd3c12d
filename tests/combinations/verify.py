"""A drawn network's result against textbook equations and plain PyPSA. Nothing here calls the package."""

import numpy as np
import pandas as pd

from tests.combinations.draw import GAS

BAR, MW = 0.011, 0.05


def faults_of(case):
    """Return what is wrong with a solved case, in words."""
    n = case.n
    weights = n.scenario_weightings.weight.to_dict() if n.has_scenarios else {None: 1.0}
    results = {scenario: Result(case, scenario) for scenario in weights}
    faults = [f"{rule} off by {off:.3g}" for result in results.values() for rule, off in result.misses()]
    cost = sum(weight * results[scenario].cost() for scenario, weight in weights.items())
    if not np.isclose(cost, n.objective, rtol=1e-5):
        faults.append(f"the objective is {n.objective}, but the dispatch costs {cost}")
    record = n.meta["gasgrid"]
    if record["result_kind"] not in ("proven optimum", "local optimum", "feasible"):
        faults.append(f"it is labelled {record['result_kind']}")
    if record["lower_bound"] is not None and record["lower_bound"] > cost * (1 + 1e-6):
        faults.append("its bound is above its cost")
    return faults


def plain_cost(n, periods):
    """Solve an unsolved network in plain PyPSA, with a Generator for what each Load may go without."""
    loads = n.loads.groupby("name").first()
    for name, load in loads[loads.rationing_price.notna()].iterrows():
        n.add("Generator", f"shed {name}", bus=load.bus, p_nom=1.0, marginal_cost=load.rationing_price)
    demand = n.get_switchable_as_dense("Load", "p_set").rename(columns=lambda x: f"shed {x}", level=-1)
    n.generators_t.p_max_pu = demand.loc[:, demand.columns.isin(n.generators.index)]
    n.optimize(multi_investment_periods=periods, log_to_console=False, mip_rel_gap=1e-8)
    return n.objective


class Result:
    """One scenario's tables."""

    def __init__(self, case, scenario):
        self.case, self.n, self.scenario = case, case.n, scenario
        self.hours = self.n.snapshot_weightings.stores.to_numpy()
        self.period = np.array([at[0] if isinstance(at, tuple) else 0 for at in self.n.snapshots])
        self.first = np.append(True, np.diff(self.period) != 0)
        self.pressure, self.flow = self.series("Bus", "pressure"), self.series("Link", "p0")

    def table(self, component):
        table = self.n.c[component].static
        return table if self.scenario is None or table.empty else table.loc[self.scenario]

    def series(self, component, column):
        table, frame = self.table(component), self.n.c[component].dynamic.get(column, pd.DataFrame())
        frame = frame if self.scenario is None or frame.empty else frame[self.scenario]
        rest = table[column] if column in table else pd.Series(0.0, table.index)
        return {
            name: frame[name].to_numpy(float)
            if name in frame
            else np.full(len(self.hours), rest[name], float)
            for name in table.index
        }

    def built(self, link):
        if link.name != "new":
            return np.ones(len(self.hours), bool)
        return (link.p_nom_opt > 1) & (self.period >= (link.build_period if self.n.has_periods else 0))

    def misses(self):
        balance = {bus: np.zeros(len(self.hours)) for bus in self.table("Bus").index}
        rules = [*self._links(balance), *self._market(balance)]
        for name, bus in self.table("Bus").query("carrier == 'gas'").iterrows():
            p = self.pressure[name]
            rules.append((f"pressure at {name}", np.maximum(bus.pressure_min - p, p - bus.pressure_max), BAR))
        rules += [(f"balance at {bus}", abs(rest), MW) for bus, rest in balance.items()]
        return [(rule, np.max(off)) for rule, off, limit in rules if not np.max(off) <= limit]

    def _links(self, balance):
        low, high, status = (self.series("Link", key) for key in ("p_min_pu", "p_max_pu", "status"))
        for name, link in self.table("Link").iterrows():
            q, p0, p1 = self.flow[name], self.pressure[link.bus0], self.pressure[link.bus1]
            on = self.built(link) & ((status[name] > 0.5) | (not link.committable)) & (high[name] > 0)
            size = on * (link.p_nom_max if name == "new" else link.p_nom)
            yield f"flow in {name}", np.maximum(size * low[name] - q, q - size * high[name]), MW
            balance[link.bus0] -= q
            balance[link.bus1] += q * link.efficiency
            if link.gas_role == "pipe":
                yield f"Weymouth in {name}", np.where(on, self._pressure_error(link, q, p0, p1), 0), BAR
                if "linepack" in self.case.features and link.linepack_per_bar > 0:
                    yield from self._linepack(link, on, (p0 + p1) / 2, balance)
            elif link.gas_role == "compressor":
                yield "ratio", np.maximum(p0 - p1, p1 - link.ratio_max * p0), BAR
            elif link.gas_role == "valve":
                yield "valve", np.where(abs(q) > MW, abs(p0 - p1), 0), BAR

    def _pressure_error(self, link, q, p0, p1):
        """p0² − eˢ·p1² = (eˢ − 1)/s · q·|q|/W², with s = 2·g·Δz·M/(Z·R·T)."""
        height = self.table("Bus").get("elevation", pd.Series()).fillna(0)
        rise = height.get(link.bus1, 0) - height.get(link.bus0, 0)
        s = 2 * 9.80665 * rise * GAS["molar_mass"] / (GAS["compressibility"] * 8314.46 * GAS["temperature"])
        drop = (np.expm1(s) / s if s else 1) * q * abs(q) / link.weymouth**2
        return abs(p0**2 - np.exp(s) * p1**2 - drop) / (p0 + p1)

    def _linepack(self, link, on, mean, balance):
        level = self.series("Link", "linepack")[link.name]
        yield f"linepack of {link.name}", np.where(on, abs(level - link.linepack_per_bar * mean), 0), MW
        before = np.roll(level, 1)
        before[self.first] = level[np.roll(self.first, -1)]
        packing = (level - before) / self.hours
        if (
            self.case.driver == "rolling"
        ):  # a cycle closes within its first window, on a level that is not kept
            packing[self.first] = -2 * self.series("Store", "p")[f"{link.name} linepack 0"][self.first]
        yield f"gas kept in {link.name}", np.where(on, 0, abs(packing)), MW
        for bus in (link.bus0, link.bus1):
            balance[bus] -= packing / 2

    def _market(self, balance):
        power, status, demand = self.series("Generator", "p"), self.series("Generator", "status"), {}
        for name, load in self.table("Load").iterrows():
            demand[f"{name} rationing"] = self.series("Load", "p_set")[name]
            balance[load.bus] -= demand[f"{name} rationing"]
        for name, unit in self.table("Generator").iterrows():
            most = demand.get(name, unit.p_nom * (status[name] if unit.committable else 1))
            yield f"output of {name}", np.maximum(power[name] - most, unit.p_min_pu * most - power[name]), MW
            balance[unit.bus] += power[name]
        if "storage" in self.case.features:
            store, level, out = (
                self.table("Store").loc["cavern"],
                *(self.series("Store", k)["cavern"] for k in "ep"),
            )
            kept = np.roll(level, 1) * (1 - store.standing_loss) ** self.hours
            kept[0] = kept[0] if store.e_cyclic else store.e_initial
            yield "storage", np.maximum(abs(kept - out * self.hours - level), -level), MW
            balance[store.bus] += out

    def cost(self):
        n, links = self.n, self.table("Link")
        years = n.investment_period_weightings.objective if n.has_periods else pd.Series({0: 1.0})
        by_period = years[self.period].to_numpy()
        power, price = self.series("Generator", "p"), self.series("Generator", "marginal_cost")
        hourly = sum(power[name] * price[name] for name in power)
        for name, link in links.iterrows():
            hourly = hourly + np.nan_to_num(link.transport_cost) * abs(self.flow[name])
            hourly = hourly + link.stand_by_cost * self.series("Link", "status")[name]
        total = (hourly * n.snapshot_weightings.objective.to_numpy() * by_period).sum()
        if "commitment" in self.case.features:
            starts = np.diff(self.series("Generator", "status")["field"], prepend=1).clip(min=0)
            total += self.table("Generator").start_up_cost["field"] * starts.sum()
        if "new" in links.index:
            new = links.loc["new"]
            total += new.capital_cost * new.p_nom_opt * (self.built(new) * by_period)[self.first].sum()
        return total
