"""Replay, Taylor tests, the stock tape and checkpoint schedules."""

import gc
from dataclasses import replace

import checkpoint_schedules as schedules
import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from firedrake.adjoint import enable_disk_checkpointing
from pyadjoint import AdjFloat, Control, ReducedFunctional

import firedrake_traffic as ft
from firedrake_traffic.engine.rows import Rows
from firedrake_traffic.optimise.check import taylor_rates

HOURS = ft.Objective(vehicle_hours=1)
RUSH = {"rate": 5000.0, "profile": [(0, 0), (0.03, 1), (0.1, 0.2)]}


def taped(simulation, controls, objective=HOURS):
    with simulation.taping():
        value = objective(simulation.run())
        several = isinstance(controls, list)
        return ReducedFunctional(
            value, list(map(Control, controls)) if several else Control(controls)
        )


def scaled(function, factor):
    return fd.Function(function.function_space()).assign(factor * function)


def assert_close(one, other, tolerance):
    assert np.abs(one.dat.data_ro - other.dat.data_ro).max() < tolerance * one.dat.norm


@pytest.mark.parametrize("duration", [0.02, 0.3], ids=["from rest", "through a jam"])
@pytest.mark.parametrize("name", ["vehicle_hours", "delay", "congestion", "onward_trip", "co2"])
def test_taylor_rates_of_each_objective(cities, name, duration):
    simulation = ft.Simulation(cities.model(crowd=1600, rate=4), duration=duration)
    check = ft.check_gradient(ft.ParkingProblem(simulation, ft.Objective(**{name: 1})))
    assert min(check.taylor_rates) > 1.9
    assert (simulation.run().history[-1].jam_area_km2 > 1) == (duration > 0.1)


def test_a_gradient_that_is_wrong_by_a_thousandth_fails(cities):
    simulation = ft.Simulation(cities.model(), duration=0.1)
    rate = simulation.model.parking.rate
    functional = taped(simulation, rate)
    functional.derivative_cb_post = lambda value, slopes, at: [slopes[0]._ad_mul(1.001)]
    assert taylor_rates(functional, rate, scaled(rate, 1)) == pytest.approx([1, 1, 1], abs=0.1)


def test_every_input_field_can_be_the_control_of_ones_own_functional(cities):
    mesh = cities.square()
    tables = {
        "city": {"porosity": 0.6, "block_size": 0.25},
        "traffic": {"max_speed": 50, "diffusion": 1, "relaxation_time": 0.01, "pressure": 0.01},
        "demand": {"rate": 4000},
    }
    tables["traffic"] |= {"initial_density": 900}
    for table in tables.values():
        table |= {name: cities.bump(mesh, value, 0.8 * value) for name, value in table.items()}
    controls = [field for table in tables.values() for field in table.values()]
    tables["demand"] |= {"elastic": True}
    simulation = ft.Simulation(cities.model(mesh, **tables), duration=0.05)

    def seen(now):
        parts.append(fd.assemble(now.density * now.speed**2 * fd.dx))

    with simulation.taping():
        parts = []
        final = simulation.run(seen).final
        value = sum(parts) + 1e4 * fd.assemble(final.travel_time * final.density * fd.dx)
        functional = ReducedFunctional(value, list(map(Control, controls)))
    for chosen in controls:
        direction = [scaled(each, float(each is chosen)) for each in controls]
        assert min(taylor_rates(functional, controls, direction)) > 1.9


@pytest.mark.parallel([1, 2])
def test_numbers_can_be_controls(cities):
    mesh = cities.square()
    size = fd.Function(fd.FunctionSpace(mesh, "R", 0), val=1.0)
    model = cities.model(mesh)
    crowd = AdjFloat(500)
    model = cities.change(
        model, parking={"rate": size * model.parking.rate}, traffic={"initial_density": crowd}
    )
    simulation = ft.Simulation(model, duration=0.05)
    assert min(taylor_rates(taped(simulation, size), size, scaled(size, 1))) > 1.9
    assert min(taylor_rates(taped(simulation, crowd), crowd, AdjFloat(500))) > 1.9


