"""Put the trips and the parking on the streets, and guess what the files leave open."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.placing.counts import place_counts, round_down
from firedrake_traffic.city.streets.build import layout_from_streets
from firedrake_traffic.data.trips import gravity
from firedrake_traffic.data.trips.loading import read_trips
from firedrake_traffic.errors import listing, warn
from firedrake_traffic.model.inputs import CarPark
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.roles import Roles
from firedrake_traffic.scenario.init.streets.network import street_source
from firedrake_traffic.scenario.init.streets.roles import trip_source
from firedrake_traffic.scenario.init.trial import car_parks_on
from firedrake_traffic.scenario.streets_schema import ResidentsTable, WorkplacesTable
from firedrake_traffic.streets.clearing import tightest_screenline
from firedrake_traffic.streets.trips import SHARE, Trips

#: Guesses: the residents on a km of a city's streets, and the kerbside spaces on a km² that
#: their own cars leave free.
_RESIDENTS_PER_KM, _KERBSIDE = 400, 200
#: In km: how far from a car park or the centre people want to be, and how far they will walk.
_RADIUS, _WALK = 0.4, 1.0
#: Over more hours than this, spaces are used more than once. The mean stay is then a guess.
_RUSH_HOURS, _STAY = 3.0, 2.0
_HOME = r"\bhome\b|heim|wohn|domicil|casa|hogar"


@dataclass(eq=False)
class Demand:
    """A table of demand.trips: the keys from the files, and those guessed, each with its reason."""

    keys: dict[str, Any]
    trips: Trips
    guesses: dict[str, tuple[Any, str]] = field(default_factory=dict)


@dataclass(eq=False)
class StreetTrial:
    """A city of real streets, with its data on the mesh."""

    roles: Roles
    layout: Layout
    car_parks: list[CarPark]
    demands: list[Demand] = field(default_factory=list)
    #: Where guessed trips end, if the user has said: as the scenario gives it, and the radius.
    destination: tuple[Sequence[float], float] | None = None
    #: Guesses, where parking is limited: kerbside spaces per km², and the hours that a car stays.
    kerbside: float | None = None
    stay: float | None = None

    @property
    def guesses(self) -> list[str]:
        """A line for each number that did not come from the files."""
        guessed = any(demand.trips.is_guess for demand in self.demands)
        lines = ["No file has trips, so they are a GUESS, by a gravity model."] * guessed
        for demand in self.demands:
            for key, (value, why) in demand.guesses.items():
                setting = key if isinstance(value, dict) else f"{key} = {value}"
                lines.append(f"GUESS: {setting}. {why}")
        if self.kerbside:
            lines.append(f"GUESS: {self.kerbside:g} kerbside spaces are free on each km².")
        return lines + [f"GUESS: cars stay for {self.stay} hours."] * bool(self.stay)


def try_streets(
    roles: Roles, destination: Sequence[float] | None, cell_size: float | None
) -> StreetTrial:
    network, boundary = roles.all("streets")[0], next(iter(roles.sources("boundary")), None)
    layout = layout_from_streets(
        street_source(network), boundary, roles.sources("obstacles"), cell_size
    )
    account = layout.account["streets"]
    network.summaries["streets"] = (
        f"{account['street_km']:,.{int(account['street_km'] < 100)}f} km"
        + f", and {account['zones']:,} zones" * bool(account["zones"])
    )
    network.notes.append(
        f"In free flow, {layout.account['upscaling']['share_in_band']:.1%} of the model's journeys "
        "are within 15% or a minute of the shortest path."
    )
    network.columns_read |= account["columns"]
    network.notes += account["assumed"]
    for layer in roles.all("nodes"):
        layer.summaries["nodes"] = f"the places of the links in {network}"

    trial = StreetTrial(roles, layout, car_parks_on(layout, roles))
    for layer in roles.all("trips"):
        trial.demands += _from_file(trial, layer)
    if destination and (trial.demands or roles.one("workplaces")):
        warn("--destination is not used, since the files say where the trips end.")
    elif destination:
        trial.destination = list(destination), _RADIUS
    trial.demands = trial.demands or [_guessed(trial)]
    if kerbs := roles.one("kerbside"):
        column = kerbs.role_keys["kerbside"]["column"]
        spaces = place_counts(layout, kerbs.source, column, centroids=False).sum()
        kerbs.summaries["kerbside"] = f'{spaces:,.0f} spaces in "{column}"'
    if trial.car_parks or kerbs:
        _guess_parking(trial)
    return trial


def _from_file(trial: StreetTrial, layer: Layer) -> list[Demand]:
    assert trial.layout.street_map is not None
    table = layer.table_as("trips")
    trips = read_trips(trial.layout.street_map, trip_source(layer), table.factor)
    account = trial.layout.street_map.account["trips"][-1]
    lost = account["total"] - account["placed"]
    layer.summaries["trips"] = f"{account['total']:,.0f} in {account['rows']:,} rows" + (
        f", of which {lost:,.0f} are left out" * (lost >= 0.5)
    )
    layer.columns_read |= account["columns"]
    layer.notes += [note for note in account["assumed"] if "no period" not in note]
    demand = Demand(layer.keys_as("trips"), trips)
    if "depart" not in account["columns"] and table.period is None:
        need = _hours_needed(trial, trips)
        hours, why = 1, "The file has no times."
        if need > 1.5:
            hours = math.ceil(2 * need)
            why += f" The streets need {need:.2g} hours to carry these trips."
        demand.guesses["period"] = [0, hours], f"The hours over which they set off. {why}"
        demand.trips = replace(trips, end=hours * trips.end)
    elif trial.car_parks and table.stay is None:
        return _with_returns(demand) or [demand]
    return [demand]


def _with_returns(demand: Demand) -> list[Demand]:
    """A list's trips home become the returns of its other trips, so that they free the spaces."""
    trips = demand.trips
    if trips.row_purposes is None:
        return []
    names, part = trips.parts("purpose")
    goes_home = np.array([bool(re.search(_HOME, name.casefold())) for name in names])
    home, out = trips.count * goes_home[part], trips.count * ~goes_home[part]
    # Tours with several stops, or trips in one direction, have no such simple return.
    if "" in names or not 0.8 * out.sum() < home.sum() < 1.2 * out.sum():
        return []
    stay = round(float(trips.start @ home / home.sum() - trips.start @ out / out.sum()), 1)
    why = (
        "The mean hours until each drives home. That stands for the trips with the purpose "
        f"{listing(np.array(names)[goes_home].tolist())}."
    )
    return [
        Demand(
            demand.keys | {"purpose": name},
            replace(trips, count=trips.count * (part == number), stay=stay),
            {"stay": (stay, why)},
        )
        for number, name in enumerate(names)
        if stay > 0 and not goes_home[number]
    ]


