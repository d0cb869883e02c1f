"""The report in headless Chromium."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.tri import LinearTriInterpolator, Triangulation
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait

from firedrake_traffic.results import Check, Findings, KeyFigure
from firedrake_traffic.results.content.saved import Saved
from firedrake_traffic.results.drawing.scales import ROAD_COLOURS
from firedrake_traffic.results.formats.archive import load
from firedrake_traffic.results.geometry import Streets
from firedrake_traffic.results.report.render import render

NAME = '</script><img src=x onerror="document.title=1"><a href="#x">A & B</a> {{ 7 }}'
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
    screen = {"width": request.param, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    wait_for(browser, "document.body.dataset.drawn == document.querySelector('main').clientWidth")
    return browser


def wait_for(page, expression):
    wait = WebDriverWait(page, 60, poll_frequency=0.05)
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
    label, value = hover(page, *run.triangles.points[node]).split(": ")
    assert label == "Vehicles per km² of street"
    assert float(value.replace(",", "")) == pytest.approx(run.frames["density"][0, node], rel=0.05)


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


def test_a_road_has_the_colour_and_the_reading_of_its_own_flow(saved, browser, tmp_path):
    run = saved.runs[0]
    # Two roads side by side, each in two pieces. The northern one carries twice as much.
    ends = np.array([[[x, y], [x + 3, y]] for y in (-2, 2) for x in (-3, 0)], dtype=float)
    served = np.ones(len(run.triangles.points), dtype=bool)
    streets = Streets(ends, np.array([0, 0, 1, 1]), np.zeros(4, int), served, np.empty(0))
    flow = np.outer(np.arange(len(run.times)) > 0, [500.0, 1000.0])
    roads = dict.fromkeys(["flow", "ground_speed", "delay_hours"], flow)
    roads |= {"vehicles": np.ones(2), "km": np.full(2, 6.0)}
    journeys = dict.fromkeys(["trips", "free_flow_minutes", "minutes"], np.ones(1))
    mesh = replace(run.triangles, streets=streets)
    run = replace(run, triangles=mesh, roads=roads, journeys=journeys)
    (tmp_path / "roads.html").write_bytes(render(Saved(saved.summary, [run], Findings())))
    browser.get((tmp_path / "roads.html").as_uri())
    wait_for(browser, "document.body.dataset.drawn")
    for y, value, colour in (-2, "500", ROAD_COLOURS["road flow"][2]), (2, "1,000", "#081040"):
        assert hover(browser, 2, y) == f"Vehicles an hour, both ways: {value}"
        shown = browser.execute_script(f"""const map = {MAPS}[0];
            const context = map.canvas.getContext("2d");
            return [...context.getImageData(...map.toPixels([2, {y}]), 1, 1).data]""")
        assert shown == pytest.approx(255 * np.array(to_rgba(colour)), abs=3)
