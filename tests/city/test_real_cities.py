"""Real open data, against the totals that its publishers give."""

import numpy as np
import pytest

from firedrake_traffic.city.meshing.survey import survey_layout
from firedrake_traffic.city.placing.car_parks import place_car_parks
from firedrake_traffic.city.placing.counts import place_counts
from firedrake_traffic.errors import TrafficWarning
from firedrake_traffic.optimise.check import check_gradient
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.scenario.init import init_scenario

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")

COLOGNE = (6.957, 50.938)
#: A boundary, its destination, its km², and a cell size.
CITIES = {
    "guadalajara": ("municipality_14039.geojson", (-103.347, 20.677), 150.96, 0.7),
    "cologne": ("districts_population_2012.geojson", COLOGNE, 405.01, 1.0),
    "cambridge": ("boundary.geojson", (-71.1036, 42.3654), 18.46, 0.3),
    "barcelona": ("barcelona_municipality.shp", (2.17, 41.387), 101.77, 0.6),
    "seattle": ("seattle_city_limits.geojson", (-122.335, 47.608), 216.66, 0.6),
}


def layout_of(folder, obstacles=()):
    boundary, destination, _, cell_size = CITIES[folder.name]
    obstacles = [folder / name for name in obstacles]
    return survey_layout(folder / boundary, [destination], obstacles, (), cell_size)


@pytest.mark.parametrize("name", CITIES)
def test_all_land_is_meshed_or_reported(shared_data, name):
    account = layout_of(shared_data / name).account
    area = account["meshed_area_km2"] + account["dropped_area_km2"]
    assert area == pytest.approx(CITIES[name][2], rel=0.005)
    assert account["dropped"]["smoothed_km2"] < 0.01 * area
    assert account["smallest_height_km"] > 0.3 * account["cell_size_km"]


@pytest.mark.parametrize(
    ("name", "obstacles", "census", "column", "people", "least_placed"),
    [
        ("guadalajara", [], "ageb_population_2020", "POBTOT", 1_385_621, 0.999),
        ("cologne", [], "districts_epsg25832", "population_2012", 1_044_555, 0.999),
        (
            "cambridge",
            ["water.geojson", "open_space.geojson"],
            "precincts_population",
            "TOTALPOP",
            118_403,
            0.98,
        ),
    ],
)
def test_all_people_are_placed_or_reported(
    shared_data, name, obstacles, census, column, people, least_placed
):
    layout = layout_of(shared_data / name, obstacles)
    placed = place_counts(layout, shared_data / name / f"{census}.geojson", column).sum()
    assert placed + layout.account["counts"][0]["dropped"] == pytest.approx(people)
    assert least_placed * people < placed < people + 0.01


def test_colognes_three_files_are_one_city(shared_data):
    files = [
        "districts_population_2012.geojson",
        "districts_epsg25832.geojson",
        "shp/stadtteile.shp",
    ]
    meshes = [
        survey_layout(shared_data / "cologne" / f, [COLOGNE], cell_size=1).mesh for f in files
    ]
    assert max((mesh.outline ^ meshes[0].outline).area for mesh in meshes) < 0.005 * 405


def test_all_spaces_are_placed(shared_data):
    with pytest.warns(TrafficWarning, match="No spaces.*Köln, Von-Werth-Straße"):
        parks = place_car_parks(
            layout_of(shared_data / "cologne"), shared_data / "cologne/car_parks.geojson"
        )
    assert sum(park.spaces for park in parks) == 23_862
    folder = shared_data / "cambridge"
    parks = place_car_parks(layout_of(folder), folder / "commercial_parking.geojson")
    assert sum(park.spaces for park in parks) == 18_814


@pytest.mark.parametrize(("name", "cell_size"), [("seattle", 0.8), ("helsinki", 0.2)])
def test_a_drafted_city_runs_within_bounds_and_has_a_gradient(
    shared_data, tmp_path, name, cell_size
):
    draft = init_scenario([shared_data / name], tmp_path, cell_size=cell_size, model="porous")
    draft.scenario.write_text(
        draft.scenario.read_text().replace("duration = 0.5", "duration = 0.03")
    )
    scenario = load_scenario(draft.scenario)
    result = scenario.simulation().run()
    assert -2 <= result.density_min < result.density_max <= 2040
    assert result.vehicles.left_city == 0
    assert np.min(check_gradient(scenario.problem()).taylor_rates) > 1.9
