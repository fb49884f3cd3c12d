"""Systems that can fail. All are illustrative but `rts79`."""

import numpy as np
import pandas as pd

import gasgrid_pypsa as gg
from tests.networks import empty_network, gas_network, hours

# IEEE Reliability Test System, IEEE Trans. PAS 98(6), 1979: MW, number, MTTF, MTTR; and the load in percent.
UNITS = [
    (12, 5, 2940, 60), (20, 4, 450, 50), (50, 6, 1980, 20), (76, 4, 1960, 40), (100, 3, 1200, 50),
    (155, 4, 960, 40), (197, 3, 950, 50), (350, 1, 1150, 100), (400, 2, 1100, 150),
]  # fmt: skip
WEEKS = """86.2 90 87.8 83.4 88 84.1 83.2 80.6 74 73.7 71.5 72.7 70.4 75 72.1 80 75.4 83.7 87 88 85.6 81.1 90
88.7 89.6 86.1 75.5 81.6 80.1 88 72.2 77.6 80 72.9 72.6 70.5 78 69.5 72.4 72.4 74.3 74.4 80 88.1 88.5 90.9 94
89 94.2 97 100 95.2"""
DAYS = "93 100 98 96 94 77 75"
HOURS = """67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63
78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81
63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70
75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85
64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72
74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80"""
"""A weekday and a weekend of winter, of spring and autumn, and of summer."""


def rts79():
    weeks, days, shapes = (np.array(text.split(), float) / 100 for text in (WEEKS, DAYS, HOURS))
    season = np.repeat([0, 1, 2, 1, 0], [8, 9, 13, 13, 9])
    shape = shapes.reshape(3, 2, 24)[season][:, [0, 0, 0, 0, 0, 1, 1]]
    n = empty_network()
    n.set_snapshots(hours(8736))
    n.add("Bus", "system", carrier="AC")
    for size, count, mttf, mttr in UNITS:
        names = [f"U{size}-{k + 1}" for k in range(count)]
        n.add("Generator", names, bus="system", p_nom=size, mttf=float(mttf), mttr=float(mttr))
    n.add("Load", "load", bus="system", p_set=(2850 * weeks[:, None, None] * days[:, None] * shape).ravel())
    return n


def one_unit(snapshots):
    """A unit that is out a tenth of the time, and a town of 50 MW."""
    n = empty_network()
    n.set_snapshots(hours(snapshots))
    n.add("Bus", "grid", carrier="AC")
    n.add("Generator", "unit", bus="grid", p_nom=80, mttf=45.0, mttr=5.0)
    n.add("Load", "town", bus="grid", p_set=50)
    return n


def coupled(linepack=False):
    """A ring of pipes feeds two classes and a plant, which feeds a ring of lines."""
    n = gas_network(dict.fromkeys("abc", (30, 50)), hours(4))
    ends, size = (list("aac"), list("bcb")), {"linepack_per_bar": 5.0} if linepack else {}
    gg.add_pipes(n, ["main", "spur", "tie"], *ends, weymouth=[10, 8, 6], p_nom=1000, **size)
    n.add("Generator", ["well", "tank"], bus=["a", "c"], p_nom=[1000, 150], marginal_cost=[10, 30])
    n.add(
        "Load", "homes", bus="b", p_set=[170, 220, 260, 200], customer_class="homes", rationing_price=5000.0
    )
    n.add("Load", "works", bus="b", p_set=90, customer_class="works", rationing_price=300.0)
    n.add("Bus", list("xyz"), carrier="AC")
    n.add(
        "Line",
        ["line", "north", "south"],
        bus0=list("xxy"),
        bus1=list("zyz"),
        x=[1, 1, 1],
        s_nom=[200, 70, 70],
    )
    n.add("Link", "ccgt", bus0="b", bus1="x", p_nom=300, efficiency=0.5)
    n.add("Generator", "coal", bus="y", p_nom=60, marginal_cost=50)
    n.add("Load", "city", bus="z", p_set=[90, 110, 160, 65], customer_class="city", rationing_price=2000.0)
    for table, name, rates in (
        (n.generators, "well", (40.0, 4.0)),
        (n.links, "main", (30.0, 6.0)),
        (n.links, "ccgt", (20.0, 3.0)),
        (n.generators, "coal", (15.0, 5.0)),
        (n.lines, "line", (30.0, 3.0)),
    ):
        table.loc[name, ["mttf", "mttr"]] = rates
    return n


def shut(n, name, out):
    """Take a Generator or a Link out where `out` holds, by PyPSA's own limits."""
    c = n.c["Link" if name in n.links.index else "Generator"]
    for column in ("p_min_pu", "p_max_pu"):
        c.dynamic[column][name] = n.get_switchable_as_dense(c.name, column)[name] * ~np.asarray(out, bool)


def without(n, states, method):
    """Solve every state of `coupled` with `optimize`, and return the cuts by state, snapshot and Load."""
    count, cuts = len(n.snapshots), np.zeros((len(states), len(n.snapshots), len(n.loads)))
    for line_is_out, own in states.groupby("line"):
        m, demand = n.copy(), n.get_switchable_as_dense("Load", "p_set")
        m.set_snapshots(hours(count * len(own)))
        m.loads_t.p_set = pd.DataFrame(np.tile(demand, (len(own), 1)), m.snapshots, demand.columns)
        m.remove("Line", ["line"] * line_is_out)
        for name in own.columns.drop("line"):
            shut(m, name, np.repeat(own[name], count))
        assert gg.optimize(m, method=method, linepack=False)[0] == "ok"
        cuts[own.index] = (
            m.generators_t.p[m.loads.index + " rationing"].to_numpy().reshape(len(own), count, -1)
        )
    return cuts
