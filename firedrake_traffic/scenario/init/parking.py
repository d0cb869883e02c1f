"""Draft the parking on real streets, and a question about it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.city.placing.counts import place_counts, round_down
from firedrake_traffic.scenario.init.demand import most_parked
from firedrake_traffic.scenario.init.trial import Trial
from firedrake_traffic.streets.trips import Trips

#: A guess at the kerbside spaces on a km² that residents' own cars leave free.
_KERBSIDE = 200
#: In km: how far people will walk.
_WALK = 1.0
#: Over more hours than this, spaces are used more than once. The mean stay is then a guess.
_RUSH_HOURS, _STAY = 3.0, 2.0
#: The study adds this share to the car parks' spaces.
_MORE_SPACES = 0.1


def draft_parking(trial: Trial) -> None:
    text, kerbside = trial.text, trial.roles.one("kerbside")
    if not trial.car_parks and not kerbside:
        text.table("# With no [parking], trips end at their destinations.")
        text.comment("[parking]", 'car_parks = { file = "car_parks.csv", column = "spaces" }')
        return
    text.table("[parking]")
    if trial.car_parks:
        text.set("car_parks", trial.files("car_parks"), f"{trial.car_park_spaces:,.0f} spaces.")
    if kerbside:
        column = kerbside.role_keys["kerbside"]["column"]
        spaces = place_counts(trial.layout, kerbside.source, column, centroids=False).sum()
        kerbside.summaries["kerbside"] = f'{spaces:,.0f} spaces in "{column}"'
        text.set("spaces", trial.files("kerbside"), "Kerbside spaces.")
    else:
        spaces = round(round_down(max(_KERBSIDE, 1.3 * _lacking_per_km2(trial))))
        text.guess("spaces", spaces, "The free kerbside spaces on each km² of land.")
    if any(map(_turns_over, trial.trips)):
        text.guess("stay", _STAY, "The mean hours until a space is given up.")


def draft_study(trial: Trial) -> None:
    text = trial.text
    text.table("[optimise]")
    text.set("objective", "door_to_door", "Driving, searching and walking together.")
    if not trial.car_parks:
        return
    text.table("[study]")
    why = "Where should a tenth more spaces go? A negative number asks which can go at least harm."
    text.set("question", "spaces", why)
    text.set("spaces", round(round_down(max(_MORE_SPACES * trial.car_park_spaces, 10))))
    if trial.roles.one("districts"):
        text.set("zones", trial.files("districts"))
    else:
        text.comment('zones = "districts.geojson"')


def _turns_over(trips: Trips) -> bool:
    return trips.stay is None and trips.end.max() - trips.start.min() > _RUSH_HOURS


def _lacking_per_km2(trial: Trial) -> float:
    """The spaces to add, for everyone to find one within a walk of where they are going."""
    mesh, tables = trial.layout.mesh, trial.trips
    points: list[Any] = [
        *(trips.destination_points for trips in tables),
        *([park.at] for park in trial.car_parks),
    ]
    cars = [
        most_parked(replace(trips, stay=2 * _STAY) if _turns_over(trips) else trips)
        for trips in tables
    ]
    cars.append(-np.array([park.spaces for park in trial.car_parks]))
    tree = KDTree(mesh.points)
    excess = np.bincount(tree.query(np.vstack(points))[1], np.concatenate(cars), len(mesh.points))
    near = tree.query_ball_point(mesh.points[excess > 0], max(_WALK, trial.layout.cell_size))
    return max((excess[each].sum() / mesh.nodal_areas[each].sum() for each in near), default=0)
