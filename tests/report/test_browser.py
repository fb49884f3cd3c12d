"""The report as its reader meets it: on a screen, on a phone and on paper."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.plots.style import SCALE
from tests.browser import CHROMIUM, chromium
from tests.report.cases import LINE, PIPE, PLAN, TOWN, WELL, planned, planned_data, simulated_data, stretched
from tests.security_results import ranking

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH, and a shell")
EXAMPLE = Path(__file__).parents[2] / "config" / "data"
FIRST = ".pane:first-child"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture
def page(browser):
    browser.resize(1200, 900)
    yield browser
    assert not browser.complaints()


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    """Results with odd names and without coordinates."""
    path = tmp_path_factory.mktemp("report") / "report.html"
    results = {PLAN: planned_data(), "simulated": simulated_data(), "again": simulated_data()}
    gg.write_report(results, path, currency="EUR")
    return path


@pytest.fixture(scope="module")
def belgium(tmp_path_factory):
    """The example, with the marks that its physics brings to the crowded corner around Mons."""
    n, path = gg.read(EXAMPLE), tmp_path_factory.mktemp("report") / "report.html"
    gg.optimize(n, method="transport", multi_investment_periods=True)
    data = gg.results(n)
    data["bus_limit"].loc[{"bus": ["Blaregnies", "Mons"]}] = 1
    gg.write_report(data, path)
    return path


def table(page, title, section="#result-1"):
    """Open a table, and return its selector."""
    place = [text.startswith(title) for text in page.each(f"{section} details.table summary")].index(True)
    page.run(f"document.querySelectorAll('{section} details.table')[{place}].id = 't{place}'")
    if not page.each(f"#t{place}", "x.open")[0]:
        page.click(f"#t{place} summary")
        page.settle()
    return f"#t{place}"


def rows(page, selector):
    heads, *body = page.each(f"{selector} tr", "[...x.cells].map(cell => cell.textContent)")
    return [dict(zip(heads, row, strict=True)) for row in body]


def middles(boxes):
    return np.reshape(boxes, (-1, 2, 2)).mean(axis=1)


def buses(page):
    return middles(page.boxes(f"{FIRST} path.bus"))


def test_the_page_works_and_runs_no_name(page, three):
    page.open(three)
    assert f"whose physics holds is “{PLAN}”" in page.text("p.lead")
    assert "Limits are broken in “simulated” and “again”" in page.text("main")
    assert page.each("img", "x.naturalWidth > 0") == [True] * 8
    page.enter("#find", TOWN)
    assert "Pressure: 30 bar" in page.text(".tip") and "Limit: at minimum" in page.text(".tip")
    assert "Price: 1,000 EUR per MWh" in page.text(".tip")
    page.enter("#period", "2030")
    page.enter("#step", "0")
    page.enter("#find", PIPE)
    flow = planned().links_t.p0[PIPE].iloc[0]
    assert f"{PIPE}\npipe, discharge → {TOWN}\nFlow: {flow:.4g} MW" in page.text(".tip")
    page.enter("#find", "")
    page.middle(f"{FIRST} .map")
    page.point_at(*buses(page)[0])
    assert page.text(".tip").startswith(f"{WELL}\nmethane bus\nPressure: 40 bar")
    for colouring in page.each("#colour option"):
        page.enter("#colour", colouring)
        assert page.text("#legend").startswith(colouring) or colouring == "Grid"

    page.enter(".pane select", "simulated")
    page.enter("#step", "1")
    page.enter("#find", "b")
    for scenario, pressure in (("mild", 48), ('cold / "dry"', 30)):
        page.enter("#scenario", scenario)
        assert f"Pressure: {pressure} bar" in page.text(".tip")
    page.run("dispatchEvent(new Event('beforeprint')); dispatchEvent(new Event('afterprint'))")
    assert page.run("[window.ran, document.querySelectorAll('b, i, img:not(figure *)').length]") == [None, 0]
    assert not page.each("path.land")


def test_periods_have_their_own_control_and_the_plan_is_drawn(page, three):
    page.open(three)
    assert page.each("#period option") == ["2030", "2040"]
    assert (page.text("#step-label"), page.text(".moment")) == ("14 Jan 01:00", "14 Jan 01:00 in 2040")
    assert not re.search(r"20\d0,? 2030-", page.run("document.documentElement.outerHTML"))
    (band,) = page.each(f"{FIRST} path.bands", "x.getAttribute('d')")
    assert band in page.each(f"{FIRST} path.lines:not([stroke-dasharray])", "x.getAttribute('d')")

    page.enter("#period", "2030")
    assert page.text(".moment") == "14 Jan 01:00 in 2030" and not page.each(f"{FIRST} path.bands")
    assert page.each(f"{FIRST} path.lines[stroke-dasharray]", "x.getAttribute('d')") == [band]
    page.enter("#find", LINE[:5])
    assert page.text(".tip").endswith("Built in 2040\nNot in service")
    page.run("advance()")
    assert page.text(".moment") == "14 Jan 00:00 in 2040"


def test_each_map_names_the_tightest_bus_of_its_own_result(page, three):
    page.open(three)
    first, second = page.each(".places p:first-child")
    assert f"“{TOWN}”, 0 bar above its minimum of 30 bar, at 14 Jan 01:00 in 2040" in first
    assert "“b”, 10 bar below its minimum of 40 bar, at day in scenario cold" in second
    page.enter("#scenario", "mild")
    page.click(".pane:last-child .places button")
    assert page.each(".tip")[1].startswith("b\ngas bus\nPressure: 30 bar")
    page.enter("#period", "2030")
    page.click(f"{FIRST} .places button")
    assert page.text(".moment") == "14 Jan 01:00 in 2040" and page.text(".tip").startswith(TOWN)
    page.enter(".pane select", "again")
    assert page.text(".places p") == second


def test_tables_sort_and_download_with_names_as_text(page, three, tmp_path):
    page.open(three)
    flows = table(page, "Flows")
    for order in (sorted, lambda x: sorted(x, reverse=True)):
        page.click(f"{flows} th:nth-child(4) button")
        shown = [float(row["Mean flow"]) for row in rows(page, flows)]
        assert shown == order(shown) and shown[0] != shown[-1]
    file = page.download(f"{flows} .save", tmp_path)
    assert file.name == "plan-x-1-flows.csv"
    with file.open(encoding="utf-8-sig", newline="") as text:
        saved = list(csv.DictReader(text))
    assert [float(row["Mean flow"]) for row in saved] == pytest.approx(shown, abs=0.05)
    assert {row["Branch"] for row in saved} == {PIPE, "station", f"'{LINE}"}
    assert {row["<i>owner"] for row in saved} == {"'-north", '"Gás", Inc.', ""}
    assert f"'{TOWN}" in {row["To"] for row in saved}
    for title in ("Pressure margins", "Linepack", "Prices", "The plan"):
        assert page.each(f"{table(page, title)} :is(th button, .save)")[-1] == "Download CSV"


def test_after_back_the_controls_name_what_the_map_shows(page, three, tmp_path):
    def seen():
        return page.each(".pane select", "x.value"), page.each(f"{FIRST} .name"), page.text(".moment")

    page.open(three)
    page.settle()
    page.events.clear()
    page.click("#results tr:last-child a")
    page.wait_for("Page.navigatedWithinDocument", navigationType="fragment")
    page.enter(".pane select", "again")
    page.enter("#scenario", "mild")
    before = seen()
    assert before == (["again", "simulated"], ["b", "a"], "day, mild")
    page.back("Page.navigatedWithinDocument", url=three.as_uri())
    assert seen() == before
    (other := tmp_path / "other.html").write_text("<p>Elsewhere")
    page.events.clear()
    page.call("Page.navigate", url=other.as_uri())
    page.wait_for("Page.loadEventFired")
    page.back()
    assert seen() == before and page.each("#scenario", "x.value") == ["mild"]


def distances(box, points):
    return np.hypot(*(np.clip(points, box[:2], box[2:]) - points).T)


def overlap(a, b):
    return min(a[2], b[2]) - max(a[0], b[0]) > 0.5 and min(a[3], b[3]) - max(a[1], b[1]) > 0.5


@pytest.mark.parametrize("width", [1200, 390])
def test_names_belong_to_their_bus_and_hide_nothing(page, belgium, width):
    page.resize(width, 900)
    page.open(belgium)
    names, points = page.run("DATA.runs[0].buses.name"), buses(page)
    labels = dict(zip(page.each(".name"), page.boxes(".name"), strict=True))
    assert {"Mons", "Peronnes", "Blaregnies"} <= set(labels) and len(labels) > 15
    ends = "[0, x.getTotalLength()].map(at => x.getPointAtLength(at).matrixTransform(x.getScreenCTM()))"
    leaders = np.reshape(page.each("path.leader", f"{ends}.map(p => [p.x, p.y])"), (-1, 2, 2))
    for name, box in labels.items():
        own, others = names.index(name), [each for key, each in labels.items() if key != name]
        assert not any(overlap(box, other) for other in [*page.boxes("path.bus, .mark path"), *others]), name
        starts = leaders[distances(box, leaders[:, 1]) < 1.5, 0]
        is_led = any(np.hypot(*(start - points[own])) < 9 for start in starts)
        assert is_led or distances(box, points).argmin() == own, name


def test_grids_can_be_hidden_and_coasts_lie_behind(page, belgium):
    page.open(belgium)
    assert page.each("#layers label") == ["Gas", "Power", "Coasts and borders"]
    on_land = """([lat, lng]) => document.querySelector('path.land')
        .isPointInFill(Object.assign(new DOMPoint(), panes[0].map.latLngToLayerPoint([lat, lng])))"""
    brussels, north_sea = [50.85, 4.35], [51.4, 2.7]
    assert page.run(f"{[brussels, north_sea]}.map({on_land})") == [True, False]
    assert page.each("path.borders") and "GNU LESSER GENERAL PUBLIC LICENSE" in page.text("footer")
    page.click("#layers label:nth-child(1)")
    assert len(buses(page)) == 6 and all(name.endswith("power") for name in page.each(".name"))
    assert len(page.each("path.lines")) == 12 and "Gas, up to" not in page.text("#legend")
    page.click("#layers label:nth-child(2)")
    page.click("#layers label:nth-child(3)")
    assert not page.each("path.bus, path.lines, path.land, .mark")
    page.enter("#find", "Mons")
    assert len(buses(page)) == 20 and page.each("#layers input", "x.checked") == [True, False, False]


def test_search_ignores_accents_finds_sources_and_keeps_its_place(page, belgium):
    page.open(belgium)
    page.click("#find")
    for letter in "LIEGE":
        page.press(letter)
    assert page.text(".tip").startswith("Liège\ngas bus") and "1 of " in page.text("#found")
    page.press("Enter", 13)
    assert page.text(".tip").startswith("Liège power")
    page.enter("#find", "nowhere")
    assert page.text("#found") == "No bus, branch or source matches “nowhere”."
    page.enter("#find", "vóeren sup")
    assert page.text(".tip").startswith("Voeren supply\nsource at Voeren")

    page.middle(".map")
    before, spread = page.boxes(".found path"), np.ptp(buses(page)[:, 0])
    for _ in range(4):
        page.click(".leaflet-control-zoom-in")
    assert np.allclose(page.boxes(".found path"), before, atol=8) and page.each(".tip", "x.hidden") == [False]
    assert np.ptp(page.run("panes[0].points.map(p => p.x)")) > 6 * spread
    page.enter("#find", "Zeebrugge")
    assert np.allclose(middles(page.boxes(".found path")), middles(page.boxes(".map")), atol=2)


def test_the_keyboard_pans_and_zooms_the_map(page, belgium):
    page.open(belgium)
    page.run("document.querySelector('#find').focus()")
    page.press("Tab", 9)
    assert page.run("document.activeElement.matches('.map')")
    page.middle(".map")
    before = buses(page)
    for key, code in (("ArrowRight", 39), ("ArrowDown", 40)):
        page.run("void (window.arrival = new Promise(done => panes[0].map.once('moveend', () => done())))")
        page.press(key, code)
        page.run("arrival")
    assert np.median(buses(page) - before, axis=0) == pytest.approx([-80, -80], abs=1)
    page.click("#reset")
    page.middle(".map")
    assert np.ptp(buses(page) - before, axis=0) == pytest.approx([0, 0], abs=2)
    page.run("document.querySelector('.map').focus()")
    page.press("-", 189)
    assert np.ptp(buses(page)[:, 0]) < 0.7 * np.ptp(before[:, 0])


def test_a_phone_shows_every_result_and_its_map_drags_and_pinches(page, three):
    page.resize(390, 800, phone=True)
    page.open(three)
    page.settle()
    assert page.run("[innerWidth, document.documentElement.scrollWidth]") == [390, 390]
    assert [row["Result"] for row in rows(page, "#results")] == [PLAN, "simulated", "again"]
    assert max(box[2] for box in page.boxes("#results td:nth-child(-n + 3)")) <= 390
    assert page.each("#results .hint", "x.offsetHeight > 0") == [True]

    x, y = page.middle(f"{FIRST} .map")
    before, scrolled = buses(page), page.run("scrollY")
    page.touch(((x, y), (x, y + 40)))
    assert buses(page) - before == pytest.approx(np.tile([0, 40], (len(before), 1)), abs=11)
    assert page.run("scrollY") == scrolled
    page.touch(((x - 90, y), (x - 60, y)), ((x + 90, y), (x + 60, y)))
    assert np.ptp(buses(page)[:, 0]) / np.ptp(before[:, 0]) == pytest.approx(2 / 3, abs=0.08)
    assert page.run("visualViewport.scale") == 1


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs Poppler's tools on PATH")
@pytest.mark.parametrize(("width", "height"), [(8.27, 11.69), (8.5, 11)], ids=["A4", "Letter"])
def test_a_print_has_each_map_under_its_name_the_scale_the_hour_and_all_sections(
    page, three, tmp_path, width, height
):
    page.open(three)
    before = page.each("details", "x.open"), page.boxes(".map")
    points = buses(page)
    page.print(pdf := tmp_path / "report.pdf", paperWidth=width, paperHeight=height)
    assert (page.each("details", "x.open"), page.boxes(".map")) == before
    assert buses(page) == pytest.approx(points, abs=1.5)
    printed = subprocess.run(["pdftotext", "-layout", pdf, "-"], capture_output=True, check=True)
    sheets = [" ".join(sheet.split()) for sheet in printed.stdout.decode().split("\f")]
    (number,) = [k for k, sheet in enumerate(sheets) if "Tightest bus: " in sheet]
    order = [
        f"{PLAN} 14 Jan 01:00 in 2040",
        "discharge",
        "Tightest bus: “=1+1”",
        "simulated day (its own snapshot), cold",
    ]
    order += [" b ", "Tightest bus: “b”", "Pressure (bar) 30"]
    assert re.search(".*".join(map(re.escape, order)), sheets[number])
    for closed in (
        "Fixed pressures are left out",
        "=1+1 2040 0.00 14 Jan 01:00",
        "Least at",
        "Highest at",
        "pipe law yes",
        "What covers the demand",
    ):
        assert closed in " ".join(sheets)
    assert "Download" not in " ".join(sheets) and "GNU" not in sheets[number]

    only = ["-f", str(number + 1), "-l", str(number + 1), "-singlefile"]
    subprocess.run(["pdftoppm", "-png", "-r", "80", *only, pdf, tmp_path / "map"], check=True)
    pixels = imread(tmp_path / "map.png")[..., :3]
    has = [
        (abs(pixels - colour[:3]).max(axis=-1) < 0.04).any(axis=1) for colour in SCALE(np.linspace(0, 1, 8))
    ]
    assert np.all(has, axis=0).sum() >= 5, "no rows of pixels have all the scale's colours"


def test_a_lone_bus_and_a_study_without_a_network_have_working_pages(page, tmp_path):
    lone = simulated_data().drop_dims("link").isel(bus=[1], scenario=0, snapshot=[1], drop=True)
    gg.write_report(lone, tmp_path / "bus.html")
    page.open(tmp_path / "bus.html")
    assert page.each(".name") == ["b"] and page.each("#time", "x.hidden") == [True]
    assert not page.complaints()
    gg.write_report(ranking(), tmp_path / "ranking.html")
    page.open(tmp_path / "ranking.html")
    first = table(page, page.text("details.table summary"), "#study-1")
    assert "no cut" in page.text(f"{first} tr:last-child:has(td)") and not page.each(".map")


def test_a_year_of_600_buses_stays_under_20_megabytes(page, tmp_path):
    gg.write_report(stretched(planned_data(), 8760, 120), tmp_path / "year.html")
    assert (tmp_path / "year.html").stat().st_size < 20e6
    page.open(tmp_path / "year.html")
    assert "of the 8,760 snapshots" in page.text("#map-note")
    margins = table(page, "Pressure margins", "main")
    assert len(rows(page, margins)) == 15 and "15 of " in page.text(f"{margins} .tools")
    page.click(f"{margins} .tools button")
    assert len(rows(page, margins)) >= 240