@pytest.mark.parallel([1, 2])
def test_spaces_and_prices_through_car_parks_filling(cities):
    mesh = cities.square()
    spaces, price = cities.bump(mesh, 60, 20), cities.bump(mesh, 1, 0.5)
    park = ft.CarPark("Near", (0.7, 0), AdjFloat(1500), price=AdjFloat(0.5))
    parking = ft.Parking(
        spaces=spaces, price=price, car_parks=[park, ft.CarPark("Far", (-1.5, 0), 6000)], stay=5.0
    )
    simulation = ft.Simulation(cities.model(mesh, crowd=200, parking=parking), duration=0.3)
    assert simulation.run().car_parks[0].full_at_h < 0.25
    controls = [spaces, price, park.spaces, park.price]
    objective = ft.Objective(vehicle_hours=1, onward_trip=1, search_time=1)
    functional = taped(simulation, controls, objective)
    for chosen in controls:
        direction = [each._ad_mul(float(each is chosen)) for each in controls]
        assert min(taylor_rates(functional, controls, direction)) > 1.9


def test_replay_equals_a_fresh_run_with_varying_demand(cities):
    model = cities.model(demand=RUSH)
    simulation, rate = ft.Simulation(model, duration=0.1), model.parking.rate
    functional = taped(simulation, rate)
    first, second = scaled(rate, 0.5), scaled(rate, 2)
    for control in (first, second, first):
        rate.assign(control)
        assert functional(control) == pytest.approx(HOURS(simulation.run()), rel=1e-13)


RAM, DISK = schedules.StorageType.RAM, schedules.StorageType.DISK
SCHEDULES = {
    "all": lambda steps: schedules.SingleMemoryStorageSchedule(),
    "revolve": lambda steps: schedules.Revolve(steps, 2),
    "mixed": lambda steps: schedules.MixedCheckpointSchedule(steps, 3, storage=RAM),
    "all on disk": lambda steps: schedules.SingleDiskStorageSchedule(),
    "mixed on disk": lambda steps: schedules.MixedCheckpointSchedule(steps, 3, storage=DISK),
    "two levels": lambda steps: schedules.MultistageCheckpointSchedule(steps, 1, 2),
}


def use_schedule(tape, name, simulation, folder):
    enable_disk_checkpointing(folder, checkpoint_comm=fd.COMM_SELF, checkpoint_dir=folder)
    tape.enable_checkpointing(SCHEDULES[name](simulation.tape_steps))


def awkward_value(simulation):
    """Nonlinear in numbers, fields and snapshots of earlier timesteps, and in the control."""
    numbers, fields, snapshots = [], [], []

    def keep(now):
        numbers.append(now.integral("under_way"))
        fields.append(now.density)
        snapshots.append(now)

    value = HOURS(simulation.run(keep)) ** 2 + sum(each**2 for each in numbers) / 100
    rate = simulation.model.parking.rate
    late = fd.assemble(rate * fields[1] * snapshots[3].density * fd.dx)
    return value + late


@pytest.mark.parametrize("name", SCHEDULES)
def test_no_schedule_changes_a_gradient(cities, name, tmp_path):
    model = cities.model(demand=RUSH, routing={"interval": 0.025})
    simulation, rate = ft.Simulation(model, duration=0.08), model.parking.rate
    with simulation.taping():
        plain = ReducedFunctional(awkward_value(simulation), Control(rate))
    with simulation.taping() as tape:
        use_schedule(tape, name, simulation, tmp_path)
        scheduled = ReducedFunctional(awkward_value(simulation), Control(rate))
    assert_close(scheduled.derivative(), plain.derivative(), 1e-13)
    for control in (scaled(rate, 0.5), scaled(rate, 2)):
        assert scheduled(control) == pytest.approx(plain(control), rel=1e-13)
        assert_close(scheduled.derivative(), plain.derivative(), 1e-13)
    assert_close(scheduled.derivative(), plain.derivative(), 1e-13)


