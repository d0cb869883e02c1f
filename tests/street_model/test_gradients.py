"""Taylor tests through congestion and full car parks, on any number of ranks."""

from dataclasses import astuple, replace

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional, taylor_test, taylor_to_dict

import firedrake_traffic as ft

NUMBERS = {"demand": 2.0, "capacity": 0.6, "speed": 0.9, "spaces": 60.0, "price": 1.0, "stay": 0.3}
NUMBERS |= {"appeal": 1.5, "hourly_price": 0.5}
FIELDS = {"spaces": 60.0, "private": 10.0, "price": 0.5, "rate": 100.0, "onward_speed": 5.0}
FIELDS |= {"hourly_price": 0.5, "scarcity": 100.0, "value_of_time": 15.0, "occupied": 0.1}


def busy_day(town, **settings):
    """A simulation, and its controls by name."""
    space = fd.FunctionSpace(town.city.mesh, "CG", 1)
    x, y = fd.SpatialCoordinate(town.city.mesh)
    numbers = {name: AdjFloat(value) for name, value in NUMBERS.items()}
    fields = {
        name: fd.Function(space).interpolate(fd.Constant(value) * (0.8 + 0.1 * (x + y)))
        for name, value in FIELDS.items()
    }
    streets = replace(
        town.city.streets,
        capacity_factor=numbers["capacity"],
        speed_factors=[(0.1, {"local": numbers["speed"]})],
    )
    model = town.day(
        city=replace(town.city, streets=streets), factor=numbers["demand"], stay=numbers["stay"]
    )
    market, station = model.parking.car_parks
    own = {name: numbers[name] for name in ("spaces", "price", "appeal", "hourly_price")}
    parks = replace(market, **own), station
    model = replace(model, parking=replace(model.parking, car_parks=parks, **fields))
    controls = numbers | {f"kerb {name}": field for name, field in fields.items()}
    return ft.Simulation(model, duration=0.5, **settings), controls


def taped(simulation, controls):
    with pytest.warns(ft.TrafficWarning), simulation.taping():
        result = simulation.run()
        value = result.final.integral("door_to_door_hours")
        return result, ReducedFunctional(value, [Control(each) for each in controls.values()])


def slopes(functional, controls):
    """The derivative by the logarithm of each control."""
    pairs = zip(functional.derivative(), controls.values(), strict=True)
    return [float(value._ad_dot(slope)) for slope, value in pairs]


def least_taylor_rate(functional, controls, name):
    steps = [each._ad_mul(0.01 * (key == name)) for key, each in controls.items()]
    return taylor_test(functional, list(controls.values()), steps)


@pytest.fixture(scope="module")
def day(river_town):
    simulation, controls = busy_day(river_town)
    return *taped(simulation, controls), controls


def test_the_day_has_jams_and_full_car_parks(day):
    result, functional, _ = day
    assert result.measures["delay_hours"] > 0.2 * result.vehicle_hours
    assert all(park.full_at_h < result.final.time for park in result.car_parks)
    assert functional.functional == pytest.approx(result.door_to_door_hours, rel=1e-12)


@pytest.mark.parametrize("name", [*NUMBERS, *(f"kerb {name}" for name in FIELDS)])
def test_taylor_rates(day, name):
    _, functional, controls = day
    assert least_taylor_rate(functional, controls, name) > 1.9


def test_a_memory_limit_changes_no_gradient(day, river_town):
    _, functional, controls = day
    functional(list(controls.values()))
    simulation, others = busy_day(river_town, memory_limit=20)
    _, limited = taped(simulation, others)
    assert limited.tape._checkpoint_manager is not None
    assert slopes(limited, others) == pytest.approx(slopes(functional, controls), rel=1e-12)


def test_a_memory_limit_copes_with_a_quiet_night(river_town):
    factor, found = AdjFloat(1.0), []
    day = river_town.day(factor=factor)
    later = [replace(t, start=t.start + 0.8, end=t.end + 0.8) for t in day.demand.trips]
    for limit in (None, 20):
        model = replace(day, demand=ft.Demand(trips=later))
        simulation = ft.Simulation(model, duration=1.1, memory_limit=limit)
        found += slopes(taped(simulation, {"demand": factor})[1], {"demand": factor})
    assert found[1] == pytest.approx(found[0], rel=1e-12)


def test_readings_are_taped(river_town):
    simulation, controls = busy_day(river_town)
    with pytest.warns(ft.TrafficWarning), simulation.taping():
        result = simulation.run()
        occupied, volume, hours = (
            simulation.stepper.reading(result.final.moment, name)
            for name in ("occupied", "volume", "link_hours")
        )
        assert occupied.on_tape is not None
    assert occupied.array[0] == pytest.approx([park.occupied[-1] for park in result.car_parks])
    assert volume.array[0] == pytest.approx(result.final.links.volume)
    assert np.all(hours.array[0] > river_town.city.streets.hours)


def figures(result):
    parks = [n for park in result.car_parks for n in (*park.occupied, park.turned_away)]
    samples = [number for sample in result.history for number in astuple(sample)]
    journeys = np.concatenate([table.minutes for table in result.journeys])
    return [*astuple(result.vehicles), *result.measures.values(), *parks, *samples, *journeys]


@pytest.mark.parallel(2)
@pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")
def test_ranks_agree_on_runs_gradients_and_restarts(towns, tmp_path):
    folder, found = fd.COMM_WORLD.bcast(tmp_path), []
    names = f"{fd.COMM_WORLD.rank}.h5", "all.h5"
    simulations = []
    for name, town in zip(names, (towns(alone=True), towns()), strict=True):
        simulation, controls = busy_day(town)
        result, functional = taped(simulation, controls)
        found.append([*figures(result), *slopes(functional, controls)])
        simulations.append(simulation)

        def save(now, name=name):
            if abs(now.time - 0.2) < 1e-9:
                ft.save_checkpoint(now, folder / name)

        simulation.run(save)
    assert found[1] == pytest.approx(found[0], rel=1e-9, abs=1e-9)
    for simulation, name in zip(simulations, ("all.h5", "0.h5"), strict=True):
        again = figures(simulation.run(restart=folder / name))
        assert again == pytest.approx(found[0][: len(again)], rel=1e-9, abs=1e-9)
    for name in ("spaces", "price"):
        assert least_taylor_rate(functional, controls, name) > 1.9


@pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")
def test_a_results_totals_are_taped_and_a_replay_is_guarded(river_town):
    simulation, controls = busy_day(river_town)
    spaces = controls["spaces"]
    with simulation.taping():
        result = simulation.run()
        value = result.vehicle_hours + result.measures["onward_hours"] + result.vehicles.parked
        functional = ReducedFunctional(value, Control(spaces))
    assert functional.derivative() != 0 and taylor_test(functional, spaces, AdjFloat(5)) > 1.9
    with pytest.raises(ft.InputError, match="spaces.* is -1"):
        functional(-1.0)


@pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")
def test_the_hessian_gives_a_taylor_rate_of_three(river_town):
    """The streets are given room for their queues: spilling back makes the curvature rough."""
    simulation, controls = busy_day(river_town)
    simulation = simulation.replace(replace(simulation.model, driving=ft.Driving(jam_density=1e5)))
    chosen = [controls[name] for name in ("demand", "capacity", "price", "kerb spaces")]
    with simulation.taping():
        hours = simulation.run().door_to_door_hours
        functional = ReducedFunctional(hours, [*map(Control, chosen)])
    rates = taylor_to_dict(functional, chosen, [each._ad_mul(0.02) for each in chosen])
    assert min(rates["R2"]["Rate"]) > 2.8
