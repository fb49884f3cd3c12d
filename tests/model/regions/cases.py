"""Small illustrative networks with regions, whose optima can be found by hand."""

import gasgrid_pypsa as gg
from tests.networks import empty_network


def network(snapshots=1):
    n = empty_network()
    n.set_snapshots(range(snapshots))
    n.add("Carrier", ["AC", "gas", "wind", "coal"])
    return n


def solve(n, **options):
    assert gg.optimize(n, **options) == ("ok", "optimal")
    return n


def power_add_on(snapshots=1):
    """Wind at 0 stands at `n` and coal at 50 at `s`. Of 100 MW, 20 % are used at `n`. The line takes 30 MW.

    So wind gives 20 + 30 MW, coal the other 50, and the cost is 2500.
    """
    n = network(snapshots)
    n.add("Bus", ["land", "n", "s"], carrier="AC")
    n.add(
        "Generator", ["wind", "coal"], bus="land", carrier=["wind", "coal"], p_nom=500, marginal_cost=[0, 50]
    )
    n.add("Load", "load", bus="land", p_set=100.0)
    n.add("Line", "n-s", bus0="n", bus1="s", x=0.1, r=0.01, s_nom=30)
    gg.add_grid_allocation(
        n, "land", demand={"n": 0.2, "s": 0.8}, generation={"s": 1}, generation_by_carrier={"wind": {"n": 1}}
    )
    return n


def gas_add_on():
    """Cheap `east` can send 10·√(50² − 30²) = 400 MW from `a` to `b`, where `west` uses 1000 MW."""
    n = network()
    n.add("Bus", ["east", "west"], carrier="gas")
    n.add("Bus", ["a", "b"], carrier="gas", pressure_min=[50.0, 30.0], pressure_max=50.0)
    n.add(
        "Generator", ["well", "lng"], bus=["east", "west"], carrier="gas", p_nom=5e3, marginal_cost=[10, 30]
    )
    n.add("Load", "town", bus="west", p_set=1000.0)
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0, p_nom=600.0)
    gg.add_grid_allocation(n, "east", demand={"a": 1}, generation={"a": 1})
    gg.add_grid_allocation(n, "west", demand={"b": 1}, generation={"b": 1})
    return n


def two_regions(snapshots=1, line=100.0):
    """`A` generates at 10. `B` uses 200 MW and generates at 50. Each MW traded saves 40 of 10000."""
    n = network(snapshots)
    n.add("Bus", ["a", "b"], carrier="AC", region=["A", "B"])
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 50])
    n.add("Load", "load", bus="b", p_set=200.0)
    if line:
        n.add("Line", "a-b", bus0="a", bus1="b", x=0.1, r=0.01, s_nom=line)
    return n


def with_periods(n, weights=(1.0, 0.5)):
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = list(weights)
    return n
