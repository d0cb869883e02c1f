"""Refuse a model that cannot be run, by the name that the value has in a scenario."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from math import inf, isfinite
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import ufl
from pyadjoint import no_annotations

from firedrake_traffic import adapter
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import City, Model
from firedrake_traffic.solver.engine.grid import Grid
from firedrake_traffic.solver.parameters import as_function
from firedrake_traffic.solver.places import is_inside

#: By how much, relative to a bound, rounding may overstep it.
ROUNDING = 1e-12


class Range(NamedTuple):
    description: str
    low: float = -inf
    high: float = inf

    def holds(self, values: Any) -> Any:
        return np.isfinite(values) & (values >= self.low) & (values <= self.high * (1 + ROUNDING))


FINITE = Range("a finite number")
POSITIVE = Range("more than 0", np.finfo(float).tiny)
NOT_NEGATIVE = Range("0 or more", -ROUNDING)
RANGES = {
    "city.block_size": POSITIVE,
    "city.forchheimer": NOT_NEGATIVE,
    "city.permeability": POSITIVE,
    "city.porosity": Range("more than 0 and at most 1", POSITIVE.low, 1),
    "demand.rate": NOT_NEGATIVE,
    "parking.choice_smoothing": POSITIVE,
    "parking.occupied": Range("from 0 to 1", -ROUNDING, 1),
    "parking.onward_speed": POSITIVE,
    "parking.price": FINITE,
    "parking.rate": NOT_NEGATIVE,
    "parking.scarcity": POSITIVE,
    "parking.spaces": NOT_NEGATIVE,
    "parking.stay": POSITIVE,
    "parking.value_of_time": POSITIVE,
    "routing.interval": NOT_NEGATIVE,
    "routing.smoothing": POSITIVE,
    "traffic.diffusion": NOT_NEGATIVE,
    "traffic.max_density": POSITIVE,
    "traffic.max_speed": POSITIVE,
    "traffic.pressure": NOT_NEGATIVE,
    "traffic.relaxation_time": POSITIVE,
    "traffic.sound_speed": NOT_NEGATIVE,
    "traffic.viscosity": NOT_NEGATIVE,
}


def check_choice(key: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{key} is {value!r}. Choose one of: {', '.join(choices)}.")


def check_mesh(city: City) -> None:
    """The mesh is of straight triangles in a plane, and has the tags that the city names."""
    mesh = city.mesh
    coordinates = mesh.coordinates
    is_flat = coordinates.ufl_shape == (2,) and coordinates.ufl_element().family() == "Lagrange"
    if mesh.ufl_cell() != ufl.triangle or not is_flat or coordinates.ufl_element().degree() != 1:
        raise InputError("city.mesh must be of straight triangles in a plane, and not periodic.")
    present = adapter.boundary_tags(mesh)
    for key, tags in (("limit", city.limit), ("exits", city.exits)):
        if missing := [tag for tag in tags if tag not in present]:
            raise InputError(
                f"city.{key} names the boundary tag {missing[0]}, which the mesh does not have. "
                f"Its tags are: {', '.join(map(str, present)) or 'none'}."
            )


@no_annotations
def check_model(grid: Grid, model: Model) -> None:
    """Every value is in its range, at every node."""
    for key, value, allowed in _values(model):
        if value is not None:
            check_range(grid, key, value, allowed)
    _check_destinations(grid, model)
    for key, pairs in (
        ("demand.profile", model.demand.profile),
        ("parking.surcharges", model.parking.surcharges),
    ):
        if not (np.diff([time for time, _ in pairs]) > 0).all():
            raise InputError(f"{key}: the times must increase. Put them in order, each once.")
    for key in ("demand.profile", "emissions.coefficients"):
        if not len(attrgetter(key)(model)):
            raise InputError(f"{key} is empty. Give it at least one entry, or leave it out.")


def check_range(grid: Grid, key: str, field: Any, allowed: Range) -> None:
    """Raise on all ranks if a number or field is out of range anywhere."""
    if isinstance(field, Real):
        faults = [] if allowed.holds(float(field)) else [f"{float(field):.6g}"]
    elif getattr(field, "ufl_shape", None) == ():
        values = as_function(grid, field).dat.data_ro
        wrong = np.flatnonzero(~allowed.holds(values))
        worst = wrong[np.argsort(-np.abs(values[wrong]))[:1]]
        here = ["{:.6g} at ({:.3g}, {:.3g}) km".format(values[n], *grid.points[n]) for n in worst]
        faults = sum(grid.comm.allgather(here), [])
    else:
        raise InputError(f"{key} must be a number, a Function or a scalar UFL expression.")
    if faults:
        raise InputError(f"{key} is {faults[0]}, but must be {allowed.description}.")


def _values(model: Model) -> Iterator[tuple[str, Any, Range]]:
    for key, allowed in RANGES.items():
        yield key, attrgetter(key)(model), allowed
    traffic, most = model.traffic, float(model.traffic.max_density)
    below_jam = Range(f"from 0 to traffic.max_density, {most:g}", -ROUNDING * most, most)
    yield "traffic.initial_density", traffic.initial_density, below_jam
    for component in traffic.initial_velocity:
        yield "traffic.initial_velocity", component, FINITE
    for _, factor in model.demand.profile:
        yield "a factor in demand.profile", factor, NOT_NEGATIVE
    for _, surcharge in model.parking.surcharges:
        yield "a price in parking.surcharges", surcharge, FINITE
    for park in model.parking.car_parks:
        yield f"parking.car_parks: the number of spaces of {park.name!r}", park.spaces, NOT_NEGATIVE
        yield f"parking.car_parks: the price of {park.name!r}", park.price, FINITE
    for number, destination in enumerate(model.destinations):
        yield f"destinations.{number}.radius", destination.radius, POSITIVE
        yield f"destinations.{number}.share", destination.share, NOT_NEGATIVE


def _check_destinations(grid: Grid, model: Model) -> None:
    if not model.destinations:
        raise InputError("destinations is empty. Give at least one.")
    shares = [each.share for each in model.destinations if each.share is not None]
    if shares and len(shares) < len(model.destinations):
        raise InputError("destinations: give a share for every destination, or for none.")
    if shares and abs(sum(shares) - 1) > 0.011:
        raise InputError(f"destinations: the shares sum to {sum(shares):g}, but must sum to 1.")
    for number, destination in enumerate(model.destinations):
        is_point = len(destination.at) == 2 and all(map(isfinite, destination.at))
        # With exits, the destination is usually in the hole that they lead to.
        if not (is_point and (model.city.exits or is_inside(grid, destination.at))):
            place = ", ".join(f"{value:.4g}" for value in destination.at)
            raise InputError(
                f"destinations.{number}.at, ({place}) km, is outside the city or inside an "
                "obstacle. Move it onto the streets."
            )
