"""Draft the trips on real streets: from the files, or else a guess at a weekday."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from firedrake_traffic.city.placing.counts import round_down
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.trips import gravity
from firedrake_traffic.data.trips.loading import read_trips
from firedrake_traffic.errors import listing, warn
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.network import trip_source
from firedrake_traffic.scenario.init.trial import Trial
from firedrake_traffic.scenario.streets_schema import ResidentsTable, WorkplacesTable
from firedrake_traffic.streets.clearing import tightest_screenline
from firedrake_traffic.streets.trips import Trips


class _Purpose(NamedTuple):
    name: str
    #: The car trips on a weekday for each of the city's residents, without the trips home.
    share: float
    period: tuple[int, int]
    stay: float
    from_outside: bool = False
    goes_home: bool = False


#: Round figures for a town in which about half of those who work drive there.
_WEEKDAY = (
    _Purpose("work", 0.2, (7, 9), 8),
    _Purpose("errands", 0.3, (9, 18), 1.5),
    _Purpose("work from outside", 0.2, (7, 9), 8, from_outside=True),
    _Purpose("errands from outside", 0.15, (9, 18), 1.5, from_outside=True),
    _Purpose("residents coming home", 0.1, (16, 19), 14, from_outside=True, goes_home=True),
)
_RESIDENTS_PER_KM, _CARS_PER_JOB = 400, 0.45
#: Of the trips to their whole cost. Where the price is three fifths of that, it gives the -0.3 that
#: surveys find for the price of parking (Lehner and Peer, 2019).
_ELASTICITY = -0.5
#: The share of the kerb that guessed trips may fill.
_FULL_KERB = 0.9
#: In km: how far from a car park or the centre people want to be.
_RADIUS = 0.4
_HOME = r"\bhome\b|heim|wohn|domicil|casa|hogar"
#: The keys of a table that are guessed, each with its value and the reason.
Guesses = dict[str, tuple[Any, str]]


def draft_demand(trial: Trial) -> None:
    streets, roles = trial.layout.street_map, trial.roles
    assert streets is not None
    for layer in roles.all("trips"):
        _from_file(trial, streets, layer)
    if trial.destination and (trial.trips or roles.one("workplaces")):
        warn("--destination is not used, since the files say where the trips end.")
        trial.destination = None
    if not trial.trips:
        _weekday(trial, streets)
        trial.text.table("[time]")
        trial.text.set("duration", 24, "From midnight to midnight.")
    if trial.destination:
        trial.text.table("[[destinations]]")
        trial.text.set("at", trial.destination)
        trial.text.guess("radius", _RADIUS, "The km round the destination in which trips end.")


def _add(trial: Trial, trips: Trips, keys: dict[str, Any], guesses: Guesses) -> None:
    trial.trips.append(trips)
    trial.text.table("[[demand.trips]]")
    for key, value in keys.items():
        trial.text.set(key, value)
    for key, (value, why) in guesses.items():
        trial.text.guess(key, value, why)
    if "elasticity" not in keys:
        trial.text.guess(
            "elasticity", _ELASTICITY, "In a study, a cost 10% higher puts off 5% of the trips."
        )
    if trips.stay is None:
        trial.text.comment("stay = 8  # The mean hours until each drives home.")


def _from_file(trial: Trial, streets: StreetMap, layer: Layer) -> None:
    table, keys = layer.table_as("trips"), layer.keys_as("trips")
    trips = replace(read_trips(streets, trip_source(layer), table.factor), stay=table.stay)
    account = streets.account["trips"][-1]
    lost = account["total"] - account["placed"]
    layer.summaries["trips"] = f"{account['total']:,.0f} in {account['rows']:,} rows" + (
        f", of which {lost:,.0f} are left out" * (lost >= 0.5)
    )
    layer.columns_read |= account["columns"]
    layer.notes += [note for note in account["assumed"] if "no period" not in note]
    if "depart" not in account["columns"] and table.period is None:
        need = _hours_needed(trial, [trips])
        hours, why = 1, "The hours over which they set off. The file has no times."
        if need > 1.5:
            hours = math.ceil(2 * need)
            why += f" The streets need {need:.2g} hours to carry these trips."
        _add(trial, replace(trips, end=hours * trips.end), keys, {"period": ([0, hours], why)})
    elif not (trial.car_parks and table.stay is None and _with_returns(trial, trips, keys)):
        _add(trial, trips, keys, {})


def _with_returns(trial: Trial, trips: Trips, keys: dict[str, Any]) -> bool:
    """Whether a list's trips home can be the returns of its others, so that they free spaces."""
    if trips.row_purposes is None:
        return False
    names, part = trips.parts("purpose")
    goes_home = np.array([bool(re.search(_HOME, name.casefold())) for name in names])
    home, out = trips.count * goes_home[part], trips.count * ~goes_home[part]
    # Tours with several stops, or trips in one direction, have no such simple return.
    if "" in names or not 0.8 * out.sum() < home.sum() < 1.2 * out.sum():
        return False
    stay = round(float(trips.start @ home / home.sum() - trips.start @ out / out.sum()), 1)
    why = (
        "The mean hours until each drives home. That stands for the trips with the purpose "
        f"{listing(np.array(names)[goes_home].tolist())}."
    )
    for number in np.flatnonzero(~goes_home & (stay > 0)):
        own = replace(trips, count=trips.count * (part == number), stay=stay)
        _add(trial, own, keys | {"purpose": names[number]}, {"stay": (stay, why)})
    return stay > 0


