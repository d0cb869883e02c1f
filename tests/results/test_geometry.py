"""Outlines, rasters and colour scales, against shapes whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from firedrake_traffic.errors import InputError
from firedrake_traffic.results import Map
from firedrake_traffic.results.drawing import scales
from firedrake_traffic.results.geometry import NodalField, Triangles, signed_area


def squares(land):
    """Two triangles, turning opposite ways, for each true entry of a matrix."""
    rows, columns = np.shape(land)
    points = np.array([(x, y) for y in range(rows + 1) for x in range(columns + 1)], dtype=float)
    corners = [y * (columns + 1) + x for y, x in np.argwhere(land)]
    cells = [(c, c + side, c + columns + 2) for c in corners for side in (1, columns + 1)]
    return Triangles(points, np.array(cells))


@given(st.lists(st.booleans(), min_size=25, max_size=25).filter(any))
def test_rings_enclose_the_area_of_any_pattern_of_squares(land):
    rings = squares(np.reshape(land, (5, 5))).rings
    assert sum(map(signed_area, rings)) == pytest.approx(sum(land))


def test_an_island_in_a_lake_is_not_a_city_limit():
    land = np.ones((7, 7), dtype=bool)
    land[2:5, 2:5] = False
    land[3, 3] = True
    mesh = squares(land)
    assert sorted(map(signed_area, mesh.rings)) == [-9, 1, 49]
    assert list(map(signed_area, mesh.limits)) == [49]


@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 100]), st.integers(-5000, 5000))
def test_a_raster_is_exact_for_linear_fields(seed, size, offset):
    points = size * np.random.default_rng(seed).random((30, 2))
    mesh = Triangles(points + offset, Delaunay(points).simplices)
    raster = mesh.raster(40)
    image = raster(points @ [2.0, -3.0])
    expected = (raster.centres() - offset) @ [2.0, -3.0]
    np.testing.assert_allclose(image[raster.inside], expected, atol=1e-6 * size)
    area = np.abs(mesh.signed_areas).sum()
    assert raster.inside.sum() * raster.spacing**2 == pytest.approx(area, rel=0.05)


def test_maps_share_a_scale_only_with_the_same_label():
    def item(values, label, **options):
        return Map(NodalField(squares([[True]]), np.array(values, float)), "", label, **options)

    found = scales.shared_scales(
        [
            item([5, 6, 7, np.nan], "a"),
            item([4, 6, 9, np.inf], "a"),
            item([[3, 4]] * 4, "b"),
            item([-1, 0, 0, 3], "c", colours="diverging"),
            item([0, 0, 0, 0], ""),
        ]
    )
    assert [(each.low, each.high) for each in found] == [(4, 9), (4, 9), (0, 5), (-3, 3), (0, 1)]
    with pytest.raises(InputError, match="viridis.*'jet'"):
        scales.shared_scales([item([0] * 4, "", colours="jet")])


@pytest.mark.parametrize(
    "width, bar", [(20.4, (5, "5 km")), (60, (10, "10 km")), (0.9, (0.2, "200 m"))]
)
def test_the_scale_bar_is_a_round_length(width, bar):
    assert scales.scale_bar(width) == bar
