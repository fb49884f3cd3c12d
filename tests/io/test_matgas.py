import math
import random

import pytest
from pytest import approx

import gasgrid_pypsa as gg
from tests.io.samples import MATGAS, swap_number

MW = 13.24 * 3.6  # in 1 kg/s


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "grid.m").write_bytes(text if isinstance(text, bytes) else text.encode())
        return gg.read(tmp_path / "grid.m")

    return read


def with_tables(text):
    return MATGAS.replace("end\n", f"{text}\nend\n")


def flow_range(n, name):
    link = n.links.loc[name]
    return link.p_nom * link.p_min_pu / MW, link.p_nom * link.p_max_pu / MW


def conductance(diameter):
    """kg/s per Pa, from GasModels' resistance D·A² / (λ·L·a²)."""
    return math.sqrt(diameter * (math.pi * diameter**2 / 4) ** 2 / (0.01 * 50000 * 320**2))


def test_limits_loads_and_candidates(read):
    n = read(MATGAS)
    assert n.buses.loc["1", ["pressure_min", "pressure_max", "x", "y"]].tolist() == [60, 60, 5.6, 50.6]
    assert n.buses.pressure_max["2"] == 65
    assert n.loads.p_set["delivery 1"] == approx(100 * MW)
    assert (n.links.capital_cost * n.links.p_nom_max)[n.links.candidate].tolist() == approx([3.5, 12.25, 20])
    assert n.carriers.compressibility["gas"] * 8.314462618 * 280 / 0.018 == approx(320**2)


def test_the_cheapest_sufficient_candidate_is_built(read):
    n = read(MATGAS)
    drive = math.sqrt(60e5**2 - (40e5 / 1.2) ** 2)
    assert (
        (conductance(0.5) + conductance(0.15)) * drive < 105 < (conductance(0.5) + conductance(0.4)) * drive
    )
    n.loads.p_set = 105 * MW
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    assert n.objective == approx(12.25)
    drop = (105 / (conductance(0.5) + conductance(0.4))) ** 2
    assert n.buses_t.pressure["2"].item() == approx(math.sqrt(60e5**2 - drop) / 1e5, abs=1e-3)


def test_directions_status_and_the_other_tables(read):
    compressors = "\n".join(f"{i + 1} 2 3 1 1.2 1e100 -50 60 0 7e6 0 7e6 1 10 {i % 3}" for i in range(4))
    text = with_tables(
        "%column_names% flow_direction\nmgc.compressor_data = [0; 0; 0; 1];\n"
        "%column_names% flow_direction, flow_min, flow_max\nmgc.pipe_data = [-1, -40, 30];\n"
        "mgc.regulator = [1 3 2 0 1 -20 20 1; 2 3 2 0.5 1 0 20 0];\n"
        "mgc.valve = {1 1 ... goes on\n 3 1};\nmgc.short_pipe = [1 1 4 1 0];\n"
        "mgc.resistor = [1 1 2 30 0.4 1];\nmgc.loss_resistor = [1 1 2 50000 1];\n"
        "%{\nmgc.valve = [];\n%}\nmgc.transfer = [1 2 -5 8 0 1 1];\nmgc.storage = [1 2 3];"
    )
    text = text.replace("1 2 3 1 1.2 1e100 -500 500 0 7000000 0 7000000 1 10 0", compressors)
    n = read(text.replace("5.8\n", "5.8\n4 0 7e6 0 0 0 '' 4 0 0\n"))
    stations = n.links[n.links.gas_role.isin(["compressor", "regulator"])]
    assert stations.two_way.tolist() == [True, False, False, False, False, False]
    assert stations.bypass.tolist() == [False, False, True, False, True, False]
    assert stations.closable.tolist() == [False] * 4 + [True] * 2
    assert [flow_range(n, name)[0] for name in stations.index] == approx([-50, 0, -50, 0, -20, 0])
    assert flow_range(n, "pipe 1") == approx((-40, 0))
    assert n.links.index[~n.links.active].tolist() == ["short_pipe 1", "regulator 2"]
    assert (n.links.drag_factor["resistor 1"], n.links.pressure_loss["loss_resistor 1"]) == (30, 0.5)
    transfer = n.generators.loc["transfer 1"]
    assert (transfer.p_nom * transfer.p_min_pu, transfer.p_nom * transfer.p_max_pu) == approx(
        (-8 * MW, 5 * MW)
    )
    assert "The table storage (1 rows) is left out." in n.meta["gasgrid"]["assumptions"]
    gg.validate(n)


