"""Data on the mesh, against totals and shares that are known by construction."""

import numpy as np
import pytest
from firedrake import Function, SpatialCoordinate, assemble, dx
from shapely import LineString, Point, box

from firedrake_traffic import city
from firedrake_traffic.city.meshing.survey import survey_layout
from firedrake_traffic.city.placing.counts import place_counts
from firedrake_traffic.errors import InputError, TrafficWarning

WEST, EAST = box(-3, -3, 0, 3), box(0, -3, 3, 3)


@pytest.fixture
def domain(save, origin):
    return city.mesh_city(save("city", [WEST, EAST]), destinations=[origin], cell_size=0.4)


def coordinates(domain):
    return domain.mesh.coordinates.dat.data_ro.T


def lumped(domain, expression):
    return assemble(Function(domain.space).interpolate(expression) * dx)


@pytest.mark.parallel([1, 2])
def test_counts_are_conserved_and_nodal_values_come_back_exactly(domain, save, tmp_path):
    census = save("census", [WEST, EAST], people=[1800, "3,600"])
    x, y = SpatialCoordinate(domain.mesh)
    porosity = 0.6 + 0.05 * y
    density = city.density_from_counts(domain, census, "People", share=0.5, porosity=porosity)
    assert lumped(domain, porosity * density) == pytest.approx(2700, rel=1e-12)
    per_km2 = city.counts_per_km2(domain, census, "people").dat.data_ro
    x, y = coordinates(domain)
    assert per_km2[abs(x) > 0.5] == pytest.approx(np.where(x < 0, 100, 200)[abs(x) > 0.5], rel=2e-3)
    assert domain.account["counts"][0]["placed"] == pytest.approx(5400)

    rows = domain.mesh.comm.allreduce(np.column_stack([x, y, density.dat.data_ro]).tolist())
    (tmp_path / "a.csv").write_text("x,y,value\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    assert (city.nodal_values(domain, tmp_path / "a.csv").dat.data_ro == density.dat.data_ro).all()
    with pytest.raises(InputError, match="no column"):
        city.counts_per_km2(domain, census, "cars")


def test_people_leave_the_water_and_those_cut_off_are_reported(save, origin):
    water = save("water", [box(1, -4, 2, 4), box(-2, -1, -1, 1)])
    census = save("census", [WEST, EAST, box(5, 5, 6, 6), None, WEST], n=[100, 200, 7, 3, "*"])
    with pytest.warns(TrafficWarning) as caught:
        layout = survey_layout(save("city", [WEST, EAST]), [origin], water, cell_size=0.4)
        counts = place_counts(layout, census, "n")
    # The east is half on the far bank. The lake in the west costs nobody.
    assert counts.sum() == pytest.approx(200, rel=1e-3)
    assert 'feature 5 ("*")' in str(caught[-2].message)
    assert "110 of the 310" in str(caught[-1].message)
    assert "6 km²" in str(caught[-1].message)


def test_counts_at_points_keep_their_centre(domain, save):
    field = city.counts_per_km2(domain, save("homes", [Point(1, 2), Point(-2, 0)], n=[30, 10]), "n")
    x, _ = SpatialCoordinate(domain.mesh)
    assert [lumped(domain, field), lumped(domain, x * field)] == pytest.approx([40, 10], rel=1e-4)


def test_a_few_vehicles_spill_over_and_many_are_refused(domain, save):
    census = save("census", [WEST, box(1, 1, 2, 2)], n=[9000, 1500])
    with pytest.warns(TrafficWarning, match="nearest streets with room"):
        density = city.density_from_counts(domain, census, "n", porosity=0.5)
    assert lumped(domain, 0.5 * density) == pytest.approx(10500, rel=1e-12)
    assert density.dat.data_ro.max() <= 2000
    with pytest.raises(InputError, match=r"more than the streets can hold.*Lower share to 0\.6"):
        city.density_from_counts(domain, census, "n", share=3, porosity=0.5)


def test_polygon_values_with_and_without_a_default(domain, save):
    values = save("values", [WEST, box(0, -3, 1, 3)], porosity=[0.4, 1.0])
    x, _ = coordinates(domain)
    nearest = city.polygon_values(domain, values, "porosity").dat.data_ro
    assert nearest[x < -0.5] == pytest.approx(0.4)
    assert nearest[x > 0.5] == pytest.approx(1) and nearest.max() <= 1
    field = city.polygon_values(domain, values, "porosity", default=0.5)
    assert lumped(domain, field) == pytest.approx(0.4 * 18 + 6 + 0.5 * 12, rel=1e-4)


def test_porosity_from_buildings_and_from_streets(domain, save):
    grid = np.arange(-3, 3, 0.1)
    houses = [box(x, y, x + 0.05, y + 0.08) for x in grid[:30] for y in grid]
    with pytest.warns(TrafficWarning, match="held at the bounds"):
        porosity = city.porosity_from_buildings(domain, save("houses", houses)).dat.data_ro
    x, y = coordinates(domain)
    assert porosity[(abs(x + 1.5) < 1) & (abs(y) < 2.5)] == pytest.approx(0.6, abs=0.02)
    assert (porosity[x > 0.5] == 0.9).all()

    lines = [LineString([(x + 0.05, -4), (x + 0.05, 4)]) for x in grid]
    streets = save("streets", lines, metres=[20, 40] * 30)
    for width in (30, "metres"):
        porosity = city.porosity_from_streets(domain, streets, width=width)
        assert lumped(domain, porosity) == pytest.approx(0.3 * 36, rel=1e-3)


def test_nodal_values_from_another_mesh_are_interpolated(domain, tmp_path):
    rows = [f"{x};{y};{2 * x - y}" for x in (-4, 0, 4) for y in (-4, 0, 4)]
    (tmp_path / "a.csv").write_text("\n".join(["X;Y;Value", *rows]))
    x, y = coordinates(domain)
    assert city.nodal_values(domain, tmp_path / "a.csv").dat.data_ro == pytest.approx(2 * x - y)


def test_zones_of_one_name_are_merged(domain, save):
    shapes = [box(-3, -3, 0, 0), EAST, box(-3, 0, 0, 1), box(8, 8, 9, 9)]
    with pytest.warns(TrafficWarning, match="none of the mesh: Far"):
        zones = city.read_zones(domain, save("zones", shapes, name=["West", "East", "West", "Far"]))
    areas = {name: lumped(domain, zone) for name, zone in zones.items()}
    assert areas == pytest.approx({"West": 12, "East": 18}, rel=1e-3)


def test_car_parks_are_placed_moved_or_listed(save, origin):
    domain = city.mesh_city(
        save("city", [WEST, EAST]),
        destinations=[origin],
        obstacles=[save("park", [box(-2.5, -1, -0.5, 1)])],
        cell_size=0.4,
    )
    places = [Point(1, 1), box(1, -2, 2, -1), Point(-1.3, 0), Point(3.1, 0), Point(9, 0), None]
    source = save(
        "parks",
        [*places, Point(0, 1)],
        NAME=["Dom", "Dom", "Zoo", "Gate", "Airport", "Lost", "Shut"],
        Capacity=[100, "50", 20, 10, 5, 2, None],
        fee=["2,50 €", 1, 1, None, 1, 1, 1],
    )
    with pytest.warns(TrafficWarning) as caught:
        parks = city.read_car_parks(domain, source, price_column="fee", price=9)
    assert [(park.name, park.spaces, park.price) for park in parks] == [
        ("Dom", 100, 2.5),
        ("Dom (2)", 50, 1),
        ("Zoo", 20, 1),
        ("Gate", 10, 9),
    ]
    expected = np.array([(1, 1), (1.5, -1.5), (-0.5, 0), (3, 0)])
    assert np.array([park.at for park in parks]) == pytest.approx(expected, abs=0.03)
    assert all(domain.mesh.locate_cell(park.at, tolerance=1e-12) is not None for park in parks)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ["Zoo (800 m)", "Airport (5 spaces)", "Lost (2", "Shut"])
    (entry,) = domain.account["car_parks"]
    assert (entry["total"], entry["placed"], entry["dropped"]) == (187, 180, 7)


