"""Power grids with candidates, and their optimum by enumeration in plain PyPSA."""

import itertools

import numpy as np
import pandas as pd

from tests.networks import empty_network

PERIODS = [2030, 2040, 2050]
WEIGHTS = [1.0, 0.7, 0.4]

# L. L. Garver, IEEE Trans. PAS-89(7), 1970: reactance in per unit, MW, cost, and circuits that exist.
GARVER = {
    "1-2": (0.40, 100, 40, 1), "1-3": (0.38, 100, 38, 0), "1-4": (0.60, 80, 60, 1),
    "1-5": (0.20, 100, 20, 1), "1-6": (0.68, 70, 68, 0), "2-3": (0.20, 100, 20, 1),
    "2-4": (0.40, 100, 40, 1), "2-5": (0.31, 100, 31, 0), "2-6": (0.30, 100, 30, 0),
    "3-4": (0.59, 82, 59, 0), "3-5": (0.20, 100, 20, 1), "3-6": (0.48, 100, 48, 0),
    "4-5": (0.63, 75, 63, 0), "4-6": (0.30, 100, 30, 0), "5-6": (0.61, 78, 61, 0),
}  # fmt: skip


def add_candidate(n, name, bus0, bus1, size, cost, component="Line", **more):
    """Add a candidate that costs `cost` as a whole."""
    columns = {"s_nom_extendable": True, "s_nom_max": size, "capital_cost": cost / size, "candidate": True}
    n.add(component, name, bus0=bus0, bus1=bus1, **(columns | more))


def garver(generation):
    n = empty_network()
    n.add("Bus", list("123456"))
    n.add("Load", list("12345"), bus=list("12345"), p_set=[80, 240, 40, 160, 240])
    n.add("Generator", list("136"), bus=list("136"), p_nom=generation)
    table = pd.DataFrame(GARVER, ["x", "size", "cost", "circuits"]).T
    table = table.assign(bus0=table.index.str[0], bus1=table.index.str[2], x=table.x / 100)
    old = table[table.circuits > 0]
    n.add("Line", old.index, bus0=old.bus0, bus1=old.bus1, x=old.x, s_nom=old["size"])
    for circuit in range(1, 5):
        new = table.rename(index=f"{{}} new {circuit}".format)
        add_candidate(n, new.index, new.bus0, new.bus1, new["size"], new.cost, x=new.x)
    return n


def with_periods(n):
    n.set_investment_periods(PERIODS)
    n.investment_period_weightings["objective"] = WEIGHTS
    n.investment_period_weightings["years"] = 10.0


def corridor(demand=150.0, **candidate):
    """Power at 10 in A and at 100 in B. A line of 100 MW joins them, and a like one may be built for 1000.

    A list of demands is one for each of three periods.
    """
    n = empty_network()
    if isinstance(demand, list):
        with_periods(n)
        demand = pd.Series(demand, n.snapshots, float)
    n.add("Carrier", "AC")
    n.add("Bus", ["A", "B"])
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=1000, marginal_cost=[10, 100])
    n.add("Load", "town", bus="B", p_set=demand)
    n.add("Line", "old", bus0="A", bus1="B", x=0.001, s_nom=100)
    add_candidate(n, "new", "A", "B", **({"size": 100, "cost": 1000, "x": 0.001} | candidate))
    return n


def random_grid(seed, periods=False):
    """A ring of four buses with a phase shifter, a bus that only candidates reach, and one behind a Link."""
    rng, n = np.random.default_rng(seed), empty_network()
    n.set_snapshots(range(2))
    if periods:
        with_periods(n)
    buses = pd.Index(list("abcdef"))
    n.add("Bus", buses, v_nom=100)
    growth = np.linspace(1, 2, len(n.snapshots))[:, None]
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(growth * rng.uniform(5, 60, 6), n.snapshots, buses))
    n.add("Generator", buses, bus=buses, p_nom=500, marginal_cost=rng.permutation([5, 15, 60, 80, 100, 120]))
    n.add("Generator", buses, " dump", bus=buses, p_nom=500, sign=-1, marginal_cost=300)
    n.add("Link", "hvdc", bus0="f", bus1="b", p_nom=30, p_min_pu=-1)
    ring = pd.Index(["ab", "bc", "cd"])
    derating = pd.DataFrame(rng.uniform(0.6, 1, (len(n.snapshots), 3)), n.snapshots, ring)
    old = {"x": rng.uniform(2, 30, 3), "s_nom": rng.uniform(15, 60, 3), "s_max_pu": derating}
    life = {"build_year": 2000, "lifetime": rng.permutation([35, 45, 100])}
    n.add("Line", ring, bus0=ring.str[0], bus1=ring.str[1], **old, **life)
    shifter = {"x": 0.1, "s_nom": 50, "tap_ratio": 1.05}
    n.add("Transformer", "da", bus0="d", bus1="a", phase_shift=rng.uniform(-2, 2), **shifter)
    ends = [
        ("e", rng.choice(buses[:2])),
        (rng.choice(buses[2:4]), "e"),
        *(rng.permutation(buses[:4]).reshape(2, 2)),
    ]
    for k, (bus0, bus1) in enumerate(ends):
        life = {"build_year": rng.choice([0, 0, 2035]), "lifetime": rng.choice([10, 15, np.inf])}
        own = {"x": rng.uniform(1, 20), "s_max_pu": 0.9}
        if k == 3:
            own = shifter | {"component": "Transformer", "phase_shift": rng.uniform(-3, 3)}
        add_candidate(
            n, f"new {k}", str(bus0), str(bus1), rng.uniform(30, 90), rng.uniform(200, 4000), **own, **life
        )
    return n


