"""OpenStreetMap extracts, by the conventions of their tags."""

import bz2
import json
from itertools import count
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import osmium
import pytest
import shapely
from shapely import box

from firedrake_traffic.city import Projection
from firedrake_traffic.data.files.reading import read_features

NORTH = (0, 1.5)


def ring(west, south, east, north):
    return list(box(west, south, east, north).exterior.coords)


class Extract:
    """Objects as Overpass lists them, drawn in km. It starts as four streets across 16 km²."""

    def __init__(self, folder, origin, sign=1):
        self.folder, self.map, self.objects = folder, Projection(*origin), []
        self.ids = count(sign, sign)
        for y in (-2, -1, 1, 2):
            self.way([(-2, y), (2, y)], highway="residential")

    def add(self, kind, tags, **content):
        tags = {key.replace("__", ":"): str(value) for key, value in tags.items()}
        self.objects.append({"type": kind, "id": next(self.ids), **content, "tags": tags})
        return self.objects[-1]["id"]

    def node(self, at, **tags):
        return self.add("node", tags, **dict(zip(("lon", "lat"), self.degrees(at), strict=True)))

    def way(self, points, **tags):
        nodes = {point: self.node(point) for point in dict.fromkeys(points)}
        return self.add("way", tags, nodes=[nodes[point] for point in points])

    def relation(self, ways, **tags):
        self.add(
            "relation", tags, members=[{"type": "way", "ref": w, "role": "outer"} for w in ways]
        )

    def degrees(self, at):
        return self.map.to_lonlat(at).round(7).tolist()

    def xml(self):
        root = Element("osm", version="0.6")
        for item in sorted(self.objects, key=lambda item: "nwr".index(item["type"][0])):
            given = {key: str(item[key]) for key in ("id", "lon", "lat") if key in item}
            element = SubElement(root, item["type"], given)
            for ref in item.get("nodes", ()):
                SubElement(element, "nd", ref=str(ref))
            for member in item.get("members", ()):
                SubElement(element, "member", {key: str(value) for key, value in member.items()})
            for key, value in item["tags"].items():
                SubElement(element, "tag", k=key, v=value)
        (self.folder / "a.osm").write_bytes(tostring(root))
        return self.folder / "a.osm"


@pytest.fixture
def extract(tmp_path, origin):
    return Extract(tmp_path, origin)


def draft(init, extract, at=NORTH):
    """The city, and a test of whether a place in the extract's km is on its mesh."""
    city = init(extract.xml(), destination=extract.degrees(at))
    city.holds = lambda x, y: shapely.contains_xy(city.layout.mesh.outline, x - at[0], y - at[1])
    return city


@pytest.mark.parametrize("form", ["xml", "negative ids", "bz2", "pbf", "json"])
def test_every_form_gives_the_same_layers(tmp_path, origin, form):
    extract = Extract(tmp_path, origin, -1 if form == "negative ids" else 1)
    banks = [(0, 0), (1, 0), (1, 0.5)], [(1, 0.5), (0, 0.5), (0, 0)]
    extract.relation(map(extract.way, banks), type="multipolygon", natural="water")
    extract.way(ring(-1, 0, -0.9, 0.1), building="yes")
    extract.way([(-9, 0), (9, 0)], highway="footway")
    extract.node((1, 1), amenity="parking", capacity=40)
    path = tmp_path / f"saved.{form}"
    if form == "pbf":
        with osmium.SimpleWriter(path) as writer:
            for item in osmium.FileProcessor(extract.xml()):
                writer.add(item)
    elif form == "json":
        path.write_text(json.dumps({"version": 0.6, "elements": extract.objects[::-1]}))
    else:
        path.write_bytes((bz2.compress if form == "bz2" else bytes)(extract.xml().read_bytes()))
    areas = [
        shapely.area(read_features(path, layer).in_km(extract.map).shapes).sum()
        for layer in ("boundary", "water", "buildings")
    ]
    assert areas == pytest.approx([16, 0.5, 0.01], rel=1e-3)
    assert len(read_features(path, "streets").shapes) == 4
    assert read_features(path, "car_parks").table.numbers("capacity").tolist() == [40]


def test_overpass_may_give_only_a_centre(write):
    tags = '<tag k="amenity" v="parking"/><tag k="capacity" v="ca. 1.200"/>'
    path = write(
        "a.osm", f'<osm><way id="1"><center lon="11" lat="48"/><nd ref="7"/>{tags}</way></osm>'
    )
    parks = read_features(path, "car_parks")
    assert (parks.shapes[0], parks.table.texts("capacity")) == (shapely.Point(11, 48), ["1200"])


@pytest.mark.parametrize(
    "tags",
    [{"bridge": kind} for kind in ("yes", "cantilever", "trestle", "covered")]
    + [{"tunnel": "yes"}],
)
def test_any_bridge_or_tunnel_joins_the_banks(init, extract, tags):
    extract.way(ring(-3, -0.15, 3, 0.15), natural="water")
    extract.way([(0, -0.3), (0, 0.3)], highway="primary", **tags)
    city = draft(init, extract)
    assert [city.holds(0, -1.5), city.holds(0, 0), city.holds(1, 0)] == [True, True, False]


def test_a_road_through_a_park_joins_its_sides_and_a_path_does_not(init, extract):
    extract.way(ring(-3, -0.3, 3, 0.3), leisure="park")
    extract.way([(1, -1), (1, 1)], highway="footway", bridge="yes")
    assert not draft(init, extract).holds(0, -1.5)
    extract.way([(0, -1), (0, 1)], highway="primary")
    assert draft(init, extract).holds(0, -1.5)


