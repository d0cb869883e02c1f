"""Parking: where it is, how fast cars find a space, and which places they choose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import (
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Field,
    is_list,
    parameter,
    setting,
)
from firedrake_traffic.model.part import Now, Part, measure
from firedrake_traffic.model.search import CHOICE_SMOOTHING
from firedrake_traffic.model.smooth import piecewise_linear

if TYPE_CHECKING:
    from shapely import Geometry

    from firedrake_traffic.streets.kerbs import Kerbs

#: κ where spaces are limited but plenty, unless it is given.
LIMITED_RATE = 120.0
#: Hours that a driver expects to wait at a place that is full.
LONGEST_WAIT = 2.0
#: Free spaces per km² that drivers hope for anyway. It keeps G positive when all are taken.
HOPE = 1.0


@dataclass(frozen=True)
class Ride:
    """A bus or train from a car park. The trip goes on from its end on foot."""

    to: tuple[float, float] = setting(..., "point", "Where the ride ends.", FINITE)
    minutes: float = setting(..., "minutes", "How long it takes.", NOT_NEGATIVE)
    headway_minutes: float = setting(
        0.0, "minutes", "The time between two rides, of which half is waited.", NOT_NEGATIVE
    )
    fare: float = setting(0.0, "money", "For a car's occupants, there and back.", NOT_NEGATIVE)


@dataclass(frozen=True)
class CarPark:
    """A named car park, which takes cars from the streets round it, over a cell or two at least."""

    name: str = setting(..., "", "Its name in the results.")
    at: tuple[float, float] = setting(..., "point", "Where it is.", FINITE)
    spaces: float = parameter(..., "spaces", "How many vehicles it holds.", NOT_NEGATIVE)
    _: KW_ONLY
    price: float = parameter(0.0, "money", "The price of a visit.")
    radius: float = setting(
        0.0, "km", "It takes cars from the streets this near; 0 means 0.25.", NOT_NEGATIVE
    )
    hourly_price: float = parameter(
        0.0, "money/h", "The price of each hour of a stay.", streets_only=True
    )
    appeal: float = parameter(
        1.0,
        "factor",
        "How much likelier it is chosen than its spaces, price and place explain.",
        POSITIVE,
        streets_only=True,
    )
    surcharges: Sequence[tuple[float, float]] = parameter(
        (),
        "h, money",
        "[start, charge] pairs. Each is added to the price of a visit until the next starts.",
        in_time=True,
        streets_only=True,
    )
    max_stay: float | None = setting(
        None, "h", "Those who stay longer may not use it.", POSITIVE, streets_only=True
    )
    permit: str = setting("", "", "If given, only its holders may use it.", streets_only=True)
    #: For park and ride, on real streets.
    ride: Ride | None = None


@dataclass(frozen=True)
class HourlyTariff:
    """Prices by the hour for a zone's public kerb, or for a car park. They take the place of its
    own hourly price and hours of charging. Where two overlap, the later holds."""

    hourly_prices: Sequence[tuple[float, float]] = parameter(
        ...,
        "h, money/h",
        "[start, price] pairs. Each lasts until the next or until midnight, and a stay pays for "
        "its part of each. Before the first there is no charge.",
        in_time=True,
    )
    _: KW_ONLY
    name: str = setting("", "", "What the zone is called.")
    car_park: str = setting("", "", "The name of the car park that it is for, in place of a kerb.")
    #: In km. Without it, the tariff is for the whole kerb.
    area: Geometry | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Parking(Part):
    """Where vehicles leave the road. Without `spaces` or `car_parks`, parking is unlimited and
    only `rate` and `onward_speed` act."""

    rate: Field | Sequence[tuple[float, Field]] | None = parameter(
        None,
        "1/h",
        "κ: how fast the vehicles at a place park. With limited parking it is the rate where "
        f"spaces are plenty, and {LIMITED_RATE:g} if absent. To vary it in time, give "
        "[[h, field], ...]: joined by straight lines, and level beyond the ends.",
        NOT_NEGATIVE,
        may_vary=True,
    )
    spaces: Field | None = parameter(None, "spaces/km² of land", "Kerbside spaces.", NOT_NEGATIVE)
    price: Field = parameter(0.0, "money", "The price of a visit at the kerb.")
    car_parks: Sequence[CarPark] = ()
    surcharges: Sequence[tuple[float, Field]] = parameter(
        (), "money", "Each is added to all prices until the next starts.", in_time=True
    )
    occupied: Field = parameter(0.0, "share", "The spaces that are taken at the start.", SHARE)
    stay: float | None = parameter(
        None, "h", "The mean time until a space is given up; never if absent.", POSITIVE
    )
    scarcity: Field = parameter(
        300.0, "spaces/km²", "The free spaces at which the parking rate has halved.", POSITIVE
    )
    choice: bool = setting(
        True, "", "Whether drivers head for free spaces, or for the destination."
    )
    choice_smoothing: float | None = parameter(
        None,
        "h",
        "The cost by which a place loses a factor e of its appeal. If absent it is "
        f"`routing.smoothing`, or {CHOICE_SMOOTHING:g} on real streets.",
        POSITIVE,
    )
    onward_speed: Field = parameter(
        5.0, "km/h", "The speed from any parking place to the destination.", POSITIVE
    )
    value_of_time: Field = parameter(15.0, "money/h", "What turns prices into time.", POSITIVE)
    private: Field | None = parameter(
        None,
        "spaces/km² of land",
        "Spaces that only those who are bound for the place may use.",
        NOT_NEGATIVE,
        streets_only=True,
    )
    hourly_price: Field = parameter(
        0.0, "money/h", "The price of each hour of a stay at the kerb.", streets_only=True
    )
    walk_weight: float = parameter(
        1.0,
        "factor",
        "The hours of driving that an hour on foot is worth.",
        POSITIVE,
        streets_only=True,
    )
    kerb_preference: float = parameter(
        0.0, "money", "What drivers would give for the kerb over a car park.", streets_only=True
    )
    #: On real streets: the kerb street by street. ``spaces`` and the prices are added to its own.
    kerbs: Kerbs | None = None
    kerbs_kept: Field = parameter(
        1.0, "share", "Of the spaces in `kerbs`, those that remain.", SHARE, streets_only=True
    )
    currency: str = setting("", "", 'What a study calls money, such as "EUR".')
    #: On real streets.
    tariffs: Sequence[HourlyTariff] = ()

    @property
    def limited(self) -> bool:
        """Whether parking can fill."""
        return self.spaces is not None or self.kerbs is not None or len(self.car_parks) > 0

    @property
    def rate_or_default(self) -> Any:
        """κ, as it was given."""
        if self.rate is None:
            return LIMITED_RATE if self.limited else 0.0
        return self.rate

    @property
    def rates(self) -> Sequence[tuple[float, Field]]:
        """κ as (hour, field) pairs, of which there is one if it does not vary in time."""
        rate = self.rate_or_default
        return rate if is_list(rate) else [(0.0, rate)]

    def rate_at(self, time: Field) -> Field:
        return piecewise_linear(self.rates, time)

    # In the copy on which the methods below are called, ``spaces`` includes the car parks'.

    def fields(self) -> dict[str, Field]:
        return {} if self.spaces is None else {"occupied": self.occupied * self.spaces}

    def sources(self, now: Now) -> dict[str, Expr]:
        if not self.limited:
            return {}
        given_up = 0 if self.stay is None else now.fields["occupied"] / self.stay
        return {"occupied": now.parking - given_up}

    @measure("vehicle-hours")
    def search_hours(self, now: Now) -> Expr | None:
        """With limited parking: time spent where a driver would park if spaces were to be had,
        times the chance that they are not."""
        return now.sum_over_drivers(lambda driver: driver.searching) if self.limited else None


def in_force(surcharges: Sequence[tuple[float, Any]], time: float) -> Any:
    """The last of them that has begun, or 0."""
    return [0.0, *(charge for start, charge in surcharges if start <= time)][-1]


def success(free: Expr, scarcity: Expr) -> Expr:
    """The share of the parking rate that is left with this many free spaces per km²."""
    return free / (free + scarcity)


def mean_price(spaces: Expr, price: Expr, garage_spaces: Expr, garage_takings: Expr) -> Expr:
    """The price of a space, where car parks overlap the kerbside or each other."""
    return price + (garage_takings - garage_spaces * price) / (spaces + garage_spaces + 1e-6)


def log_attraction(free: Expr, rate: Expr, scarcity: Expr, cost: Expr, smoothing: Expr) -> Expr:
    """ln G of a place where parking costs ``cost`` hours, once a space is found.

    The wait for a space counts too. Without it, a full place near the destination would
    outshine an empty one further out, and drivers would queue there for ever.
    """
    free = ufl.max_value(free, 0)
    wait = 1 / (1 / LONGEST_WAIT + ufl.max_value(rate, 0) * free / scarcity)
    return ufl.ln(free + HOPE) - (cost + wait) / smoothing


def willingness(log_source: Expr, log_driving_on: Expr) -> Expr:
    """s²/(1 + s²) with s = G/(ψ/f²), which is large where parking here beats driving on."""
    log_ratio = ufl.min_value(ufl.max_value(log_source - log_driving_on, -60), 60)
    return 1 - 1 / (1 + ufl.exp(2 * log_ratio))
