"""A tape gives the right number, or refuses to give one."""

from dataclasses import asdict

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional

import firedrake_traffic as ft
from firedrake_traffic.optimise.check import taylor_rates


def taped(simulation, control, read=lambda result: result.vehicle_hours):
    with simulation.taping():
        return ReducedFunctional(read(simulation.run()), Control(control))


def uniform(space, value):
    return fd.Function(space).assign(value)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("element", [("DG", 0), ("DG", 1), ("CG", 2)], ids=str)
def test_a_field_in_any_space_is_a_sound_control(cities, element):
    def rate_on(comm):
        mesh = cities.square(6, comm=comm)
        x, space = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, *element)
        rate = fd.Function(space).interpolate(10 + fd.conditional(x[0] > 0.1, 8, x[1]))
        model = cities.model(mesh, parking={"rate": rate})
        return rate, taped(ft.Simulation(model, duration=0.05), rate)

    (rate, functional), (_, alone) = rate_on(fd.COMM_WORLD), rate_on(fd.COMM_SELF)
    assert functional.functional == pytest.approx(alone.functional, rel=1e-12)
    assert min(taylor_rates(functional, rate, rate.copy(deepcopy=True))) > 1.9


def test_a_rate_for_each_cell_keeps_its_integral(cities):
    mesh = cities.square(6)
    rate = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    rate.dat.data_wo[:] = np.random.default_rng(0).uniform(0, 20, rate.dat.data_ro.shape)
    final = ft.Simulation(cities.model(mesh, parking={"rate": rate}), duration=0.01).run().final
    assert final.integral("parking_rate") == pytest.approx(fd.assemble(rate * fd.dx), rel=1e-12)


def totals(result):
    found = {"hours": result.vehicle_hours, "trip": result.mean_trip_minutes, **result.measures}
    found |= {f"{n} of a group": each for n, each in vars(result.groups[0]).items()}
    return found | vars(result.vehicles) | {"arrivals": result.car_parks[0].arrivals}


@pytest.mark.filterwarnings("ignore:There are more cars")
def test_every_total_of_a_taped_run_follows_a_replay_and_has_its_gradient(cities):
    def simulation(crowd):
        model = cities.with_car_parks(((1, 0), 3000))
        model = cities.change(model, traffic={"initial_density": crowd}, demand={"rate": 500.0})
        return ft.Simulation(model, duration=0.05)

    run = simulation(crowd := AdjFloat(400))
    with run.taping() as tape:
        result = run.run()
    low, high = (totals(simulation(AdjFloat(400 + step)).run()) for step in (-0.01, 0.01))
    assert {type(each) for each in high.values()} == {float}
    for name, total in totals(result).items():
        functional = ReducedFunctional(total, Control(crowd), tape=tape)
        assert functional(400.01) == pytest.approx(high[name], rel=1e-11), name
        functional(400.0)
        slope = (high[name] - low[name]) / 0.02
        assert functional.derivative() == pytest.approx(slope, rel=1e-5, abs=1e-9), name
    assert asdict(result.vehicles)["parked"] == result.vehicles.parked
    peak = ReducedFunctional(result.car_parks[0].peak_occupied, Control(crowd), tape=tape)
    with pytest.raises(ft.InputError, match="peak_occupied has no derivative"):
        peak.derivative()


def test_the_check_of_a_gradient_notices_what_has_dropped_off_the_tape(cities):
    def partly_taped(result):
        return result.vehicle_hours + result.history[-1].on_street

    problem = ft.ParkingProblem(ft.Simulation(cities.model(), duration=0.05), partly_taped)
    check = ft.check_gradient(problem)
    assert min(check.taylor_rates) > 1.9 and check.replay_error > 0.5 and not check.passed


@pytest.mark.parallel([1, 2])
def test_inputs_that_are_out_of_range_or_too_quick_for_the_step_are_refused(cities):
    simulation = ft.Simulation(cities.model(), duration=0.05)
    rate, space = simulation.model.parking.rate, simulation.space
    functional = taped(simulation, rate)
    for value, words in (400, "time_step=0.000625 or less"), (-1, "parking.rate is -1"):
        with pytest.raises(ft.InputError, match=f"cannot be replayed.*{words}"):
            functional(uniform(space, value))
    assert functional(rate) == pytest.approx(simulation.run().vehicle_hours, rel=1e-13)
    density = simulation.model.traffic.initial_density
    with pytest.raises(ft.InputError, match="initial_density is 2500"):
        taped(simulation, density)(uniform(space, 2500))
    rate.assign(400)
    with pytest.raises(ft.InputError, match="chosen for other inputs"):
        simulation.run()


def test_a_run_that_blows_up_raises_in_a_replay_too(cities):
    model = cities.model(rate=60, crowd=300, city={"forchheimer": 0.0})
    simulation = ft.Simulation(model, duration=0.5, scheme="paper")
    density = model.traffic.initial_density
    functional = taped(simulation, density.assign(1))
    with pytest.raises(ft.InputError, match="diverges"):
        functional(uniform(simulation.space, 1900))
    density.assign(1900)
    with pytest.raises(ft.DivergedError):
        simulation.run()


@pytest.mark.parallel([1, 2])
def test_a_restart_is_taped_only_from_a_state_that_is_not_on_the_tape(cities, tmp_path):
    simulation, file = ft.Simulation(cities.model(), duration=0.04), tmp_path / "half.h5"
    first = simulation.replace(duration=0.02, time_step=simulation.time_step)
    rate = simulation.model.parking.rate
    with simulation.taping(), pytest.raises(ft.InputError, match="same tape"):
        ft.save_checkpoint(first.run().final, file)
        simulation.run(restart=file)
    with simulation.taping():
        functional = ReducedFunctional(simulation.run(restart=file).vehicle_hours, Control(rate))
    assert min(taylor_rates(functional, rate, rate.copy(deepcopy=True))) > 1.9
    replayed = functional(rate.assign(5))
    assert replayed == pytest.approx(simulation.run(restart=file).vehicle_hours, rel=1e-13)


def test_a_constant_that_is_changed_is_followed_or_refused(cities):
    model, factor = cities.model(), fd.Constant(1)
    rate = model.parking.rate
    simulation = ft.Simulation(cities.change(model, parking={"rate": factor * rate}), duration=0.02)
    with pytest.raises(ft.InputError, match="parking.rate was changed during the run"):
        simulation.run(lambda now: factor.assign(1 + now.time))
    functional = taped(simulation, rate)
    factor.assign(2)
    with pytest.raises(ft.InputError, match="Constant in parking.rate has changed"):
        functional.derivative()
    assert functional(rate) == pytest.approx(simulation.run().vehicle_hours, rel=1e-13)
    assert min(taylor_rates(functional, rate, rate.copy(deepcopy=True))) > 1.9
