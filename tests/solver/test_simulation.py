"""Conservation, bounds, and what a run refuses."""

import runpy
import shutil
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import firedrake_traffic as ft

REFERENCE = Path(__file__).parents[2] / "benchmarks" / "reference"


def assert_bounded(result):
    most = result.model.traffic.max_density
    assert result.density_min >= -1e-13 * most and result.density_max <= most * (1 + 1e-13)
    assert result.vehicles.imbalance < 1e-12


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    runpy.run_path(str(REFERENCE / "mesh.py"))["write_mesh"](str(folder / "city.msh"))
    return ft.load_scenario(shutil.copy(REFERENCE / "city.toml", folder))


@pytest.mark.parametrize("scheme", ["bounded", "paper"])
def test_reference_city_matches_the_textbook_script(reference, cities, scheme):
    model = cities.change(reference.model, routing={"interval": 0.01})
    result = ft.Simulation(model, duration=0.5, scheme=scheme).run()
    assert result.vehicle_hours == pytest.approx(26_247, rel=0.01)
    assert result.vehicles.imbalance < 1e-12


@pytest.mark.parametrize("share", [1, 0.1, 0])
def test_reference_city_stays_in_bounds_with_little_parking(reference, cities, share):
    model = cities.change(reference.model, parking={"rate": share * reference.model.parking.rate})
    assert_bounded(ft.Simulation(model, duration=0.5).run())


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_for_rough_data_on_a_crooked_mesh_at_the_longest_step(cities, seed, order):
    mesh, random = cities.square(), np.random.default_rng(seed)
    points = mesh.coordinates.dat.data
    points += random.uniform(-0.1, 0.1, points.shape) * (np.abs(points) < 4)

    def rough(*choices):
        return fd.Function(fd.FunctionSpace(mesh, "CG", 1), val=random.choice(choices, len(points)))

    model = cities.model(
        mesh,
        city={"porosity": rough(0.1, 0.5, 1.0)},
        traffic={"initial_density": rough(0.0, 2000.0, 1999.0)},
        parking={"rate": rough(0.0, 0.0, 0.0, 200.0)},
        demand={"rate": 1e6},
    )
    with pytest.raises(ft.InputError, match="time.step") as refusal:
        ft.Simulation(model, duration=0.1, time_step=0.1)
    longest = float(str(refusal.value).split("at most ")[1].split(",")[0])
    result = ft.Simulation(model, duration=0.1, time_step=longest, order=order).run()
    assert_bounded(result)
    assert result.vehicles.queued > 0


def test_all_demand_enters_or_queues(cities):
    demand = {"rate": 4e4, "per_land": True, "profile": [(0, 0), (0.1, 1), (0.2, 0)]}
    result = ft.Simulation(cities.model(demand=demand), duration=0.2).run()
    assert result.vehicles.entered + result.vehicles.queued == pytest.approx(4e4 * 64 * 0.1)
    assert result.vehicles.queued > 0.2 * result.vehicles.entered
    assert_bounded(result)


def test_elastic_demand_is_less_and_may_be_frozen(cities):
    def entered(parking=18, **demand):
        model = cities.model(rate=parking, demand={"rate": 1000.0, **demand})
        vehicles = ft.Simulation(model, duration=0.1).run().vehicles
        return vehicles.entered + vehicles.queued

    elastic, frozen = entered(elastic=True), entered(elastic=True, frozen=True)
    assert 0.1 * entered() < elastic < 0.7 * entered()
    assert 0.1 * entered() < frozen < 0.7 * entered()
    assert entered(0, elastic=True) < 0.99 * elastic
    assert entered(0, elastic=True, frozen=True) == pytest.approx(frozen, rel=1e-12)


@pytest.mark.parametrize(("limit", "leaves"), [((2,), True), ((), False)])
def test_only_the_city_limit_lets_cars_out(cities, limit, leaves):
    model = cities.model(city={"limit": limit}, traffic={"initial_velocity": (30.0, 0.0)})
    result = ft.Simulation(model, duration=0.02).run()
    assert (result.vehicles.left_city > 10) if leaves else (result.vehicles.left_city == 0)
    assert_bounded(result)


def test_measures_of_a_standing_jam(cities):
    mesh = cities.square()
    full = cities.bump(mesh, 2000, 2000)
    model = cities.model(mesh, rate=0, traffic={"initial_density": full})
    model = cities.change(model, emissions={"coefficients": (1500, 0, 0, 0)})
    result = ft.Simulation(model, duration=0.1).run()
    hours = 0.1 * result.vehicles.initial
    assert result.vehicle_hours == pytest.approx(hours)
    assert result.measures["congested_hours"] == pytest.approx(hours)
    assert result.measures["delay_hours"] == pytest.approx(hours, rel=0.01)
    assert result.measures["co2_kg"] == pytest.approx(1.5 * hours)
    assert result.history[-1].jam_area_km2 == pytest.approx(64)


