"""`transport` sends no gas in circles, unless that pays or a constraint asks for it."""

import networkx as nx
import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.optimization.circulation import remove_circulation
from gasgrid_pypsa.optimization.options import Solvers
from tests.networks import demand, gas_network, hours, random_mesh, solve, supply

RING = ["ab", "bc", "ca"]


def ring(**pipes):
    """70 MW go from a to b, on a ring of pipes that carry 1,000 MW either way."""
    n = gas_network(dict.fromkeys("abc", (30, 70)))
    gg.add_pipes(n, RING, list("abc"), list("bca"), weymouth=100.0, p_nom=1000.0, **pipes)
    supply(n, "a")
    demand(n, "b", 70.0, firm=True)
    return n


def circles(n):
    """Count the snapshots and scenarios in which the flows' directions close a cycle."""
    flows = n.links_t.p0.stack("scenario") if n.has_scenarios else n.links_t.p0
    ends = n.links[["bus0", "bus1"]].groupby(level=-1).first()
    graphs = (
        nx.DiGraph([tuple(ends.loc[name])[:: int(np.sign(q))] for name, q in row.items() if abs(q) > 1e-6])
        for _, row in flows.iterrows()
    )
    return sum(not nx.is_directed_acyclic_graph(graph) for graph in graphs)


def test_a_mesh_keeps_the_cost_and_prices_of_plain_pypsa_without_its_circles():
    n = random_mesh(3, 3)
    n.set_scenarios({"mild": 0.4, "cold": 0.6})
    plain = n.copy()
    plain.optimize(include_objective_constant=False)
    solve(n, method="transport")
    assert circles(plain) > 0 and circles(n) == 0
    assert n.objective == pytest.approx(plain.objective)
    assert n.buses_t.marginal_price.to_numpy() == pytest.approx(plain.buses_t.marginal_price.to_numpy())
    assert gg.check(n).table.ok[["bus balances", "flow limits", "Link outputs"]].all()


def by_the_hook(n):
    gg.prepare(n, method="transport")
    n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    assert circles(n) == 2
    gg.finalize(n)


@pytest.mark.parametrize(
    "driver",
    [by_the_hook, lambda n: gg.optimize_each(n, method="transport", linepack=False)],
    ids=["hook", "each"],
)
def test_parallel_pipes_are_no_bottleneck(driver):
    n = gas_network(dict.fromkeys("ab", (30, 70)), hours(2))
    n.snapshot_weightings["objective"] = 3.0
    gg.add_pipes(n, ["one", "two"], "a", "b", weymouth=100.0, p_nom=1000.0)
    supply(n, "a")
    demand(n, "b", [70.0, 20.0], firm=True)
    driver(n)
    assert n.links_t.p0.abs().sum(axis=1).tolist() == pytest.approx([70, 20])
    assert n.buses_t.marginal_price.b.tolist() == pytest.approx([10, 10])
    assert n.objective == pytest.approx(3 * 90 * 10) and not gg.results(n).link_limit.any()


def test_a_users_rows_and_variables_hold_on_a_circle_whose_costs_cancel():
    def own(n, snapshots):
        flow = n.model["Link-p"].sel(name="bc", drop=True)
        metered = n.model.add_variables(coords=[snapshots], lower=200.0, name="metered")
        n.model.add_constraints(metered - 2 * flow == 0, name="meter")

    n = solve(ring(marginal_cost=[1.0, 1.0, -2.0], p_min_pu=0.0), method="transport", extra_functionality=own)
    assert n.links_t.p0.iloc[0].tolist() == pytest.approx([170, 100, 100])
    for name, more in (("Link-p", 500), ("metered", 1000)):  # another optimum, as a solver may return it
        n.model[name].solution = n.model[name].solution + more
    assert remove_circulation(n, n.buses.index, Solvers())
    assert n.model["Link-p"].solution.data.ravel() == pytest.approx([170, 100, 100])
    assert n.model["metered"].solution.item() == pytest.approx(200)


def test_a_circle_that_pays_stays():
    n = solve(ring(marginal_cost=-1.0, p_min_pu=0.0), method="transport")
    assert n.links_t.p0.iloc[0].tolist() == pytest.approx([1000, 930, 930])
    assert n.objective == pytest.approx(700 - 2860)
