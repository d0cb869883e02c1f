"""Any number of ranks gives the results of one, and goes on from any other's checkpoint."""

from dataclasses import astuple
from pathlib import Path

import firedrake as fd
import h5py
import pytest

import firedrake_traffic as ft

FIXTURE = Path(__file__).with_name("checkpoint-1.h5")


def busy_city(cities, comm=fd.COMM_WORLD, cells=12):
    parks = ((0.7, 0), 1500), ((-2, 0), 60000)
    model = cities.with_car_parks(*parks, mesh=cities.square(cells, comm=comm), crowd=1000)
    return cities.change(model, demand={"rate": 3000.0}, routing={"interval": 0.03})


def figures(result):
    parks = [number for park in result.car_parks for number in park.occupied]
    samples = [number for sample in result.history for number in astuple(sample)]
    extremes = result.vehicle_hours, result.density_max, result.steps, result.nodes
    return [*extremes, *astuple(result.vehicles), *result.measures.values(), *parks, *samples]


@pytest.mark.parallel([2, 3])
def test_ranks_agree_on_runs_gradients_and_restarts(cities, tmp_path):
    folder = fd.COMM_WORLD.bcast(tmp_path)
    own = fd.COMM_WORLD.rank
    alone, together = (
        ft.Simulation(busy_city(cities, comm), duration=0.1)
        for comm in (fd.COMM_SELF, fd.COMM_WORLD)
    )

    def saving(name):
        return lambda now: abs(now.time - 0.05) < 1e-9 and ft.save_checkpoint(now, folder / name)

    expected = pytest.approx(figures(alone.run(saving(f"{own}.h5"))), rel=1e-10, abs=1e-9)
    assert figures(together.run(saving("all.h5"))) == expected
    assert figures(alone.run(restart=folder / "all.h5")) == expected
    assert figures(together.run(restart=folder / "0.h5")) == expected

    for scheme in ("bounded", "paper"):
        checks = []
        for comm in (fd.COMM_SELF, fd.COMM_WORLD):
            model = cities.model(cities.square(comm=comm), routing={"interval": 0.01})
            simulation = ft.Simulation(model, duration=0.05, scheme=scheme)
            check = ft.check_gradient(ft.ParkingProblem(simulation, ft.Objective(delay=1)))
            checks.append([check.value, check.gradient_norm, check.directional_derivative])
        assert checks[1] == pytest.approx(checks[0], rel=1e-10)


@pytest.mark.parallel(2)
def test_a_fault_on_one_rank_ends_all(cities):
    model = cities.model()
    source = fd.Function(model.parking.rate.function_space())
    model = cities.change(model, traffic={"model": ft.Terms(source=lambda streets: source)})
    simulation = ft.Simulation(model, duration=0.1)
    fault = float("nan") if fd.COMM_WORLD.rank == 1 else 0
    source.dat.data[0] = fault
    with pytest.raises(ft.DivergedError):
        simulation.run()
    model.traffic.initial_density.dat.data[0] = fault
    with pytest.raises(ft.InputError, match="initial_density is nan"):
        simulation.run()
    with pytest.raises(ft.InputError, match="initial_density is nan"):
        simulation.replace()


def test_a_checkpoint_of_format_1_still_opens(cities):
    result = ft.Simulation(busy_city(cities, cells=4), duration=0.1).run(restart=FIXTURE)
    with h5py.File(FIXTURE) as file:
        assert file.attrs["version"] == 1 and file.attrs["time_h"] == pytest.approx(0.05)
    assert len(result.history) == 11 and result.vehicles.imbalance < 1e-12
    assert result.vehicles.parked > result.history[5].parked > 0


def test_a_wrong_checkpoint_is_refused(cities, tmp_path):
    (tmp_path / "cut.h5").write_bytes(FIXTURE.read_bytes()[:3000])
    same = busy_city(cities, cells=4)
    for model, duration, path, message in [
        (same, 0.1, tmp_path / "none.h5", "does not exist"),
        (same, 0.1, tmp_path / "cut.h5", "damaged"),
        (same, 0.02, FIXTURE, "after the run's end"),
        (busy_city(cities), 0.1, FIXTURE, "another mesh"),
        (cities.model(cities.square(4)), 0.1, FIXTURE, "other car parks"),
    ]:
        with pytest.raises(ft.InputError, match=f"{path.name}.*{message}"):
            ft.Simulation(model, duration=duration).run(restart=path)
