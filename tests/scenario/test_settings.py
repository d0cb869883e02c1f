"""Reading and checking a scenario file, which needs no Firedrake."""

import codecs
from contextlib import suppress
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model import inputs
from firedrake_traffic.scenario.keys import walk
from firedrake_traffic.scenario.reading import find_scenario
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.settings import read_settings

TEXT = """name = "Köln"
[city]
mesh = "city.msh"
[[destinations]]
at = [0, 0]
[parking]
rate = "18 * exp(-r**2)"
"""
KEYS = dict(walk(ScenarioFile))


@pytest.fixture
def read(town):
    def read(content=TEXT, overrides=()):
        path = town / "town.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_settings(path, overrides)

    return read


def test_every_key_is_described():
    assert [name for name, info in KEYS.items() if not info.description.endswith(".")] == []


def test_every_input_of_the_model_has_a_key():
    tables = {"city": inputs.City, "destinations": inputs.Destination, "traffic": inputs.Traffic}
    tables |= {"routing": inputs.Routing, "demand": inputs.Demand, "parking": inputs.Parking}
    tables |= {"parking.car_parks": inputs.CarPark, "emissions": inputs.Emissions}
    wanted = {f"{name}.{field.name}" for name, table in tables.items() for field in fields(table)}
    assert wanted - set(KEYS) <= {
        "traffic.speed_law",
        "city.streets",
        "demand.trips",
        "demand.today",
    }


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\xa0=\xa0"),
        TEXT.replace("[[destinations]]", "[destinations]"),
        TEXT.replace("[0, 0]", '["0", "0.0"]'),
    ],
    ids=["bom", "utf-16", "no-bom", "crlf", "cr", "no-break", "one-table", "numbers-as-text"],
)
def test_a_file_as_people_save_it(read, saved):
    assert read(saved) == read()


def test_a_windows_code_page_is_read_with_a_warning(read):
    with pytest.warns(TrafficWarning, match="Windows-1252"):
        assert read(TEXT.encode("cp1252")).name == "Köln"


@pytest.mark.parametrize(
    "path", [r'"data\basé.msh"', r'"data\\basé.msh"', r"'data\basé.msh'", r'".\data\bas\u00e9.msh"']
)
def test_a_windows_path(read, town, path):
    (town / "data").mkdir()
    mesh = (town / "city.msh").rename(town / "data" / "basé.msh")
    assert read(TEXT.replace('"city.msh"', path)).city.mesh == str(mesh)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("rat = 1", "parking.rat: unknown key. Did you mean parking.rate?"),
        ("duration = 1", "Did you mean time.duration?"),
        ("[trafic]", "Did you mean traffic?"),
        ("[time]\nzzz = 1", "The keys here are duration, step."),
        ("[time]\nduration = -1", "time.duration: must be more than 0, not -1."),
        ("[time]\nduration = nan", "time.duration: must be a finite number"),
        ("[time]\nduration = true", "time.duration: must be a number, not true."),
        ("[time]\nduration = 0,5", "Write decimals with a point"),
        ("[time]\nduration = 2 h", "Leave the unit out"),
        ("[numerics]\nscheme = paper", "Put text and formulas in quotes."),
        ("[numerics]\nscheme = “paper”", "Use straight quotes"),
        ("[numerics]\nscheme = 'fast'", "must be 'bounded' or 'paper', not 'fast'"),
        ("[parking]", "Give each table and each key once."),
        ("price = 'open(1)'", "parking.price: 'open(1)' is not arithmetic"),
        ("price = [1]", "parking.price: must be a number, a formula"),
        ("spaces = { column = 'a' }", "parking.spaces.file: this is required."),
        ("car_parks = { file = 'car_park.csv' }", "Did you mean car_parks.csv?"),
        ("car_parks = 'C:\\data\\a.csv'", "is on a Windows drive"),
        ("[[destinations]]\nat = [1]", "destinations.1.at: must be two values"),
        ("[optimise]\nobjective = { delay = 0 }", "optimise.objective: all weights are 0"),
        ("[optimise]\nobjective = 'dely'", "Did you mean optimise.objective.delay?"),
        ("[time]\nstep = 0\nduration = 0", "2 problems:"),
    ],
)
def test_a_mistake_is_named_with_its_file(read, addition, message):
    with pytest.raises(InputError, match="town.toml") as caught:
        read(TEXT + addition)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name = 'x'", "city: give one of mesh"),
        ("[city]\nmesh = 'city.msh'\nboundary = 'boundary.geojson'", "not mesh and boundary"),
        ("[city]\nmesh = 'city.msh'\ncell_size = 1", "city.cell_size goes with city.boundary"),
        ("format_version = 2\nnew_key = 1", "Upgrade firedrake-traffic"),
        ('{"type": "Polygon"}', "firedrake-traffic init"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_that_is_no_scenario(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_scenario_suggests_what_exists(read, town):
    read()
    with pytest.raises(InputError, match="Did you mean town.toml.*guadalajara"):
        find_scenario(town / "twon.toml")


def test_overrides_are_toml_or_else_text(read):
    changes = [
        "time.duration=2",
        "numerics.scheme=paper",
        "parking.rate=where(r <= 1, 2, 0)",
        "name=2020",
        "destinations.radius=0.5",
        "time.step=0.1",
        "time.step=",
        "destinations[1].at=[1, 2]",
        "optimize.objective={ delay = 2 }",
        "optimise.objective.co2=0.1",
    ]
    settings = read(overrides=changes)
    assert (settings.time.duration, settings.numerics.scheme, settings.name) == (2, "paper", "2020")
    assert settings.parking.rate == "where(r <= 1, 2, 0)"
    assert [(d.at, d.radius) for d in settings.destinations] == [((0, 0), 0.5), ((1, 2), 0.3)]
    assert settings.time.step is None
    weights = settings.optimise.objective
    assert (weights.vehicle_hours, weights.delay, weights.co2) == (0, 2, 0.1)


def test_overrides_from_python(read, town):
    changes = {"parking.rate": None, "city.mesh": town / "city.msh", "city.porosity": np.float32(1)}
    settings = read(overrides=changes)
    assert (settings.parking.rate, settings.city.porosity) == (0, 1)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("time.duration", "write table.key=VALUE"),
        ("time.durtion=1", r"time.durtion \(from --set\): unknown key"),
        ("destinations.5.radius=1", "destinations is a list of 1"),
        ("parking.rate={file=a.csv}", "not a TOML list or table"),
    ],
)
def test_a_bad_override(read, override, message):
    with pytest.raises(InputError, match=message):
        read(overrides=[override])


def test_only_a_typed_path_may_start_from_the_current_folder(read, town, monkeypatch):
    monkeypatch.chdir(town.parent)
    assert read(overrides=["city.mesh=town/city.msh"]) == read()
    with pytest.raises(InputError, match="there is no file"):
        read(TEXT.replace("city.msh", "town/city.msh"))


def test_drivers_use_limited_parking_unless_told_otherwise(read):
    limited = {"parking.spaces": 500, "parking.rate": None}
    assert read(overrides=limited).parking.rate == 120
    assert read(overrides=limited | {"parking.rate": 0}).parking.rate == 0


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_subnormal=False) | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("file"), inner),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(sorted(KEYS)), VALUES, max_size=8))
def test_any_values_give_settings_or_an_input_error(changes):
    with suppress(InputError):
        assert isinstance(read_settings(find_scenario("guadalajara"), changes), ScenarioFile)
