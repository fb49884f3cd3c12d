"""pandapipes' JSON. The files are written here, and are illustrative unless they cite STANET."""

import json
import math
import random
import sys

import pytest
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app

ATMOSPHERE = 1.01325
MW = 3.6 * 13.24  # in 1 kg/s of the built-in gas


def wrapped(kind, content, module="pandapipes.properties.fluids"):
    return {"_module": module, "_class": kind, "_object": json.dumps(content)}


def constant(value):
    return wrapped("FluidPropertyConstant", {"value": value})


def fluid(name="own", kind="gas", **properties):
    given = {"density": constant(0.84), "viscosity": constant(1.193e-5), "compressibility": constant(1)}
    return wrapped("Fluid", {"name": name, "fluid_type": kind, "all_properties": given | properties})


LINEAR_Z = wrapped("FluidPropertyLinear", {"slope": -0.0022, "offset": 1})


def text_of(gas=None, **tables):
    net = {"fluid": gas or fluid(), "name": "net"}
    for kind, rows in tables.items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        data = [[row.get(column) for column in columns] for row in rows]
        frame = {"columns": columns, "index": list(range(len(rows))), "data": data}
        net[kind] = wrapped("DataFrame", frame, "pandas.core.frame")
    return json.dumps({"_module": "pandapipes.pandapipes_net", "_class": "pandapipesNet", "_object": net})


def junctions(names, kelvin=283.15, **heights):
    return [{"name": x, "pn_bar": 1, "tfluid_k": kelvin, "height_m": heights.get(x, 0)} for x in names]


def between(start, end, **more):
    return {"from_junction": start, "to_junction": end, "in_service": True} | more


def pipe(start, end, km=1.0, mm=100.0, k=0.1, zeta=0, **more):
    sizes = {"length_km": km, "inner_diameter_mm": mm, "k_mm": k, "loss_coefficient": zeta, "sections": 1}
    return between(start, end) | sizes | more


def sink(at, flow, **more):
    return {"junction": at, "mdot_kg_per_s": flow, "scaling": 1, "in_service": True} | more


def grid(at, bar, kelvin=283.15, **more):
    return {"junction": at, "p_bar": bar, "t_k": kelvin, "type": "pt", "in_service": True} | more


def control(start, end, bar, **more):
    return between(start, end, controlled_junction=end, controlled_p_bar=bar, control_active=True) | more


LINE = {"junction": junctions("ab"), "pipe": [pipe(0, 1)], "ext_grid": [grid(0, 5)], "sink": [sink(1, 0.1)]}


@pytest.fixture
def read(tmp_path):
    def read(gas=None, **tables):
        (tmp_path / "net.json").write_text(text_of(gas, **LINE | tables), encoding="utf-8")
        return gg.read(tmp_path / "net.json")

    return read


def simulated(n):
    assert gg.simulate(n).ok
    return n.buses_t.pressure.iloc[0]


def said(n):
    return "\n".join(n.meta["gasgrid"]["assumptions"])


def test_stanet_at_high_pressure_and_with_loss_coefficients(read):
    """The sizes and STANET's pressures are those of pipe_1_PC and H_net_PC in pandapipes 0.14's tests."""
    n = read(
        junction=junctions("ab", 278.15),
        pipe=[pipe(0, 1, 8.95, 89, 0.2, sections=4)],
        ext_grid=[grid(0, 100, 278.15)],
        sink=[sink(1, 8000 * 0.84 / 3600)],
    )
    assert n.links.segments.tolist() == [4]
    assert simulated(n)["b"] - ATMOSPHERE == pytest.approx(85.6466, abs=1e-3)
    ends = [(0, 1, 0.5), (1, 2, 0.5), (3, 4, 0.25), (4, 5, 0.5), (1, 4, 0.5)]
    n = read(
        fluid(compressibility=LINEAR_Z),
        junction=junctions("abcdef"),
        pipe=[pipe(*each, 40, 0.1, 2000) for each in ends],
        ext_grid=[grid(0, 10), grid(3, 10)],
        sink=[sink(at, 100 * 0.84 / 3600) for at in (2, 5)],
    )
    stanet = [10, 9.5609, 9.0842, 10, 9.5611, 9.0844]
    assert (simulated(n)[list("abcdef")] - ATMOSPHERE).tolist() == pytest.approx(stanet, abs=2e-3)


