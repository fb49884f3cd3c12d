"""Gas by volume and by mass in tables. The grid is illustrative."""

import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.tables.units import gas_conversion

# A kmol of ideal gas takes 22.41397 m³ at 0 °C and 23.64483 m³ at 15 °C, both at 1.01325 bar.
NORMAL, STANDARD = 13.24 * 17.28 / 22.41397, 13.24 * 17.28 / 23.64483  # kWh in a m³ of the built-in gas
HYDROGEN = 33.33 * 2.016 / 22.41397
BUSES = "name,carrier,pressure_min,pressure_max\na,gas,30,50\nb,gas,30,50\nh,H2,30,50\nc,CO2,10,20\nx,,,\n"


@pytest.fixture
def read(tmp_path):
    def read(**tables):
        for name, text in ({"buses": BUSES} | tables).items():
            (tmp_path / f"{name.replace('__', '-')}.csv").write_text(text, encoding="utf-8")
        return gg.read(tmp_path)

    return read


def test_a_load_without_any_demand_is_named(read):
    n = read(loads="name,bus,p_set [MW],p_set [mcm/d]\nlamps,x,0,\ntown,b,,1\nworks,b,,\n")
    assert "(1) take nothing: 'works'." in " ".join(n.meta["gasgrid"]["assumptions"])


@pytest.mark.parametrize(
    ("spellings", "per_hour", "celsius"),
    [
        ("mcm/d;MCM/day;mcmd;mcm per day;mcm_per_d;mcm_d;MSm³/d;MMSCMD;million Sm3/d", 1e6 / 24, 15),
        ("Nm³/h;Nm3/h;nm^3/hr;m³(n)/h;m3n/h;Nm3_h;Nm³ per hour;NCMH", 1, 0),
        ("1000 Nm³/h;kNm3/h", 1e3, 0),
        ("MNm³/d;Mio. Nm³/d", 1e6 / 24, 0),
        ("bcm/a;bcm/year", 1e9 / 8760, 15),
        ("kg/h;KG/HR;kg_h", 1, None),
        ("kg/s", 3600, None),
        ("t/d", 1000 / 24, None),
        ("kt/a", 1e6 / 8760, None),
    ],
)
def test_the_usual_spellings_of_a_flow(spellings, per_hour, celsius):
    for unit in spellings.split(";"):
        assert gas_conversion(unit, "MW") == (pytest.approx(per_hour), 0, (1, celsius)), unit


def test_each_value_takes_the_gas_of_its_bus_and_says_so(read, tmp_path):
    n = read(
        loads="name,bus,p_set [MW],p_set [Nm³/h],p_set_kg_h\nlamps,x,7,,\ntown,b,,5000,\nsteel,h,,5000,\n"
        "trucks,h,,,300\nsink,c,,,4000\nidle,b,,,\n",
        generators="name,bus,p_nom (mcm/d),marginal_cost [EUR/1000 Sm3]\nwell,a,2,250\n",
        stores="name,bus,e_nom [mcm],marginal_cost [EUR/kg]\ncavern,h,3,0.1\n",
        pipes="name,bus0,bus1,weymouth,p_nom [mcm/d]\nmain,a,b,10,1\n",
        snapshots="snapshot\n1\n2\n",
        loads__p_set="snapshot,idle [mcm/d],lamps [kW]\n2,2.4,1000\n1,1.2,2000\n",
    )
    assert n.loads.p_set.tolist() == pytest.approx([7, 5 * NORMAL, 5 * HYDROGEN, 0.3 * 33.33, 4, 0])
    assert n.loads_t.p_set["idle"].tolist() == pytest.approx([50 * STANDARD, 100 * STANDARD])
    assert n.loads_t.p_set["lamps"].tolist() == [2, 1]
    assert n.generators.p_nom["well"] == pytest.approx(2000 * STANDARD / 24)
    assert n.generators.marginal_cost["well"] == pytest.approx(250 / STANDARD)
    assert n.stores.e_nom["cavern"] == pytest.approx(3000 * 33.33 * 2.016 / 23.64483)
    assert n.stores.marginal_cost["cavern"] == pytest.approx(100 / 33.33)
    assert n.links.p_nom["main"] == pytest.approx(1000 * STANDARD / 24)
    gg.write(n, tmp_path / "stored.nc")
    said = gg.read(tmp_path / "stored.nc").meta["gasgrid"]["assumptions"]
    assert (
        "1 mcm/d of 'gas' is read as 403.166 MW: its built-in lower heating value is 13.24 kWh/kg, or 9.676 "
        "kWh/m³, with 0.73082 kg/m³ as an ideal gas at 15 °C and 1.01325 bar. "
        "In 'pipes', 'generators', 'loads-p_set'."
    ) in said
    assert any(line.startswith("1 kg_h of 'CO2' is read as 0.001 t/h") for line in said)


