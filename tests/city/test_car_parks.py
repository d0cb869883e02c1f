"""Lists of car parks as portals publish them."""

import json
import zipfile

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString, Point, box

from firedrake_traffic.city import Projection
from firedrake_traffic.city.placing import car_parks
from firedrake_traffic.data.files.coordinates import locations
from firedrake_traffic.data.files.delimited import parse_table
from firedrake_traffic.data.parking.tariffs import price_columns, read_prices
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.data.tables.counts import spaces_column
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario import load_scenario

PLACES = np.array([(0.1, 1.2), (0.4, -0.3), (-1.1, -0.6)])
SPACES = [120, 300, 80]


def rows(header, row, between="\n"):
    """The header, and the row for each place, with N for its number and S for its spaces."""
    lines = (row.replace("N", str(n)).replace("S", str(s)) for n, s in enumerate(SPACES))
    return header + between.join(lines)


def assert_are_the_three(city):
    assert [park.spaces for park in city.car_parks] == SPACES
    assert [park.at for park in city.car_parks] == pytest.approx(PLACES, abs=0.002)


@pytest.mark.parametrize(
    "text",
    [
        rows("Nombre;Plazas libres;Plazas Totales;geo_point_2d\n", "aN;9;S;{yN}, {xN}"),
        rows("id;nom;nb_pmr;nb_places;nb_velo;Xlong;Ylat\n", "PN;aN;3;S;12;{xN};{yN}"),
        rows(",name,lon,lat,spaces\n", "N,aN,{xN},{yN},S"),
        rows("bez;anz_plaetze;x-koord;y-koord\n", "aN;S;{xN};{yN}"),
        rows("stalls,u,v\n", "S,{xN},{yN}"),
        rows("capacity,Breite,Länge\n", "S,{yN},{xN}"),
        rows("stalls,where\n", 'S,"1 High Road ({yN}, {xN})"'),
        rows("spaces;shape\n", 'S;"{""type"": ""Point"", ""coordinates"": [{xN}, {yN}]}"'),
        rows("[", '{"totalcapacity": S, "location": {"lat": {yN}, "lon": {xN}}}', ",") + "]",
        rows('{"records": [', '{"fields": {"places": S, "geo": [{yN}, {xN}]}}', ",") + "]}",
    ],
    ids=range(10),
)
def test_any_way_to_give_places_and_spaces(init, square, write, origin, text):
    assert_are_the_three(init(square, write("export.txt", text), destination=origin))


@pytest.mark.parametrize(
    "names",
    [
        "Longitude Latitude,LONGITUD LATITUD,longitudine latitudine,longtitude lattitude,lng lat",
        "pickup_longitude pickup_latitude,GeoLon GeoLat,Längengrad Breitengrad,経度 緯度",
        "POINT_X POINT_Y,XCoord YCoord,Easting Northing,Rechtswert Hochwert,utm_x utm_y",
    ],
)
def test_coordinates_are_known_by_their_names(names):
    for x, y in map(str.split, names.split(",")):
        (found,) = locations(parse_table(f"{y},{x}\n48.123,11.456", "file"))
        assert (found.columns, found.guessed) == ((x, y), False)


def test_places_in_hexadecimal(init, square, write, origin):
    points = shapely.to_wkb(shapely.points(Projection(*origin).to_lonlat(PLACES)), hex=True)
    text = "\n".join(["geom,spaces", *map("{},{}".format, points, SPACES)])
    assert_are_the_three(init(square, write("export.csv", text), destination=origin))


def test_a_national_grid_is_found_and_marked_as_a_guess(init, square, write, origin):
    east, north = pyproj.Proj("EPSG:25832")(*Projection(*origin).to_lonlat(PLACES).T)
    text = "\n".join(["Easting,Northing,spaces", *map("{},{},{}".format, east, north, SPACES)])
    city = init(square, write("export.csv", text), destination=origin)
    assert_are_the_three(city)
    assert "UTM zone 32N" in city.warnings and "GUESS" in city.warnings


