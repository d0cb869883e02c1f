"""Any land, however ragged, becomes a sound mesh with no thin triangle."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import LineString, Point, box

from firedrake_traffic.city.geometry.outline import simplify
from firedrake_traffic.city.geometry.triangulation import heights
from firedrake_traffic.city.meshing.generation import triangulate
from firedrake_traffic.data.shapes import dissolve


def ragged_land(seed):
    """A jagged coast round lakes and winding rivers, with dry land at (0, 0)."""
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(8, 400)))
    radii = 5 + rng.uniform(0, 2) * rng.uniform(-1, 1, len(angles))
    coast = shapely.Polygon(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    water = [
        LineString(rng.uniform(-5, 5, 2) + np.cumsum(rng.normal(0, 0.6, (5, 2)), axis=0)).buffer(
            10 ** rng.uniform(-2, -0.3), quad_segs=2
        )
        for _ in range(rng.integers(0, 30))
    ]
    land = dissolve([dissolve(coast) - dissolve(water), Point(0, 0).buffer(1.5)])
    return min(land.geoms, key=Point(0, 0).distance)


def mesh_of(land, cell_size):
    return triangulate(simplify(land, cell_size, Point(0, 0)), cell_size, [(0, 0)])


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), cell_size=st.sampled_from([0.3, 0.5, 1.0]))
def test_ragged_land_has_no_triangle_much_thinner_than_a_plain_city(seed, cell_size):
    land = ragged_land(seed)
    mesh = mesh_of(land, cell_size)
    plain = mesh_of(box(-3, -3, 3, 3), cell_size)
    assert heights(mesh.corners).min() > heights(plain.corners).min() / 1.7
    assert mesh.outline.geom_type == "Polygon"
    assert mesh.area == pytest.approx(mesh.outline.area, rel=1e-9)
    assert mesh.outline.covers(land.buffer(-0.75 * cell_size))


def test_a_polygon_keeps_its_corners():
    land = shapely.Polygon([(-3, -2), (4, -3), (3, 2.5), (0, 1.5), (-2.5, 3)])
    assert (mesh_of(land, 0.4).outline ^ land).area < 1e-4 * land.area


@pytest.mark.parametrize("widths", [(0.02, 0.02), (0.3, 0.02), (0.09, 0.07)])
def test_a_river_is_a_barrier_where_it_is_far_thinner_than_a_cell(widths):
    wide, narrow = np.array(widths) / 2
    river = [box(1 - wide, -4, 1 + wide, -0.1), box(1 - narrow, -1, 1 + narrow, 1)]
    river += [box(1 - wide, 0.1, 1 + wide, 4)]
    mesh = mesh_of(box(-5, -5, 5, 5) - dissolve(river), 0.5)
    assert len((mesh.outline & box(-4, -3.5, 4, 3.5)).geoms) == 2


def test_a_winding_causeway_still_joins_two_districts():
    causeway = LineString([(1, 0), (3, 0), (3, 2.5), (5, 2.5), (5, 0), (7, 0)]).buffer(0.02)
    mesh = mesh_of(dissolve([box(-2, -2, 2, 2), causeway, box(6, -2, 10, 2)]), 0.5)
    assert mesh.outline.contains(shapely.MultiPoint([(8, 0), (4, 2.5)]))
    assert not mesh.outline.contains(Point(4, 0))


def test_every_road_through_a_green_belt_is_kept():
    belt = box(1, -7, 2, 7) - dissolve([box(0, y - 0.02, 3, y + 0.02) for y in (-3, 3)])
    mesh = mesh_of(box(-3, -8, 6, 8) - belt, 0.5)
    assert shapely.contains_xy(mesh.outline, 1.5, [-3, 0, 3]).tolist() == [True, False, True]
