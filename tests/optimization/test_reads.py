"""A solve reads and validates its gas grid once, and works with that from then on."""

from collections import Counter

import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.components import validation
from gasgrid_pypsa.components.gas.grid import Grid
from tests.networks import demand, gas_network, hours, supply


def town(load=(100.0, 300.0)):
    """The pipe is given no `p_nom`, so each solve checks the one that was derived for it."""
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(2))
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0, linepack_per_bar=5.0)
    supply(n, "a")
    demand(n, "b", list(load), firm=True)
    return n


@pytest.fixture
def count(monkeypatch):
    """Call a function, and return how often it read and validated the grid."""
    calls = Counter()

    def counting(key, function):
        return lambda *arguments: calls.update([key]) or function(*arguments)

    monkeypatch.setattr(Grid, "read", counting("read", Grid.read))
    monkeypatch.setattr(validation, "link_faults", counting("validated", validation.link_faults))

    def run(function, *arguments, **keywords):
        calls.clear()
        function(*arguments, **keywords)
        return calls["read"], calls["validated"]

    return run


@pytest.mark.parametrize(("load", "status"), [((100.0, 300.0), "ok"), ((900.0, 900.0), "warning")])
@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_optimize(count, method, load, status):
    n = town(load)
    assert count(gg.optimize, n, method=method) == (1, 1)
    assert n.meta["gasgrid"]["status"] == status


def test_optimize_each(count):
    n = town((100.0, 900.0))
    assert count(gg.optimize_each, n) == (1, 1)
    assert len(n.meta["gasgrid"]["unsolved"]) == 1


def test_a_capacity_that_had_to_be_derived_anew_is_read_again(count):
    n = town((450.0, 450.0))
    n.buses.loc["a", "pressure_max"] = 78.0
    assert count(gg.optimize, n) == (2, 2)
    assert n.links.p_nom["pipe"] >= 10 * (78**2 - 30**2) ** 0.5
    assert n.links_t.p0["pipe"].mean() == pytest.approx(450)


def test_each_step_around_pypsas_solve_since_the_network_may_change_between_them(count):
    n = town()
    assert count(gg.prepare, n) == (1, 1)
    keywords = {"extra_functionality": gg.extra_functionality, "include_objective_constant": False}
    assert count(n.optimize, **keywords) == (1, 1)
    assert count(gg.finalize, n) == (1, 1)


def test_pypsa_eurs_solve_uses_the_grid_of_the_hook(count):
    n = town()
    n.optimize.create_model(include_objective_constant=False)
    assert count(gg.eur_hook, n) == (1, 1)
    assert count(n.optimize.solve_model) == (0, 0)
    assert n.meta["gasgrid"]["max_pressure_error"] >= 0
