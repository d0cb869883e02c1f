"""A scenario's keys reach the model, the simulation and the problem."""

import inspect
from dataclasses import fields

import numpy as np
import pytest
from firedrake import assemble, dx

from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.optimise.objective import Objective
from firedrake_traffic.optimise.problem import ParkingProblem
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.writing import nodal_csv
from firedrake_traffic.simulation import Simulation

MESH = "city.mesh = 'city.msh'\nparking.rate = 10\n"
MAP = """city = { boundary = 'boundary.geojson', cell_size = 0.5 }
destinations = [{ at = [6.957, 50.941] }]
parking.rate = 10
"""
CENSUS = {"file": "districts.geojson", "column": "population"}


@pytest.fixture
def load(town):
    def load(text, overrides=()):
        (town / "town.toml").write_text(text)
        return load_scenario(town / "town.toml", overrides)

    return load


def test_the_built_in_city_needs_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "guadalajara").mkdir()  # as a run with --out guadalajara leaves
    coarse, fine = (load_scenario("guadalajara", {"city.cell_size": size}) for size in (2, 1))
    assert 2.5 < fine.domain.space.dim() / coarse.domain.space.dim() < 4.5
    assert fine.projection.to_lonlat([0, 0]) == pytest.approx([-103.347, 20.677])
    assert fine.resolved["traffic"]["max_speed"] == 50


def test_a_formula_is_measured_from_the_first_destination(load):
    changes = {"destinations": [{"at": [1, -2]}, {"at": [0, 0]}], "parking.rate": "9 + x - y + r"}
    scenario = load(MESH, changes)
    x, y = scenario.domain.mesh.coordinates.dat.data_ro.T
    expected = 9 + (x - 1) - (y + 2) + np.hypot(x - 1, y + 2)
    assert scenario.model.parking.rate.dat.data_ro == pytest.approx(expected, rel=1e-14)


def test_a_field_comes_back_from_its_file_to_the_last_bit(load, town):
    rate = load(MESH, {"parking.rate": "exp(x) / 3"}).model.parking.rate
    (town / "rate.csv").write_text(nodal_csv(rate, "value"))
    again = load(MESH, {"parking.rate": {"file": "rate.csv"}}).model.parking.rate
    assert again.dat.data_ro.tolist() == rate.dat.data_ro.tolist()


@pytest.mark.filterwarnings("ignore:.*are dropped")
def test_counts_become_vehicles_trips_and_spaces(load):
    changes = {
        "city.porosity": {"file": "districts.geojson", "column": "porosity"},
        "traffic.initial_density": CENSUS | {"share": 0.1},
        "demand.rate": CENSUS | {"share": 0.02},
        "parking.spaces": CENSUS,
    }
    model = load(MAP, changes).model
    assert assemble(model.demand.rate * dx) == pytest.approx(2_000, rel=1e-3)
    assert model.demand.per_land
    assert assemble(model.parking.spaces * dx) == pytest.approx(100_000, rel=1e-3)
    vehicles = assemble(model.city.porosity * model.traffic.initial_density * dx)
    assert vehicles == pytest.approx(10_000, rel=1e-2)


@pytest.mark.parametrize("form", ["buildings", "streets"])
def test_porosity_from_a_map_keeps_its_bounds(load, form):
    changes = {"city.porosity": {form: f"{form}.geojson", "bounds": [0.05, 0.7]}}
    with pytest.warns(TrafficWarning, match="bounds"):
        values = load(MAP, changes).model.city.porosity.dat.data_ro
    assert 0.05 <= values.min() < values.max() <= 0.7


def test_places_on_a_map_are_longitude_and_latitude(load):
    north = [6.957, 50.951]  # a hundredth of a degree is 1.112 km
    changes = {
        "destinations": [{"at": [6.957, 50.941], "share": 0.75}, {"at": north, "share": 0.25}],
        "parking.car_parks": ["car_parks.csv", {"at": north, "spaces": 50, "price": 2}],
    }
    model = load(MAP, changes).model
    assert [place.share for place in model.destinations] == [0.75, 0.25]
    assert model.destinations[1].at == pytest.approx((0, 1.112), abs=1e-3)
    assert [park.spaces for park in model.parking.car_parks] == [800, 1500, 3000, 50]
    assert model.parking.car_parks[-1].at == pytest.approx((0, 1.112), abs=1e-3)


def test_every_number_reaches_the_model(load):
    names = {
        "city": "porosity block_size permeability forchheimer",
        "traffic": "max_speed max_density diffusion viscosity relaxation_time pressure "
        "sound_speed initial_density",
        "routing": "smoothing interval",
        "demand": "rate",
        "parking": "rate spaces price occupied stay scarcity choice_smoothing onward_speed "
        "value_of_time",
    }
    keys = [(table, name) for table in names for name in names[table].split()]
    values = {key: number / 100 for number, key in enumerate(keys, start=1)}
    model = load(MESH, {".".join(key): value for key, value in values.items()}).model
    assert {key: getattr(getattr(model, key[0]), key[1]) for key in keys} == values


def test_the_defaults_are_those_of_the_python_interface():
    settings = ScenarioFile(city={"built_in": "guadalajara"})
    given = dict(settings.numerics) | dict(settings.optimise) | dict(settings.traffic)
    for function in (Simulation, ParkingProblem, ParkingProblem.solve):
        for name, parameter in inspect.signature(function).parameters.items():
            if given.get(name) is not None and parameter.default is not parameter.empty:
                assert given[name] == parameter.default, name
    usual = Objective(vehicle_hours=1)
    weights = {field.name: getattr(usual, field.name) for field in fields(usual)}
    assert dict(settings.optimise.objective) == weights


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"parking.rate": "1 / r"},
            "parking.rate: the formula has no finite value at x = 0, y = 0",
        ),
        ({"parking.rate": CENSUS | {"kind": "counts"}}, "can be made from counts"),
        ({"parking.rate": CENSUS | {"share": 2}}, 'share goes with kind = "counts"'),
    ],
)
def test_a_field_that_cannot_be_made(load, changes, message):
    with pytest.raises(InputError, match=f"town.toml: .*{message}"):
        load(MESH, changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parking.price": 2}, "parking.price will have no effect"),
        ({"parking.rate": None}, "nobody"),
    ],
)
def test_parking_that_would_do_nothing_is_pointed_out(load, changes, message):
    with pytest.warns(TrafficWarning, match=message):
        load(MESH, changes)
