"""``init`` tells the files apart, and drafts a scenario that loads as it is."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from shapely import box

from firedrake_traffic.cli import main
from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.scenario.init import init_scenario

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")


def settings_of(draft):
    return tomllib.loads(draft.scenario.read_text(encoding="utf-8"))


def test_a_folder_of_files_becomes_a_scenario_that_loads(town):
    (town / "city.msh").unlink()
    draft = init_scenario([town], town / "drafts", cell_size=0.5)
    settings = settings_of(draft)
    assert settings["city"]["boundary"] == "../boundary.geojson"
    assert settings["city"]["obstacles"] == ["../parks.geojson", "../water.geojson"]
    assert settings["city"]["bridges"] == ["../bridges.geojson"]
    assert settings["city"]["porosity"]["buildings"] == "../buildings.geojson"
    assert settings["traffic"]["initial_density"]["column"] == "population"
    assert settings["parking"]["car_parks"] == {
        "file": "../car_parks.csv",
        "column": "spaces",
        "price_column": "price",
    }
    assert draft.picture.read_bytes().startswith(b"\x89PNG")
    assert load_scenario(draft.scenario).simulation().model.parking.car_parks

    with pytest.raises(InputError, match="exists"):
        init_scenario([town], town / "drafts")


def test_names_that_say_nothing_or_mislead(town):
    names = {"districts": 'Greenville "2020"', "parks": "export1", "bridges": "export2"}
    files = [(town / f"{a}.geojson").rename(town / f"{b}.json") for a, b in names.items()]
    draft = init_scenario(files, town / "a.toml", destination=(6.957, 50.941), cell_size=0.5)
    city = settings_of(draft)["city"]
    assert [city["boundary"], *city["obstacles"], *city["bridges"]] == [f.name for f in files]
    assert settings_of(draft)["destinations"][0]["at"] == [6.957, 50.941]


def test_a_gmsh_mesh_with_other_names_for_its_groups(town):
    mesh = town / "city.msh"
    mesh.write_text(mesh.read_text().replace('"limit"', '"outer"').replace('"wall"', '"inner"'))
    draft = init_scenario([mesh], town)
    assert [settings_of(draft)["city"][key] for key in ("limit", "walls")] == [["outer"], ["inner"]]
    assert load_scenario(draft.scenario).simulation().steps > 0


def test_metres_need_the_crs_option(tmp_path):
    corners = "356000 5645000, 359000 5645000, 359000 5648000, 356000 5645000"
    (tmp_path / "a.csv").write_text(f'wkt\n"POLYGON (({corners}))"\n')
    with pytest.raises(InputError, match="--crs"):
        init_scenario([tmp_path / "a.csv"], tmp_path)
    settings = settings_of(init_scenario([tmp_path / "a.csv"], tmp_path, crs="EPSG:25832"))
    assert settings["city"]["boundary"] == {"file": "a.csv", "crs": "EPSG:25832"}
    assert settings["destinations"][0]["at"] == pytest.approx([6.98, 50.95], abs=0.02)


def test_nothing_is_written_without_a_boundary(town):
    with pytest.raises(InputError, match="None of the files is a boundary"):
        init_scenario([town / "car_parks.csv"], town / "drafts")
    assert not (town / "drafts").exists()


def test_a_name_that_misleads_gives_way_to_the_shapes(init, save):
    halves = save("lake_city", [box(-2, -2, 0, 2), box(0, -2, 2, 2)])
    city = init(halves, save("export", [box(0.4, 0.4, 1.2, 1.2)]))
    assert city.area == pytest.approx(16 - 0.64, rel=0.01)
    assert city.settings["city"]["boundary"] == "lake_city.geojson"


def test_a_closed_line_is_a_boundary(init, save):
    assert init(save("export", [box(-2, -2, 2, 2).boundary])).area == pytest.approx(16, rel=1e-3)


def test_a_town_within_a_regions_census_is_the_boundary(init, square, save):
    cells = [box(x, y, x + 1, y + 1) for x in range(-4, 4) for y in range(-4, 4)]
    city = init(save("export", cells, population=[100] * 64), square)
    assert (city.area, city.counts.sum()) == pytest.approx((16, 1600), rel=1e-3)


def test_the_command_shows_what_it_understood_and_takes_corrections(
    square, write, capsys, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("firedrake_traffic.scenario.init.draft.draw", lambda trial: b"")
    write("list.csv", "label,k,m,a,b,fee_2\nDom,{y0},{x0},120,20,3\nZoo,{y1},{x1},80,30,2")
    command = ["init", square.name, "list.csv", "--cell-size", "0.5", "--overwrite"]
    assert main(command) == 0
    warning = capsys.readouterr().err
    assert "list.csv is not used" in warning and "label, k, m, a, b, fee_2" in warning
    assert "--role list.csv car_parks" in warning

    command += ["--role", "list.csv", "car-parks"]
    for setting in ("column=a", "x_column=m", "y_column=k", "price_column=fee_2"):
        command += ["--set", "list.csv", setting]
    assert main(command) == 0
    said = capsys.readouterr()
    assert not said.err
    assert said.out.split("list.csv:\n")[1].splitlines()[:3] == [
        '  Car parks: 2, with 200 spaces in "a".',
        '  Places from "m" and "k"; names from "label"; the price of a visit from "fee_2".',
        '  Passed over: "b".',
    ]
    parks = load_scenario("scenario.toml").model.parking.car_parks
    assert [(park.spaces, park.price) for park in parks] == [(120, 3), (80, 2)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"roles": {"a.geojson": "garages"}}, '"garages" is not one of boundary'),
        ({"roles": {"b.geojson": "ignore"}}, "b.geojson, which is none of"),
        ({"keys": {"a.geojson": {"colum": "spaces"}}}, "colum: unknown key. Did you mean column"),
        ({"keys": {"a.geojson": {"column": "bays"}}}, 'no column "bays"'),
        ({"roles": {"a.geojson": "boundary", "square.geojson": "boundary"}}, "both the boundary"),
    ],
)
def test_a_wrong_correction_is_named(init, square, save, options, cause):
    with pytest.raises(InputError, match=cause):
        init(square, save("a", [box(0, 0, 0.1, 0.1)], spaces=[300]), **options)


def test_what_cannot_be_read_in_a_folder_is_a_warning(init, square, write, tmp_path):
    page = write("water.geojson", "<!DOCTYPE html><html>Not found</html>")
    assert "water.geojson is not used: it cannot be read" in init(tmp_path).warnings
    with pytest.raises(InputError, match="web page"):
        init(square, page)
    assert not init(square, page, roles={"water.geojson": "ignore"}).warnings


def test_neither_init_nor_a_refusal_waits_for_firedrake(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\n1,2")
    (tmp_path / "bad.toml").write_text('[city]\nstreets = "links.csv"')
    riverton = Path(__file__).parents[2] / "demos" / "riverton"
    script = (
        "import sys; from firedrake_traffic.cli import main\n"
        f"assert main(['init', '{riverton}', '--cell-size', '0.8']) == 0\n"
        "assert main(['simulate', 'bad.toml', '--out', 'run']) == 2\n"
        "bad_trips = ['--set', 'demand.trips=links.csv']\n"
        "assert main(['simulate', 'scenario.toml', '--out', 'run', *bad_trips]) == 2\n"
        "assert 'firedrake' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