def test_headers_as_published_and_prices_by_direction(read):
    """A plain header may insert a column, and any header may name more than the rows fill."""
    n = read(
        "mgc.units = 'si'; mgc.compressibility_factor = 0.8; mgc.economic_weighting = 0.95\n"
        "% id elevation p_min p_max p_nominal junction_type status pipeline_name\n"
        "mgc.junction = [1 10 3e6 6e6 0 0 1; 2 200 3e6 6e6 0 0 1]\n"
        "% id fr_junction to_junction diameter length friction_factor p_min p_max status flow_max name\n"
        "mgc.pipe = [1 1 2 0.5 5e4 0.01 0 6e6 1 1; 2 1 2 0.5 0 0.01 0 6e6 1 1]\n"
        "%column_names% id junction_id injection_min injection_max injection_nominal "
        "is_dispatchable status name\n"
        "mgc.receipt = [1 1 0 50 0 1 1]\n"
        "mgc.transfer = [1 2 -5 0 0 1 1 3 2; 2 2 0 5 0 1 1 3 2; 3 2 -5 5 0 1 1 3 4]"
    )
    assert n.buses[["elevation", "pressure_min"]].to_numpy().tolist() == [[10, 30], [200, 30]]
    assert n.links.gas_role.tolist() == ["pipe", "short_pipe"]
    assert flow_range(n, "pipe 1")[1] == approx(1)
    assert (n.generators.marginal_cost * MW).tolist() == approx([0.95 * price for price in (0, 2, 3, 3, 4)])
    said = "\n".join(n.meta["gasgrid"]["assumptions"])
    assert "not used (1): 'compressibility_factor'" in said and "economic_weighting, 0.95" in said
    assert "their offer (1): 'transfer 3'" in said and "no cost or gain (1): 'receipt 1'" in said


def one_pipe(header, pressure, length, diameter, flow):
    return (
        f"mgc.temperature = 280; mgc.gas_specific_gravity = 0.6; {header}\n"
        f"mgc.junction = [1 0 {70e5 / pressure} 0 0 1; 2 0 {70e5 / pressure} 0 0 1]\n"
        f"mgc.pipe = [1 1 2 {0.5 / diameter} {50000 / length} 0.01 0 Inf 1]\n"
        f"mgc.receipt = [1 1 0 {100 / flow} 0 1 1 {3 * flow}]\nmgc.delivery = [1 2 0 0 {20 / flow} 0 1]"
    )


MMSCFD = 1e6 * 0.3048**3 / 86400 * 101325 * 0.6 * 0.02896 / (8.314 * 280)
PER_UNIT = """mgc.units = 'si'; mgc.is_per_unit = true
mgc.base_pressure = 5e6; mgc.base_length = 5000; mgc.base_flow = 40"""


