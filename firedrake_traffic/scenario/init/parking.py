"""Draft the parking on real streets, and a question about it."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.city.placing.counts import place_counts, round_down
from firedrake_traffic.data.parking.kerbs import place_kerbs
from firedrake_traffic.errors import InputError, TrafficWarning, warn
from firedrake_traffic.scenario.init.demand import most_parked
from firedrake_traffic.scenario.init.trial import HOURLY_PRICE, Trial
from firedrake_traffic.streets.trips import Trips

#: In km: how far people will walk.
_WALK = 1.0
#: Over more hours than this, spaces are used more than once. The mean stay is then a guess.
_RUSH_HOURS, _STAY = 3.0, 2.0
#: How drivers choose a place. docs/parking.md says which figures each was chosen by.
_CHOICE = {
    "choice_smoothing": (0.15, "A place that costs this many hours more has 1/e of the appeal."),
    "walk_weight": (3, "The minutes of driving that a minute on foot is worth."),
    "kerb_preference": (0.5, "What drivers would give for the kerb over a car park."),
}
#: The study adds this share to the car parks' spaces.
_MORE_SPACES = 0.1


def read_kerbs(trial: Trial) -> None:
    """Read the kerb. It is guessed if there are car parks, and no file counts its spaces."""
    streets, layer = trial.layout.street_map, trial.roles.one("kerbs")
    assert streets is not None
    if layer is None:
        if trial.car_parks and not trial.roles.one("kerbside"):
            # A network of motorways has no kerb.
            with warnings.catch_warnings(action="ignore"), suppress(InputError):
                trial.kerbs = place_kerbs(streets)[0]
        return
    table = layer.table_as("kerbs")
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        unpriced = place_kerbs(streets, layer.source, table.columns)[1].get("unpriced")
    if unpriced and table.hourly_price is None:
        layer.role_keys["kerbs"] = {"hourly_price": HOURLY_PRICE}
        table = layer.table_as("kerbs")
    trial.kerbs, account = place_kerbs(streets, layer.source, table.columns, table.hourly_price)
    prices = np.unique(trial.kerbs.hourly_price)
    layer.summaries["kerbs"] = f"{account['placed']:,.0f} spaces" + (
        f", at {' to '.join(f'{price:g}' for price in np.unique(prices[[0, -1]]))} an hour"
        * bool(prices.any())
    )
    layer.columns_read |= account.get("columns", {})
    layer.notes += account["assumed"]


def draft_parking(trial: Trial) -> None:
    text, kerbs = trial.text, trial.kerbs
    inventory, kerbside = trial.roles.one("kerbs"), trial.roles.one("kerbside")
    if not (trial.car_parks or inventory or kerbside):
        text.table("# With no [parking], trips end at their destinations.")
        text.comment("[parking]", "kerbs = { guess = true }", 'car_parks = "car_parks.csv"')
        return
    text.table("[parking]")
    if trial.car_parks:
        _files(trial, "car_parks", f"{trial.car_park_spaces:,.0f} spaces.")
    if inventory:
        _files(trial, "kerbs", "The kerb, street by street.")
    elif kerbs:
        why = f"{kerbs.spaces.sum():,.0f} free spaces, from the streets' lengths and classes."
        text.guess("kerbs", {"guess": True}, why)
    if kerbside:
        column = kerbside.role_keys["kerbside"]["column"]
        spaces = place_counts(trial.layout, kerbside.source, column, centroids=False).sum()
        kerbside.summaries["kerbside"] = f'{spaces:,.0f} spaces in "{column}"'
        text.set("spaces", trial.files("kerbside"), "Kerbside spaces.")
    elif lacking := math.ceil(_lacking_per_km2(trial)):
        spaces, why = (
            round(round_down(1.3 * lacking)),
            "Further spaces on each km², for everyone to find one within a walk.",
        )
        if inventory:
            text.comment(f"spaces = {spaces}  # {why}")
            if not trial.trips[0].is_guess:
                warn(f"{inventory} has too few spaces for the trips. Add some as parking.spaces.")
        else:
            text.guess("spaces", spaces, why)
    is_hourly = any(park.hourly_price for park in trial.car_parks) or (
        kerbs and kerbs.hourly_price.any()
    )
    if any(_turns_over(trips) or (is_hourly and trips.stay is None) for trips in trial.trips):
        text.guess("stay", _STAY, "The mean hours until a space is given up.")
    for key, (value, why) in _CHOICE.items():
        text.guess(key, value, why)
    text.comment('currency = "EUR"')


def _files(trial: Trial, role: str, what: str) -> None:
    if any(role in layer.role_keys for layer in trial.roles.all(role)):
        why = f"{what} A charge of no stated amount is taken as {HOURLY_PRICE} an hour."
        trial.text.guess(role, trial.files(role), why)
    else:
        trial.text.set(role, trial.files(role), what)


def draft_study(trial: Trial) -> None:
    text = trial.text
    text.table("[optimise]")
    text.set(
        "objective",
        "social_cost",
        "Travellers' time, and the worth of the trips that they give up.",
    )
    if trial.roles.one("kerbs"):
        text.table("[study]")
        text.set("question", "prices", "Which tariffs keep a space free on every street?")
        text.set("max_occupancy", 0.85)
    elif trial.car_parks:
        text.table("[study]")
        why = "Where should a tenth more spaces go? Make it negative to ask which to remove."
        text.set("question", "spaces", why)
        text.set("spaces", round(round_down(max(_MORE_SPACES * trial.car_park_spaces, 10))))
    else:
        return
    if trial.roles.one("districts"):
        text.set("zones", trial.files("districts"))
    else:
        text.comment('zones = "districts.geojson"')


def _turns_over(trips: Trips) -> bool:
    return trips.stay is None and trips.end.max() - trips.start.min() > _RUSH_HOURS


def _lacking_per_km2(trial: Trial) -> float:
    """The spaces to add, for everyone to find one within a walk of where they are going."""
    # In a guessed weekday, residents come home once the others have gone.
    mesh, tables = (
        trial.layout.mesh,
        [each for each in trial.trips if not (each.is_guess and "home" in each.name)],
    )
    points: list[Any] = [
        *(trips.destination_points for trips in tables),
        *([park.at] for park in trial.car_parks),
    ]
    cars = [
        most_parked(replace(trips, stay=2 * _STAY) if _turns_over(trips) else trips)
        for trips in tables
    ]
    cars.append(-np.array([park.spaces for park in trial.car_parks]))
    if trial.kerbs:
        points.append(trial.kerbs.points)
        cars.append(-trial.kerbs.spaces)
    tree = KDTree(mesh.points)
    excess = np.bincount(tree.query(np.vstack(points))[1], np.concatenate(cars), len(mesh.points))
    near = tree.query_ball_point(mesh.points[excess > 0], max(_WALK, trial.layout.cell_size))
    return max([0, *(excess[each].sum() / mesh.nodal_areas[each].sum() for each in near)])
