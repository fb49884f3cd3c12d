import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.networks import hours, one_pipe


def faults(n):
    with pytest.raises(gg.InputError) as caught:
        gg.validate(n)
    return caught.value.faults


@pytest.mark.parametrize(
    ("component", "name", "changes", "column", "expected"),
    [
        ("Link", "pipe", {"weymouth": np.nan}, "weymouth", "length (km) and diameter (mm)"),
        ("Link", "pipe", {"weymouth": "", "diameter": 500.0}, "weymouth", "length (km) and diameter (mm)"),
        ("Link", "pipe", {"weymouth": 0.0}, "weymouth", "above 0"),
        ("Link", "pipe", {"weymouth": np.inf}, "weymouth", "finite"),
        ("Link", "pipe", {"length": -3.0}, "length", "0 to 10000 km"),
        ("Link", "pipe", {"length": 80000.0}, "length", "another unit"),
        ("Link", "pipe", {"diameter": 0.9}, "diameter", "another unit"),
        ("Link", "pipe", {"diameter": "wide"}, "diameter", "a number"),
        ("Link", "pipe", {"gas_role": "pipeline"}, "gas_role", "one of pipe, compressor"),
        ("Link", "pipe", {"p_nom": np.nan}, "p_nom", "a number"),
        ("Link", "pipe", {"p_max_pu": np.nan}, "p_max_pu", "a number"),
        ("Link", "pipe", {"p_nom": np.inf, "committable": True}, "p_nom", "finite"),
        ("Link", "pipe", {"bus1": "c"}, "bus1", "name of a bus"),
        ("Link", "pipe", {"bus1": "a"}, "bus1", "another bus"),
        ("Link", "pipe", {"efficiency": 0.98}, "efficiency", "make gas"),
        ("Link", "pipe", {"marginal_cost": 1.0}, "marginal_cost", "use transport_cost"),
        ("Link", "pipe", {"transport_cost": -1.0}, "transport_cost", "at least 0"),
        ("Link", "pipe", {"ratio_max": 1.5}, "ratio_max", "only a compressor"),
        ("Link", "pipe", {"boost_max": 0.5}, "boost_max", "1 to 100"),
        ("Link", "pipe", {"linepack_min": 5.0}, "linepack_min", "no linepack_per_bar"),
        ("Link", "pipe", {"linepack_per_bar": 1.0, "linepack_max": 10.0}, "linepack_max", "the 40 MWh"),
        (
            "Link",
            "pipe",
            {"linepack_per_bar": 1.0, "linepack_initial": 51.0},
            "linepack_initial",
            "the 50 MWh",
        ),
        (
            "Link",
            "pipe",
            {"linepack_per_bar": 1, "linepack_min": 46, "linepack_max": 45},
            "linepack_min",
            "45",
        ),
        (
            "Link",
            "pipe",
            {"gas_role": "compressor", "weymouth": np.nan, "ratio_min": 2},
            "ratio_min",
            "ratio_max, 1",
        ),
        ("Bus", "b", {"pressure_min": 60.0}, "pressure_min", "at most pressure_max, 50"),
        ("Bus", "b", {"pressure_max": np.nan}, "pressure_max", "bar absolute"),
        ("Bus", "b", {"pressure_max": 7e6}, "pressure_max", "another unit"),
        ("Bus", "b", {"carrier": "metane"}, "carrier", "did you mean 'methane'"),
        ("Carrier", "gas", {"heating_value": 50.0}, "heating_value", "kWh/kg"),
        ("Carrier", "gas", {"temperature": 10.0}, "temperature", "another unit"),
        ("Load", "load b", {"rationing_price": -5.0}, "rationing_price", "at least 0"),
    ],
)
def test_one_fault_is_named_once(component, name, changes, column, expected):
    n = one_pipe()
    table = n.c[component].static
    for key, value in changes.items():
        table[key] = [value if row == name else table.get(key, {}).get(row, np.nan) for row in table.index]
    (fault,) = faults(n)
    assert (fault.component, fault.name, fault.column) == (component, name, column)
    assert expected in fault.expected


def test_all_faults_come_at_once_and_the_network_is_untouched():
    n = one_pipe(snapshots=hours(2), length=-1.0, diameter=0.9)
    n.buses.loc["b", "carrier"] = "H2"
    n.buses_t["pressure_min"] = pd.DataFrame({"b": [30.0, 55.0]}, n.snapshots)
    before = n.copy()
    with pytest.raises(gg.InputError) as caught:
        gg.optimize(n)
    assert str(caught.value).splitlines() == [
        "4 faults in the input:",
        "  Bus 'b': pressure_min (at snapshot 2030-01-14 01:00:00) is 55; expected at most pressure_max, 50",
        "  Link 'pipe': length is -1; expected 0 to 10000 km",
        "  Link 'pipe': diameter is 0.9; expected 5 to 5000 mm (is it in another unit?)",
        "  Link 'pipe': bus1 is 'b'; expected a bus of 'gas' like bus0, not of the gas 'H2'",
    ]
    assert n.equals(before)


def test_a_gap_in_a_capacity_series_is_no_licence():
    (fault,) = faults(one_pipe(snapshots=hours(2), p_max_pu=[1.0, np.nan], p_min_pu=0))
    assert (fault.name, fault.column) == ("pipe", "p_max_pu")


def test_a_pipe_and_its_bus_can_be_removed_after_preparing():
    n = one_pipe()
    n.add("Bus", "c", carrier="gas", pressure_min=1.0, pressure_max=50.0)
    gg.add_pipes(n, "spur", "b", "c", length=1, diameter=100)
    gg.prepare(n)
    n.remove("Link", "spur")
    n.remove("Bus", "c")
    gg.prepare(n)
    assert n.stores.empty


def test_two_way_compressor_must_not_make_electricity():
    n = one_pipe()
    n.add("Bus", "grid")
    gg.add_compressors(n, "station", "b", "a", 2, electricity=0.01, electricity_bus="grid", p_min_pu=-1)
    assert [fault.column for fault in faults(n)] == ["efficiency2"]


def test_taken_names_are_refused():
    n = one_pipe(linepack_per_bar=1.0)
    n.add("Store", "pipe linepack 0", bus="a")
    assert [(fault.name, fault.column) for fault in faults(n)] == [("pipe linepack 0", "name")]


def test_an_inactive_link_needs_no_data():
    n = one_pipe()
    n.add("Bus", "nowhere")
    n.add("Link", "someday", bus0="a", bus1="nowhere", gas_role="pipe", p_nom=1, active=False)
    gg.prepare(n)
    assert n.meta["gasgrid"]["format_version"] == 1


def test_a_newer_format_is_refused():
    n = one_pipe()
    n.meta["gasgrid"] = {"format_version": 2}
    with pytest.raises(gg.InputError, match="format version 2"):
        gg.validate(n)


@pytest.mark.parametrize(
    ("link", "warning"),
    [
        ({"p_nom": 1, "p_min_pu": -1, "efficiency": 0.9}, "reverse flow makes gas or money"),
        ({"p_nom": 1, "weymouth": 3.0}, "no gas_role"),
        ({"gas_role": "pipe", "weymouth": 3.0}, "p_nom 0"),
        ({"gas_role": "compressor", "p_nom": 1}, "no ratio_max"),
    ],
)
def test_doubtful_input_is_warned_of(link, warning, caplog):
    n = one_pipe()
    n.add("Link", "odd", bus0="b", bus1="a", **link)
    gg.prepare(n)
    assert warning in caplog.text
    assert "'odd'" in caplog.text
