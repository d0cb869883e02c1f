"""What a drafted city does when it is run."""

import pytest
import shapely
from shapely import box

from firedrake_traffic import save_result
from firedrake_traffic.city import Projection
from firedrake_traffic.scenario import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")


def test_nobody_cuts_across_a_u_shaped_town_unless_it_is_open(init, save, origin):
    town = save("town", [box(-3, -3, 3, 3) - box(-1, -2, 1, 3)])
    city = init(town, destination=Projection(*origin).to_lonlat([-2, 2]).tolist(), cell_size=0.5)
    closed, opened = (
        load_scenario(city.scenario, {"time.duration": 0.1, **keys}).simulation().run().vehicles
        for keys in ({}, {"city.open_boundary": True})
    )
    assert closed.left_city == 0
    assert opened.left_city > 0.05 * opened.initial


def test_the_car_parks_of_a_run_read_back_with_their_prices(init, square, save, tmp_path):
    lots = shapely.buffer(shapely.points([(1, 1), (-1, 0)]), 0.05)
    before = init(square, save("a", lots, name=["A", "B"], spaces=[300, 200], price=[8, 0]))
    scenario = load_scenario(before.scenario, {"time.duration": 0.01})
    save_result(scenario.simulation().run(), scenario.output(tmp_path / "out", extras=["gis"]))
    exports = sorted((tmp_path / "out").rglob("car_parks.*"))
    assert len(exports) > 1
    for file in exports:
        parks = init(square, file).car_parks
        assert [(p.name, p.spaces, p.price) for p in parks] == [("A", 300, 8), ("B", 200, 0)]
        assert parks[0].at == pytest.approx(before.car_parks[0].at, abs=1e-3)