def test_gauge_pressure_rises_with_height_in_a_gas_lighter_than_air(read):
    n = read(junction=junctions("ab", a=500, b=600), ext_grid=[grid(0, 0.05)], sink=[])
    pressure = simulated(n)
    # The standard atmosphere has 954.61 hPa at 500 m, and 943.22 at 600 m.
    assert pressure["a"] == pytest.approx(1.00461, abs=2e-5)
    density = 0.84 * pressure["a"] / ATMOSPHERE * 273.15 / 283.15
    assert pressure["b"] == pytest.approx(pressure["a"] - density * 9.81 * 100 / 1e5, abs=5e-5)
    assert n.buses.pressure_min["b"] == pytest.approx(0.94322, abs=2e-5)


def test_stations_hold_their_set_points_in_a_simulation_and_an_optimisation(read):
    n = read(
        junction=junctions("abcde"),
        pipe=[],
        compressor=[between(0, 1, pressure_ratio=1.5, name="lift")],
        press_control=[
            control(1, 2, 0.5, name="gate"),
            control(2, 3, 0.1, control_active=False, name="open"),
        ],
        flow_control=[between(1, 4, controlled_mdot_kg_per_s=0.3, control_active=True, name="export")],
        ext_grid=[grid(0, 9, name="in"), grid(4, 20, name="out"), grid(3, 7, in_service=False)],
        sink=[sink(3, 0.4, scaling=0.5), sink(3, 9, in_service=False)],
        source=[sink(2, 0.05, name="biogas")],
        mass_storage=[sink(1, 0.1)],
    )
    solved = n.copy()
    assert gg.optimize(solved)[0] == "ok"
    gg.simulate(n)
    for each in (n, solved):
        expected = [10.01325, 15.019875, 1.51325, 1.51325, 21.01325]
        assert each.buses_t.pressure.iloc[0][list("abcde")].tolist() == pytest.approx(expected, abs=1e-4)
        flows = each.generators_t.p.iloc[0][["in", "out", "biogas"]] / MW
        assert flows.tolist() == pytest.approx([0.55, -0.3, 0.05], abs=1e-5)


def test_a_valve_loses_pressure_by_its_coefficient_in_old_and_new_files(read):
    old = [between(0, 1, diameter_m=0.05, opened=True, loss_coefficient=8)]
    new = [{"junction": 0, "element": 1, "et": "ju", "inner_diameter_mm": 50, "loss_coefficient": 8}]
    n, other = read(pipe=[], valve=old), read(pipe=[], valve=new)
    assert n.links.equals(other.links)
    density = 0.84 * 6.01325 / ATMOSPHERE * 273.15 / 283.15
    drop = 8 * (0.1 / (math.pi * 0.025**2)) ** 2 / (2 * density) / 1e5
    assert 6.01325 - simulated(n)["b"] == pytest.approx(drop, rel=3e-3)


def test_what_no_ext_grid_reaches_is_inactive_and_named(read):
    n = read(
        junction=junctions("abcd"),
        pipe=[pipe(0, 1), pipe(1, 2, name="spur"), pipe(1, 3, in_service=False)],
        valve=[{"junction": 1, "element": 1, "et": "pi", "inner_diameter_mm": 100, "opened": False}],
        sink=[sink(1, 0.1, name="town"), sink(2, 0.1, name="farm"), sink(3, 0.1, name="mill")],
    )
    assert n.links.loc["spur", ["bus0", "bus1"]].tolist() == ["spur at b", "c"]
    assert "inactive, as in pandapipes (2): 'farm', 'mill'" in said(n)
    gg.simulate(n)
    assert n.buses_t.supply["a"].item() == pytest.approx(0.1 * MW)