def _weekday(trial: Trial, streets: StreetMap) -> None:
    """By a gravity model: few enough for the streets, and for the parking that they head for."""
    trial.text.guesses.append("No file has trips, so they are a GUESS, by a gravity model.")
    keys, guesses = dict[str, Any](), Guesses()
    homes, jobs = _homes(trial, streets, keys, guesses), _jobs(trial, streets, keys, guesses)
    people, shares = homes.sum(), np.array([purpose.share for purpose in _WEEKDAY])
    if jobs is not None and keys.get("workplaces", {}).get("column"):
        cars = _CARS_PER_JOB * jobs.sum() / people
        shares[0] = min(shares[0], 0.75 * cars)
        shares[2] = cars - shares[0]  # The other jobs are filled from outside.

    @cache
    def pattern(goes_home: bool, from_outside: bool) -> Trips:
        ends = homes if goes_home else jobs
        return gravity.gravity_trips(streets, homes, ends, share=1, from_outside=from_outside)

    def table(purpose: _Purpose, share: float) -> Trips:
        trips = pattern(purpose.goes_home, purpose.from_outside)
        start, end = np.outer(purpose.period, np.ones(len(trips.count)))
        return replace(
            trips,
            count=share * trips.count,
            name=purpose.name,
            stay=purpose.stay,
            start=start,
            end=end,
        )

    morning = [
        trips for trips in map(table, _WEEKDAY, shares) if trips.start[0] == _WEEKDAY[0].period[0]
    ]
    factor = min(1, 0.5 * np.ptp(_WEEKDAY[0].period) / max(_hours_needed(trial, morning), 1e-9))
    shares = factor * shares
    if (trial.car_parks or trial.roles.one("kerbs")) and not trial.roles.one("workplaces"):
        shares = _fitted_to_spaces(trial, shares, people)
    for purpose, wanted in zip(_WEEKDAY, shares, strict=True):
        if not wanted:
            trial.text.guesses.append(
                f"No space allows the stay of {purpose.name}, so there are no such trips."
            )
            continue
        share = round_down(wanted)
        own = (
            {"name": purpose.name} | keys | ({"from_outside": True} if purpose.from_outside else {})
        )
        guessed = guesses | {
            "share": (
                share,
                f"For each resident, or {share * people:,.0f} car trips: {purpose.name}.",
            ),
            "period": (purpose.period, "The hours over which they set off."),
            "stay": (purpose.stay, "The mean hours until each drives back."),
        }
        if purpose.goes_home:
            _send_home(trial, own, guessed)
        _add(trial, table(purpose, share), own, guessed)