@pytest.mark.parametrize(
    "units",
    [
        ("mgc.units = 'si'", 1, 1, 1, 1),
        ("mgc.units = 'usc'", 6894.757, 1609.344, 0.0254, MMSCFD),
        (PER_UNIT, 5e6, 5000, 1, 40),
    ],
)
def test_all_units_give_one_network(read, units):
    n = read(one_pipe(*units))
    found = [
        n.buses.pressure_max["1"],
        *n.links.loc["pipe 1", ["length", "diameter"]],
        n.loads.p_set.item() / MW,
    ]
    assert found == approx([70, 50, 500, 20], rel=2e-4)
    assert n.generators.marginal_cost.item() * MW == approx(3, rel=2e-4)
    assert n.carriers.compressibility["gas"] == approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end\n", "system('touch ran')\n", "line 32: .*never run"),
        ("= 280", "= 270 + 10", "line 2: .*never run"),
        ("= 280", "= exp(5.6)", "line 2: .*never run"),
        ("end\n", "mgc.pipe(1, 4) = 0.6;", "never run"),
        ("20\n];\nend\n", "2", "line 27: .*cut off"),
        ("end\n", "mgc.pipe = [];", "line 15 sets it too"),
        ("1 1 2 0.5", "1 1 9 0.5", "line 16, pipe '1': end is '9'"),
        ("1 3 0 500", "1 9 0 500", "line 25, delivery '1': junction_id is '9'"),
        ("2 1 2 0.4", "1.0 1 2 0.4", "line 29, ne_pipe '1': id"),
        ("2 1 2 0.4", "2 1 2 0,4", "line 29: expected 10 values"),
        ("0.5 50000", "500 50000", "diameter is 500000"),
        ("6500000 1", "6500000", "the columns 'status'"),
        ("6500000 1", "2000000 1", "limits that meet those of node '1'"),
        ("1 10 0\n", "1 10 3\n", "directionality is 3; expected one of 0, 1, 2"),
        pytest.param("end\n", "\n" * 500_001, "at most 500,000 rows", id="rows"),
        ("'si'", "'imperial'", "line 5: mgc.units is 'imperial'"),
        ("is_per_unit = 0", "is_per_unit = 1", "base_pressure is not given"),
        ("is_per_unit = 0", "is_per_unit = 1; mgc.base_pressure = 500", "is 500; expected Pa"),
        ("p_max status\n", "status p_max name\n", "in this order"),
        ("1e100", "-5", "line 19, compressor '1': power_max is -"),
        ("end\n", "mgc.economic_weighting = 95", "economic_weighting is '95'; expected a number from 0 to 1"),
        ("end\n", "mgc.specific_heat_capacity_ratio = 1", "heat_capacity_ratio is 1"),
        ("sound_speed", "sound_sped", "did you mean 'sound_speed'"),
        ("mgc.delivery", "mgc.deliverys", "did you mean 'delivery'"),
        ("diameter length", "length diameter", "in this order"),
        ("end\n", "%column_names% flow_direction\nmgc.pipe_data = [1; 1];", "expected 1 rows"),
        ("end\n", "mgc.pipe_data = [1];", "%column_names%"),
        ("end\n", "%column_names% flow_directon\nmgc.pipe_data = [1];", "did you mean 'flow_direction'"),
    ],
)
def test_refusals_name_the_place(read, old, new, message):
    with pytest.raises(gg.InputError, match=f"grid.m.*{message}"):
        read(MATGAS.replace(old, new))


@pytest.mark.parametrize(("seed", "count"), [(0, 90), (1, 6)])
def test_damage_gives_a_network_or_a_refusal(read, damage, seed, count):
    rng, refused = random.Random(seed), 0
    for _ in range(count):
        try:
            n = read(rng.choice([damage, swap_number])(rng, MATGAS.encode()))
        except gg.InputError as error:
            refused += 1
            assert "grid.m" in str(error)
        else:
            assert n.links.p_min_pu.notna().all() and n.buses.pressure_max.gt(0).all()
    assert count / 5 < refused < count


def test_every_published_file_converts(reference):
    files = sorted((reference / "data/matgas").glob("*.m"))
    assert len(files) >= 10
    for file in files:
        gg.validate(n := gg.read(file))
        assert ("power_max" in n.links) == (file.stem == "case-6")


@pytest.mark.parametrize(("name", "cost"), [("A1", 144.45), ("A2", 1687.46)])
def test_published_construction_costs(reference, name, cost):
    n = gg.read(reference / f"data/matgas/{name}.m")
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    assert n.objective == approx(cost, abs=0.01)


TRADE = """mgc.units = 'si';
mgc.junction = [1 3e6 7e6 0 0 1; 2 3e6 7e6 0 0 1];
mgc.pipe = [1 1 2 0.5 5000 0.01 {least} 7e6 1];
mgc.transfer = [1 1 -20 20 0 1 1 {bid} {offer}];
mgc.receipt = [1 1 0 25 0 1 1 3.0];
mgc.delivery = [1 2 0 10 10 0 1 0];
"""


@pytest.mark.parametrize(("bid", "offer", "cost"), [(1, 5, 10 * 3), (1, 2, 10 * 2), (4, 5, 25 * 3 - 15 * 4)])
def test_a_two_way_transfer_has_a_price_for_each_way(read, bid, offer, cost):
    n = read(TRADE.format(least=0, bid=bid, offer=offer))
    gg.optimize(n)
    assert n.objective == approx(cost, abs=1e-3)


def test_a_transfer_that_would_earn_from_itself_is_refused(read):
    with pytest.raises(gg.InputError, match="offer_price"):
        read(TRADE.format(least=0, bid=5, offer=1))


