"""Every declared parameter is a control, and every other number says that it is none."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
import ufl
from pyadjoint import AdjFloat, Control, ReducedFunctional

import firedrake_traffic as ft
from firedrake_traffic.model import terms
from firedrake_traffic.model.inputs import declared_inputs
from firedrake_traffic.model.parameters import leaves
from firedrake_traffic.optimise.check import taylor_rates

MEASURES = "door_to_door_hours", "delay_hours", "congested_hours", "co2_kg", "under_way"


def both_pressures(flow):
    return terms.aw_rascle_pressure(flow) + terms.isotropic_pressure(flow)


def full_model(mesh, n):
    """Two groups and limited parking, with ``n`` applied to every number that can be a control."""
    numbers = {"max_speed": 50, "max_density": 2000, "diffusion": 1, "viscosity": 0.05}
    numbers |= {"relaxation_time": 0.01, "pressure": 0.01, "sound_speed": 5}
    kerb = {"rate": 20, "spaces": 300, "price": 1, "occupied": 0.3, "stay": 0.5, "scarcity": 300}
    kerb |= {"choice_smoothing": 0.05, "onward_speed": 5, "value_of_time": 15}
    own = {"origins": n(900), "profile": [(0, n(0.2)), (0.03, n(1))]}
    # A surcharge that is the same everywhere changes no choice.
    surcharge = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    surcharge.dat.data_wo[:] = float(n(0.1)) * mesh.coordinates.dat.data_ro[:, 0]
    return ft.Model(
        ft.City(mesh, porosity=n(0.6), block_size=n(0.25), forchheimer=n(0.3)),
        destinations=[
            ft.Destination((2, 0), share=n(0.4), **own),
            ft.Destination((-2, 1), share=n(0.6)),
        ],
        traffic=ft.Traffic(
            model=ft.Terms(pressure=both_pressures),
            initial_density=n(1400),
            initial_velocity=(n(2), n(1)),
            **{name: n(value) for name, value in numbers.items()},
        ),
        routing=ft.Routing(smoothing=n(0.03)),
        demand=ft.Demand(rate=n(3000), profile=[(0, n(1)), (0.03, n(0.5))]),
        parking=ft.Parking(
            car_parks=[ft.CarPark("P", (1, 0), n(2000), price=n(2))],
            surcharges=[(0.01, surcharge)],
            **{name: n(value) for name, value in kerb.items()},
        ),
        emissions=ft.Emissions(coefficients=(n(1000), n(200))),
    )


def permeable_model(mesh, n):
    """The permeability takes the place of the block size, so it needs a model of its own."""
    city = ft.City(mesh, permeability=n(1e-3))
    return ft.Model(city, traffic=ft.Traffic(initial_density=1400))


def controls_of(model):
    """Each AdjFloat and Function in a model, with its key."""
    inputs = ((key, leaf) for key, value, _ in declared_inputs(model) for leaf in leaves(value))
    return [(key, leaf) for key, leaf in inputs if isinstance(leaf, AdjFloat | fd.Function)]


def value_of(model):
    simulation = ft.Simulation(model, duration=0.03, time_step=0.002)
    with simulation.taping() as tape:
        final = simulation.run().final
        # Squared, so that no parameter enters linearly and leaves a remainder of mere rounding.
        return sum(final.integral(name) for name in MEASURES) ** 2, tape


def taped(model, controls):
    value, tape = value_of(model)
    return ReducedFunctional(value, [*map(Control, controls)], tape=tape)


def test_every_declared_parameter_passes_a_taylor_test(cities):
    mesh, passed = cities.square(4), set()
    for build in (full_model, permeable_model):
        model = build(mesh, AdjFloat)
        keys, controls = zip(*controls_of(model), strict=True)
        functional = taped(model, controls)
        for key, chosen in zip(keys, controls, strict=True):
            direction = [each._ad_mul(float(each is chosen)) for each in controls]
            assert min(taylor_rates(functional, controls, direction, 0.02)) > 1.9, key
            passed.add(key)
        # A replay knows all that the numbers do, for it equals a run that starts from them.
        moved = build(mesh, lambda value: AdjFloat(1.005 * value))
        replayed = functional([each for _, each in controls_of(moved)])
        assert replayed == pytest.approx(value_of(moved)[0], rel=1e-12)

    declared = {
        key
        for key, _, each in declared_inputs(full_model(mesh, float))
        if each.parameter.is_control and not each.parameter.streets_only
    }
    assert passed == declared - {"destinations.1.origins", "destinations.1.profile"}


def test_a_real_function_serves_wherever_an_adjfloat_does(cities):
    mesh = cities.square(4)
    space, slopes = fd.FunctionSpace(mesh, "R", 0), []
    for number in (AdjFloat, lambda value: fd.Function(space, val=float(value))):
        model = full_model(mesh, number)
        controls = [each for _, each in controls_of(model)]
        pairs = zip(taped(model, controls).derivative(), controls, strict=True)
        slopes.append([slope._ad_dot(control) for slope, control in pairs])
    assert slopes[1] == pytest.approx(slopes[0], rel=1e-9)


def test_a_share_that_is_one_less_the_control_takes_the_rest(cities):
    def shared(share):
        pairs = zip(model.destinations, (AdjFloat(share), AdjFloat(1 - share)), strict=True)
        return replace(model, destinations=[replace(each, share=n) for each, n in pairs])

    model = full_model(cities.square(4), AdjFloat)
    model, others = shared(0.3), [each for key, each in controls_of(model) if "share" not in key]
    functional = taped(model, [model.destinations[0].share, *others])
    assert functional([0.5, *others]) == pytest.approx(value_of(shared(0.5))[0], rel=1e-12)
    direction = [AdjFloat(1), *(each._ad_mul(0.0) for each in others)]
    assert min(taylor_rates(functional, [AdjFloat(0.5), *others], direction)) > 1.9


@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("destinations.0.radius", lambda n: {"destinations": [ft.Destination(radius=n)]}),
        ("time in demand.profile", lambda n: {"demand": {"profile": [(0, 0), (n, 1)]}}),
    ],
)
def test_a_number_that_shapes_the_run_refuses_to_be_a_control(cities, key, tables):
    number = AdjFloat(0.3)
    model = cities.model(**tables(number))
    value, tape = value_of(model)
    with pytest.raises(ft.InputError, match=f"{key} cannot be a control"):
        ReducedFunctional(value, Control(number), tape=tape).derivative()
    assert ReducedFunctional(value, Control(model.parking.rate), tape=tape).derivative().dat.norm


def test_a_branch_that_is_not_taken_leaves_no_nan_in_the_gradient(cities):
    def free_until_400(density, max_speed, max_density):
        # Below 400 the power is of a negative number.
        slowing = ((density - 400) / (max_density - 400)) ** 1.5
        return max_speed * ufl.conditional(density > 400, 1 - slowing, 1)

    model = cities.model(traffic={"speed_law": free_until_400})
    density, rate = model.traffic.initial_density.dat.data_ro, model.parking.rate
    assert density.min() < 400 < density.max()
    functional = taped(model, [rate])
    assert np.isfinite(functional.derivative()[0].dat.data_ro).all()
    assert min(taylor_rates(functional, [rate], [rate.copy(deepcopy=True)])) > 1.9
