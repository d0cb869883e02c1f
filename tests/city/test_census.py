"""Censuses as statistics offices publish them."""

import json

import numpy as np
import pytest
import shapely
from shapely import box

from firedrake_traffic.data.files.delimited import parse_table
from firedrake_traffic.data.files.joins import find_key
from firedrake_traffic.data.tables.counts import people_column
from firedrake_traffic.scenario import load_scenario

QUARTERS = [box(x, y, x + 2, y + 2) for x in (-2, 0) for y in (-2, 0)]
HALVES = [box(-2, -2, 0, 2), box(0, -2, 2, 2)]


def test_a_withheld_count_is_none_and_is_named(init, square, save):
    census = save("a", QUARTERS, name=list("ABCD"), population=[1000, 2000, -666666666, 4000])
    city = init(square, census)
    assert city.counts.sum() == pytest.approx(7000)
    assert 'C ("-666666666")' in city.warnings


def test_of_several_years_the_last_is_taken_unless_another_is_chosen(init, square, save):
    years, people = np.repeat([[2021, 2023, 2022], [2000, 2500, 2200]], 4, axis=1).tolist()
    census = save("a", 3 * QUARTERS, year=years, population=people)
    city = init(square, census)
    assert city.counts.sum() == pytest.approx(10_000)
    assert "Only 2023 is used" in city.warnings
    city = init(square, census, keys={"a.geojson": {"where": {"year": 2021}}})
    assert city.counts.sum() == pytest.approx(8000)
    assert city.settings["traffic"]["initial_density"]["where"] == {"year": 2021}


def test_the_whole_city_among_its_districts_is_not_counted_twice(init, save):
    city = init(save("a", [*QUARTERS, box(-2, -2, 2, 2)], Einwohner=[10, 20, 30, 40, 100]))
    assert city.counts.sum() == pytest.approx(100)


@pytest.mark.parametrize(
    "sign", [{"properties": {"exceededTransferLimit": True}}, {"numberMatched": 4}]
)
def test_a_download_that_the_server_cut_short(init, square, save, sign):
    census = save("a", QUARTERS[:2], population=[1000, 2000])
    census.write_text(json.dumps(json.loads(census.read_text()) | sign))
    assert "the server cut it short after 2" in init(square, census).warnings


def test_the_centres_of_a_grid_count_as_its_squares(init, square, save):
    squares = [box(x, y, x + 1, y + 1) for x in range(-2, 2) for y in range(-2, 2)]
    people = list(range(1000, 17_000, 1000))
    as_points = init(square, save("a", shapely.centroid(squares), population=people))
    as_polygons = init(square, save("a", squares, population=people))
    assert as_points.counts == pytest.approx(as_polygons.counts, rel=1e-3)


@pytest.mark.parametrize(
    ("codes", "text"),
    [
        (["01", "02"], "BezirkNummer;Name;Einwohner\n1;West;4000\n2;Ost;6000\n;Gesamt;10000"),
        (["Süd-West", "Ost"], "Bezirk,2019,2020\nost,1,6000\nSud West,1,4000"),
        (
            ["06001400100", "06001400200"],
            "GEO_ID,NAME,B01003_001E,B01003_001M\nGeography,Area,Estimate!!Total,Margin of Error\n"
            '1400000US06001400100,"1; CA",4000,9\n1400000US06001400200,"2; CA",6000,9',
        ),
        (["E01", "E02"], "code,Residence type: Total; measures: Value\nE01,4000\nE02,6000"),
        (["400100", "400200"], '[["P1_001N", "tract"], ["4000", "400100"], ["6000", "400200"]]'),
        (
            [1, 2],
            "Distrito;Sexo;Total\n1;Hombres;1900\n1;Mujeres;2100\n1;Total;4000\n"
            "2;Total;6000\n2;Hombres;2900\n2;Mujeres;3100",
        ),
    ],
    ids=range(6),
)
def test_a_table_is_joined_to_polygons_by_its_key(init, save, write, codes, text):
    city = init(save("wards", HALVES, Nr=codes), write("table.csv", text))
    west = city.layout.mesh.points[:, 0] < -0.5
    per_km2 = city.counts / city.layout.mesh.nodal_areas
    assert city.counts.sum() == pytest.approx(10_000)
    assert per_km2[west] == pytest.approx(500, rel=1e-3)


def test_a_table_that_fits_but_names_no_count_says_how_to_use_it(init, save, write):
    files = save("wards", HALVES, code=["E01", "E02"]), write("t.csv", "id,V7\nE01,40\nE02,60")
    assert "it fits the shapes of" in init(*files).warnings
    city = init(*files, roles={"t.csv": "population"}, keys={"t.csv": {"column": "V7"}})
    assert city.counts.sum() == pytest.approx(100)


def test_a_ward_in_two_pieces_a_ward_with_no_row_and_a_row_with_no_ward(init, save, write):
    wards = save("wards", QUARTERS, code=["west", "west", "south", "north"])
    city = init(wards, write("t.csv", "code,population\nsouth,10\nwest,80\nelsewhere,5"))
    west = city.layout.mesh.points[:, 0] < -0.5
    assert (city.counts / city.layout.mesh.nodal_areas)[west] == pytest.approx(10, rel=1e-3)
    assert "no row for these" in city.warnings and "north" in city.warnings
    assert "95 people" in city.notes and "90 are in the city" in city.notes


def test_small_numbers_that_match_by_chance_are_no_key():
    readings = parse_table("free\n" + "\n".join(map(str, range(50))), "file")
    assert find_key(parse_table("ward\n1\n2\n3", "file"), readings) is None


def test_a_join_is_written_into_the_scenario(init, square, save, write):
    wards = save("wards", HALVES, Nr=[1, 2], rank=[2, 1])
    table = write("table.csv", "code,population\n1,4000\n2,6000")
    city = init(square, wards, table, keys={"table.csv": {"join_on": ["rank", "code"]}})
    assert 'whose "rank" is its "code"' in city.notes
    assert not city.warnings
    assert load_scenario(city.scenario).domain.account["counts"][0]["placed"] == pytest.approx(1e4)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("pop_women,pop_total,pop_density\n51,100,9000", "pop_total"),
        ("pop_2010,pop_2020,pop_2090\n110,100,150", "pop_2020"),
        ("POP2010,POPWHITE,pop_15_64\n100,70,65", "POP2010"),
        ("Einwohner 31.12.2023,Einwohner weiblich\n100,51", "Einwohner 31.12.2023"),
        ("DP05_0001E,DP05_0002E\n100,49", "DP05_0001E"),
        ("All Ages,Aged 0\n100,2", "All Ages"),
        ("aantal_huishoudens,aantal_inwoners\n40,100", "aantal_inwoners"),
        ("popup,area\n1,2", None),
    ],
)
def test_the_column_of_people(text, column):
    choice = people_column(parse_table(text, "file"))
    assert (choice.column, choice.doubt) == (column, "")


def test_age_groups_with_no_total_give_both_figures():
    doubt = people_column(parse_table("pop_0_14,pop_15_64,pop_65_plus\n15,65,20", "file")).doubt
    assert "gives 65 and may count only some" in doubt and "give 100" in doubt