@pytest.mark.parallel([1, 2])
def test_a_disk_schedule_keeps_the_states_on_disk(cities, tmp_path):
    simulation, folder = ft.Simulation(cities.model(), duration=0.5), fd.COMM_WORLD.bcast(tmp_path)
    rate, before = simulation.model.parking.rate, stored_mib()
    with simulation.taping() as tape:
        use_schedule(tape, "all on disk", simulation, folder)
        functional = ReducedFunctional(HOURS(simulation.run()), Control(rate))
    sizes = [stored_mib() - before]
    functional(scaled(rate, 2))
    sizes.append(stored_mib() - before)
    fd.COMM_WORLD.barrier()
    on_disk = sum(file.stat().st_size for file in folder.rglob("*.npy")) / 2**20
    fd.COMM_WORLD.barrier()
    derivative = functional.derivative()
    sizes.append(stored_mib() - before)
    plain = taped(simulation, rate)
    assert 5 * max(sizes) < stored_mib() - before < 1.5 * on_disk
    plain(scaled(rate, 2))
    assert_close(derivative, plain.derivative(), 1e-13)


def stored_mib():
    gc.collect()
    arrays = {id(x.array): x.array for x in gc.get_objects() if type(x) is Rows}
    return sum(array.nbytes for array in arrays.values()) / 2**20


@pytest.mark.parallel([1, 2])
def test_a_memory_limit_shrinks_the_tape_and_keeps_the_gradient(cities):
    simulation = ft.Simulation(cities.model(demand=RUSH), duration=1.0)
    rate, limit, before = simulation.model.parking.rate, 1 / fd.COMM_WORLD.size, stored_mib()
    limited = ft.ParkingProblem(simulation.replace(memory_limit=limit), HOURS)
    sizes = []
    for factor in (1, 2, 3):
        limited.reduced_functional(scaled(rate, factor))
        sizes.append(stored_mib() - before)
        derivative = limited.reduced_functional.derivative()
    plain = ft.ParkingProblem(simulation, HOURS).reduced_functional
    plain(scaled(rate, 3))
    assert_close(derivative, plain.derivative(), 1e-13)
    assert sizes[2] == sizes[1] < limit < (stored_mib() - before) / 2
    with pytest.raises(ft.InputError, match="memory_limit"):
        taped(simulation.replace(memory_limit=0.01), rate)


def test_a_new_tape_ignores_the_values_at_which_another_was_evaluated(cities):
    model = cities.model()
    simulation, rate = ft.Simulation(model, duration=0.02), model.parking.rate
    other = taped(simulation, model.city.porosity)
    other(scaled(model.city.porosity, 1.2))
    functional = taped(simulation, rate)
    assert functional(rate) == pytest.approx(HOURS(simulation.run()), rel=1e-13)


def test_taping_leaves_the_working_tape_alone(cities):
    simulation = ft.Simulation(cities.model(), duration=0.02)
    with pyadjoint.set_working_tape() as tape:
        assert taped(simulation, simulation.model.parking.rate).tape.get_blocks()
        assert pyadjoint.get_working_tape() is tape
    assert not pyadjoint.annotate_tape() and not tape.get_blocks()


def test_a_function_inside_ones_own_law_can_be_the_control(cities):
    model = cities.model()
    power = cities.bump(model.city.mesh, 1.5, 1)
    scale = fd.Constant(0.9)

    def law(density, max_speed, max_density):
        return scale * max_speed * (1 - (density / max_density) ** power)

    model = replace(model, traffic=replace(model.traffic, speed_law=law))
    functional = taped(ft.Simulation(model, duration=0.05), power)
    assert min(taylor_rates(functional, power, scaled(power, 1))) > 1.9
