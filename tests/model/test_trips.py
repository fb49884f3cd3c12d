"""Plants that trip below their least inlet pressure. The data are illustrative."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.networks import hours, one_pipe


def with_plant(town):
    """At the plant's 40 bar the pipe carries 10·√(50² − 40²) = 300 MW, and at the town's 30 bar 400."""
    n = one_pipe(town, hours(len(town)))
    n.add("Bus", "grid", carrier="AC")
    n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=200, efficiency=0.5, inlet_pressure_min=40.0)
    n.add("Generator", "peaker", bus="grid", p_nom=100, marginal_cost=200)
    n.add("Load", "city", bus="grid", p_set=100)
    return n


def test_a_plant_takes_only_the_gas_that_leaves_it_its_pressure():
    n = with_plant([50, 220, 350])

    assert gg.optimize(n) == ("ok", "optimal")

    assert n.links_t.p0.ccgt.tolist() == pytest.approx([200, 80, 0], abs=0.01)
    assert n.generators_t.p["shed b"].max() < 0.01
    assert gg.check(n)
    assert gg.adequacy(n).gas.ccgt.tolist() == pytest.approx([200, 80, 0], abs=0.01)
    n.links.loc["ccgt", "inlet_pressure_min"] = 41.0
    assert gg.check(n).table.worst["plants' inlet pressure"] == pytest.approx(1, abs=1e-3)


def test_a_simulation_lists_a_plant_that_runs_below_it():
    n = with_plant([50, 220, 350])
    n.remove("Generator", "shed b")
    n.links_t.p_set["ccgt"] = [200, 130, 0]

    broken = gg.simulate(n).violations.query("limit == 'inlet_pressure_min'")

    assert broken.snapshot.tolist() == [n.snapshots[1]]
    assert broken.value.item() == pytest.approx((50**2 - 35**2) ** 0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"p_nom": np.inf}, "its capacity is inf"),
        ({"p_min_pu": -1.0}, "p_min_pu is -1"),
        ({"bus0": "grid", "bus1": "b"}, "its bus0 has no pressure limits"),
        ({"inlet_pressure_min": 4e6}, "another unit"),
    ],
)
def test_a_limit_that_cannot_be_honoured_is_refused(values, message):
    n = with_plant([50])
    n.links.loc["ccgt", list(values)] = list(values.values())
    with pytest.raises(gg.InputError, match=f"Link 'ccgt': .*{message}"):
        gg.validate(n)
