"""From a boundary, obstacles and bridges to a mesh, with all land accounted for."""

import numpy as np
import pytest
import shapely
from shapely import LineString, Point, box

from firedrake_traffic.city import Projection
from firedrake_traffic.city.geometry.triangulation import LIMIT
from firedrake_traffic.city.meshing.survey import survey_layout
from firedrake_traffic.errors import InputError, TrafficWarning

CITY, RIVER = box(-3, -3, 3, 3), box(1, -4, 1.2, 4)


@pytest.mark.filterwarnings("error")
def test_districts_with_slivers_and_a_broken_ring_make_one_plain_city(save, origin):
    looped = shapely.Polygon([(-3, -3), (0, -3), (0, 3), (-3.001, 3), (-3, 3.001)])
    districts = save("districts", [looped, box(0.008, -3, 3, 0), box(0.004, -0.005, 3, 3)])
    layout = survey_layout(districts, [origin], cell_size=0.5)
    assert (layout.mesh.outline ^ CITY).area < 0.02
    assert (layout.mesh.tags == LIMIT).all()
    assert layout.destinations == [(0, 0)]


def test_cells_are_smaller_at_each_destination(save, origin):
    second = Projection(*origin).to_lonlat([2, 2])
    mesh = survey_layout(save("city", [CITY]), [origin, second], cell_size=0.2).mesh
    areas = shapely.area(shapely.polygons(mesh.corners))
    first, other, far = areas[mesh.find_cells(np.array([[0, 0], [2, 2], [-2.4, 2.4]]))]
    assert max(first, other) < 0.7 * far


def test_the_far_bank_is_dropped_aloud_and_the_near_bank_is_a_wall(save, origin):
    with pytest.warns(TrafficWarning, match=r"10.8 km² \(30.0% of the city\).*city.bridges"):
        layout = survey_layout(
            save("city", [CITY]), [origin], save("river", [RIVER]), cell_size=0.5
        )
    areas = [layout.account[f"{part}_area_km2"] for part in ("meshed", "dropped", "obstacle")]
    assert areas == pytest.approx([24, 10.8, 1.2], abs=0.01)
    mesh = layout.mesh
    limit = shapely.linestrings(mesh.points[mesh.edges[mesh.tags == LIMIT]])
    assert shapely.length(limit).sum() == pytest.approx(14, abs=0.01)


def test_a_bridge_drawn_a_little_short_joins_the_banks(save, origin):
    bridges = save("bridges", [LineString([(1.02, 2), (1.18, 2)]), LineString([(-4, 0), (-2, 0)])])
    with pytest.warns(TrafficWarning) as caught:
        layout = survey_layout(save("city", [CITY]), [origin], save("river", [RIVER]), bridges, 0.5)
    assert "do not reach land" in str(caught[0].message)
    assert shapely.contains_xy(layout.mesh.outline, [1.1, 1.1, 2], [2, 0, 0]).tolist() == [1, 0, 1]


def test_islands_that_nearly_touch_stay_apart(save, origin):
    island = shapely.Polygon([(3.008, -0.04), (3.008, 0.04), (5, 2), (5, -2)])
    with pytest.warns(TrafficWarning, match="no way to the destination"):
        layout = survey_layout(save("city", [CITY, island]), [origin], cell_size=0.5)
    assert layout.account["dropped"]["cut_off_km2"] == pytest.approx(island.area, rel=1e-3)


def test_far_islands_are_dropped(save):
    with pytest.warns(TrafficWarning, match="1 pieces of land, such as far islands"):
        layout = survey_layout(save("city", [CITY, box(0, -1200, 2, -1198)]), cell_size=0.5)
    assert layout.mesh.area == pytest.approx(36, rel=1e-3)


def test_an_ocean_keeps_its_straight_coast(save, origin, tmp_path):
    coast = Projection(*origin).to_lonlat([0, -2])[1]
    (tmp_path / "sea.csv").write_text(f'wkt\n"{box(-180, -80, 180, coast).wkt}"')
    layout = survey_layout(save("city", [CITY]), [origin], tmp_path / "sea.csv", cell_size=0.5)
    assert layout.mesh.area == pytest.approx(30, rel=1e-3)


def test_a_boundary_drawn_as_a_line_and_no_destination(save):
    lake = save("lake", [Point(0, 0).buffer(1)])
    layout = survey_layout(save("limit", [CITY.boundary]), obstacles=lake, cell_size=0.3)
    assert layout.mesh.area == pytest.approx(36 - np.pi, rel=0.005)
    assert layout.mesh.outline.contains(Point(0, 0))


@pytest.mark.parametrize(
    ("places", "cell_size", "cause"),
    [
        ([(0, 0)], 0.0001, "limit of 5,000,000 nodes"),
        ([(0, 0)], 250, "in km, not metres"),
        ([(0, 0)], -1, "positive"),
        ([(3.6, 0)], 0.5, "outside the city"),
        ([(30, 0)], 0.5, "outside the city"),
        ([(-1.5, -1.5)], 0.5, "inside an obstacle"),
        ([(0, 0), (2, 0)], 0.5, "cut off"),
    ],
)
def test_what_cannot_be_meshed(save, origin, places, cell_size, cause):
    water = save("water", [RIVER, box(-2, -2, -1, -1)])
    with pytest.raises(InputError, match=cause):
        survey_layout(
            save("city", [CITY]), Projection(*origin).to_lonlat(places), water, (), cell_size
        )


def test_swapped_coordinates_are_named(save, origin, tmp_path):
    with pytest.raises(InputError, match="swapped"):
        survey_layout(save("city", [CITY]), [origin[::-1]])
    (tmp_path / "lake.csv").write_text(f'wkt\n"{Point(origin[::-1]).buffer(0.01).wkt}"\n')
    with pytest.raises(InputError, match="lake.csv.*swapped"):
        survey_layout(save("city", [CITY]), [origin], tmp_path / "lake.csv")
