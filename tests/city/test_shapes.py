"""Overlaps, where rounding is at its worst."""

import numpy as np
import pytest
import shapely

from firedrake_traffic.data.shapes import area_within


def test_a_triangle_whose_edge_lies_along_a_district_is_inside_it():
    district = shapely.Polygon(
        [
            (0, -3),
            (0, 3),
            (-3.0000000000000004, 2.999999999999552),
            (-3.000000000000026, -3.000000000000966),
        ]
    )
    triangle = shapely.Polygon(
        [
            (-3.000000000000014, -0.2000000000006916),
            (-3.000000000000016, -0.6000000000007115),
            (-2.7, -0.5),
        ]
    )
    assert area_within(np.array([triangle]), district) == pytest.approx(0.2 * 0.3)