def _guessed(trial: StreetTrial) -> Demand:
    """Trips by a gravity model: few enough for the streets, and for the car parks they head for."""
    roles, streets = trial.roles, trial.layout.street_map
    assert streets is not None
    keys: dict[str, Any] = {}
    guesses: dict[str, tuple[Any, str]] = {}
    if census := roles.one("population"):
        keys["residents"] = census.keys_of(ResidentsTable)
        homes = gravity.counts_at_junctions(streets, census.source, census.keys["column"])
        census.summaries["population"] = (
            f'{homes.sum():,.0f} people in "{census.keys["column"]}" live among the streets'
        )
    else:
        people = math.ceil(round_down(_RESIDENTS_PER_KM * streets.account["street_km"]))
        guesses["residents"] = people, "No file counts them, so they live all along the streets."
        homes = gravity.along_streets(streets, people)
    jobs, most = None, np.inf
    if layer := roles.one("workplaces"):
        keys["workplaces"], table = layer.keys_as("workplaces"), layer.table_as("workplaces")
        jobs = gravity.counts_at_junctions(streets, layer.source, table.column, table.radius)
        layer.summaries["workplaces"] = f"{jobs.sum():,.0f}" + f' in "{table.column}"' * bool(
            table.column
        )
    elif trial.destination:
        at, place = trial.destination[0], streets.projection
        points = np.array([place.to_km(at) if place else at])
        jobs = gravity.around(streets, points, np.ones(1), _RADIUS)
    elif trial.car_parks:
        parks = roles.all("car_parks")[0]
        own = {"layer": "car_parks"} if parks.kind == "extract" else {}
        given = parks.keys_of(WorkplacesTable) | own | {"radius": _RADIUS}
        guesses["workplaces"] = given, "No file says, so the trips end round the car parks."
        table = WorkplacesTable.model_validate(given)
        jobs = gravity.counts_at_junctions(streets, as_source(table), table.column, _RADIUS)
    if trial.car_parks and layer is None:
        most = sum(park.spaces for park in trial.car_parks)
    trips = gravity.gravity_trips(streets, homes, jobs, share=SHARE)
    factor = min(1, most / trips.count.sum(), 0.5 / max(_hours_needed(trial, trips), 1e-9))
    share = round_down(SHARE * factor)
    total = share * homes.sum()
    guesses["share"] = share, f"The car trips for each resident: {total:,.0f} in all."
    guesses["period"] = [0, 1], "The hours over which they set off."
    return Demand(keys, replace(trips, count=trips.count * share / SHARE), guesses)


def _hours_needed(trial: StreetTrial, trips: Trips) -> float:
    assert trial.layout.streets is not None
    line = tightest_screenline(trial.layout.streets, [trips])
    return line.trips / line.capacity


def _guess_parking(trial: StreetTrial) -> None:
    """Enough kerbside for everyone to find a space within a walk of where they are going."""
    mesh, points, cars = trial.layout.mesh, [], []
    for trips in (demand.trips for demand in trial.demands):
        hours, turns = trips.end.max() - trips.start.min(), 1.0
        if trips.stay is None and hours > _RUSH_HOURS:
            trial.stay, turns = _STAY, max(hours / _STAY / 2, 1)
        points.append(trips.destination_points)
        cars.append(trips.scaled_count * ~trips.to_outside / turns)
    if trial.roles.one("kerbside"):
        return
    points.append(np.array([park.at for park in trial.car_parks]))
    cars.append(-np.array([park.spaces for park in trial.car_parks]))
    tree = KDTree(mesh.points)
    excess = np.bincount(tree.query(np.vstack(points))[1], np.concatenate(cars), len(mesh.points))
    near = tree.query_ball_point(mesh.points[excess > 0], max(_WALK, trial.layout.cell_size))
    need = max((excess[each].sum() / mesh.nodal_areas[each].sum() for each in near), default=0)
    trial.kerbside = round_down(max(_KERBSIDE, 1.3 * need))