def test_snapshots_stay_valid(cities):
    snapshots = []
    simulation = ft.Simulation(cities.model(), duration=0.035)
    simulation.run(snapshots.append)
    assert [each.time for each in snapshots] == pytest.approx(
        [0, 0.01, 0.02, 0.03, 0.035], abs=2e-3
    )
    for each in snapshots:
        counted = fd.assemble(each.porosity * each.density * simulation.dx)
        assert counted == pytest.approx(each.sample.on_street)


def test_a_run_that_diverges_says_when_and_where_and_keeps_its_history(cities):
    def explosion(flow):
        return 300 * flow.velocity * fd.sqrt(1 + flow.velocity**2) * (100 * flow.time) ** 2 / 30

    model = cities.model(traffic={"model": ft.Terms(force=explosion)})
    with pytest.raises(ft.DivergedError, match=r"t = 0\.0\d+ h .* near \(") as failure:
        ft.Simulation(model, duration=0.5).run()
    partial = failure.value.result
    assert partial.steps > 0 and partial.vehicles.imbalance < 1e-12


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        ({"city": {"porosity": 1.2}}, {}, "city.porosity is 1.2"),
        ({"city": {"limit": (7,)}}, {}, "tags are: 1, 2, 3, 4"),
        ({"traffic": {"max_density": 500.0}}, {}, r"initial_density is .* at \("),
        ({"traffic": {"model": "lwr"}}, {}, "payne-whitham"),
        ({"parking": {"rate": float("nan")}}, {}, "parking.rate is nan"),
        ({"parking": {"rate": "high"}}, {}, "parking.rate must be a number"),
        ({"parking": {"car_parks": [ft.CarPark("Far", (30, 0), 5)]}}, {}, "'Far' is 26 km"),
        ({"demand": {"profile": [(1, 0), (0, 1)]}}, {}, "times must increase"),
        ({"destinations": [ft.Destination((9, 0))]}, {}, "outside the city"),
        ({"destinations": [ft.Destination(share=0.5)]}, {}, "sum to 0.5"),
        ({}, {"scheme": "fast"}, "numerics.scheme"),
        ({}, {"duration": -1}, "time.duration"),
        ({}, {"duration": 1e6}, "limit is 5,000,000"),
    ],
)
def test_bad_input_is_named(cities, tables, settings, message):
    with pytest.raises(ft.InputError, match=message):
        ft.Simulation(cities.model(**tables), **{"duration": 0.1, **settings})


def test_a_rate_that_varies_in_time_gives_the_exact_decay(cities):
    rate = [(0.02, 0.0), (0.0555, 20.0), (0.08, 5.0)]
    model = cities.model(city={"limit": ()}, parking={"rate": rate})
    result = ft.Simulation(model, duration=0.1, time_step=2e-4).run()
    integral = 10 * 0.0355 + 12.5 * 0.0245 + 5 * 0.02
    left = result.vehicles.on_street / result.vehicles.initial
    assert left == pytest.approx(np.exp(-integral), rel=1e-4)
    assert result.final.parking_rate.dat.data_ro == pytest.approx(5)


def test_a_runs_last_state_can_start_another(cities):
    # At so short a step, the speeds at the start have no say in how the drag is treated.
    whole = ft.Simulation(cities.model(), duration=0.1, time_step=5e-4)
    half = whole.replace(duration=0.05)
    middle = half.run().final
    state = {"initial_density": middle.density, "initial_velocity": middle.velocity}
    second = half.replace(cities.change(half.model, traffic=state))
    ends = (each.run().final.density for each in (whole, second))
    assert fd.errornorm(*ends) < 1e-12 * fd.norm(middle.density)
    state["initial_velocity"].dat.data[:] *= 40
    with pytest.raises(ft.InputError, match="chosen for other inputs"):
        second.run()


def test_running_on_ends_the_same_trips_and_starts_no_others(cities):
    demand = {"rate": 2000.0, "profile": [(0, 0.5), (1, 1)]}
    model = cities.model(city={"limit": ()}, demand=demand, parking={"rate": 20.0})
    result = ft.Simulation(model, duration=0.1).run()
    count, completed = result.vehicles, result.completed
    trips = count.initial + count.entered + count.queued
    assert completed.vehicles.parked == pytest.approx(trips, rel=2e-4)
    # Each trip is on the road for 1/κ, on average.
    assert completed.vehicle_hours == pytest.approx(trips / 20, rel=2e-3)
    nowhere = cities.change(model, parking={"rate": 0.0})
    assert ft.Simulation(nowhere, duration=0.02).run().completed is None


@pytest.mark.parallel([1, 2])
def test_the_second_order_scheme_keeps_the_bounds_of_two_groups_on_any_ranks(cities):
    def run(comm):
        groups = [ft.Destination((1, 0), share=0.3), ft.Destination((-1, 0), share=0.7)]
        model = cities.model(cities.square(comm=comm), crowd=1900, rate=1, destinations=groups)
        return ft.Simulation(model, duration=0.2, order=2).run()

    result, alone = run(fd.COMM_WORLD), run(fd.COMM_SELF)
    assert_bounded(result)
    assert result.density_max > 1990 and max(each.imbalance for each in result.groups) < 1e-12
    assert result.measures == pytest.approx(alone.measures, rel=1e-10)
