"""The report in headless Chromium."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait

from firedrake_traffic.results import Check, Findings, KeyFigure
from firedrake_traffic.results.content.saved import Saved
from firedrake_traffic.results.formats.archive import load
from firedrake_traffic.results.report.render import render

NAME = '</script><img src=x onerror="document.title=1"><a href="#x">A & B</a> {{ 7 }}'
MAPS = "[...document.querySelectorAll('#player .map')]"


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
    ActionChains(page, duration=0).move_to_element(find(page, "#now")).perform()
    wait_for(page, "!document.querySelector('#player .hovertext')")
    area = find(page, "#player .map .nsewdrag")
    layout = page.execute_script(f"return {MAPS}[0].layout")
    scale = area.size["width"] / np.ptp(layout["xaxis"]["range"])
    right, down = x - np.mean(layout["xaxis"]["range"]), np.mean(layout["yaxis"]["range"]) - y
    pointer = ActionChains(page, duration=0)
    pointer.move_to_element_with_offset(area, round(scale * right), round(scale * down)).perform()
    return wait_for(page, "document.querySelector('#player .hovertext')?.textContent")


def assert_maps_show(page, runs, name, frame):
    """Compare the page's pixels with Matplotlib's interpolation of the saved field."""
    wait_for(page, f"{MAPS}.every(map => map.data)")
    images = page.execute_script(f"return {MAPS}.map(map => map.data[0])")
    assert len({(image["zmin"], image["zmax"]) for image in images}) == 1
    for run, image in zip(runs, images, strict=True):
        shown = np.array(image["z"], dtype=float)
        rows, columns = np.indices(shown.shape)
        mesh = Triangulation(*run.triangles.points.T, run.triangles.cells)
        field = LinearTriInterpolator(mesh, run.frames[name][frame])
        exact = field(image["x0"] + image["dx"] * columns, image["y0"] + image["dy"] * rows)
        assert exact.count() > shown.size / 3
        inside = ~exact.mask
        np.testing.assert_allclose(shown[inside], exact[inside], atol=1e-3 * image["zmax"])


def test_the_page_draws_offline_within_its_width(page):
    assert page.get_log("browser") == []
    assert page.execute_script("return performance.getEntriesByType('resource')") == []
    root = "document.documentElement"
    assert page.execute_script(f"return {root}.scrollWidth <= {root}.clientWidth")
    for each in page.find_elements("css selector", ".map"):
        drawn = each.find_element("css selector", ".nsewdrag").size["width"]
        assert drawn == pytest.approx(each.size["width"], abs=2) and drawn > 250
    for chart in page.find_elements("css selector", ".chart"):
        assert chart.find_elements("css selector", ".js-line")
    assert find(page, "#player .map .annotation-text").text.endswith(" km")


def test_the_slider_and_the_buttons_show_the_saved_fields(page, saved):
    slider = find(page, "#time")
    slider.send_keys(Keys.HOME)
    assert find(page, "#now").text == "At the start"
    assert_maps_show(page, saved.runs, "density", 0)
    find(page, ".views button:nth-child(2)").click()
    slider.send_keys(Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
    assert_maps_show(page, saved.runs, "speed", 2)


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


def test_zooming_keeps_the_scale_bar_true(page):
    widths = []
    for _ in range(2):
        find(page, "#zoom").click()
        layout = page.execute_script(f"return {MAPS}[0].layout")
        bar = layout["shapes"][-1]
        assert layout["annotations"][0]["text"] == f"{bar['x1'] - bar['x0']:g} km"
        widths.append(np.ptp(layout["xaxis"]["range"]))
    assert widths[1] == pytest.approx(4 * widths[0], rel=1 / 300)  # To a pixel.


def test_names_stay_text(page, saved):
    assert page.title.startswith(NAME)
    assert page.find_element("tag name", "h1").text == NAME
    legends = page.find_elements("css selector", ".legendtext")
    assert NAME in [legend.get_attribute("textContent") for legend in legends]
    assert hover(page, *saved.runs[0].car_parks[0]["at"]).startswith(NAME)
    assert page.find_elements("css selector", "img, svg a, a[href='#x']") == []
