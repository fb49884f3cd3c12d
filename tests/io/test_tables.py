import random
from datetime import datetime

import pandas as pd
import pytest

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.files import MOST_BYTES
from gasgrid_pypsa.io.tables.columns import Column
from tests.io.one_table import read_table

COLUMNS = [
    Column("name", "str", required=True, key=True),
    Column("length", unit="km"),
    Column("pressure_max", unit="bar"),
    Column("temperature", unit="K"),
    Column("weymouth", unit="MW/bar"),
    Column("transport_cost", unit="per MWh"),
    Column("p_max_pu", unit="per unit of p_nom"),
    Column("active", "bool"),
    Column("build_year", "int", "year"),
    Column("snapshot", "time"),
]
CLEAN = "name,length,active\nNA,1.5,true\n007,1200,false\nLiège,,true\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "pipes.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, COLUMNS)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("è", "e\u0300"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("1.5", '"1,5"'),
        CLEAN.replace("1200", '"1,200.00"'),
        CLEAN.replace("1200", "1\xa0200"),
        CLEAN.replace("1200", "1.2E+03"),
        CLEAN.replace("length", "Length in km"),
        CLEAN.replace(",,", ",n/a,"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("true", "YES").replace("false", "0"),
        CLEAN.replace("name,length,active", " Name ,LENGTH (KM),Active"),
        CLEAN + "# checked in March\n",
        "Pipes of the grid, as of March,\n\n" + CLEAN,
        "name,length [m],active\nNA,1500,true\n007,1200000,false\nLiège,,true\n",
        'name,source,length,active\nNA,"a, b\nand c",1.5,true\n007,,1200,false\nLiège,,,true',
    ],
)
def test_spellings_of_one_table_read_alike(read, content):
    table = read(content)
    assert table.columns.tolist() == ["name", "length", "active"]
    assert table["name"].tolist() == ["NA", "007", "Liège"]
    assert table["length"].fillna(-1).tolist() == [1.5, 1200, -1]
    assert table["active"].tolist() == [True, False, True]


def test_a_guessed_code_page_is_reported(read, caplog):
    read(CLEAN.encode("cp1252"))
    assert "Windows-1252. If 'Liège' is wrong" in caplog.text


@pytest.mark.parametrize(
    ("header", "cell", "value"),
    [
        ("length [mi]", "10", 16.09344),
        ("Pressure Max [MPa]", "6.62", 66.2),
        ("pressure_max [barg]", "50", 51.01325),
        ("pressure_max [kPa(g)]", "10", 1.11325),
        ("pressure_max (bar abs)", "50", 50),
        ("temperature (°C)", "10", 283.15),
        ("weymouth [GW/MPa]", "2", 200),
        ("transport_cost [EUR/MWh_th]", "2", 2),
        ("transport_cost [EUR/GJ]", "1", 3.6),
        ("transport_cost [€/kWh]", "−0.002", -2),
        ("p_max_pu [%]", "80", 0.8),
        ("p_max_pu", "80 %", 0.8),
        ("length", "inf", float("inf")),
        ("build_year", "2030.0", 2030),
    ],
)
def test_values_arrive_in_the_unit_of_their_column(read, header, cell, value):
    assert read(f"name,{header}\na,{cell}\n").iloc[0, 1] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("separator", "cell", "other", "value"),
    [
        (",", "1.234", "7", 1.234),
        (";", "1,234", "0,5", 1.234),
        (";", "1.234", "0.5", 1.234),
        (";", "1.234", "2.000,5", 1234),
        (";", "1,234", "2,000,000", 1234),
    ],
)
def test_the_rest_of_a_file_settles_an_ambiguous_number(read, separator, cell, other, value):
    assert (
        read(f"name{separator}length\na{separator}{cell}\nb{separator}{other}\n")["length"].iloc[0] == value
    )


@pytest.mark.parametrize(
    "cell",
    [
        "2030-01-15 18:00",
        "2030-01-15T18:00:00",
        "2030/1/15 18:00",
        "15.01.2030 18:00",
        "15/01/2030 18:00",
        "1/15/30 6:00 PM",
        "15 Jan 2030 18:00",
        "January 15, 2030 6 pm",
        "2030-01-15T19:00+01:00",
    ],
)
def test_spellings_of_a_time(read, cell):
    assert read(f"name;snapshot\na;{cell}\n")["snapshot"].tolist() == [datetime(2030, 1, 15, 18)]


