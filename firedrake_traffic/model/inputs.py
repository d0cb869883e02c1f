"""A city, and the model of all that happens in it. Units are km, hours and vehicles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.demand import Demand, Destination
from firedrake_traffic.model.emissions import Emissions
from firedrake_traffic.model.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    POSITIVE_SHARE,
    Declared,
    Field,
    given,
    parameter,
)
from firedrake_traffic.model.parking import CarPark, HourlyTariff, Parking, Ride
from firedrake_traffic.model.part import Part, table_name
from firedrake_traffic.model.routing import Routing
from firedrake_traffic.model.streets import Driving
from firedrake_traffic.model.traffic import Traffic

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry

    from firedrake_traffic.streets.medium import StreetMedium

__all__ = [
    "CarPark",
    "City",
    "Demand",
    "Destination",
    "Driving",
    "Emissions",
    "Field",
    "HourlyTariff",
    "Model",
    "Parking",
    "Ride",
    "Routing",
    "Traffic",
]


@dataclass(frozen=True, eq=False)
class City:
    """A triangle mesh in km, and the street network as a porous medium.

    Boundaries tagged ``limit`` let vehicles out. Drivers head for, and leave
    through, those tagged ``exits``. Every other boundary is a wall.
    """

    mesh: MeshGeometry
    _: KW_ONLY
    porosity: Field = parameter(
        0.6, "share", "ε: the land that is street, in (0, 1].", POSITIVE_SHARE
    )
    block_size: Field = parameter(0.25, "km", "The side of a block, which sets K and F.", POSITIVE)
    permeability: Field | None = parameter(None, "km²", "K; by Kozeny-Carman if absent.", POSITIVE)
    forchheimer: Field | None = parameter(
        None, "", "F, of the quadratic drag; by Ergun if absent.", NOT_NEGATIVE
    )
    limit: Sequence[int] = (1,)
    exits: Sequence[int] = ()
    #: Real streets, which take the place of the porosity.
    streets: StreetMedium | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """A city with everything that happens in it."""

    city: City
    _: KW_ONLY
    destinations: Sequence[Destination] = (Destination(),)
    traffic: Traffic = Traffic()
    routing: Routing = Routing()
    demand: Demand = Demand()
    parking: Parking = Parking()
    emissions: Emissions = Emissions()
    driving: Driving = Driving()
    #: Parts of one's own.
    parts: Sequence[Part] = ()


def declared_inputs(model: Model) -> Iterator[tuple[str, Any, Declared]]:
    """The scenario key, the value and the declaration of every input that has one."""
    for table in fields(model):
        if table.name != "parts":
            yield from given(table.name, getattr(model, table.name))
    for part in model.parts:
        yield from given(table_name(type(part)), part)


def streets_of(model: Model, asker: str = "this question") -> StreetMedium:
    if model.city.streets is None:
        raise InputError(f"{asker} needs real streets. Give city.streets.")
    return model.city.streets


def with_streets(model: Model, **changes: Any) -> Model:
    return replace(model, city=replace(model.city, streets=replace(streets_of(model), **changes)))


def without_demand_after(model: Model, end: float) -> Model:
    """The model in which the profiles of demand fall to nothing at a time."""

    def cut(table: Any) -> Any:
        pairs, instant = np.array(table.profile, float), 1e-9
        # Halfway down at the time itself, the trapezium rule gives the trips of the uncut run.
        fall = (end - instant, np.interp(end, *pairs.T)), (end + instant, 0.0)
        return replace(table, profile=[*pairs[pairs[:, 0] < end - instant].tolist(), *fall])

    rates = model.demand.rate, *(place.origins for place in model.destinations)
    if all(rate is None or isinstance(rate, Real) and rate == 0 for rate in rates):
        return model
    places = [place if place.profile is None else cut(place) for place in model.destinations]
    return replace(model, demand=cut(model.demand), destinations=places)