def test_sites_and_observations(domain, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("name,lat,lon,time,value\nA,48,11,0:15,31\nB,48.01,11,0.5,\n")
    with pytest.warns(TrafficWarning, match='No number in "value": B'):
        (site,) = city.read_sites(domain, path, columns=["value"])
        (seen,) = city.read_observations(domain, path)
    assert (site.name, site.values, seen.time, seen.value) == ("A", {"value": 31}, 0.25, 31)
    assert site.at == seen.at == pytest.approx((0, 0), abs=1e-9)
    path.write_text("car park,value\nDom,0.8\n")
    (seen,) = city.read_observations(domain, path)
    assert (seen.name, seen.at, seen.time) == ("Dom", None, None)


@pytest.mark.parametrize(
    ("column", "form"), [("timestamp", "2024-05-06T08:{:02}:00"), ("time", "8:{:02} AM")]
)
def test_observations_keep_their_times(domain, tmp_path, column, form):
    rows = [f"11,48,{form.format(minute)},30" for minute in (5, 20)]
    (tmp_path / "a.csv").write_text("\n".join([f"lon,lat,{column},speed", *rows]))
    seen = city.read_observations(domain, tmp_path / "a.csv", "speed")
    assert [60 * each.time for each in seen] == pytest.approx([485, 500])


@pytest.mark.parametrize("rows", ["1,2,5\n0,-1,5\n11,48,5", "11.0134,48.018,5\n11,48,5\n0,0,5"])
def test_x_and_y_may_be_km_or_degrees(domain, tmp_path, rows):
    (tmp_path / "a.csv").write_text(f"x,y,spaces\n{rows}")
    with pytest.warns(TrafficWarning, match="Outside the city: line 4"):
        parks = city.read_car_parks(domain, tmp_path / "a.csv")
    assert parks[0].at == pytest.approx((1, 2), abs=0.01)


@pytest.mark.parametrize(("row", "cause"), [("48,11", "swapped"), ("12,48", "7.* km away")])
def test_data_from_elsewhere_is_refused(domain, tmp_path, row, cause):
    (tmp_path / "a.csv").write_text(f"lon,lat,spaces\n{row},5\n")
    with pytest.raises(InputError, match=cause):
        city.read_car_parks(domain, tmp_path / "a.csv")
