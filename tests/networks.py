"""Small illustrative networks, and figures computed without the package."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa

import gasgrid_pypsa as gg

GAS_PRICE, SHEDDING_PRICE = 10.0, 1000.0


@cache
def _first_network():
    return pypsa.Network()


def empty_network():
    """A copy takes an eighth of the time that PyPSA needs for a new network."""
    return _first_network().copy()


def hours(count):
    return pd.date_range("2030-01-14", periods=count, freq="h")


def gas_network(limits, snapshots=None):
    """Gas buses by name, each with its least and greatest pressure."""
    n = empty_network()
    if snapshots is not None:
        n.set_snapshots(snapshots)
    n.add("Carrier", ["gas", "shedding"])
    low, high = zip(*limits.values(), strict=True)
    n.add("Bus", list(limits), carrier="gas", pressure_min=np.float64(low), pressure_max=np.float64(high))
    return n


def supply(n, bus, price=GAS_PRICE, p_nom=1e5, **more):
    n.add("Generator", f"well {bus}", bus=bus, carrier="gas", p_nom=p_nom, marginal_cost=price, **more)


def demand(n, bus, power, firm=False):
    n.add("Load", f"load {bus}", bus=bus, p_set=power)
    if not firm:
        peak = float(np.max(power))
        n.add(
            "Generator", f"shed {bus}", bus=bus, carrier="shedding", p_nom=peak, marginal_cost=SHEDDING_PRICE
        )


def one_pipe(load=1000.0, snapshots=None, reverse=False, firm=False, source=(50, 50), **pipe):
    """A well at `a` feeds `b` at 30 to 50 bar. With W = 10 the pipe carries 10·√(50² − 30²) = 400 MW."""
    n = gas_network({"a": source, "b": (30, 50)}, snapshots)
    ends = ("b", "a") if reverse else ("a", "b")
    gg.add_pipes(n, "pipe", *ends, **{"weymouth": 10.0, "p_nom": 1e4, **pipe})
    supply(n, "a")
    demand(n, "b", load, firm)
    return n


def random_mesh(seed, snapshots=1, low=30.0, high=70.0, flow=1000.0):
    """A meshed grid with a compressor, two wells, and more demand than its pressures can deliver."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(6, 12))
    names = [f"n{i}" for i in range(size)]
    n = gas_network(dict.fromkeys([*names, "discharge"], (low, high)), hours(snapshots))
    ends = [(int(rng.integers(i)), i) for i in range(1, size)]
    ends += [tuple(rng.choice(size, 2, replace=False)) for _ in range(size // 2)]
    bus0, bus1 = np.array(
        [rng.permutation([names[a], names[b]]) for a, b in ends] + [["discharge", names[-1]]]
    ).T
    resistance = 10 ** rng.uniform(-0.5, 0.5, len(bus0)) / 2
    weymouth = flow / np.sqrt(high**2 - low**2) / resistance
    held = rng.uniform(0.1, 1, len(bus0)) * flow / (high - low)
    pipes = [f"p{i}" for i in range(len(bus0))]
    gg.add_pipes(n, pipes, list(bus0), list(bus1), weymouth=weymouth, linepack_per_bar=held, p_nom=100 * flow)
    gg.add_compressors(
        n, "station", names[1], "discharge", 1 + (high - low) / high / 2, fuel=0.01, p_nom=100 * flow
    )
    supply(n, names[0], p_nom=100 * flow)
    supply(n, names[2], 3 * GAS_PRICE, p_nom=flow)
    for bus in names[3:]:
        demand(n, bus, flow * rng.uniform(0.5, 3) * rng.uniform(0.2, 1.2, snapshots))
    return n


def solve(n, **options):
    status, condition = gg.optimize(n, **options)
    assert (status, condition) == ("ok", "optimal")
    return n


def law_error(n):
    """The worst |q·|q|/W² − p0² + p1²| / (p0 + p1) over the pipes, from plain PyPSA frames."""
    pipes = n.links[n.links.gas_role == "pipe"]
    p0, p1 = (n.buses_t.pressure[pipes[end]].to_numpy() for end in ("bus0", "bus1"))
    u = n.links_t.p0[pipes.index].to_numpy() / pipes.weymouth.to_numpy()
    return (abs(u * abs(u) - p0**2 + p1**2) / (p0 + p1)).max()


def imbalance(n):
    """The worst nodal imbalance of a cyclic single-period result, with linepack taken from the pressures."""
    net = pd.DataFrame(0.0, n.snapshots, n.buses.index)
    for name, bus in n.generators.bus.items():
        net[bus] += n.generators_t.p[name]
    for name, bus in n.loads.bus.items():
        net[bus] -= n.get_switchable_as_dense("Load", "p_set")[name]
    for name, link in n.links.iterrows():
        held = np.nan_to_num(link.linepack_per_bar) * n.buses_t.pressure[[link.bus0, link.bus1]].mean(axis=1)
        packing = (held - np.roll(held, 1)) / n.snapshot_weightings.stores
        net[link.bus0] -= n.links_t.p0[name] + packing / 2
        net[link.bus1] += n.links_t.p0[name] * link.efficiency - packing / 2
    return net.abs().max(axis=None)


def coupled_plan(seed, snapshots=1):
    """A mesh feeds two cheap plants. Candidate lines reach them, or a dearer plant without gas."""
    rng = np.random.default_rng(seed)
    n = random_mesh(seed, snapshots)
    n.generators.loc[n.generators.carrier == "shedding", "marginal_cost"] = rng.uniform(30, 200)
    n.add("Bus", ["east", "west", "hills", "city"])
    gas = rng.choice([bus for bus in n.buses.index if bus.startswith("n")][3:], 2, replace=False)
    n.add(
        "Link",
        ["east plant", "west plant"],
        bus0=list(gas),
        bus1=["east", "west"],
        efficiency=0.5,
        p_nom=4000,
    )
    n.add(
        "Generator",
        ["hydro", "oil"],
        bus=["hills", "city"],
        p_nom=3000,
        marginal_cost=[rng.uniform(40, 120), 400],
    )
    n.add("Load", "city", bus="city", p_set=1500.0)
    n.add("Line", "old", bus0="east", bus1="city", x=1.0, s_nom=200)
    n.add(
        "Line",
        [f"new {k}" for k in range(5)],
        bus0=["east", "west", "hills", "hills", "east"],
        bus1=["city", "city", "city", "west", "west"],
        x=rng.uniform(0.2, 1, 5),
        s_nom_max=rng.uniform(500, 1200, 5),
        capital_cost=rng.uniform(10, 60, 5) * snapshots,
        s_nom_extendable=True,
        candidate=True,
    )
    return n


def with_constant_z(n):
    """Give natural gas and hydrogen the Z that hand calculations take."""
    n.add("Carrier", pd.Index(["gas", "H2"]).difference(n.carriers.index))
    n.carriers["compressibility"] = pd.Series({"gas": 0.88, "H2": 1.03})
    return n
