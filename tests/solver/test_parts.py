"""A part written outside the package: its field, flux, source, measure, checks and checkpoints."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional

import firedrake_traffic as ft
from firedrake_traffic.model import NOT_NEGATIVE, Field, Flux, Part, measure, parameter
from firedrake_traffic.optimise.check import taylor_rates


@dataclass(frozen=True, kw_only=True)
class Smoke(Part):
    start: Field = parameter(0.0, "kg/km²", "The smoke at the start.", NOT_NEGATIVE)
    wind: tuple[Field, Field] = parameter((0.0, 0.0), "km/h", "What carries it.")
    mixing: Field = parameter(0.0, "km²/h", "What spreads it.", NOT_NEGATIVE)
    emitted: float = parameter(0.0, "kg/h", "By each vehicle.", NOT_NEGATIVE)
    decay: float = parameter(0.0, "1/h", "How fast it settles.", NOT_NEGATIVE)

    def fields(self):
        return {"smoke": self.start}

    def fluxes(self, now):
        return {"smoke": Flux(self.wind, self.mixing)}

    def sources(self, now):
        return {"smoke": self.emitted * now.vehicles - self.decay * now.fields["smoke"]}

    @measure("kg")
    def settled(self, now):
        return self.decay * now.fields["smoke"]


@dataclass(frozen=True)
class Clock(Part):
    @measure("km² h")
    def land_hours(self, now):
        return 1


def smoky(cities, mesh=None, **numbers):
    model = cities.model(mesh)
    return replace(model, parts=[Smoke(start=cities.bump(model.city.mesh, 1, 0, 0.6), **numbers)])


def test_a_puff_drifts_and_spreads_as_the_exact_solution_does(cities):
    def error(cells):
        model = smoky(cities, cities.square(cells), wind=(4.0, -2.0), mixing=2.0, decay=3.0)
        smoke = ft.Simulation(model, duration=0.1).run().final.field("smoke").dat.data_ro
        variance = 0.6**2 + 2 * 2.0 * 0.1
        squares = ((model.city.mesh.coordinates.dat.data_ro - (0.4, -0.2)) ** 2).sum(axis=1)
        exact = np.exp(-0.3) * 0.6**2 / variance * np.exp(-squares / (2 * variance))
        return np.abs(smoke - exact).max() / exact.max()

    # Upwinding is of the first order.
    assert 1.8 * error(40) < error(20) < 0.1


@pytest.mark.parallel([1, 2])
def test_what_is_emitted_settles_or_stays_and_a_gale_shortens_the_step(cities):
    model = smoky(cities, emitted=0.01, decay=5.0, mixing=1.0)
    simulation, snapshots = ft.Simulation(model, duration=0.05), []
    result = simulation.run(snapshots.append)
    gained = result.final.integral("smoke") - snapshots[0].integral("smoke")
    assert gained + result.measures["settled"] == pytest.approx(0.01 * result.vehicle_hours, 2e-3)

    gale = ft.Simulation(smoky(cities, wind=(2000.0, 0.0)), duration=0.02)
    assert gale.time_step < simulation.time_step / 5
    smoke = gale.run().final.field("smoke").dat.data_ro
    assert smoke.min() >= 0 and smoke.max() < 1e-6


def test_the_parameters_of_a_part_and_of_the_traffic_are_controls_of_its_measure(cities):
    controls = wind, mixing, emitted, decay = [*map(AdjFloat, (20, 2, 0.01, 5))]
    model = smoky(cities, wind=(wind, 0.0), mixing=mixing, emitted=emitted, decay=decay)
    controls.append(model.parking.rate)
    simulation = ft.Simulation(model, duration=0.03)
    with simulation.taping():
        value = simulation.run().final.integral("settled") ** 2
        functional = ReducedFunctional(value, [*map(Control, controls)])
    for chosen in controls:
        direction = [each._ad_mul(float(each is chosen)) for each in controls]
        assert min(taylor_rates(functional, controls, direction, 0.02)) > 1.9


def test_a_checkpoint_opens_after_a_measure_is_added_or_removed(cities, tmp_path):
    def halfway(name):
        return lambda now: abs(now.time - 0.02) < 1e-9 and ft.save_checkpoint(now, tmp_path / name)

    plain = ft.Simulation(cities.model(), duration=0.05)
    timed = plain.replace(replace(plain.model, parts=[Clock()]))
    whole = plain.run(halfway("plain.h5"))
    assert timed.run(halfway("timed.h5")).measures["land_hours"] == pytest.approx(64 * 0.05)
    with pytest.warns(ft.TrafficWarning, match="land_hours, which will count from the restart"):
        later = timed.run(restart=tmp_path / "plain.h5")
    assert later.measures == pytest.approx(whole.measures | {"land_hours": 64 * 0.03})
    assert plain.run(restart=tmp_path / "timed.h5").measures == pytest.approx(whole.measures)
    with pytest.raises(ft.InputError, match="has no field smoke"):
        plain.replace(smoky(cities)).run(restart=tmp_path / "plain.h5")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([Smoke(mixing=-1.0)], "smoke.mixing is -1, but must be 0 or more"),
        ([Smoke(), Smoke()], "a field or measure 'smoke' already"),
        ([Smoke], "no instance"),
    ],
)
def test_a_bad_part_is_named(cities, parts, message):
    with pytest.raises(ft.InputError, match=message):
        ft.Simulation(cities.model(parts=parts), duration=0.01)
