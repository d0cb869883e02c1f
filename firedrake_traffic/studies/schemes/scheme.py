"""A scheme, and the model that it makes of today's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError, listing
from firedrake_traffic.model.inputs import CarPark, Model, streets_of, with_streets
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.studies.schemes.selection import StreetFinder, car_parks_named, named

#: What a change may set, each as a report words it.
TRAFFIC = {"closed": "closed", "speed": "{} km/h", "lanes": "lanes each way: {}"}
TRAFFIC |= {"capacity": "{} vehicles an hour each way", "toll": "a toll of {}"}
KERB = {"spaces": "{} spaces", "price": "{} a visit", "hourly_price": "{} an hour"}
KERB |= {"max_stay": "stays of at most {} h", "permit": "permit: “{}”"}
CAR_PARK = ["closed", *(each.name for each in fields(CarPark) if each.name != "name")]
ABOVE_ZERO = "speed", "lanes", "capacity", "max_stay"


@dataclass(frozen=True, eq=False)
class Scheme:
    """Changes to real streets and car parks, made in their order.

    :param changes: Each has the keys of a scenario's, as ``{"streets": "Old Bridge", "closed":
        True}``. Points are in km, and shapely lines or polygons stand for a file of them.
    :param model: What they are made to, if not today's model. It must have today's mesh, streets
        and tables of trips.
    """

    name: str
    changes: Sequence[Mapping[str, Any]] = ()
    _: KW_ONLY
    model: Model | None = None
    #: How that model differs from today's, in words for the report.
    note: str = ""


def carried_out(scheme: Scheme, model: Model) -> tuple[Model, list[str]]:
    """The model with the scheme's changes, and each of them in words."""
    words = [scheme.note] if scheme.note else []
    changes = [scheme.changes] if isinstance(scheme.changes, Mapping) else scheme.changes
    for place, change in enumerate(changes):
        values = dict(change)
        try:
            if ("streets" in values) == ("car_park" in values):
                raise InputError("give either streets or car_park.")
            if "streets" in values:
                model, text = _change_streets(model, values.pop("streets"), values)
            else:
                model, text = _change_car_park(model, values.pop("car_park"), values)
        except InputError as error:
            raise InputError(f"changes.{place}: {error}") from None
        words.append(text)
    return model, words


def with_changes(model: Model, **changes: Any) -> Model:
    """The model with other values in its ``StreetChanges``."""
    medium = streets_of(model)
    return with_streets(model, changes=replace(medium.changes, **changes))


def _change_streets(model: Model, selectors: Any, values: dict[str, Any]) -> tuple[Model, str]:
    medium = streets_of(model)
    _check(values, [*TRAFFIC, *KERB], "streets")
    streets = (finder := StreetFinder(medium)).find(selectors)
    kerb = {name: values[name] for name in KERB if name in values}
    if kerb:
        _require_spaces(model)
    kerb_of = medium.road

    def put(value: Any, others: np.ndarray) -> np.ndarray:
        return np.where(streets, value, others)

    if "speed" in values:
        model = with_streets(model, hours=put(medium.km / values["speed"], medium.hours))
    if "lanes" in values:
        capacity = put(medium.capacity * values["lanes"] / medium.lanes, medium.capacity)
        model = with_streets(model, capacity=capacity)
        model = with_changes(model, lanes=put(values["lanes"], medium.lanes))
    if "capacity" in values:
        model = with_streets(model, capacity=put(values["capacity"], medium.capacity))
    if "toll" in values:
        model = with_changes(model, tolls=[*medium.changes.tolls, (streets, values["toll"])])
    kerbs = [*medium.changes.kerbs, *[(streets, kerb)] * bool(kerb)]
    if values.get("closed"):
        model = with_changes(model, closed=put(True, ~medium.is_open))
        if not (changed := streets_of(model)).open_turns.any():
            raise InputError("that closes every street. Leave some open.")
        kerbs.append((streets & ~np.isin(kerb_of, kerb_of[changed.is_open]), {"spaces": 0.0}))
    km = (medium.km / np.bincount(kerb_of)[kerb_of])[streets].sum()
    text = f"{finder.in_words(streets)} ({number(km)} km): {_in_words(values)}."
    return with_changes(model, kerbs=kerbs), text


def _change_car_park(model: Model, name: str, values: dict[str, Any]) -> tuple[Model, str]:
    _check(values, CAR_PARK, "a car park")
    _require_spaces(model)
    parks, words = list(model.parking.car_parks), _in_words(values)
    names = [park.name for park in parks]
    if values.pop("closed", False):
        values["spaces"] = 0.0
    if values.keys() >= {"at", "spaces"} and not named(name, names).any():
        parks.append(CarPark(name, **values))
        return with_parking(model, car_parks=parks), f"{name}, a new car park: {words}."
    try:
        numbers = car_parks_named(name, names)
    except InputError as error:
        known = str(error) if names else "the city has no car parks."
        raise InputError(f"{known} A new one needs at and spaces.") from None
    for each in numbers:
        parks[each] = replace(parks[each], **values)
    repriced = [names[each] for each in numbers if "hourly_price" in values]
    tariffs = [each for each in model.parking.tariffs if each.car_park not in repriced]
    return with_parking(model, car_parks=parks, tariffs=tariffs), f"{names[numbers[0]]}: {words}."


def _require_spaces(model: Model) -> None:
    if not model.parking.limited:
        raise InputError(
            "today's parking is unlimited, so it has no spaces to change. Give parking.kerbs, "
            "parking.spaces or parking.car_parks."
        )


def _check(values: Mapping[str, Any], known: Sequence[str], what: str) -> None:
    if not values or values.keys() - known:
        fault = f"cannot set {listing(sorted(values.keys() - known))}" if values else "sets nothing"
        raise InputError(f"this change to {what} {fault}. It can set: {listing(known)}.")
    for name in sorted(values.keys() & {*TRAFFIC, *KERB} - {"closed", "permit"}):
        value, least = values[name], -np.inf if "price" in name else 0
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not (value > 0 if name in ABOVE_ZERO else least <= value < np.inf):
            bound = " above 0" if name in ABOVE_ZERO else ", 0 or more" * (least == 0)
            raise InputError(f"{name} is {value!r}, but must be a number{bound}.")


def _in_words(values: Mapping[str, Any]) -> str:
    forms = TRAFFIC | KERB | {"ride": "park and ride", "surcharges": "new surcharges"}
    forms |= {"at": "at the place given"} | ({} if values.get("closed") else {"closed": "open"})
    return ", ".join(
        forms.get(name, f"{name} {{}}").format(number(value) if type(value) is float else value)
        for name, value in values.items()
    )
