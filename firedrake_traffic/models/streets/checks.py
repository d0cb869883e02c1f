"""Refuse what the model of real streets cannot run, or would pass over in silence."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from pyadjoint import no_annotations

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, Traffic, declared_inputs
from firedrake_traffic.model.parameters import NOT_NEGATIVE, POSITIVE, Range, is_list, leaves
from firedrake_traffic.models.streets.places import is_plain, is_priced
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.validation import check_range
from firedrake_traffic.streets.medium import ByClass
from firedrake_traffic.streets.network import ROAD_CLASSES

#: The keys that belong to the porous models, or their beginnings.
POROUS = (
    *(f"city.{name}" for name in ("porosity", "block_size", "permeability", "forchheimer")),
    "traffic.",
    "demand.",
    "routing.smoothing",
)


@no_annotations
def check_streets(grid: Grid, model: Model, settings: Settings) -> None:
    medium, parking, tables = model.city.streets, model.parking, model.demand.trips
    assert medium is not None
    _check_nothing_is_idle(model, settings)
    if model.routing.interval == 0:
        raise InputError("routing.interval is 0, but on real streets it must be more. Remove it.")
    if not any(table.count.sum() > 0 for table in tables):
        raise InputError("demand.trips has no trips on these streets. Give a table of them.")
    for number, table in enumerate(tables):
        key = f"demand.trips.{number}"
        for factor in leaves(table.factor):
            check_range(grid, f"{key}.factor", factor, NOT_NEGATIVE)
        if table.stay is not None:
            check_range(grid, f"{key}.stay", table.stay, POSITIVE)
        if table.value_of_time is not None:
            check_range(grid, f"{key}.value_of_time", table.value_of_time, POSITIVE)
        check_range(grid, f"{key}.elasticity", table.elasticity, Range("0 or less", high=0))
        if not np.all((table.start >= 0) & (table.end >= table.start)):
            raise InputError(f"{key}.period must start at 0 or later, and not end before that.")
    _check_by_class(grid, "city.streets.capacity_factor", medium.capacity_factor)
    for _, factor in medium.speed_factors:
        _check_by_class(grid, "city.streets.speed_factors", factor)
    if not np.all(np.diff([start for start, _ in medium.speed_factors]) > 0):
        raise InputError("city.streets.speed_factors: the times must increase.")
    if parking.private is not None and not parking.limited:
        raise InputError("parking.private needs public spaces too. Give parking.spaces, 0 if none.")
    for number, tariff in enumerate(parking.tariffs):
        starts = [start for start, _ in tariff.hourly_prices]
        if not (starts and min(starts) >= 0 and max(starts) < 24):
            raise InputError(
                f"parking.tariffs.{number}.hourly_prices needs [start, price] pairs that start "
                "from 0 to before 24 h."
            )
    endless = [n for n, table in enumerate(tables) if not (table.stay or table.to_outside.all())]
    if endless and not parking.stay and is_priced(parking, by_the_hour=True):
        raise InputError(
            f"There is a price by the hour, but demand.trips.{endless[0]} has no stay. Give it "
            "one, or give parking.stay."
        )


def _check_nothing_is_idle(model: Model, settings: Settings) -> None:
    if model.traffic.model not in ("porous", "streets"):
        raise _idle("traffic.model")
    if model.traffic.speed_law is not Traffic.speed_law:
        raise _idle("traffic.speed_law")
    for key, value, declared in declared_inputs(model):
        if key.startswith(POROUS) and not declared.parameter.streets_only:
            given, usual = leaves(value), leaves(declared.default)
            is_usual = len(given) == len(usual) and all(map(is_plain, given, usual))
            if not is_usual and key != "demand.frozen":
                raise _idle(key)
    if is_list(model.parking.rate):
        raise InputError("parking.rate cannot vary in time on real streets. Give one field.")
    if settings.solver_parameters:
        raise InputError("solver_parameters: only the porous models take them. Leave them out.")
    if settings.routing_solver == "multigrid":
        raise _idle("numerics.routing_solver")
    for key, value, only in (
        ("numerics.scheme", settings.scheme, "bounded"),
        ("tape", settings.tape, "tuned"),
        ("numerics.order", settings.order, 1),
    ):
        if value != only:
            raise InputError(f"{key} is {value!r}, but real streets have only {only!r}.")


def _idle(key: str) -> InputError:
    return InputError(f"{key} does not act on real streets. Remove it, or city.streets.")


def _check_by_class(grid: Grid, key: str, factor: ByClass) -> None:
    for name, value in (factor if isinstance(factor, Mapping) else {"local": factor}).items():
        if name not in ROAD_CLASSES:
            raise InputError(f"{key} names {name!r}. The classes are: {', '.join(ROAD_CLASSES)}.")
        check_range(grid, key, value, POSITIVE)
