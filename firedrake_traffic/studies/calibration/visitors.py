"""A first guess at the visitors who fill a feed's car parks, for a city that has no trips."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from firedrake_traffic.data.observations.cleaning import usual_day
from firedrake_traffic.data.observations.feed import Feed
from firedrake_traffic.model import parking
from firedrake_traffic.model.inputs import CarPark, Parking
from firedrake_traffic.model.search import CHOICE_SMOOTHING, car_park_scarcity
from firedrake_traffic.models.streets.places import CIRCUITY

#: In hours: a visit, unless `parking.stay` gives it, its spread as a share, and the drive to it.
STAY, SPREAD, DRIVE = 2.0, 0.25, 0.1
#: The weight of an hour with no reading, and of a change in the arrivals from hour to hour.
UNSEEN, STEADINESS = 0.05, 0.1
ROUNDS = 60


def spaces_on_offer(feed: Feed) -> np.ndarray:
    """The most that are free in a usual day. The rest never come free for a visitor."""
    return np.maximum(np.nanmax(usual_day(feed.free[:, ~feed.is_held]), axis=1), 1).round()


def guess_visitors(
    feed: Feed, parks: Sequence[CarPark], rules: Parking, stay: float
) -> tuple[np.ndarray, np.ndarray]:
    """The trips in each hour to the door of each of the feed's car parks, and each one's appeal.

    It undoes the stays to find each car park's arrivals, and then undoes the drivers' choice by
    the iteration of Richardson and Lucy, with the free spaces held at those observed.
    """
    spaces = np.array([park.spaces for park in parks])[:, None]
    free = usual_day(feed.free[:, ~feed.is_held])
    arrivals = np.array([_arrivals(cars, stay) for cars in spaces - free]) + 1e-3

    sigma, points = rules.choice_smoothing or CHOICE_SMOOTHING, np.array([p.at for p in parks])
    speed, value = (
        given if isinstance(given, float) else usual
        for given, usual in (
            (rules.onward_speed, Parking.onward_speed),
            (rules.value_of_time, Parking.value_of_time),
        )
    )
    walk = CIRCUITY * np.linalg.norm(points[:, None] - points, axis=2) / speed
    price = np.array([park.price + stay * park.hourly_price for park in parks]) / value
    # A full car park still takes a car for each that leaves.
    scarcity = car_park_scarcity(spaces)
    free = np.maximum(np.where(np.isnan(free), spaces, free), scarcity / 2)
    wait = scarcity / (parking.LIMITED_RATE * free)
    pull = free * np.exp(-(wait + (price - price.min())[:, None]) / sigma)
    near = np.exp(-walk / sigma)

    trips, appeal = arrivals.copy(), np.array([park.appeal for park in parks], float)
    for _ in range(ROUNDS):
        drawn = appeal[:, None] * pull
        choices = near @ drawn + 1e-300
        modelled = drawn * (near @ (trips / choices)) + 1e-9
        trips *= near @ (drawn * arrivals / modelled) / choices
        appeal *= np.sqrt(arrivals.sum(axis=1) / modelled.sum(axis=1)).clip(0.5, 2)
        appeal = appeal.clip(0.05, 20)
    return trips, appeal


def _arrivals(cars: np.ndarray, stay: float) -> np.ndarray:
    """Those who set off in each hour, if these cars are there at the middle of each."""
    hours, seen = np.arange(24), np.isfinite(cars)
    # A gap between two readings is an outage, or a spell that may be full. The night is empty.
    filled = np.interp(hours, hours[seen], cars[seen], left=0, right=0)
    age = (hours[:, None] - hours + 0.5 - DRIVE)[..., None] - np.linspace(0.025, 0.975, 20)
    still_there = np.mean((age > 0) * special.ndtr((1 - age / stay) / SPREAD), axis=2)
    # The run starts empty, so its first hour cannot be right.
    weight = np.where(seen & (hours > 0), 1, UNSEEN)
    matrix = np.vstack([weight[:, None] * still_there, STEADINESS * np.diff(np.eye(24), axis=0)])
    return optimize.nnls(matrix, np.r_[weight * filled, np.zeros(23)])[0]
