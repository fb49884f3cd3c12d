import math
import random

import pytest
from pytest import approx

import gasgrid_pypsa as gg
from gasgrid_pypsa.components.horizon import Horizon
from tests.io.samples import (
    EVERY_ELEMENT,
    GAS,
    LINE,
    NOMINATION,
    bound,
    link,
    net,
    node,
    pipe,
    scn,
    swap_number,
)

MW = 10.0  # in 1000 m³/h of 36 MJ/m³


@pytest.fixture
def read(tmp_path):
    def read(network, *nominations):
        files = {"grid.net": network} | {f"day{i}.scn": text for i, text in enumerate(nominations, 1)}
        for name, text in files.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return gg.read([tmp_path / name for name in files])

    return read


def said(n):
    return "\n".join(n.meta["gasgrid"]["assumptions"])


def test_every_element_is_read(read, caplog):
    n = read(EVERY_ELEMENT, NOMINATION)
    assert len(caplog.records) == 1
    assert "Compressor stations (1)" in said(n) and "characteristic diagrams" in caplog.text
    links = n.links
    assert links.gas_role.tolist() == [
        "compressor",
        "pipe",
        "short_pipe",
        "resistor",
        "resistor",
        "valve",
        "regulator",
    ]
    assert links.loc["booster", ["ratio_max", "bypass", "closable"]].tolist() == [60 / 40, True, True]
    station = ["pressure_drop_min", "pressure_drop_max", "inlet_pressure_min", "p_min_pu", "bypass"]
    assert links.loc["station", station].tolist() == approx([1.75, 30.75, 31.01325, 0, False])
    assert links.pressure_drop_max["gate"] == 20
    assert n.buses.pressure_max[["a", "b", "c"]].tolist() == [65, 65, 70]
    assert links.loc["filter", ["drag_factor", "diameter"]].tolist() == [40, 400]
    assert links.pressure_loss["meter"] == approx(0.5)


def test_every_element_solves_as_by_hand(read):
    n = read(EVERY_ELEMENT, NOMINATION)
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    p, flow = n.buses_t.pressure.iloc[0] * 1e5, 200 / 3.6 * 0.8
    sound2 = n.carriers.compressibility["gas"] * 8.314462618 * 283.15 / 0.018
    friction = (2 * math.log10(500 / 0.05) + 1.138) ** -2
    assert p.a**2 - p.b**2 == approx(friction * 50e3 / 0.5 * sound2 * (flow / (math.pi / 16)) ** 2, rel=1e-3)
    density = (p.c + p.d) / 2 / sound2
    assert p.c - p.d == approx(8 * 40 * flow**2 / (math.pi**2 * 0.4**4 * density), rel=1e-3)
    assert p.d - p.e == approx(50000, rel=1e-4)
    assert "characteristic diagrams" in said(n)


def test_other_units_give_the_same_network(read):
    other = (
        LINE.replace('"km"', '"meter"')
        .replace('"50"', '"5e4"')
        .replace('value="500" unit="mm"', 'value="50" unit="cm"')
        .replace('pressureMin unit="bar" value="30"', 'pressureMin unit="barg" value="28.98675"')
        .replace('unit="bar" value="70"', 'unit="Pa" value="7000000"')
        .replace('unit="Celsius" value="10"', 'unit="Fahrenheit" value="50"')
    )
    one = read(LINE, scn(well=180, town=180))
    two = read(other, scn(well=bound("flow", 50, unit="m_cube_per_s"), town=bound("power", 1.8e6, unit="kW")))
    for table in ("buses", "links", "loads", "generators", "carriers"):
        numbers = [getattr(n, table).select_dtypes("number").to_numpy(float) for n in (one, two)]
        assert numbers[0] == approx(numbers[1], nan_ok=True)
    assert one.loads.p_set["town"] == approx(180 * MW)


def test_nominations_are_steady_states_with_their_own_bounds(read, tmp_path):
    ranged = bound("flow", 100, "lower") + bound("flow", 2000, "upper")
    high = bound("flow", 150) + bound("pressure", 49, "lower", "barg") + bound("pressure", 90, "upper", "bar")
    gg.write(read(LINE, scn(well=100, town=100), scn(well=ranged, town=high), scn()), tmp_path / "n.nc")
    n = gg.read(tmp_path / "n.nc")
    assert n.snapshots.tolist() == ["day1", "day2", "day3"]
    assert n.loads_t.p_set.town.tolist() == approx([1000, 1500, 0])
    limits = [
        (n.generators_t[key].well * n.generators.p_nom.well).tolist() for key in ("p_min_pu", "p_max_pu")
    ]
    assert limits == [approx([1000, 1000, 0]), approx([1000, 10000, 0])]
    assert n.buses_t.pressure_min.town.tolist() == approx([30, 50.01325, 30])
    assert n.buses.pressure_max["town"] == 70
    assert "does not list (2)" in said(n)
    assert Horizon.of(n, n.snapshots, "auto").steady.all()
    assert not Horizon.of(n, n.snapshots, "period").steady.any()
    n.set_snapshots(range(3))
    assert not Horizon.of(n, n.snapshots, "auto").steady.any()


