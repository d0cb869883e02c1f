"""The laws of looking for a space on real streets, and of giving up a trip.

Those who search near one destination come across each place's free spaces in proportion to their
number and their appeal.
"""

from __future__ import annotations

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model.smooth import ramp

#: σ in hours, unless the scenario gives it: a place that costs this more has 1/e of the appeal.
CHOICE_SMOOTHING = 0.04
#: The km of lane that count as a km² for `parking.scarcity`. With the default scarcity and rate,
#: a driver then passes the kerbs of a two-lane street at 16 km/h.
SEARCHED_LANES = 80.0
#: With this many spaces free in all, half of the searches fail.
LAST_SPACES = 0.5
#: No more cars park than there are free spaces. That limit sets in over this share of them.
LAST_SHARE = 0.05
#: The hours that drivers expect to lose where there is no space at all.
LONGEST_RETRYING = 2.0
#: The most multiples of σ by which a place, and the drive to it, can lose appeal. Together they
#: stay within the range of doubles.
DEAREST_PLACE, LONGEST_DRIVE = 400.0, 200.0
#: In hours: no trip is taken to cost less, for demand responds to the ratio of two costs.
CHEAPEST_TRIP = 1 / 60


def logit(cost: Expr, smoothing: Expr, most: float) -> Expr:
    return ufl.exp(-ufl.max_value(ufl.min_value(cost / smoothing, most), -most / 4))


def kerb_scarcity(per_km2: Expr, lane_km: Expr) -> Expr:
    """The free spaces at which it takes twice as long to find one along a street."""
    return per_km2 * lane_km / SEARCHED_LANES


def car_park_scarcity(spaces: Expr) -> Expr:
    """The free spaces at which it takes twice as long to find one in a car park."""
    return 2 + 0.02 * spaces


def wait(free: Expr, scarcity: Expr, rate: Expr, longest: Expr) -> Expr:
    """The hours that a lack of free spaces adds to a search."""
    return 1 / (1 / longest + rate * free / scarcity)


def success(free: Expr) -> Expr:
    """The share of the searches that end in a space, with so many free in all."""
    return free / (free + LAST_SPACES)


def admitted(load: Expr) -> Expr:
    """The share of the cars that can park, where this many come for each free space."""
    return 1 / (1 + ramp(load - 1, LAST_SHARE))


def giving_up(free: Expr, patience: Expr) -> Expr:
    """The rate at which searching drivers go elsewhere."""
    return (1 - success(free)) ** 2 / patience


def retrying(free: Expr, longest: Expr) -> Expr:
    """The hours that drivers expect to lose on searches that fail, with so many free in all."""
    return 1 / (1 / LONGEST_RETRYING + (free / LAST_SPACES) ** 2 / longest)


def charged_hours(clock: Expr, stay: Expr, start: Expr, span: Expr) -> Expr:
    """Of a stay that begins at an hour of the day, those in a daily span of charging."""

    def so_far(time: Expr) -> Expr:
        days = (time - start - 24 * day for day in range(-1, 3))
        return sum(ufl.min_value(ufl.max_value(hours, 0), span) for hours in days)

    return ufl.conditional(ufl.lt(span, 24), so_far(clock + stay) - so_far(clock), stay)


def response(ratio: Expr, elasticity: Expr) -> Expr:
    """The trips that are made for each of today's, at this multiple of today's cost."""
    return ratio**elasticity


def forgone(ratio: Expr, elasticity: Expr) -> Expr:
    """What the trips that are given up were worth, for each unit that today's trips cost.

    It is the area under the demand curve, and is negative where more trips are made.
    """
    log, power = ufl.ln(ratio), 1 + elasticity
    series = log * (1 + power * log / 2 + (power * log) ** 2 / 6)
    return -elasticity * ufl.conditional(abs(power) < 1e-4, series, (ratio**power - 1) / power)
