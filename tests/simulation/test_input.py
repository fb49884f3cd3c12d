"""What `simulate` refuses or lists, and its command."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from gasgrid_pypsa.simulation import newton
from tests.simulation_grids import grid

PIPE = {"length": 1.0, "diameter": 200.0, "roughness": 0.1}


@pytest.fixture(scope="module")
def chain():
    return grid({"a": 10.0}, {"ab": ("a", "b", PIPE), "bc": ("b", "c", PIPE)}, {"c": 300.0}, pressure_min=6.0)


@pytest.mark.parametrize(
    ("table", "name", "values", "message"),
    [
        ("buses", "a", {"pressure_max": 11.0}, r"Bus 'c'.*fixed pressure.*300 MW of demand"),
        ("links", "ab", {"active": False}, r"1 fault.*\n.*Bus 'c'.*fixed pressure"),
        (
            "links",
            "bc",
            {"gas_role": "regulator", "bus0": "c", "bus1": "b", "p_min_pu": 0},
            "Bus 'c'.*opposed",
        ),
        ("loads", "c", {"p_set": 500.0}, r"Bus 'c'.*negative pressure.*\n.*Bus 'b'.*negative pressure"),
        ("loads", "c", {"p_set": np.inf}, "Load 'c': p_set is inf"),
        ("loads", "c", {"bus": "C"}, "Load 'c': bus is 'C'"),
        ("links", "ab", {"diameter": 0.2}, "Link 'ab': diameter is 0.2.*another unit"),
        ("links", "ab", {"diameter": np.nan}, "Link 'ab': weymouth is not given"),
        ("links", "ab", {"gas_role": "pipes"}, "did you mean 'pipe'"),
        ("links", "ab", {"efficiency": 0.9}, "would make gas"),
        ("links", "ab", {"ratio_set": 1.1, "outlet_pressure_set": 12.0}, "not both"),
        ("buses", "c", {"carrier": "AC"}, "Bus 'c': carrier is 'AC'"),
        ("buses", "c", {"carrier": "co2"}, "MW or t/h"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(chain, table, name, values, message):
    n = chain.copy()
    for column, value in values.items():
        getattr(n, table).loc[name, column] = value
    with pytest.raises(gg.InputError, match=message):
        gg.simulate(n)
    assert "pressure" not in n.buses_t and n.links_t.p0.empty and not n.meta


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"friction": "smooth"}, "colebrook"),
        ({"velocity_max": 0}, "velocity_max"),
        ({"replay": True}, "no result"),
    ],
)
def test_bad_options_are_refused(chain, options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.simulate(chain, **options)


def test_the_command_lists_violations_and_writes_the_result(chain, tmp_path, monkeypatch):
    source, output, table = (str(tmp_path / name) for name in ("grid.nc", "result.nc", "broken.csv"))
    gg.write(chain, source)
    with monkeypatch.context() as patch:
        patch.setattr(newton, "MOST_STEPS", 1)
        assert CliRunner().invoke(app, ["simulate", source, "-o", output]).exit_code == 3
    assert not (tmp_path / "result.nc").exists()
    done = CliRunner().invoke(
        app, ["simulate", source, "-o", output, "--violations", table, "--velocity-max", "45"]
    )
    assert done.exit_code == 0 and "pressure_min of Bus 'c'" in done.output
    rows = pd.read_csv(table)
    assert rows[["name", "limit"]].to_numpy().tolist() == [["c", "pressure_min"], ["bc", "velocity_max"]]
    assert rows.value[0] == pytest.approx(gg.read(output).buses_t.pressure.c.item())
