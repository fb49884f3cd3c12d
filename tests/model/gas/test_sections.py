"""A pipe with `stations`, against hand calculations."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.networks import empty_network, with_constant_z

W100 = 253.5  # MW/bar of 900 mm over 100 km, by hand


def line(count, ratio):
    """Free gas at either end in turn, and dear gas at the other."""
    n = with_constant_z(empty_network())
    n.set_snapshots(range(2))
    n.add("Bus", ["a", "b"], carrier="gas", pressure_min=40.0, pressure_max=80.0)
    price = pd.DataFrame(1 - np.eye(2), n.snapshots, ["a", "b"])
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=1e5, marginal_cost=price)
    n.add("Load", ["a", "b"], bus=["a", "b"], p_set=5e4)
    gg.add_pipes(n, "line", "a", "b", length=100.0 * count, diameter=900, stations=count, boost_max=ratio)
    return n


@pytest.fixture(scope="module")
def solved():
    n = line(3, 1.5)
    assert gg.optimize(n, linepack=False)[0] == "ok"
    return n


def test_each_section_falls_by_at_most_the_stations_ratio(solved):
    most = W100 * np.sqrt(80**2 - (80 / 1.5) ** 2)
    assert solved.links_t.p0["line"].tolist() == pytest.approx([most, -most], rel=1e-3)
    assert gg.check(solved).ok


def test_check_finds_a_station_beyond_its_ratio(solved):
    solved.links.loc["line", "boost_max"] = 1.4
    failed = gg.check(solved).table.query("~ok").index
    solved.links.loc["line", "boost_max"] = 1.5
    assert "boost" in failed


def test_one_station_lifts_the_gas_that_enters_or_leaves_at_bus0():
    n = line(1, 1.2)
    n.buses["pressure_min"], n.buses["pressure_max"] = [45.0, 60.0], [70.0, 60.0]
    assert gg.optimize(n, linepack=False)[0] == "ok"
    # The pipe's own end keeps the limits of bus0, whatever the ratio would allow.
    flows = W100 * np.sqrt([70**2 - 60**2, 60**2 - 45**2]) * [1, -1]
    assert n.links_t.p0["line"].tolist() == pytest.approx(flows, rel=1e-3)


def test_the_line_holds_the_gas_of_its_whole_length():
    pipe = gg.as_dataset(line(3, 1.5), "pipes").isel(name=0, snapshot=0)
    assert float(pipe.weymouth) == pytest.approx(W100, rel=1e-3)
    assert float(pipe.linepack_per_bar) == pytest.approx(np.pi / 4 * 0.81 * 300 * 11.04, rel=1e-3)


@pytest.mark.parametrize(("count", "ratio", "message"), [(1.5, 1.5, "a whole number"), (2, 1.0, "above 1")])
def test_stations_that_cannot_work_are_refused(count, ratio, message):
    with pytest.raises(gg.InputError, match=message):
        gg.validate(line(count, ratio))
