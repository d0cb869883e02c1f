"""The report in headless Chromium."""

import base64
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.tri import LinearTriInterpolator, Triangulation
from selenium import webdriver
from selenium.common import TimeoutException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait

from firedrake_traffic.results import Check, Findings, KeyFigure, Map, Maps, Section, Table
from firedrake_traffic.results.content.findings import Saved
from firedrake_traffic.results.drawing.panel import WATER_COLOUR
from firedrake_traffic.results.drawing.scales import ROAD_COLOURS
from firedrake_traffic.results.formats.archive import load
from firedrake_traffic.results.geometry import NodalField, StreetLines
from firedrake_traffic.results.places import landmark
from firedrake_traffic.results.report.render import render

NAME = '</script><img src=x onerror="document.title=1"><a href="#x">A & B</a> {{ 7 }}'
FLOW = "Vehicles an hour, both ways"
MAPS = "[...document.querySelectorAll('#player .map')].map(each => each.map)"


@pytest.fixture(scope="module")
def saved(format_1):
    """The saved plan, with markup wherever a user's text can be."""
    saved = load(format_1)
    runs = [
        replace(
            run,
            car_parks=[run.car_parks[0] | {"name": NAME, "spaces": 1e5}, *run.car_parks[1:]],
            destinations=[(NAME, 0.0, 0.0)],
        )
        for run in saved.runs
    ]
    texts = {"name": NAME, "warnings": [NAME], "scenario": {"name": NAME}, "city": {NAME: NAME}}
    findings = Findings(NAME, figures=[KeyFigure(NAME, "1")], checks=[Check(NAME, False, NAME)])
    return Saved(saved.summary | texts, runs, saved.findings + findings)


