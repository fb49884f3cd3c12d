"""The error of the pipe law as people are told it, which stays within the grid's pressures."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.summary import describe
from gasgrid_pypsa.physics.pipes import pressure_error, pressure_mismatch
from tests.networks import demand, gas_network, solve, supply


def test_it_is_zero_with_the_error_and_never_above_it():
    u, p0, p1 = np.random.default_rng(0).uniform([-60, 0, 0], [60, 66, 66], (1000, 3)).T
    assert (pressure_mismatch(u, p0, p1) <= pressure_error(u, p0, p1) + 1e-12).all()
    assert pressure_mismatch(np.array([40.0, -40]), np.array([50.0, 30]), np.array([30.0, 50])).max() == 0
    assert pressure_mismatch(-40.0, 30.0, 20.0) == 30


def test_a_relaxation_near_zero_pressure(caplog):
    """300 MW need √(0.3² + 30²) bar at `a`, which has 0.5. The stored error is 1,125 bar."""

    def low(n, snapshots):
        for bus, bar in (("a", 0.5), ("b", 0.3)):
            n.model.add_constraints(n.model["Bus-pressure"].sel(name=bus) == bar, name=bus)
        for name in [name for name in n.model.constraints if name.startswith("Pipe-")]:
            n.model.remove_constraints(name)

    n = gas_network(dict.fromkeys("ab", (0, 66)))
    gg.add_pipes(n, "pipe", "b", "a", weymouth=10.0, p_nom=500.0)
    supply(n, "a")
    demand(n, "b", 300.0, firm=True)
    solve(n, method="taylor", extra_functionality=low)
    needed, stored = np.hypot(0.3, 30) - 0.5, (30**2 - 0.5**2 + 0.3**2) / 0.8
    assert n.links_t.pressure_error["pipe"].item() == pytest.approx(stored)
    assert "up to 29.5 bar" in caplog.text and "pipe 'pipe'" in caplog.text
    assert "is 30 bar" in describe(n) and "is 29.5 bar" in repr(gg.check(n))
    assert n.meta["gasgrid"]["max_pressure_mismatch"] == pytest.approx(needed)
    del n.links_t["pressure_mismatch"]  # as in a network that was stored before it had the column
    data = gg.results(n)
    assert [data.max_pressure_mismatch, data.pressure_mismatch.item()] == pytest.approx([needed] * 2)
    figures = gg.summary(n)[["max_pressure_mismatch", "max_pressure_error"]]
    assert figures.tolist() == pytest.approx([needed, stored])
