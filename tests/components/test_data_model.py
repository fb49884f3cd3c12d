import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from tests.networks import gas_network, hours

LIMITS = dict.fromkeys("abc", (30, 70))


def test_given_coefficients_win_over_geometry():
    n = gas_network(LIMITS)
    n.carriers.loc["gas", ["molar_mass", "heating_value", "compressibility"]] = 16.043, 13.9, 1.0
    geometry = {"length": 100, "diameter": 1000}
    gg.add_pipes(n, "derived", "a", "b", friction=0.01, roughness=5.0, **geometry)
    gg.add_pipes(n, "rough", "a", "b", roughness=1.0, **geometry)
    gg.add_pipes(n, "given", "a", "b", weymouth=5.0, linepack_per_bar=7.0, **geometry)
    gg.add_pipes(n, "bare", "a", "b", weymouth=5.0)
    pipes = gg.as_dataset(n, "pipes").isel(snapshot=0)
    assert pipes.weymouth.data == pytest.approx([324.43, 324.43 * np.sqrt(0.01 / 0.019623), 5, 5], rel=1e-4)
    assert pipes.linepack_per_bar.data == pytest.approx([743.95, 743.95, 7, 0], rel=1e-4)
    assert pipes.weymouth.units == "MW/bar"


@pytest.mark.parametrize(
    ("carrier", "ratio"),
    [
        ("H2", 33.33 / 13.9 * np.sqrt(2.016 / 1.03 / (16.043 / 0.9))),
        ("co2 stored", np.sqrt(44.01 / 0.87 / (16.043 / 0.9)) / 13.9),
    ],
)
def test_built_in_gases_beside_methane(carrier, ratio):
    n = pypsa.Network()
    n.add(
        "Bus",
        list("abcd"),
        carrier=["CH4", "methane", carrier, carrier],
        pressure_min=10.0,
        pressure_max=30.0,
    )
    n.add(
        "Carrier", ["CH4", "methane", carrier], compressibility=[0.9, 0.9, 1.03 if carrier == "H2" else 0.87]
    )
    gg.add_pipes(n, ["methane", "other"], ["a", "c"], ["b", "d"], length=10, diameter=500)
    gg.validate(n)
    methane, other = gg.as_dataset(n, "pipes").weymouth.isel(snapshot=0).data
    assert other / methane == pytest.approx(ratio)


def test_series_of_two_calls_are_both_kept():
    n = gas_network(LIMITS, pd.MultiIndex.from_product([[2030, 2040], hours(1)]))
    gg.add_pipes(n, "first", "a", "b", weymouth=[1.0, 2.0])
    gg.add_pipes(
        n, ["second", "third"], "b", "c", weymouth=np.array([[3.0, 5.0], [4.0, 6.0]]), build_year=[0, 2040]
    )
    pipes = gg.as_dataset(n, "pipes")
    assert pipes.weymouth.sel(period=2040).data.tolist() == [[2, 4, 6]]
    assert pipes.exists.sel(period=2030).data.tolist() == [[True, True, False]]


def test_default_capacity_follows_the_pressure_limits_until_it_is_set():
    n = gas_network(dict.fromkeys("ab", (30, 50)))
    gg.add_pipes(n, ["free", "set"], "a", "b", weymouth=10, p_nom_extendable=False)
    assert n.links.p_nom.tolist() == [400, 400]
    n.links.loc["set", "p_nom"] = 100.0
    n.buses["pressure_min"] = 0.0
    gg.prepare(n)
    assert n.links.p_nom.tolist() == [500, 100]


def test_helpers_refuse_slips():
    n = gas_network(LIMITS)
    gg.add_pipes(n, "pipe", "a", "b", weymouth=1)
    n.add("Load", "town", bus="a", customer_class="homes")
    with pytest.raises(gg.InputError, match="did you mean 'diameter'"):
        gg.add_pipes(n, "other", "a", "b", length=1, diamter=500)
    with pytest.raises(gg.InputError, match="no other Link has"):
        gg.add_pipes(n, "pipe", "a", "c", weymouth=1)
    with pytest.raises(gg.InputError, match="both `electricity`"):
        gg.add_compressors(n, "station", "a", "b", 1.5, electricity=0.01)
    with pytest.raises(gg.InputError, match="did you mean 'homes'"):
        gg.add_rationing(n, {"home": 100})
    assert list(n.links.index) == ["pipe"]


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_round_trip(tmp_path, suffix):
    n = gas_network(LIMITS, hours(2))
    n.buses.loc["b", "elevation"] = 120.0
    n.buses_t["pressure_min"] = pd.DataFrame({"c": [35.0, 40.0]}, n.snapshots)
    n.carriers.loc["gas", "temperature"] = 290.0
    gg.add_pipes(
        n, ["1", "2"], "a", "b", length=[5, 7], diameter=600, boost_max=[1.2, np.nan], pipe=["x", ""]
    )
    gg.add_pipes(n, "3", "b", "c", weymouth=[5.0, 6.0], linepack_per_bar=2.0, linepack_initial=90.0)
    gg.add_compressors(n, "4", "b", "c", 1.4, fuel=0.01)
    n.add("Link", "plain", bus0="a", bus1="c")
    path = tmp_path / f"n.{suffix}"
    (n.export_to_netcdf if suffix == "nc" else n.export_to_csv_folder)(path)
    again = gg.read(path)
    gg.validate(again)
    for part in ("buses", "pipes", "stations"):
        xr.testing.assert_allclose(gg.as_dataset(again, part), gg.as_dataset(n, part))