def test_only_rounding_is_balanced(read):
    n = read(LINE, scn(well=100.05, town=100), scn(well=99.95, town=100), scn(well=101, town=100))
    assert n.generators_t.p_set.well.tolist() == approx([1000, 1000, 1010], rel=1e-12)
    assert "at most 0.05 %, to meet their exits (2): 'day1', 'day2'" in said(n)
    assert "no solution as they stand (1): 'day3'" in said(n)


def test_gases_mix_by_their_flows_and_heights_count(read):
    rich = GAS.replace('"36"', '"40"').replace('"18"', '"20"')
    nodes = [node("source", "well"), node("source", "well2", gas=rich), node("sink", "town", height=300)]
    n = read(
        net(nodes, [pipe("a", "well", "town"), pipe("b", "well2", "town")]), scn(well=30, well2=10, town=40)
    )
    gas = n.carriers.loc["gas"]
    assert (gas.molar_mass, gas.heating_value) == approx((18.5, 37 / 0.8 / 3.6))
    pr, tr = 50 / 46, 283.15 / 190
    assert gas.compressibility == approx(
        1 - 3.52 * pr / 10 ** (0.9813 * tr) + 0.274 * pr**2 / 10 ** (0.8157 * tr), rel=1e-3
    )
    assert n.generators.p_set.sum() == approx(n.loads.p_set.sum())
    assert n.buses.elevation["town"] == 300
    assert "up to 8.1% in calorific value" in said(n)


def test_a_preset_pressure_caps_the_outlet(read):
    valve = link("controlValve", "gate", "well", "town", pressureSet=(40, "barg"), pressureOutMax=60)
    n = read(net([node("source", "well"), node("sink", "town")], [valve]))
    assert n.links.outlet_pressure_max["gate"] == 41.01325
    assert "with a pressureSet (1)" in said(n)


def test_without_a_nomination_the_flows_are_free(read):
    n = read(LINE)
    assert (n.generators.p_nom * n.generators.p_min_pu).to_dict() == approx({"well": 0, "town": -1000 * MW})
    assert "no nomination" in said(n)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252", "ISO-8859-15"])
def test_any_encoding_keeps_the_names(read, encoding):
    text = EVERY_ELEMENT.replace("UTF-8", encoding) if "ISO" in encoding else "\n" + EVERY_ELEMENT
    assert "Liège" in read(text.replace("\n", "\r\n").encode(encoding), NOMINATION).loads.index


LAUGHS = '<!DOCTYPE network [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>\n<network '


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('to="town"', 'to="towns"', "grid.net, line 15, pipe 'main': end is 'towns'.*did you mean 'town'"),
        ('to="town"', 'to="well"', "another node than its start"),
        ('sink id="town"', 'sink id="well"', "line 12, sink 'well': id .*no earlier element"),
        ('"km"', '"furlong"', "line 16, pipe 'main': the unit of length is 'furlong'"),
        (' unit="km"', "", "unit of length is not given"),
        ('"0.05"', '"0,05"', "roughness is '0,05'; expected a number"),
        ('"500"', '"0.5"', "diameter is 0.5; expected 5 to 5000 mm"),
        ('"50"', '"0"', "length is 0"),
        ("<roughness", "<roughnes", "did you mean 'roughness'"),
        ("pipe", "tube", "expected one of pipe"),
        ('"30"', '"80"', "pressure_min is 80; expected at most"),
        ("</framework:connections></network>", "", "grid.net, line .*cut off"),
        ("<network ", LAUGHS, "line 2: expected no DOCTYPE"),
        ("<framework:nodes>", "<a>" * 50, "nested at most 20"),
        ('id="town">', 'id="nowhere">', "day1.scn, line 3, node 'nowhere'"),
        ('type="exit"', 'type="entry"', "expected 'exit'"),
        ('"both"', '"some"', "lower, upper or both"),
        ("</node>", bound("flow", 1) + "</node>", "given twice"),
        ("</node>", bound("pressure", 70, "lower", "barg") + "</node>", "meet the network's"),
        ("<boundaryValue", "", "day1.scn, line 1"),
    ],
)
def test_refusals_name_the_place(read, old, new, message):
    with pytest.raises(gg.InputError, match=message):
        read(LINE.replace(old, new), scn(well=100, town=100).replace(old, new))


@pytest.mark.parametrize(("seed", "count"), [(0, 10), (1, 150)])
def test_damage_gives_a_network_or_a_refusal(read, damage, seed, count):
    rng, refused = random.Random(seed), 0
    for _ in range(count):
        files = [EVERY_ELEMENT.encode(), NOMINATION.encode()]
        which = rng.randrange(2)
        files[which] = rng.choice([damage, swap_number])(rng, files[which])
        try:
            n = read(*files)
        except gg.InputError as error:
            refused += 1
            assert "grid.net" in str(error) or "day1.scn" in str(error)
        else:
            assert n.links.p_nom.gt(0).all() and n.loads.p_set.notna().all()
    assert 0.4 * count < refused < count


