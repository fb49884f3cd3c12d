"""The table of PyPSA's attributes: it is complete, and each refusal in it takes place."""

import inspect

import pandas as pd
import pypsa
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa import compat
from gasgrid_pypsa.components import support
from tests.networks import empty_network, hours, one_pipe, solve


def test_the_table_knows_every_input_of_pypsa():
    inputs = {key for c in empty_network().c.values() for key in compat.input_attributes(c)}
    assert len(inputs) > 100
    assert [key for key in inputs if support.entry_of(key) is None] == []


def test_the_table_knows_every_argument_of_optimize():
    known = " ".join(support.ARGUMENTS).split()
    calls = (empty_network().optimize.__call__, empty_network().optimize.create_model)
    named = {key for call in calls for key in inspect.signature(call).parameters} - {"kwargs"}
    assert sorted(named) == sorted(known)


def test_an_attribute_of_a_newer_pypsa_is_refused_unless_at_its_default(monkeypatch):
    known = support.entry_of
    monkeypatch.setattr(support, "entry_of", lambda key: None if key == "ramp_limit_up" else known(key))
    n = one_pipe()
    n.generators["owner"] = "ours"
    solve(n)
    n.generators.loc["well a", "ramp_limit_up"] = 0.5
    with pytest.raises(gg.InputError, match=r"well a.*ramp_limit_up.*does not know"):
        gg.optimize(n)


def system():
    n = one_pipe(100.0, hours(4))
    n.add("Bus", "grid")
    n.add("Link", "plant", bus0="b", bus1="grid", p_nom=100, efficiency=0.5)
    n.add("Load", "power", bus="grid", p_set=10.0, rationing_price=500.0)
    n.add("Store", "cavern", bus="b", e_nom=10)
    return n


CHANGES = {
    "Investment": ("Generator", "well a", {"p_nom_extendable": True, "capital_cost": 1.0}),
    "Maintenance": ("Generator", "well a", {"maintainable": True, "maintenance_duration": 1}),
    "Delay": ("Link", "plant", {"delay": 1}),
    "Cycles of storage": ("Store", "cavern", {"e_cyclic": True}),
    "Least energy": ("Generator", "well a", {"e_sum_min": 5.0}),
    "Greatest energy": ("Generator", "well a", {"e_sum_max": 500.0}),
}
DRIVERS = {
    "rolling": lambda n: gg.optimize_with_rolling_horizon(n, horizon=2),
    "adequacy": gg.adequacy,
    "each": gg.optimize_each,
    "security": lambda n: gg.outage(n, "well a"),
}


@pytest.mark.parametrize(
    ("topic", "driver"),
    [
        (entry.topic, driver)
        for entry in support.ATTRIBUTES
        for driver in DRIVERS
        if entry.topic in CHANGES and getattr(entry, driver) in (support.REFUSED, support.TYING)
    ],
)
def test_a_driver_refuses_what_the_table_says(topic, driver):
    n, (component, name, values) = system(), CHANGES[topic]
    if component != "Store":
        n.remove("Store", "cavern")
    for column, value in values.items():
        n.c[component].static.loc[name, column] = value
    with pytest.raises(gg.InputError, match="snapshot" if driver == "each" else next(iter(values))):
        DRIVERS[driver](n)
    assert not n.is_solved


@pytest.mark.parametrize(
    "given",
    [
        {"delay": 1},
        {"efficiency": {-1: 0.9, 0: 0.9, 1: 0.9}},
        {"marginal_cost": {-1: 1.0, 0: 1.0, 1: 2.0}},
    ],
    ids=lambda given: next(iter(given)),
)
def test_a_two_way_pipe_refuses_what_would_make_gas_or_money(given):
    n = one_pipe(snapshots=hours(2))
    n.add("Link", "back", bus0="b", bus1="a", gas_role="pipe", weymouth=10, p_nom=100, p_min_pu=-1, **given)
    with pytest.raises(gg.InputError, match=f"back.*{next(iter(given))}"):
        gg.optimize(n)


def test_a_helper_warns_of_a_keyword_that_nothing_reads(caplog):
    n = one_pipe(roughnes_class="old", ramp_limit_up=1.0)
    assert [record.args[0] for record in caplog.records if "reads" in record.msg] == ["roughnes_class"]
    assert n.links.roughnes_class["pipe"] == "old"


@pytest.mark.parametrize("study", [gg.optimize, gg.simulate])
@pytest.mark.parametrize(
    ("weight", "linepack", "warns"), [(1.0, True, True), (1 / 12, True, False), (1.0, False, False)]
)
def test_minutes_that_weigh_as_hours_are_warned_of(caplog, study, weight, linepack, warns):
    n = one_pipe(100.0, pd.date_range("2030-01-14", periods=3, freq="5min"), firm=True, linepack_per_bar=2)
    n.snapshot_weightings["stores"] = weight
    study(n, linepack=linepack)
    assert ("weighs 1 h, but the next snapshot is 0.08333 h later" in caplog.text) == warns


def test_pypsa_itself_is_not_changed():
    solve(one_pipe())
    assert "gas_role" not in pypsa.components.types.get("Link").defaults.index


@pytest.mark.parametrize(("slip", "meant"), [("fule", "fuel"), ("electricty", "electricity")])
def test_a_slip_in_a_keyword_of_add_compressors_is_refused(slip, meant):
    n = one_pipe()
    with pytest.raises(gg.InputError, match=f"{slip}.*{meant}"):
        gg.add_compressors(n, "station", "a", "b", 1.5, **{slip: 0.02})