@pytest.fixture(scope="module")
def path(saved, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_bytes(render(saved))
    return path


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs Debian's packages chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in "headless=new", "no-sandbox", "disable-gpu", "disable-dev-shm-usage":
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


@pytest.fixture(scope="module", params=[1280, 360], ids=["desktop", "phone"])
def page(request, browser, path):
    if browser.current_url != path.as_uri():
        browser.get(path.as_uri())
    return resize(browser, request.param, 900)


def resize(browser, width, height=800):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    wait_for(browser, "document.body.dataset.drawn == document.querySelector('main').clientWidth")
    return browser


def wait_for(page, expression, seconds=60):
    wait = WebDriverWait(page, seconds, poll_frequency=0.05)
    return wait.until(lambda _: page.execute_script(f"return {expression}"))


def find(page, selector):
    element = page.find_element("css selector", selector)
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    return element


def hover(page, x, y):
    """The label under the pointer at a point of the player's first map."""
    canvas = find(page, "#player canvas")
    right, down = page.execute_script(f"return {MAPS}[0].toPixels([{x}, {y}])")
    offset = round(right - canvas.size["width"] / 2), round(down - canvas.size["height"] / 2)
    ActionChains(page, duration=0).move_to_element_with_offset(canvas, *offset).perform()
    return wait_for(page, f"{MAPS}[0].tip.textContent")


def figures(lines):
    pairs = (line.split(": ") for line in lines)
    return {name: float(value.replace(",", "").replace("−", "-")) for name, value in pairs}


def assert_maps_show(page, runs, name, frame, colours):
    """Compare the canvases' colours with Matplotlib's interpolation of the saved field."""
    wait_for(page, f"{MAPS}.every(map => map.frame)")
    (high,) = set(page.execute_script(f"return {MAPS}.map(map => map.panel.scale.high)"))
    for place, run in enumerate(runs):
        points = np.random.default_rng(0).uniform(-5, 5, (100, 2))
        script = f"""const map = {MAPS}[{place}], context = map.canvas.getContext("2d");
            const colour = at => [...context.getImageData(...map.toPixels(at), 1, 1).data];
            return arguments[0].map(colour)"""
        shown = np.array(page.execute_script(script, points.tolist()))
        mesh = Triangulation(*run.triangles.points.T, run.triangles.cells)
        exact = LinearTriInterpolator(mesh, run.frames[name][frame])(*points.T)
        error = np.abs(shown - colormaps[colours](exact / high, bytes=True))[~exact.mask]
        # A few points lie under a mark or a line.
        assert len(error) > 80 and np.quantile(error.max(axis=1), 0.85) < 8


def test_the_page_draws_offline_within_its_width(page):
    # The tests themselves draw a remark on reading pixels back.
    assert [each for each in page.get_log("browser") if "readback" not in each["message"]] == []
    assert page.execute_script("return performance.getEntriesByType('resource')") == []
    root = "document.documentElement"
    assert page.execute_script(f"return {root}.scrollWidth <= {root}.clientWidth")
    for each in page.find_elements("css selector", ".map"):
        drawn = each.find_element("tag name", "canvas").get_property("width")
        assert drawn == pytest.approx(each.size["width"], abs=2) and drawn > 250
    for chart in page.find_elements("css selector", ".chart"):
        assert chart.find_elements("css selector", ".js-line")


def test_the_slider_and_the_buttons_show_the_saved_fields(page, saved):
    slider = find(page, "#time")
    slider.send_keys(Keys.HOME)
    assert find(page, "#now").text == "At the start"
    assert_maps_show(page, saved.runs, "density", 0, "magma_r")
    find(page, ".views button:nth-child(2)").click()
    slider.send_keys(Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
    assert_maps_show(page, saved.runs, "speed", 2, "viridis")


def test_play_runs_to_the_end(page):
    slider, play = find(page, "#time"), find(page, "#play")
    slider.send_keys(Keys.END, Keys.ARROW_LEFT, Keys.ARROW_LEFT)
    play.click()
    wait_for(page, "document.querySelector('#time').value == DATA.player.times.length - 1")
    assert play.text == "Play"


def test_hovering_reads_the_value_at_that_place(page, saved):
    find(page, ".views button").click()
    find(page, "#time").send_keys(Keys.HOME)
    run = saved.runs[0]
    node = np.hypot(*(run.triangles.points - (2, -5)).T).argmin()
    label, *lines = hover(page, *run.triangles.points[node]).splitlines()
    assert label == "Vehicles per km² of street"
    exact = {run.label: run.frames["density"][0, node] for run in saved.runs}
    assert figures(lines) == pytest.approx(exact, rel=0.05)


def test_the_maps_zoom_together_and_keep_the_scale_bar_true(page):
    def pixels_to_a_km():
        return page.execute_script(f"return {MAPS}.map(map => map.scale)")

    whole = pixels_to_a_km()
    find(page, "#player [aria-label='Zoom in']").click()
    assert pixels_to_a_km() == pytest.approx([2 * each for each in whole])
    km, text, row = page.execute_script(f"""const map = {MAPS}[0];
        const row = map.canvas.getContext("2d").getImageData(4, map.height + 10, map.width - 4, 1);
        return [...map.panel.scaleBars[1], [...row.data]]""")
    assert text == f"{km:g} km" and row[3::4].index(0) == pytest.approx(2 * km * whole[0], abs=1)
    find(page, "#player [aria-label='Zoom out']").click()


def test_names_stay_text(page, saved):
    assert page.title.startswith(NAME)
    assert page.find_element("tag name", "h1").text == NAME
    legends = page.find_elements("css selector", ".legendtext")
    assert NAME in [legend.get_attribute("textContent") for legend in legends]
    assert hover(page, *saved.runs[0].car_parks[0]["at"]).startswith(NAME)
    assert page.find_elements("css selector", "img, svg a, a[href='#x']") == []


#: Streets 6 km long, from south to north, with the vehicles that each has for each frame's number.
STREETS = {"Große Mühlenstraße": 50.0, "High St": 100.0, NAME: 10.0}
NORTHINGS = -2, 2, 4


@pytest.fixture(scope="module")
def town_path(saved, tmp_path_factory):
    """A morning on three streets by a river. The plan takes a fifth of their traffic away."""
    run = saved.runs[0]
    ends = np.array([[[x, y], [x + 3, y]] for y in NORTHINGS for x in (-3, 0)], dtype=float)
    served, names = np.ones(len(run.triangles.points), dtype=bool), np.array([*STREETS])
    streets = StreetLines(ends, np.arange(6) // 2, np.zeros(6, int), served, np.empty(0), names)
    sides = [
        *landmark("district", "West End", shapely.box(-6, -6, 0, 6), 30.0),
        *landmark("district", "77", shapely.box(0, -3, 6, -1), -10.0),
    ]
    river = landmark("water", "The Wash", shapely.box(-6, -0.8, 6, 0.8))
    mesh = replace(run.triangles, streets=streets, landmarks=river)
    flow = np.outer(np.arange(len(run.times)), [*STREETS.values()])
    history = run.history | {"time_h": run.history["time_h"] + 7}
    runs = [
        replace(
            run,
            label=label,
            triangles=mesh,
            times=run.times + 7,
            history=history,
            destinations=[],
            car_parks=[run.car_parks[0] | {"name": "feature 3", "at": (-2.5, 2.4)}],
            occupied=run.occupied[:1],
            roads=dict.fromkeys(["flow", "ground_speed", "delay_hours"], share * flow)
            | {"vehicles": share * flow[1], "km": np.full(3, 6.0)},
            journeys=dict.fromkeys(["trips", "free_flow_minutes", "minutes"], np.ones(1)),
        )
        for label, share in (("Today", 1), ("Plan", 0.8))
    ]
    field = NodalField(mesh, mesh.points[:, 0])
    columns = ["District", *(f"A long heading ({n})" for n in range(11))]
    blocks = [
        Maps([Map(field, "By district", "Saved", colours="diverging", areas=sides)]),
        Table(columns, [[each.name, *[123456.0] * 11] for each in sides]),
    ]
    findings = Findings(
        "It means 5% less time door to door. Most go to St. Mary.",
        figures=[KeyFigure("Each trip takes", "1 minute less")],
        sections=[Section("The plan", blocks, leads=True)],
    )
    summary = saved.summary | {"name": "Town", "guesses": {"demand.trips.0.period": [7, 7.5]}}
    path = tmp_path_factory.mktemp("town") / "report.html"
    path.write_bytes(render(Saved(summary, runs, findings)))
    return path


@pytest.fixture
def town(browser, town_path):
    if browser.current_url != town_path.as_uri():
        browser.get(town_path.as_uri())
    resize(browser, 1280).execute_script(f"""document.querySelector(".views button").click();
        {MAPS}[0].row.find(); {MAPS}[0].row.move(-9, null)""")
    find(browser, "#time").send_keys(Keys.HOME, Keys.ARROW_RIGHT)
    return browser


def assert_reads(page, *lines):
    text = json.dumps("\n".join(lines))
    try:
        wait_for(page, f"!{MAPS}[0].tip.hidden && {MAPS}[0].tip.textContent === {text}", 10)
    except TimeoutException:
        pytest.fail(f"It reads {page.execute_script(f'return {MAPS}[0].tip.textContent')!r}")


def search(page, text):
    box = find(page, "#player .find input")
    box.clear()
    box.send_keys(text, Keys.ENTER)


def colour_at(page, a_map, x, y):
    return page.execute_script(f"""const map = {a_map}, context = map.canvas.getContext("2d");
        return [...context.getImageData(...map.toPixels([{x}, {y}]), 1, 1).data]""")


def test_the_first_screen_has_the_gain_the_place_the_guesses_and_no_claim_of_validation(town):
    shown = town.execute_script("""scrollTo(0, 0);
        const all = [...document.querySelectorAll("h1, #answer dd, #answer canvas")];
        return all.filter(each => each.getBoundingClientRect().bottom < innerHeight)
            .map(each => each.textContent || each.ariaLabel).join(" ")""")
    for words in (
        "1 minute less",
        "Map: By district",
        "searching for a space",
        "When the trips set off (07:00 to 07:30)",
        "Nothing here was compared with observed",
        "do not show that it matches the city",
    ):
        assert words in shown
    assert find(town, "h1 span").text == "Most go to St. Mary."


def test_a_street_has_its_own_colour_and_a_reading_that_follows_the_slider(town, saved):
    hover(town, 2, 2)
    assert_reads(town, "High St", FLOW, "Today: 100", "Plan: 80")
    ActionChains(town, duration=0).click().perform()
    find(town, "#time").send_keys(Keys.END)
    last = len(saved.runs[0].times) - 1
    assert_reads(town, "High St", FLOW, f"Today: {100 * last:,}", f"Plan: {80 * last:,}")
    for y, shade in (-2, 2), (2, -1):
        colour = 255 * np.array(to_rgba(ROAD_COLOURS["road flow"][shade]))
        assert colour_at(town, f"{MAPS}[0]", 2, y) == pytest.approx(colour, abs=3)
    find(town, ".views button:last-child").click()
    wait_for(town, f"{MAPS}[0].tip.textContent.includes('Today: 100\\nPlan: 80\\nChange: −20')")


@pytest.mark.parametrize("typed, street", [("grosse muhlen", 0), ("High Street", 1), ("<img", 2)])
def test_a_street_is_found_by_its_name_as_people_type_it(town, typed, street):
    name, flow = [*STREETS.items()][street]
    search(town, typed)
    assert_reads(town, name, FLOW, f"Today: {flow:g}", f"Plan: {0.8 * flow:g}")
    assert town.execute_script(f"return {MAPS}[1].centre[1]") * NORTHINGS[street] > 0
    assert town.find_elements("css selector", "img, a[href='#x']") == []


def test_maps_write_names_and_call_what_has_none_after_its_street(town):
    written = town.execute_script(f"return {MAPS}[0].names.placed.map(each => each.text)")
    assert {"Große Mühlenstraße", "The Wash", "High St"} <= set(written)
    names = [each.text for each in town.find_elements("css selector", "tbody th")]
    assert {"Große Mühlenstraße (no. 77)", "High St"} <= set(names)
    assert "feature 3" not in find(town, "main").text
    search(town, "Low Road")
    assert find(town, "#player .find output").text == "Nothing on this map has that name."


def test_a_district_has_one_colour_and_nobody_parks_on_the_river(town):
    districts = "document.querySelector('#answer .map').map"
    assert colour_at(town, districts, -4, -4.5) == colour_at(town, districts, -1, -3.5)
    assert colour_at(town, districts, -4, -4.5) == [*colormaps["RdBu"](1.0, bytes=True)]
    (button,) = town.find_elements("xpath", "//button[.='Parked so far']")
    button.click()
    assert hover(town, 4.5, 0) == "The Wash"
    assert colour_at(town, f"{MAPS}[0]", 4.5, 0) == [round(255 * x) for x in to_rgba(WATER_COLOUR)]


def test_a_map_is_read_and_zoomed_by_keyboard(town):
    find(town, "#player .find button").send_keys(Keys.TAB)
    canvas = town.switch_to.active_element
    scale, north = town.execute_script(f"return [{MAPS}[0].scale, {MAPS}[0].centre[1]]")
    canvas.send_keys(*[Keys.ARROW_UP] * round((2 - north) * scale / 16), *[Keys.ARROW_RIGHT] * 2)
    assert_reads(town, "High St", FLOW, "Today: 100", "Plan: 80")
    canvas.send_keys("+")
    wait_for(town, f"Math.abs({MAPS}[1].scale - {2 * scale}) < 1")
    canvas.send_keys(Keys.ESCAPE)
    wait_for(town, f"{MAPS}[0].tip.hidden")


def test_times_are_the_clocks(town):
    ticks = town.find_elements("css selector", "[data-chart='0'] .xtick")
    assert ticks and all(re.fullmatch(r"07:\d\d", each.text) for each in ticks)
    assert find(town, "#now").text.startswith("At 07:")


def test_on_a_phone_a_table_keeps_its_names_in_view(town):
    moved, left = resize(
        town, 360
    ).execute_script("""const box = document.querySelector(".scrolls");
        box.scrollLeft = 1e4;
        return [box.scrollLeft, box.querySelector("tbody th").getBoundingClientRect().left]""")
    assert moved > 300 and 0 <= left < 20


def test_it_prints_on_a4_with_nothing_cut_off(town):
    """The paper narrows the page, and no script runs in between."""
    pdf = town.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})["data"]
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", base64.b64decode(pdf))
    assert len(sizes) > 2 and np.allclose(np.array(sizes, float), (595, 842), atol=1)
    town.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    cut = town.execute_script("""document.body.style.width = "186mm";
        const all = [...document.querySelectorAll("canvas, th, td, pre, .xtick, .js-line")];
        const right = each => each.getBoundingClientRect().right;
        const cut = all.filter(each => right(each) > right(each.closest("figure, main")) + 1
            || (each.matches("th, td") && each.scrollWidth > each.clientWidth + 1));
        const widest = Math.max(...all.map(right));
        document.body.style.width = "";
        return [widest, cut.map(each => each.outerHTML.slice(0, 80))]""")
    town.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert cut == [pytest.approx(186 / 25.4 * 96 - 10, abs=10), []]
