"""``init`` tells the files apart, and drafts a scenario that loads as it is."""

import tomllib

import pytest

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