@pytest.mark.parametrize(("least", "is_fixed"), [(7e6, True), (6e6, False)])
def test_a_pipe_whose_limits_fix_its_junctions_is_noted(read, least, is_fixed):
    notes = read(TRADE.format(least=least, bid=1, offer=1)).meta["gasgrid"]["assumptions"]
    assert ("pressure is fixed" in str(notes)) == is_fixed


LIFT = """mgc.units = 'si'; mgc.temperature = 280; mgc.gas_specific_gravity = 0.6; mgc.sound_speed = 320
mgc.specific_heat_capacity_ratio = 1.3;
mgc.junction = [1 4e6 4e6 0 0 1; 2 5e6 7e6 0 0 1];
mgc.pipe = [];
mgc.compressor = [1 1 2 1 1.5 {watts} 0 100 0 7e6 0 7e6 1 10 1];
mgc.receipt = [1 1 0 100 0 1 1 1];
mgc.delivery = [1 2 0 100 0 1 1 3];
"""


def work(ratio):
    """J/kg, as GasModels has it whatever the sound speed."""
    return 286.76 / 0.6 * 280 * 1.3 / 0.3 * (ratio ** (0.3 / 1.3) - 1)


def test_power_max_allows_the_flow_that_gasmodels_does(read):
    n = read(LIFT.format(watts=1e6))
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    assert n.links_t.p0["compressor 1"].item() / MW == approx(1e6 / work(1.25), rel=1e-4)


@pytest.mark.parametrize(("share", "kept"), [(0.99, True), (1.01, False), (1e93, False)])
def test_a_power_max_that_cannot_bind_is_left_out(read, share, kept):
    assert ("power_max" in read(LIFT.format(watts=share * 100 * work(1.5))).links) == kept


@pytest.mark.parametrize(
    ("units", "watts"),
    [
        (("mgc.units = 'si'", 1, 1, 1, 1), 1),
        (("mgc.units = 'usc'", 6894.757, 1609.344, 0.0254, MMSCFD), 745.7),
        ((PER_UNIT, 5e6, 5000, 1, 40), 40),
    ],
)
def test_all_units_give_one_power_max_also_for_a_candidate(read, units, watts):
    row = f"1 1 2 1 2 {2e6 / watts} 0 Inf 0 Inf 0 Inf 1"
    n = read(f"{one_pipe(*units)}\nmgc.compressor = [{row}]\nmgc.ne_compressor = [{row} 5]")
    assert n.links.power_max[["compressor 1", "ne_compressor 1"]].tolist() == approx([2, 2], rel=2e-3)


def test_a_candidate_has_its_p_max_only_once_built(read):
    """The second is rated below the 60 bar of the slack junction, so the third must be built."""
    n = read(MATGAS.replace("0 7000000 1 12.25", "0 5500000 1 12.25"))
    assert n.links.pressure_max.dropna().tolist() == [65, 70, 55, 70]
    assert "once they are built" in str(n.meta["gasgrid"]["assumptions"])
    n.loads.p_set = 105 * MW
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    assert n.objective == approx(20)


def test_published_operating_cost(reference):
    """GasModels' own tests have the objective, the receipt and the duals, which are per 8071.8 kg/s."""
    n = gg.read(reference / "data/matgas/case-6.m")
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    assert n.objective == approx(-167.19, abs=0.01)
    assert n.generators_t.p["receipt 1"].item() / MW == approx(60.67887, abs=0.01)
    prices = n.buses_t.marginal_price.iloc[0][["1", "2", "3", "4"]] * MW * 8071.8
    assert prices.tolist() == approx([9585.2624, 23004.63, 30672.8399, 24621.9535], rel=1e-4)


@pytest.mark.parametrize(("watts", "cost"), [("3000000", -250.3325), ("1e100", -271.463)])
def test_case_6_on_its_prices_alone(reference, read, watts, cost):
    """The costs are those of GasModels' equations, written out apart from this package for SLSQP."""
    text = (reference / "data/matgas/case-6.m").read_text().replace("= 0.95", "= 1")
    n = read(text.replace("1.40    3000000", f"1.40 {watts}"))
    assert gg.optimize(n)[0] == "ok" and gg.check(n).ok
    assert n.objective == approx(cost, abs=1e-3)
