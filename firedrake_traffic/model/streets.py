"""The laws of traffic on real streets: the porous model's Darcy limit, on cells and links.

With w = c exp(−t̃/η), the group that heads for the source G of

    Σⱼ (c ψᵢ − w ψⱼ) = Gᵢ

wants to send n w ψⱼ / Σₖ w t ψₖ of its n vehicles an hour along the link from cell i to j.
"""

from __future__ import annotations

import ufl
from ufl.core.expr import Expr

#: Vehicles on a km of lane in a standing queue.
JAM_DENSITY = 133.0
#: A cell stores at least this many times the vehicles that keep its links busy at free speed.
LEAST_STORAGE = 4.0
#: How early traffic slows on each class of road, from motorways down, as its load rises.
FRICTION = (2.0, 5.0, 5.0, 5.0)
#: The share of those held up by a full cell who push in anyway, and wait there off the street.
#: Without them a ring of full cells would lock for ever.
SQUEEZE = 0.05
#: Hours in which those who wait get onto the street, once there is room.
QUEUE_TIME = 0.01
#: The share of a link's capacity that searching cars take up in a cell that is full of them.
CRUISING = 1.1
#: The share of a change in a link's delay that drivers learn at each update of the routes. With
#: twice as much, they can swing between two routes, and gradients then grow without bound.
LEARNING = 0.25
#: In units of η: the delay beyond which more counts ever less, and the most time on one link.
LONG_DELAY, MOST_TIME = 8.0, 60.0
#: The km of lane that count as a km² for `parking.scarcity`. With the default scarcity and rate,
#: a driver then passes the kerbs of a two-lane street at 16 km/h.
SEARCHED_LANES = 80.0
#: Hours after which a driver gives up at a place that is full.
PATIENCE = 0.03
#: Hardly anybody gives up where a search takes fewer hours than this.
LONG_SEARCH = 0.1
#: σ in hours, unless the scenario gives it: a place that costs this more has 1/e of the appeal.
CHOICE_SMOOTHING = 0.04
#: No factor of a place's appeal falls below exp(−this), so that their product is never zero.
MOST_DISLIKE = 160.0


def route_flux(capacity: Expr, weight: Expr, at_tail: Expr, at_head: Expr) -> Expr:
    """A link's part of the linear Eikonal equation at its tail."""
    return capacity * at_tail - weight * at_head


def perceived_hours(hours: Expr, delay: Expr, smoothing: Expr) -> Expr:
    """t̃: the time that drivers reckon with. Long delays are compared by their ratio."""
    return hours + LONG_DELAY * smoothing * ufl.ln(1 + delay / (LONG_DELAY * smoothing))


def route_weight(capacity: Expr, perceived: Expr, smoothing: Expr) -> Expr:
    """w, which favours wide links and quick ones."""
    return capacity * ufl.exp(-ufl.min_value(perceived / smoothing, MOST_TIME))


def crossing_hours(hours: Expr, step: Expr) -> Expr:
    """The time that a link holds a vehicle in free flow, which is never less than a step."""
    return step * ufl.sqrt(ufl.sqrt(ufl.sqrt(1 + (hours / step) ** 8)))


def throttle(load: Expr, friction: Expr) -> Expr:
    """The share of its free speed that a link keeps when ``load`` times its capacity wants it.

    The flow, load × throttle, rises to the capacity and never passes it.
    """
    return 1 / ufl.sqrt(ufl.sqrt(1 + friction * load**2 + load**4))


def steepness(fullness: Expr) -> Expr:
    """(1 − x⁸)/(1 − x). A cell admits the share 1 − x⁸ of what arrives."""
    return (1 + fullness) * (1 + fullness**2) * (1 + fullness**4)


def passing(sent: Expr, oncoming: Expr, gate_ahead: Expr, gate_behind: Expr) -> Expr:
    """The share of a link's flow that gets through, given the share that each end admits.

    The two directions of a street have their own lanes. So those held up by a full cell change
    places with those held up the other way, which leaves both cells as full as they were.
    """
    held, held_back = sent * (1 - gate_ahead), oncoming * (1 - gate_behind)
    return gate_ahead + (1 - gate_ahead) * held_back / ufl.sqrt(held**2 + held_back**2 + 1)


def kerb_scarcity(per_km2: Expr, lane_km: Expr) -> Expr:
    """The free spaces at which it takes twice as long to find one along a cell's streets."""
    return per_km2 * lane_km / SEARCHED_LANES


def car_park_scarcity(spaces: Expr) -> Expr:
    """The free spaces at which it takes twice as long to find one in a car park."""
    return 2 + 0.02 * spaces


def contested(scarcity: Expr, searching: Expr, rate: Expr, interval: Expr) -> Expr:
    """The scarcity to a driver who must wait for the others to take an interval's free spaces."""
    return scarcity + searching * rate * interval


def giving_up(finding: Expr) -> Expr:
    """The rate at which searching drivers go on, given the rate at which they find a space."""
    return 1 / (PATIENCE * (1 + finding * LONG_SEARCH) ** 4)


def liking(log: Expr) -> Expr:
    """A factor of a place's appeal, from its logarithm."""
    return ufl.exp(ufl.max_value(log, -MOST_DISLIKE))
