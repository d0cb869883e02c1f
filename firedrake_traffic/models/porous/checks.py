"""Refuse what the porous models cannot run, or would pass over in silence."""

from __future__ import annotations

from numbers import Real

from pyadjoint import no_annotations

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.parameters import as_number
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, declared_inputs
from firedrake_traffic.model.parameters import leaves
from firedrake_traffic.solver.places import is_inside
from firedrake_traffic.solver.settings import Settings


@no_annotations
def check_porous(grid: Grid, model: Model, settings: Settings) -> None:
    for key, value, declared in declared_inputs(model):
        is_usual = isinstance(value, Real | str) and value == declared.default
        if declared.parameter.streets_only and leaves(value) and not is_usual:
            raise InputError(f"{key} acts on real streets alone. Give city.streets, or remove it.")
    _check_destinations(grid, model)
    parking = model.parking
    if parking.kerbs or parking.tariffs or any(park.ride for park in parking.car_parks):
        raise InputError(
            "parking.kerbs, parking.tariffs and a car park's ride need real streets, city.streets."
        )
    if model.demand.trips:
        raise InputError("demand.trips needs real streets. Give city.streets, or remove it.")
    if settings.solver_parameters and settings.tape == "stock":
        raise InputError("solver_parameters: only the tuned tape takes them. Leave them out.")


def _check_destinations(grid: Grid, model: Model) -> None:
    if not model.destinations:
        raise InputError("destinations is empty. Give at least one.")
    shares = [as_number(grid, d.share) for d in model.destinations if d.share is not None]
    if shares and len(shares) < len(model.destinations):
        raise InputError("destinations: give a share for every destination, or for none.")
    if shares and abs(sum(shares) - 1) > 0.011:
        raise InputError(f"destinations: the shares sum to {sum(shares):g}, but must sum to 1.")
    for number, destination in enumerate(model.destinations):
        is_point = len(destination.at) == 2
        # With exits, the destination is usually in the hole that they lead to.
        if not (is_point and (model.city.exits or is_inside(grid, destination.at))):
            place = ", ".join(f"{value:.4g}" for value in destination.at)
            raise InputError(
                f"destinations.{number}.at, ({place}) km, is outside the city or inside an "
                "obstacle. Move it onto the streets."
            )