def candidates_of(n):
    tables = {name: n.c[name].static for name in ("Line", "Transformer")}
    table = pd.concat(tables, names=["component"]).reset_index("component")
    return table[table.candidate.eq(True)]


def operating_costs(n, **keywords):
    """Return the cost in each period for every set of candidates, as fixed lines in plain PyPSA.

    All these grids stand side by side in one network, so that one solve is enough.
    """
    names = candidates_of(n).index
    sets = [frozenset(s) for size in range(len(names) + 1) for s in itertools.combinations(names, size)]
    joint = empty_network()
    joint.set_snapshots(n.snapshots)
    for component in ("Bus", "Load", "Generator", "Link", "Line", "Transformer"):
        if (c := n.c[component]).static.empty:
            continue
        copies = {str(i): _fixed(c.static, component, names, built) for i, built in enumerate(sets)}
        table = pd.concat(copies, names=["copy"]).reset_index()
        for column in table.filter(regex=r"^bus\d?$"):
            table[column] = table["copy"] + " " + table[column]
        table.index = pd.Index(table["copy"] + " " + table.name)
        inputs = dict(table[c.defaults.index[c.defaults.status.str.startswith("Input")].drop("name")])
        for column in {"p_set", "s_max_pu"} & {key for key, frame in c.dynamic.items() if not frame.empty}:
            series = n.get_switchable_as_dense(component, column)
            inputs[column] = series[table.name].set_axis(table.index, axis=1)
        joint.add(component, table.index, **inputs)
    status = joint.optimize(
        multi_investment_periods=n.has_periods, include_objective_constant=False, **keywords
    )
    assert status == ("ok", "optimal")
    cost = joint.generators_t.p * joint.generators.marginal_cost
    cost = cost.T.groupby(lambda name: sets[int(name.split()[0])], sort=False).sum()
    return {s: row.groupby(level=0).sum() if n.has_periods else row.sum() for s, row in cost.iterrows()}


def _fixed(table, component, candidates, built):
    if "candidate" not in table:
        return table
    table = table.drop(candidates.difference(list(built)), errors="ignore")
    new = table.index.isin(candidates)
    if component == "Transformer":  # its reactance is per unit of s_nom
        table.loc[new, "x"] *= table.s_nom_max / table.s_nom
    table.loc[new, "s_nom"] = table.s_nom_max
    table.loc[new, ["s_nom_extendable", "build_year", "lifetime"]] = [False, 0, np.inf]
    return table


def enumerated_optimum(n, **keywords):
    """Return the least cost over all plans, and that plan as the period of each candidate built."""
    table, operating = candidates_of(n), operating_costs(n, **keywords)
    price = (table.capital_cost * table.s_nom_max).to_dict()
    if not n.has_periods:
        cost, built = min((cost + sum(map(price.get, s)), s) for s, cost in operating.items())
        return cost, dict.fromkeys(built)
    results, life = [], table.lifetime.to_dict()
    for choice in itertools.product(*([None, *(p for p in PERIODS if p >= y)] for y in table.build_year)):
        plan = {name: period for name, period in zip(table.index, choice, strict=True) if period}
        alive = [frozenset(k for k, start in plan.items() if start <= p < start + life[k]) for p in PERIODS]
        costs = [operating[s][p] + sum(map(price.get, s)) for s, p in zip(alive, PERIODS, strict=True)]
        results.append((np.dot(WEIGHTS, costs), plan))
    return min(results, key=lambda result: result[0])