def test_the_user_may_state_the_heating_value_by_volume(read, caplog):
    n = read(
        carriers="name,heating_value [MJ/Nm³],molar_mass\ngas,36,18\n",
        loads="name,bus,p_set [Nm3/h]\ntown,b,1000\n",
    )
    assert n.loads.p_set["town"] == pytest.approx(10)
    assert n.carriers.heating_value["gas"] == pytest.approx(10 * 22.41397 / 18)
    assert "its given lower heating value" in caplog.text


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("loads", "name,bus,p_set [m³/h]\nl,b,1", "a plain m³ does not say at what pressure"),
        ("loads", "name,bus,p_set [Mm3/d]\nl,b,1", "a plain m³ does not say"),
        ("loads", "name,bus,p_set,p_set m3/h\nl,b,,1", "did you mean 'p_set'"),
        ("loads", "name,bus,p_set,demand [mcm/d]\nl,b,,1", "did you mean 'p_set'"),
        ("loads", "name,bus,p_set [mcm]\nl,b,1", "header is 'p_set"),
        ("loads", "name,bus,p_set [kg/h]\nl,b,1\nm,x,1", "line 3: .*'AC', the carrier of the bus 'x'"),
        ("loads", "name,bus,p_set,p_set [kg/h]\nl,b,1,1", "line 2: .*in one unit only"),
        ("links", "name,bus0,bus1,p_nom [kg/h]\nelectrolyser,x,h,1", "the bus 'x'"),
        ("generators", "name,bus,carrier,p_nom [kg/h]\ng,a,H2,1", "unclear whether this is the 'H2'"),
        ("compressors", "name,bus0,bus1,ratio_max,power_max [kg/h]\nc,a,b,2,1", "header is 'power_max"),
        ("carriers", "name,heating_value [kWh/Nm3]\ntown gas,5", "a molar_mass above 0"),
    ],
)
def test_what_is_unclear_is_refused(read, table, text, message):
    with pytest.raises(gg.InputError, match=f"{table}.csv.*{message}"):
        read(**{table: text})


def test_a_sheet_takes_the_unit_from_its_header_and_not_from_a_format(tmp_path, workbook):
    def read(header):
        loads = [["name", "bus", header], ["town", "b", (1000, '0 "Nm³/h"')]]
        sheets = {"buses": [["name", "carrier"], ["b", "gas"]], "loads": loads}
        return gg.read(workbook(tmp_path / "grid.xlsx", sheets))

    assert read("p_set [Nm3/h]").loads.p_set["town"] == pytest.approx(NORMAL)
    with pytest.raises(gg.InputError, match="the unit 'Nm³/h' in the header"):
        read("p_set")


def test_the_currency_of_the_headers_reaches_the_report_and_a_second_is_refused(read, tmp_path):
    wells, loads = (
        "name,bus,p_nom,marginal_cost [€/MWh]\nwell,b,9,2\n",
        "name,bus,p_set,rationing_price [{}]\ntown,b,5,9\n",
    )
    with pytest.raises(gg.InputError, match=r"loads.csv.*USD/Nm³.*costs in EUR, as in .*generators.csv"):
        read(generators=wells, loads=loads.format("USD/Nm³"))
    n = read(generators=wells, loads=loads.format("kEUR/MWh"))
    gg.optimize(n, method="transport")
    data = gg.results(n)
    assert gg.results({"one": data, "two": data}).currency == "EUR"
    with pytest.raises(gg.InputError, match="one currency"):
        gg.write_report(data, tmp_path / "report.html", currency="USD")
    with pytest.raises(gg.InputError, match="one currency"):
        gg.results({"one": data, "two": data.assign_attrs(currency="CHF")})