@given(
    place=st.tuples(st.floats(-179, 179), st.floats(-80, 80)).filter(lambda p: abs(p[0]) > 0.01),
    form=st.sampled_from(
        [
            "lon;lat\n{0:.6f};{1:.6f}",
            "Y_WGS84;X_WGS84\n{1:.6f};{0:.6f}",
            "a;b\n1;{1:.6f}, {0:.6f}",
            "a;b\n1;SRID=4326;POINT({0:.6f} {1:.6f})".replace("1;SRID", '1;"SRID') + '"',
        ]
    ),
)
def test_any_place_in_any_form(place, form):
    (location,) = locations(parse_table(form.format(*place), "file"))
    assert shapely.get_coordinates(location.features().shapes)[0] == pytest.approx(place, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "column", "doubt"),
    [
        ("nbplacesdispo,capacite\n7,300\n40,250", "capacite", ""),
        ("disabled_spaces,car_spaces\n16,4151", "car_spaces", ""),
        ("plazaslibr,plazastota\n-1,527\n51,192", "plazastota", ""),
        ("np_pmr,np_total,np_velo\n4,300,900", "np_total", ""),
        ("ShortCapacity,LongCapacity\n300,40", "ShortCapacity", '300 and "LongCapacity" gives 40'),
        ("grp_disponible,statut,exploitation\n235,5,643\n9,5,80", "exploitation", "723 spaces"),
        ("available\n235\n9", "available", "only the free spaces"),
        ("nr,size,built\n1,235,1980\n2,90,1975\n3,40,2001", "size", "may not count spaces"),
        ("zone,GESAMTZAHL\n12,235\n40,90", "GESAMTZAHL", "may not count spaces"),
        ("workplaces,open_space\n500,120", None, ""),
        ("nr,height\n1,2.1\n2,1.9\n3,2", None, ""),
    ],
)
def test_capacity_is_told_from_other_counts(text, column, doubt):
    choice = spaces_column(parse_table(text, "file"))
    assert choice.column == column
    assert doubt in choice.doubt if doubt else not choice.doubt


@given(st.permutations(["free_spaces", "capacity", "disabled_bays", "ev_spaces", "height", "id"]))
def test_the_order_of_the_columns_does_not_matter(names):
    cells = ["300" if name == "capacity" else "400" for name in names]
    assert (
        spaces_column(parse_table(f"{','.join(names)}\n{','.join(cells)}", "a")).column
        == "capacity"
    )


def test_free_spaces_before_the_capacity(init, square, save):
    city = init(square, save("a", shapely.points(PLACES[:2]), dispo=[7, 40], capacite=[300, 250]))
    assert city.spaces == 550
    assert '2, with 550 spaces in "capacite"' in city.notes
    assert "nothing says that" not in city.notes
    assert "nothing says that" in init(square, save("a", [Point(0, 0)], capacity=[900])).notes


def test_two_readings_give_both_totals_until_one_is_chosen(init, square, save):
    parks = save("a", shapely.points(PLACES), short_capacity=SPACES, long_capacity=[5, 5, 30])
    assert '500 and "long_capacity" gives 40' in init(square, parks).warnings
    city = init(square, parks, keys={"a.geojson": {"column": "long_capacity"}})
    assert (city.spaces, city.warnings) == (40, "")


def test_a_second_list_of_the_same_car_parks_is_not_added(init, square, save):
    whole = save("a", shapely.points(PLACES), spaces=SPACES)
    part = save("b", shapely.points(PLACES[:2] + 0.04), capacity=[125, 300])
    city = init(square, part, whole)
    assert city.spaces == 500
    assert "b.geojson is not used: 425 of its 425 spaces seem to be in" in city.warnings
    city = init(square, part, whole, roles={"a.geojson": "car_parks", "b.geojson": "car_parks"})
    assert (city.spaces, "counted twice" in city.warnings) == (925, True)


def test_prices_reach_the_model(init, square, write):
    text = "name,lon,lat,spaces,Tarif (€)\nA,{x0},{y0},300,8\nB,{x1},{y1},300,free"
    scenario = load_scenario(init(square, write("a.csv", text)).scenario)
    assert [park.price for park in scenario.model.parking.car_parks] == [8, 0]


def test_a_tariff_in_words_is_no_price():
    table = parse_table("preisinfo|tarif_1h|tarif_24h\n1h: 0,00€; 2h: 1,00€|2,40 €|20", "file")
    assert price_columns(table) == (None, "tarif_1h")