@pytest.mark.parametrize(
    ("size", "links", "snapshots"),
    [(11, 11, 1), (40, 45, 1), (134, 133, 1234), (135, 170, 1), (582, 609, 1), (4197, 4466, 1)],
    ids=[11, 40, 134, 135, 582, 4197],
)
def test_published_networks(reference, size, links, snapshots):
    n = gg.read(reference / f"data/gaslib/GasLib-{size}.zip")
    assert (len(n.buses), len(n.links), len(n.snapshots)) == (size, links, snapshots)
    supply, demand = (n.get_switchable_as_dense(kind, "p_set").sum(axis=1) for kind in ("Generator", "Load"))
    assert supply.to_numpy() == approx(demand.to_numpy(), rel=1e-12)
    gg.validate(n)
    if size == 4197:
        assert n.links.power_max.count() == 12
    if size in (11, 40):
        assert gg.optimize(n)[0] == "ok" and gg.check(n).ok


BOOSTED = net(
    [node("source", "well", 40, 40), node("sink", "town", 50, 60)],
    [link("compressorStation", "booster", "well", "town")],
)


def drive(kind, name, *coefficients):
    terms = "".join(f'<power_fun_coeff_{i} value="{value}"/>' for i, value in enumerate(coefficients, 1))
    return f'<{kind} id="{name}">{terms}</{kind}>'


def stations(*drives, users="a", name="booster"):
    speeds = '<speedMin value="2000" unit="per_min"/><speedMax value="6000" unit="per_min"/>'
    units = "".join(f'<turboCompressor drive="{user}">{speeds}</turboCompressor>' for user in users)
    return (
        f'<compressorStations>\n<compressorStation id="{name}"><compressors>{units}</compressors>\n'
        f"<drives>{''.join(drives)}</drives></compressorStation></compressorStations>"
    )


@pytest.fixture
def read_boosted(tmp_path):
    def read(text, flow=100):
        for suffix, content in {"net": BOOSTED, "scn": scn(well=flow, town=flow), "cs": text}.items():
            (tmp_path / f"grid.{suffix}").write_text(content)
        return gg.read(tmp_path)

    return read


TURBINE = drive("gasTurbine", "a", 1000, 1, 0, -20, 0, 0, 0, 0, 1e-7)  # 7000 − 300 + 810 kW at 6000/min
MOTOR = drive("electricMotor", "b", 0, 2, -2.5e-4)  # 4000 kW at 4000/min
STEAM = '<steamTurbine id="c"><powerMax value="1500" unit="kW"/></steamTurbine>'


@pytest.mark.parametrize(("users", "power"), [("a", 7.51), ("b", 4), ("aa", 7.51), ("abc", 13.01)])
def test_a_station_has_the_power_of_its_drives(read_boosted, users, power):
    n = read_boosted(stations(TURBINE, MOTOR, STEAM, users=users))
    assert n.links.power_max["booster"] == approx(power)
    assert "in air of 15 °C" in said(n) and "grid.cs" not in said(n)


@pytest.mark.parametrize(
    "text",
    [
        stations(TURBINE, users="ab"),
        stations(TURBINE, drive("electricMotor", "b"), users="ab"),
        stations(drive("electricMotor", "a", 0, 0, 0)),
        stations(TURBINE, name="other"),
    ],
    ids=["no drive", "no power", "zeros", "another station"],
)
def test_a_station_of_unknown_power_has_no_limit(read_boosted, text):
    n = read_boosted(text)
    assert "power_max" not in n.links and "is not limited (1): 'booster'" in said(n)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"-20"', '"-2,0"', "line 3, gasTurbine 'a': power_fun_coeff_4 is '-2,0'"),
        ('<power_fun_coeff_5 value="0"/>', "", "power_fun_coeff_5 is not given"),
        ("per_min", "Hz", "the unit of speedMin"),
        ("</compressorStations>", "", "cut off"),
    ],
)
def test_a_fault_in_the_drives_is_named(read_boosted, old, new, message):
    with pytest.raises(gg.InputError, match=f"grid.cs.*{message}"):
        read_boosted(stations(TURBINE).replace(old, new))


def test_the_drive_limits_what_a_station_lifts(read_boosted):
    n = read_boosted(stations(drive("electricMotor", "a", 500, 0, 0)))
    n.carriers["heat_capacity_ratio"] = 1.3
    n.generators["p_set"] = math.nan
    n.loads["rationing_price"] = 100.0
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    heat = n.carriers.compressibility["gas"] * 8.314462618 * 283.15 / 0.018
    kg_per_s = 500e3 * 0.8 / (heat * 1.3 / 0.3 * (1.25 ** (0.3 / 1.3) - 1))
    assert n.links_t.p0["booster"].item() == approx(kg_per_s * 36 / 0.8, rel=1e-4)