def test_a_river_that_the_extract_has_cut_is_still_a_wall(init, extract):
    banks = [extract.way([(-2.5, y), (2.5, y)]) for y in (-0.15, 0.15)]
    extract.relation([*banks, 998, 999], type="multipolygon", natural="water", name="The Wend")
    extract.way([(0, -0.3), (0, 0.3)], highway="primary", bridge="yes")
    city = draft(init, extract)
    assert [city.holds(1, 0), city.holds(0, -1.5)] == [False, True]
    assert "part of the outline of The Wend" in city.warnings


def test_the_sea_in_a_boundary_is_not_land(init, extract):
    extract.relation([extract.way(ring(-2, -2, 8, 2))], boundary="administrative", name="Port")
    extract.way([(2.1, -5), (2.1, 5)], natural="coastline")
    city = draft(init, extract)
    assert city.area == pytest.approx(16.4, rel=0.01)
    assert "(Port)" in city.notes


def test_an_island_drawn_as_one_way_is_land(init, extract):
    extract.way([(2.1, -5), (2.1, 5)], natural="coastline")
    extract.way(ring(3, -1, 5, 1), natural="coastline")
    extract.way(ring(3.1, -0.9, 4.9, 0.9), highway="residential")
    extract.way([(2, 0), (3.1, 0)], highway="primary", bridge="yes")
    city = draft(init, extract)
    assert [city.holds(4, 0), city.holds(2.5, 0), city.holds(2.5, 0.8)] == [True, True, False]


def test_a_boundary_in_two_parts_keeps_both(init, extract):
    parts = [extract.way(ring(-2, south, 2, south + 1.8)) for south in (-2, 0.2)]
    extract.relation(parts, boundary="administrative")
    extract.way([(0, -0.3), (0, 0.3)], highway="primary", bridge="yes")
    assert draft(init, extract).area == pytest.approx(14.4, rel=0.02)


def test_a_road_out_of_the_extract_brings_no_empty_land(extract):
    for x in np.arange(-2, 2.01, 0.1):
        extract.way([(x, -2), (x, 2)], highway="residential")
    extract.way([(2, 0), (12, 0)], highway="motorway")
    (boundary,) = read_features(extract.xml(), "boundary").in_km(extract.map).shapes
    assert boundary.contains(box(-1.99, -1.99, 1.99, 1.99))
    assert not boundary.intersects(box(4, 0.6, 12, 2))


def test_private_spaces_do_not_count_and_an_entrance_counts_once(init, extract):
    extract.node((0, 0), amenity="parking", capacity=100)
    extract.way(ring(1, 0, 1.1, 0.05), amenity="parking", capacity=200, access="customers")
    extract.node((1.1, 0.02), amenity="parking_entrance", capacity=200)
    extract.node((-1, 0), amenity="parking_entrance", capacity=400, parking="underground")
    extract.node((0, -1), amenity="parking", capacity=2000, access="private")
    extract.node((0, 1), amenity="bicycle_parking", capacity=30)
    extract.way(ring(1, 1, 1.07, 1.04), amenity="parking")
    city = draft(init, extract)
    assert city.spaces == 700
    assert "may hold 100 more spaces" in city.warnings


def test_where_few_have_a_capacity_it_comes_from_area_and_levels(init, extract):
    extract.way(ring(0, 0, 0.07, 0.04), amenity="parking", name="Lot")
    extract.way(ring(1, 0, 1.07, 0.04), amenity="parking", name="Deck", building__levels=3)
    extract.node((0, 1), amenity="parking", name="Cellar", parking="underground")
    extract.node((-1, 0), amenity="parking", name="Yard", capacity=20)
    city = draft(init, extract)
    assert {park.name: park.spaces for park in city.car_parks} == {
        "Lot (estimated)": 100,
        "Deck (estimated)": 300,
        "Cellar (estimated)": 250,
        "Yard": 20,
    }
    assert "650 are a GUESS" in city.notes


def test_with_few_buildings_the_streets_give_the_porosity_and_a_real_jam(init, extract):
    for x in np.arange(-2, 2.01, 0.0625):
        extract.way([(x, -1.9), (x, 1.9)], highway="residential")
    for x in (0.01, 0.51):
        extract.way(ring(x, 0, x + 0.04, 0.04), building="yes")
    city = draft(init, extract)
    assert "streets" in city.settings["city"]["porosity"]
    # 16 km of street in a km², with one or two lanes of 133 vehicles.
    jam = np.median(city.porosity) * city.settings["traffic"]["max_density"]
    assert 16 * 133 < jam < 16 * 266


def test_where_the_land_is_built_up_the_buildings_give_the_porosity(init, extract):
    for x in np.arange(-2, 2, 0.1):
        extract.way(ring(x, -2, x + 0.04, 2), building="yes")
    assert np.median(draft(init, extract).porosity) == pytest.approx(0.6, abs=0.02)


def test_badges_charges_and_cellars(init, extract):
    extract.node((0, 0), amenity="parking", name="Paid", capacity=100, charge="3 EUR/hour")
    extract.node((0, 1), amenity="parking", name="Badge", capacity=8, capacity__disabled=8)
    levels = {"building__levels": 10, "building__levels__underground": 1}
    for x in (1, -1):
        extract.way(ring(x, 0, x + 0.07, 0.04), amenity="parking", parking="underground", **levels)
    found = sorted((park.spaces, park.price) for park in draft(init, extract).car_parks)
    assert found == [(100, 0), (100, 0), (100, 3)]