def test_names_and_further_columns_are_kept(read):
    n = read(
        junction=junctions(["a", "a", None]),
        pipe=[pipe(0, 1, owner="Nord", text_k=280, efficiency=0.9), pipe(1, 2, km=0)],
        junction_geodata=[{"x": 7.5, "y": 51.0}],
    )
    assert n.buses.index.tolist() == ["a (junction 0)", "a (junction 1)", "junction 2"]
    assert n.buses.x.tolist() == [7.5, 0, 0]
    assert n.links.gas_role.tolist() == ["pipe", "short_pipe"]
    assert n.links.owner.tolist() == ["Nord", ""]
    assert n.links.loc["pipe 0", ["efficiency", "own_efficiency", "pandapipes_index"]].tolist() == [1, 0.9, 0]
    assert "isothermal flow: 'pipe.text_k'" in said(n)


def test_the_fluid_gives_the_carrier(read):
    def table(x, y):
        arrays = {"x": x, "y": [{"_class": "float64", "_object": value} for value in y]}
        return wrapped(
            "FluidPropertyInterExtra", {k: {"_class": "array", "_object": v} for k, v in arrays.items()}
        )

    density, viscosity = table([263.15, 283.15], [0.76, 0.70]), table([263.15, 273.15], [1e-5, 1.1e-5])
    n = read(fluid("hgas", density=density, viscosity=viscosity, compressibility=LINEAR_Z))
    gas = n.carriers.loc["gas"]
    assert gas[["molar_mass", "viscosity"]].tolist() == pytest.approx([0.73 * 22.41397, 1.2e-5])
    assert "compressibility" not in gas
    assert n.loads.p_set.item() == pytest.approx(0.36 * 13.20179)
    n = read(fluid("hydrogen", density=constant(0.0899), lhv=constant(33.0)))
    assert (n.buses.carrier["a"], n.loads.p_set.item()) == ("H2", pytest.approx(0.36 * 33))
    n = read(fluid("air", density=constant(1.293), compressibility=LINEAR_Z))
    assert n.loads.p_set.item() == pytest.approx(0.36)
    assert n.carriers.compressibility["air"] == pytest.approx(1 - 0.0022 * 6.01325)
    assert "flows are in t/h" in said(n)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gas": fluid("water", "liquid")}, "fluid 'water': fluid_type is 'liquid'"),
        ({"gas": fluid(density=wrapped("Mine", {}))}, "density is 'Mine'"),
        ({"pump": [between(0, 1, name="P")]}, "pump 0 'P': expected a compressor"),
        ({"heat_exchanger": [between(0, 1)]}, "heat_exchanger 0: expected no heat_exchanger"),
        ({"pipe": [pipe(0, 7)]}, "pipe 0: to_junction is 7; expected the index of a junction"),
        ({"pipe": [pipe(0, 1, km=None)]}, "pipe 0: length_km is not given"),
        ({"pipe": [pipe(0, 1, mm=0.1)]}, "pipe 0: diameter is 0.1; expected 5 to 5000 mm"),
        ({"press_control": [control(0, 1, 1, controlled_junction=0)]}, "controlled_junction is 0"),
        ({"press_control": [control(1, 0, 1)]}, "junction 0 'a': .*but not both"),
        ({"ext_grid": [grid(0, 5, type="t")]}, "an ext_grid in service that sets a pressure"),
    ],
)
def test_refusals_name_the_element(read, changes, message):
    with pytest.raises(gg.InputError, match=f"net.json.*{message}"):
        read(**changes)


def test_the_command_reads_it_and_imports_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "named_in_the_file.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    controller = [{"object": wrapped("Control", {}, "named_in_the_file")}]
    text = text_of(**LINE, controller=controller).replace("pandas.core.frame", "named_in_the_file")
    (tmp_path / "net.json").write_text(text)
    done = CliRunner().invoke(app, ["convert", str(tmp_path / "net.json"), "-o", str(tmp_path / "net.nc")])
    assert done.exit_code == 0
    assert "controllers that are not run: 'controller'" in said(gg.read(tmp_path / "net.nc"))
    assert not {"named_in_the_file", "pandapipes"} & sys.modules.keys()


def test_a_damaged_file_gives_a_network_or_a_refusal(tmp_path, damage):
    rng, refused = random.Random(1), 0
    for _ in range(40):
        (tmp_path / "net.json").write_bytes(damage(rng, text_of(**LINE).encode()))
        try:
            gg.read(tmp_path / "net.json")
        except gg.InputError:
            refused += 1
    assert refused > 20
