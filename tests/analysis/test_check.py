import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.networks import one_pipe, random_mesh, solve


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    n = random_mesh(1, 3)
    n.links.loc["p0", "boost_max"] = 1.1
    path = tmp_path_factory.mktemp("check") / "result.nc"
    gg.write(solve(n), path)
    return path


def test_a_saved_result_passes(saved):
    report = gg.check(gg.read(saved))
    assert report
    assert str(report).startswith("The physics holds.")


@pytest.mark.parametrize(
    ("table", "column", "name", "change", "rule"),
    [
        ("buses_t", "pressure", "n4", 0.05, "pipe law"),
        ("buses_t", "pressure", "n4", np.nan, "pipe law"),
        ("buses_t", "pressure", "n4", 50.0, "pressure limits"),
        ("buses_t", "pressure", "discharge", -30.0, "stations"),
        ("links_t", "boost", "p0", 10.0, "boost"),
        ("links_t", "linepack", "p1", 10.0, "stated linepack"),
        ("links_t", "p0", "p1", 1e6, "flow limits"),
        ("generators_t", "p", "well n0", 1.0, "bus balances"),
    ],
)
def test_each_rule_catches_its_breach(saved, table, column, name, change, rule):
    n = gg.read(saved)
    getattr(n, table)[column].loc[n.snapshots[1], name] += change
    report = gg.check(n)
    assert not report.table.ok[rule]
    assert str(n.snapshots[1]) in report.table["where"][rule]
    assert rule in str(report).splitlines()[0]


def test_linepack_comes_from_the_pressures_not_from_the_stores(saved):
    n = gg.read(saved)
    n.stores_t.p.iloc[:] = 0.0
    assert gg.check(n).ok
    n.links["linepack_per_bar"] *= 1.01
    assert not gg.check(n).table.ok["bus balances"]
    n.links.loc["p1", "linepack_max"] = 0.999 * n.links_t.linepack["p1"].max()
    assert not gg.check(n).table.ok["linepack limits"]


def test_an_unsolved_network_is_bad_input():
    with pytest.raises(gg.InputError, match="no result"):
        gg.check(one_pipe())


def test_figures_of_an_earlier_solve_are_not_passed_off(saved):
    n = gg.read(saved)
    n.optimize(include_objective_constant=False)
    assert not gg.check(n).ok
    with pytest.raises(gg.InputError, match="stale"):
        gg.summary(n)
