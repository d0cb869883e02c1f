"""Places by the names of their streets, areas as rings, and a scenario's guesses."""

import tomllib

import numpy as np
import pytest
import shapely

from firedrake_traffic.results.places import Gazetteer, landmark, shape_of
from firedrake_traffic.scenario.provenance import guesses_in

ENDS = np.array([[[0, 0], [2, 0]], [[1, -1], [1, 1]], [[0, 0.1], [1, 0.1]], [[0, 0.06], [1, 0.06]]])
STREETS = Gazetteer(ENDS, ["High Street", "Mill Lane", "", "1042"])


@pytest.mark.parametrize(
    "name, at, called",
    [
        ("feature 3", (0.2, 0.08), "High Street"),
        ("row 12 (estimated)", (0.95, 0.3), "Mill Lane near High Street (estimated)"),
        ("77", (0.8, 0.05), "High Street near Mill Lane (no. 77)"),
        ("3-2", (1, 0.9), "Mill Lane (no. 3-2)"),
        ("77", (5, 5), "77"),
        ("P1", (0, 0), "P1"),
        ("10 Quay Row", (0, 0), "10 Quay Row"),
    ],
)
def test_a_place_with_only_a_number_is_called_after_the_named_streets_near_it(name, at, called):
    assert STREETS.name(name, at) == called


def test_a_landmark_keeps_its_holes_and_is_named_on_its_own_land():
    lake = shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 3, 3)
    shape = shapely.GeometryCollection([lake | shapely.box(5, 0, 7, 2), shapely.Point(9, 9)])
    (area,) = landmark("water", "Lake", shape)
    assert area.size == pytest.approx(4) and lake.contains(shapely.Point(area.at))
    assert shape_of(area).equals(shape.geoms[0])
    assert landmark("water", "Brook", shapely.LineString([(0, 0), (1, 1)])) == []


def test_a_guess_is_reported_until_it_is_replaced(tmp_path):
    text = """# Numbers marked GUESS did not come from your files.
# GUESS: parking.stay = 2
[[demand.trips]]
period = [7, 9]
[[demand.trips]]
period = [0, 1]  # GUESS
share = 0.04  # A GUESS, from the census
[parking]
stay = 2
spaces = 490  # GUESS
"""
    (path := tmp_path / "town.toml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    used = tomllib.loads(text.replace("490", "300"))
    assert guesses_in(path, used) == {
        "parking.stay": 2,
        "demand.trips.1.period": [0, 1],
        "demand.trips.1.share": 0.04,
    }
