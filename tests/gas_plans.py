"""Illustrative meshes with candidates and valves, and their plans enumerated without the package."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

import gasgrid_pypsa as gg
from tests.networks import gas_network, hours, supply

SOURCE, LEAST, SIZE = 70.0, 40.0, 5000.0


@dataclass(frozen=True)
class Mesh:
    """Bus 0 supplies at a fixed pressure. The last pipes are candidates, and those before have valves."""

    ends: np.ndarray
    weymouth: np.ndarray
    capacity: np.ndarray
    demand: np.ndarray
    cost: np.ndarray
    valves: int

    @classmethod
    def random(cls, seed, buses=6, candidates=5, valves=0, snapshots=1):
        rng = np.random.default_rng(seed)
        ends = [(rng.integers(max(i - 2, 0), i), i) for i in range(1, buses)]
        ends += [rng.choice(buses, 2, replace=False) for _ in range(1 + valves + candidates)]
        capacity = np.where(rng.random(len(ends)) < 0.4, rng.uniform(100, 400, len(ends)), SIZE)
        capacity[0] = SIZE
        demand = rng.uniform(30, 200, (snapshots, buses - 1))
        weymouth, cost = rng.uniform(6, 20, len(ends)), rng.uniform(1, 10, candidates).round(2)
        return cls(
            np.array([rng.permutation(pair) for pair in ends]), weymouth, capacity, demand, cost, valves
        )

    def scaled(self, factor):
        return replace(self, demand=self.demand * factor)

    def state(self, present, demand):
        """Return flows and squared pressures, by Newton's method on the least Σ |q|³/W²."""
        ends, resistance = self.ends[present], self.weymouth[present] ** -2.0
        buses = np.arange(1, len(demand) + 1)[:, None]
        inflow, flow = 1.0 * (ends[:, 1] == buses) - (ends[:, 0] == buses), np.zeros(len(ends))
        for _ in range(40):
            conductance = 1 / (2 * resistance * np.maximum(abs(flow), 1e-2))
            free = flow - conductance * resistance * flow * abs(flow)
            drop = np.linalg.solve(inflow * conductance @ inflow.T, demand - inflow @ free)
            flow = free + conductance * (inflow.T @ drop)
        return flow, SOURCE**2 - drop

    def works(self, built, opened, demand, rule=None):
        present = np.append(np.ones(len(demand) + 1), [*opened, *built]) > 0
        flow, squares = self.state(present, demand)
        holds = (abs(flow) <= self.capacity[present]).all() and (squares >= LEAST**2).all()
        return holds and (rule is None or rule(np.sqrt(np.append(SOURCE**2, squares))))

    def plans(self, rule=None, positions=(0, 1)):
        """Return the cost of each plan that some position of the valves makes work, in every snapshot."""
        return {
            built: float(self.cost @ built)
            for built in product((0, 1), repeat=len(self.cost))
            if all(
                any(
                    self.works(built, opened, demand, rule)
                    for opened in product(positions, repeat=self.valves)
                )
                for demand in self.demand
            )
        }

    def network(self):
        buses, sure = len(self.demand[0]) + 1, len(self.ends) - len(self.cost)
        names = [f"b{i}" for i in range(buses + self.valves)]
        n = gas_network(
            dict.fromkeys(names, (LEAST, SOURCE)) | {"b0": (SOURCE, SOURCE)}, hours(len(self.demand))
        )
        bus0, bus1 = np.array(names, object)[self.ends].T
        if self.valves:
            valves = [f"valve {i}" for i in range(self.valves)]
            start = list(bus0[buses:sure])
            n.add("Link", valves, bus0=start, bus1=names[buses:], gas_role="valve", p_nom=1e10, p_min_pu=-1.0)
            bus0[buses:sure] = names[buses:]
        size = self.capacity[sure:]
        for kind, at, more in (
            ("old", slice(sure), {"p_nom": self.capacity[:sure]}),
            (
                "new",
                slice(sure, None),
                {
                    "candidate": True,
                    "p_nom_extendable": True,
                    "p_nom_max": size,
                    "capital_cost": self.cost / size,
                },
            ),
        ):
            if pipes := [f"{kind} {i}" for i in range(len(bus0[at]))]:
                gg.add_pipes(n, pipes, list(bus0[at]), list(bus1[at]), weymouth=self.weymouth[at], **more)
        supply(n, "b0", price=0.0)
        n.add("Load", names[1:buses], bus=names[1:buses], p_set=self.demand)
        return n

    def built_in(self, n):
        return tuple(int(n.links.p_nom_opt[f"new {i}"] > 0) for i in range(len(self.cost)))