def _fitted_to_spaces(trial: Trial, shares: np.ndarray, people: float) -> np.ndarray:
    """The shares, lowered until each purpose's cars fit where they may stay for long enough."""
    places = [(park.spaces, park.max_stay or np.inf, park.permit) for park in trial.car_parks]
    if kerbs := trial.kerbs:
        places += zip(
            _FULL_KERB * kerbs.spaces * (not kerbs.is_guess),
            kerbs.max_stay,
            kerbs.permit,
            strict=True,
        )
    stays = np.array([purpose.stay for purpose in _WEEKDAY])
    by_night = np.array([purpose.goes_home for purpose in _WEEKDAY])
    parked = people * np.minimum(stays / [np.ptp(purpose.period) for purpose in _WEEKDAY], 1)
    shares = shares.copy()
    # Those who come home for the night take the spaces that the others have left.
    for stay, is_night in sorted(set(zip(stays, by_night, strict=True)), reverse=True):
        rivals = (stays >= stay) & (by_night == is_night)
        room = sum(
            n for n, longest, permit in places if longest >= stay and (is_night or not permit)
        )
        if not (is_night and kerbs and kerbs.is_guess):
            shares[rivals] *= min(1, room / max(shares[rivals] @ parked[rivals], 1e-9))
    return shares


def _send_home(trial: Trial, keys: dict[str, Any], guesses: Guesses) -> None:
    """Let a table's trips end where people live, with the permits of the kerb."""
    guesses.pop("workplaces", None)
    keys.pop("workplaces", None)
    if "residents" in keys:
        keys["workplaces"] = keys["residents"]
    if permits := sorted(set(trial.kerbs.permit.tolist() if trial.kerbs else ()) - {""}):
        guesses["permits"] = permits, "Residents are taken to hold all of the kerb's permits."


def _homes(trial: Trial, streets: StreetMap, keys: dict[str, Any], guesses: Guesses) -> np.ndarray:
    if (census := trial.roles.one("population")) is None:
        people = math.ceil(round_down(_RESIDENTS_PER_KM * streets.account["street_km"]))
        guesses["residents"] = people, "No file counts them, so they live all along the streets."
        return gravity.along_streets(streets, people)
    keys["residents"], column = census.keys_of(ResidentsTable), census.keys["column"]
    homes = gravity.counts_at_junctions(streets, census.source, column)
    census.summaries["population"] = (
        f'{homes.sum():,.0f} people in "{column}" live among the streets'
    )
    return homes


def _jobs(
    trial: Trial, streets: StreetMap, keys: dict[str, Any], guesses: Guesses
) -> np.ndarray | None:
    if layer := trial.roles.one("workplaces"):
        keys["workplaces"], table = layer.keys_as("workplaces"), layer.table_as("workplaces")
        jobs = gravity.counts_at_junctions(streets, layer.source, table.column, table.radius)
        layer.summaries["workplaces"] = f"{jobs.sum():,.0f}" + f' in "{table.column}"' * bool(
            table.column
        )
        return jobs
    if at := trial.destination:
        points = np.array([streets.projection.to_km(at) if streets.projection else at])
        return gravity.around(streets, points, np.ones(1), _RADIUS)
    inventories = [layer for layer in trial.roles.all("kerbs") if "streets" not in layer.roles]
    for parks in [*trial.roles.all("car_parks"), *inventories][:1]:
        own = {"layer": "car_parks"} if parks.kind == "extract" else {}
        given = parks.keys_of(WorkplacesTable) | own | {"radius": _RADIUS}
        guesses["workplaces"] = given, "No file says, so the trips end round the parking."
        table = WorkplacesTable.model_validate(given)
        return gravity.counts_at_junctions(streets, as_source(table), table.column, _RADIUS)
    return None


def most_parked(trips: Trips) -> np.ndarray:
    """About how many of each flow's cars are parked at once."""
    hours = max(trips.end.max() - trips.start.min(), 1e-9)
    return trips.scaled_count * ~trips.to_outside * min((trips.stay or np.inf) / hours, 1)


def _hours_needed(trial: Trial, tables: list[Trips]) -> float:
    assert trial.layout.streets is not None
    line = tightest_screenline(trial.layout.streets, tables)
    return line.trips / line.capacity