def test_one_clear_date_settles_its_column(read):
    table = read("name,snapshot\na,03/04/2030\nb,13/04/2030 24:00\n")
    assert table["snapshot"].tolist() == [datetime(2030, 4, 3), datetime(2030, 4, 14)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;length\na;1,234\n", "line 2: length is '1,234'.*write 1234 .* or 1,2340"),
        ("name;length\na;1.234\nb;0,5\n", "line 2: length is '1.234'"),
        ('name,length\na,0.5\nb,"1,234"\n', "line 3: length is '1,234'"),
        ("name,snapshot\na,03/04/2030\n", "line 2: snapshot is '03/04/2030'.*write it as 2030-"),
        ("name,snapshot\na,03/04\n", "line 2: snapshot is '03/04'.*year, month and day"),
        ("name,snapshot\na,Jan 2030\n", "year, month and day"),
        ("name,snapshot\na,2030-13-01\n", "year, month and day"),
        ("name,snapshot\na,2030-02-30\n", "year, month and day"),
        ("name,snapshot\na,2030-01-01T00:00Z\nb,2030-01-01T01:00\n", "line 3: .*every row or on none"),
        ("name,lenght\na,1\n", "line 1: header is 'lenght'.*did you mean 'length'"),
        ("name,length [furlong]\na,1\n", r"line 1: header is 'length \[furlong\]'.*units m, km"),
        ("name,length [bar]\na,1\n", "units m, km"),
        ("name,length,Length [m]\na,1,2\n", "'length' only once"),
        ("length\n1\n", "line 1: expected a column 'name'"),
        ("name,length\na,1\n\na,2\n", "line 4: name is 'a'.*line 2 has it too"),
        ("name,length\n,1\n", "line 2: name is not given"),
        ("name,length,active\na,1,yes\nb,2", "line 3: .*cut short"),
        ("name,length\na,1,5\n", "line 2: a cell with no header is '5'"),
        ('name,note\na,"open\nb,x\n', "line 2: expected quotes that close"),
        ("a,1\nname,length\nb,2\n", "line 1: expected only a title"),
        ("name,length\na,1\nb,2\nTotal,3\n", "line 4: expected no row of totals"),
        ("name,length\na,5 km\n", "length is '5 km'; expected a number"),
        ("name,length\na,50%\n", "expected a number"),
        ("name,length\na,#DIV/0!\n", "expected a number"),
        ("name,build_year\na,2030.5\n", "a whole number"),
        ("name,active\na,maybe\n", "yes or no"),
        ("\n\n", "the file is empty"),
        (b"PK\x03\x04", "not a workbook"),
        (b"name\nab\x00c\n", "line 2: expected text"),
        ("name\nМосква\n".encode("cp1251"), "line 2: .*save the file as UTF-8"),
        ("name\nLiège\n".encode() + "Liège 2\n".encode("cp1252"), "line 2: .*save the file as UTF-8"),
    ],
)
def test_refusals_name_file_line_and_remedy(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "pipes.csv" in str(error.value)


def test_all_faults_are_reported_at_once(read):
    with pytest.raises(InputError) as error:
        read("name,length,activ\na,x,1\nb\na,2,1\n")
    assert sorted(fault.component[-6:] for fault in error.value.faults) == [f"line {i}" for i in (1, 2, 3, 4)]


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "big.csv").open("wb") as file:
        file.truncate(100 * MOST_BYTES)
    with pytest.raises(InputError, match="at most 50 MB"):
        read_table(path, COLUMNS)


def test_damaged_input_gives_a_table_or_a_refusal(read, damage):
    sample = (
        "Title\nname,length [m],p_max_pu,active,build_year,snapshot,note\n"
        'Liège,1500.5,80%,yes,1990,2030-01-15T08:00+01:00,"a, b"\n007,2e3,0.5,0,2001,15 Jan 2030 9:00 UTC,\n'
    )
    samples = [
        sample.encode(),
        sample.encode("utf-16"),
        b"name;length;snapshot\na;1.234,5;15.01.2030 08:00\n",
    ]
    rng, count, tables, refusals = random.Random(1), 1500, 0, 0
    for _ in range(count):
        try:
            table = read(damage(rng, rng.choice(samples)))
        except InputError as error:
            assert error.faults
            assert all("pipes.csv" in fault.component for fault in error.faults)
            refusals += 1
        else:
            assert table["name"].notna().all()
            assert table["name"].is_unique
            assert "length" not in table or pd.api.types.is_float_dtype(table["length"])
            tables += 1
    assert min(tables, refusals) > count / 15