@pytest.mark.parametrize("width", [0, 0.002])
def test_kerbs_as_lines_or_as_bays(init, square, save, width):
    kerbs = [LineString([(0.1 * n, 0), (0.1 * n, 0.07)]) for n in range(5)]
    kerbs = shapely.buffer(kerbs, width / 2, cap_style="flat") if width else kerbs
    city = init(square, save("export", kerbs, capacity=[10, 11, 12, 13, 14]))
    assert city.spaces == 60
    assert city.settings["city"].keys() == {"boundary", "cell_size", "porosity"}


def test_outlines_with_no_count_are_estimated_and_marked(init, square, save):
    city = init(square, save("parking", [box(0, 0, 0.07, 0.04), box(1, 0, 1.05, 0.0025)]))
    assert [park.spaces for park in city.car_parks] == [100, 10]
    assert "110 are a GUESS" in city.notes


def test_points_a_car_apart_are_bays(init, square, save):
    bays = save("parking", [Point(0.006 * n, 0) for n in range(60)], space_num=[1, 5, 9] * 20)
    assert init(square, bays).spaces == 60


def test_a_zip_gives_its_shapes_and_its_tables(init, square, write, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(square, "city.geojson")
        archive.write(write("a.csv", "lon,lat,spaces\n{x0},{y0},500"), "list.csv")
    assert init(tmp_path / "all.zip").spaces == 500


def test_other_capacities_are_not_parking(init, square, save):
    stands = save("bike_stands", [Point(0, 0)], capacity=[20])
    roads = [LineString([(x, -1), (x, 1)]) for x in (0, 1)]
    city = init(square, stands, save("export", roads, capacity=[1800, 900]))
    assert city.spaces == 0
    assert "bike_stands.geojson is not used" in city.warnings


def test_a_feed_with_several_times_counts_each_car_park_once(init, square, origin, write):
    records = [
        {
            "name": "A",
            "lon": origin[0],
            "lat": origin[1],
            "spaces": 90,
            "time": f"2024-05-06 {h}:00",
        }
        for h in (8, 9, 10)
    ]
    assert init(square, write("feed.json", json.dumps(records))).spaces == 90


@pytest.mark.parametrize(
    ("column", "cell", "price"),
    [
        ("hourly_rate", "80p", 0.8),
        ("tarif", "2,50 €/h", 2.5),
        ("rate", "$3 / half hour", 6),
        ("preis", "0,50 € je 20 min", 1.5),
        ("rate_half_hour", "1.25", 2.5),
        ("hourly_rate", "free", 0),
        ("hourly_rate", "$12 per day", np.nan),
        ("hourly_rate", "3 hours free", np.nan),
    ],
)
def test_a_tariff_becomes_the_price_of_an_hour(column, cell, price):
    table = parse_table(f"name|{column}\nA|{cell}", "file")
    assert read_prices(table, column, hourly=True) == pytest.approx([price], nan_ok=True)
    assert price_columns(table) == (None, column) or not price > 0


@given(st.text(min_size=1), st.booleans())
def test_no_tariff_is_too_odd_to_read(text, hourly):
    table = Sheet("file", {"price": [f"x{text}", f"1 {text}"]}, range(2))
    assert not (read_prices(table, "price", hourly) < 0).any()


def test_spaces_for_others_are_left_out_or_pointed_out(init, square, save):
    kinds = ["Car and coach park", "Residents only", "Loading bay"]
    city = init(square, save("parking", shapely.points(PLACES), spaces=SPACES, bay_type=kinds))
    assert city.spaces == sum(SPACES[:2])
    assert 'spaces have "bay_type" Car and coach park, Residents only' in city.warnings


def test_too_many_car_parks_are_refused(init, square, save, monkeypatch):
    monkeypatch.setattr(car_parks, "MOST_CAR_PARKS", RowLimit(2, "car parks"))
    with pytest.raises(InputError, match="3 car parks, and the limit is 2.*parking.kerbs"):
        init(square, save("parking", shapely.points(PLACES), spaces=SPACES))


def test_a_yearly_survey_counts_only_its_last_year(init, square, save):
    places, years = shapely.points([*PLACES, *PLACES]), [2021] * 3 + [2022] * 3
    city = init(square, save("parking", places, spaces=[50] * 3 + SPACES, census_year=years))
    assert (city.spaces, "Only 2022 is used" in city.warnings) == (500, True)


def test_the_name_is_not_the_operators():
    table = parse_table("operator_name,facility_name\nQ,North\nQ,South", "file")
    assert table.name_column() == "facility_name"
