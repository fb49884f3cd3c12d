"""Archives, the recognition of formats, and `gasgrid convert`."""

import gzip
import io
import lzma
import random
import tarfile
import tempfile
import zipfile

import pytest
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from gasgrid_pypsa.io import archives
from gasgrid_pypsa.io.archives import Allowance
from tests.io.samples import LINE, MATGAS, scn

GASLIB = {"grid/a.net": LINE, "grid/days/one.scn": scn(well=100, town=100)}
TABLES = {"t/buses.csv": "name,carrier,pressure_min,pressure_max\nwell,gas,30,50\ntown,gas,30,50\n"}


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def tarred(files, kind=tarfile.REGTYPE):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.type = len(text.encode()), kind
            archive.addfile(member, io.BytesIO(text.encode()))
    return data.getvalue()


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Save a file, and see afterwards that nothing else was left anywhere."""
    (scratch := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def saved(data, name="upload.dat"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / name

    yield saved
    assert list((tmp_path / "deep").rglob("*")) == [scratch]


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(zipped(GASLIB | {"__MACOSX/._a.net": "x", "README": "mgc.pipe = []"}), id="zip"),
        pytest.param(gzip.compress(tarred(GASLIB)), id="tar.gz"),
        pytest.param(
            zipped({"x.scn": LINE, "more.zip": zipped({"y.net": scn(well=1, town=1)})}), id="nested"
        ),
        pytest.param(lzma.compress(MATGAS.encode("utf-16")), id="matgas"),
        pytest.param(zipped(TABLES), id="tables"),
    ],
)
def test_content_decides_whatever_the_names(saved, data):
    assert gg.read(saved(data, "network.nc")).buses.index[1] in ("town", "2")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped({"../escaped": "x"}), "only names inside"),
        (zipped({"a\\..\\..\\escaped": "x"}), "only names inside"),
        (tarred({"C:/escaped": "x"}), "only names inside"),
        (tarred({"link": ""}, tarfile.SYMTYPE), "only regular files"),
        (zipped({"a/b": "x", "a//b": "y"}), "twice"),
        (zipped({"a/" * 30 + "b": "x"}), "at most 20 deep"),
        (
            zipped({"1": zipped({"2": zipped({"3": zipped(GASLIB)})})}),
            "upload.dat.1.2.3: .*at most 3 archives",
        ),
        (zipped(GASLIB)[:-30], "a whole archive"),
        (gzip.compress(MATGAS.encode())[:-30], "a whole archive"),
        (tarred({"a.m": "x", "b.m": "y"})[:1024], "ends early"),
        (b"7z\xbc\xaf\x27\x1c", "not 7z"),
        (zipped({}), "holds no files"),
        (b"hello", "no known format"),
        (zipped(GASLIB | {"b.net": LINE}), "2 files with a GasLib network"),
        (zipped(GASLIB | {"b.m": MATGAS}), "both GasLib and matgas"),
        (zipped(GASLIB | {"empty.scn": ""}), "upload.dat.empty.scn, line 1"),
        (scn().encode(), "expected a .net file too"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(saved, data, message):
    with pytest.raises(gg.InputError, match=message):
        gg.read(saved(data))


def test_limits_hold_for_what_is_really_unpacked(saved, monkeypatch):
    monkeypatch.setattr(archives, "MOST_FILE_BYTES", 2000)
    monkeypatch.setattr(archives, "Allowance", lambda *left: Allowance(*(left or (3, 3000))))
    for data, message in [
        (gzip.compress(bytes(10**6)), "MB in a file"),
        (zipped({"a": bytes(2001)}), "MB in a file"),
        (zipped({"a": bytes(1600), "b.gz": gzip.compress(bytes(1600))}), "in all when unpacked"),
        (tarred(dict.fromkeys("abcd", "")), "files in all"),
    ]:
        with pytest.raises(gg.InputError, match=message):
            gg.read(saved(data))


@pytest.mark.parametrize("seed", range(5))
def test_a_damaged_archive_is_read_whole_or_refused(saved, damage, seed):
    rng, refused = random.Random(seed), 0
    for _ in range(20):
        data = rng.choice(
            [zipped(GASLIB), gzip.compress(tarred(GASLIB), mtime=0), lzma.compress(tarred(GASLIB))]
        )
        try:
            assert gg.read(saved(damage(rng, data))).loads.p_set.item() == pytest.approx(1000)
        except gg.InputError:
            refused += 1
    assert refused > 10


def test_convert(saved, tmp_path):
    files = [str(saved(text, name.rpartition("/")[2])) for name, text in GASLIB.items()]
    done = CliRunner().invoke(app, ["convert", *files, "-o", str(tmp_path / "n.nc")])
    assert "2 buses, 1 pipe, 1 generator, 1 load, 1 snapshot" in done.output
    n = gg.read(saved(zipped({"n.nc": (tmp_path / "n.nc").read_bytes()})))
    assert any("Papay" in sentence for sentence in n.meta["gasgrid"]["assumptions"])
    for arguments, message in [
        (["-o", str(tmp_path / "other.nc"), "--countries", "DE"], "GasLib takes no options"),
        (["-o", files[0]], "is an input too"),
    ]:
        error = CliRunner().invoke(app, ["convert", *files, *arguments]).exception
        assert isinstance(error, gg.InputError) and message in str(error)
    assert not (tmp_path / "other.nc").exists()
