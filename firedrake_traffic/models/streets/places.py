"""Where trips can end, and the *options* of each visit: the places that its drivers consider."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyadjoint import AdjFloat
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from firedrake_traffic.errors import InputError, TrafficWarning, listing
from firedrake_traffic.model.inputs import CarPark, Parking
from firedrake_traffic.models.streets.land import Land, rows_to_one
from firedrake_traffic.models.streets.visits import Visits
from firedrake_traffic.streets.graphs import distinct
from firedrake_traffic.streets.hubs import hubs
from firedrake_traffic.streets.kerbs import Kerbs
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import ROAD_CLASSES
from firedrake_traffic.streets.reach import Reach
from firedrake_traffic.streets.trips import Trips

#: The km beyond a cell's side that a car park may be from a street.
OFF_STREET = 1.0
#: A walk along streets is this much longer than the straight line.
CIRCUITY = 1.3
#: A walk along a motorway counts this many times its length, since the real way is unknown.
MOTORWAY_WALK = 5.0
#: Each visit has its nearest places of each kind as options: at least so many, and more up to so
#: many for all visits. Half of those are shared out by the visits' trips.
FEWEST_OPTIONS, MOST_OPTIONS = 48, 60_000
#: Car parks are driven to in this many groups at least. There are more while the choices of
#: all origins among them stay under the second number.
FEWEST_CAR_PARK_GROUPS, MOST_CHOICES = 16, 400_000
#: What a place has unless it is given its own. ``kerb`` is −1 for one that is on none.
USUAL: dict[str, Any] = {"kerb": -1, "from_land": False, "spaces": 0.0, "price": 0.0}
USUAL |= {"hourly_price": 0.0, "charged_from": 0.0, "charged_hours": 24.0}
USUAL |= {"max_stay": np.inf, "permit": "", "ride_hours": 0.0, "fare": 0.0}
#: These are 0 where a scheme's spaces or price stand in place of those from the city's fields.
USUAL |= {"land_kept": 1.0, "adds_price": 1.0, "adds_hourly_price": 1.0}


class Kind(IntEnum):
    CAR_PARK = 0
    KERB = 1
    PRIVATE = 2
    #: A trip that needs no space ends at the door, or where it leaves the city.
    DOOR = 3
    OUTSIDE = 4


class Options(NamedTuple):
    """For each: the junction that is driven to, the km from there, and the km then walked."""

    place: np.ndarray
    visit: np.ndarray
    goal: np.ndarray
    cruise_km: np.ndarray
    walk_km: np.ndarray


def is_plain(value: object, plain: object) -> bool:
    """Whether a value is this plain one, and no control or field."""
    return value is plain or (
        isinstance(value, Real | str) and not isinstance(value, AdjFloat) and value == plain
    )


def has_parking(parking: Parking) -> bool:
    """Whether drivers have to find a place, or simply stop at their destinations."""
    return parking.limited or not is_plain(parking.rate_or_default, 0)


def is_priced(parking: Parking, by_the_hour: bool = False) -> bool:
    """Whether any place may charge."""
    prices = [price for tariff in parking.tariffs for _, price in tariff.hourly_prices]
    owners: list[Parking | CarPark] = [parking, *parking.car_parks]
    for name in ["hourly_price"] if by_the_hour else ["hourly_price", "price"]:
        prices += [getattr(each, name) for each in owners]
        prices += [] if parking.kerbs is None else [getattr(parking.kerbs, name).max(initial=0)]
    if not by_the_hour:
        prices += [charge for each in owners for _, charge in each.surcharges]
        prices += [park.ride.fare for park in parking.car_parks if park.ride]
    return not all(is_plain(price, 0) for price in prices)


class Places:
    """The car parks in their order, and then the kerbs, the private spaces and the doors."""

    def __init__(
        self,
        medium: StreetMedium,
        land: Land,
        parking: Parking,
        tables: Sequence[Trips],
        visits: Visits,
    ) -> None:
        self._medium, self._land, self._visits = medium, land, visits
        self.reach = Reach(medium)
        #: Whether each visit's drivers choose among places.
        needs_space = ~visits.is_home | visits.overnight[visits.table]
        self.chooses = has_parking(parking) & needs_space & ~visits.outside
        parts = [self._car_parks(parking.car_parks)]
        served = np.flatnonzero(land.kerbs.sum(axis=1))
        if parking.spaces is not None or (has_parking(parking) and not parking.limited):
            along = self._on_kerbs(Kind.KERB, served, from_land=True)
            parts.append(along | prices_near(parking.kerbs, along["points"]))
        if parking.kerbs is not None:
            parts.append(self._inventory(parking.kerbs))
        for streets, columns in medium.changes.kerbs:
            taken = np.concatenate([self._column(part, "kerb") for part in parts])
            if columns.get("spaces") and not np.isin(land.kerb_of[streets], taken).any():
                parts.append(self._on_kerbs(Kind.KERB, np.unique(land.kerb_of[streets])))
        if parking.private is not None:
            parts.append(self._on_kerbs(Kind.PRIVATE, served, from_land=True))
        at_door = np.flatnonzero(~self.chooses)
        kind, door = np.where(visits.outside[at_door], Kind.OUTSIDE, Kind.DOOR), visits.junction
        parts.append({"kind": kind, "points": medium.points[door[at_door]], "ends": door[at_door]})
        #: Each column has a value for each place. ``ends`` has its one junction, or its two.
        self.columns = {
            name: np.concatenate([self._column(part, name) for part in parts])
            for name in ("kind", "points", "ends", *USUAL)
        }
        self.kind, self.kerb = self.columns["kind"], self.columns["kerb"]
        self.count = len(self.kind)
        for streets, columns in medium.changes.kerbs:
            self._change_kerbs(streets, columns)

        own, none = self.count - len(at_door) + np.arange(len(at_door)), np.zeros(len(at_door))
        found = [Options(own, at_door, door[at_door], none, none), *self._options(parking, tables)]
        options = Options(*map(np.concatenate, zip(*found, strict=True)))
        order = np.lexsort((options.place, options.visit))
        self.options = Options(*(column[order] for column in options))
        if len(stranded := np.setdiff1d(np.arange(visits.count), options.visit)):
            raise InputError(
                f"demand.trips.{visits.table[stranded[0]]} may park nowhere: every place needs a "
                "permit that it lacks, or has a max_stay under its stay. Change either."
                + " Its cars at home need a kerb with no max_stay."
                * bool(visits.is_home[stranded[0]])
            )

    def of_kind(self, kind: Kind) -> np.ndarray:
        return np.flatnonzero(self.kind == kind)

    def public_kerb(self, area: shapely.Geometry | None = None) -> np.ndarray:
        """Whether each place is a kerb that needs no permit, with its middle in the area."""
        is_public = (self.kind == Kind.KERB) & (self.columns["permit"] == "")
        points = self.columns["points"].T
        return is_public if area is None else is_public & shapely.intersects_xy(area, *points)

    def under_tariffs(self, parking: Parking) -> sparse.csr_array:
        """A row for each place, with a 1 at its tariff if it has one."""
        own, names = np.full(self.count, -1), [park.name for park in parking.car_parks]
        for number, tariff in enumerate(parking.tariffs):
            if tariff.car_park:
                places = np.flatnonzero([name == tariff.car_park for name in names])
                lack = f"there is no car park {tariff.car_park!r}. They are: {listing(names)}."
            else:
                places = np.flatnonzero(self.public_kerb(tariff.area))
                lack = "its area has no public kerb. Check the area and parking.kerbs."
            if not len(places):
                raise InputError(f"parking.tariffs.{number}: {lack}")
            own[places] = number
        own[self.columns["adds_hourly_price"] == 0] = -1
        return sparse.csr_array(1.0 * (own[:, None] == np.arange(len(parking.tariffs))))

    def on_nodes(self) -> sparse.csr_array:
        """A row for each place, with its share at each node."""
        along = rows_to_one(self.land())
        at_point = sparse.diags_array(1.0 * ~self.columns["from_land"])
        return sparse.csr_array(along + at_point @ self._land.at(self.columns["points"]))

    def land(self, kind: Kind | None = None) -> sparse.csr_array:
        """A row for each place, with the km² round each node whose spaces it has."""
        chosen = self.columns["from_land"] & (True if kind is None else self.kind == kind)
        return sparse.csr_array(sparse.diags_array(1.0 * chosen) @ self._land.kerbs[self.kerb])

    def on_streets(self) -> sparse.csr_array:
        """A row for each street, with its share of each public kerb."""
        kerb_of, places = self._land.kerb_of, self.of_kind(Kind.KERB)
        shape = kerb_of.max() + 1, self.count
        by_kerb = sparse.csr_array((np.ones(len(places)), (self.kerb[places], places)), shape)
        return sparse.diags_array(1 / np.bincount(kerb_of)[kerb_of]) @ by_kerb[kerb_of]

    def _column(self, part: dict[str, Any], name: str) -> np.ndarray:
        value, count = (USUAL | part)[name], len(part["points"])
        if name in ("points", "ends"):
            return np.broadcast_to(value if value.ndim == 2 else value[:, None], (count, 2))
        return np.broadcast_to(value, count)

    def _change_kerbs(self, streets: np.ndarray, new: Mapping[str, Any]) -> None:
        """New spaces are shared out as an inventory's were, or else by the land served."""
        columns, land = self.columns, self._land
        places = (self.kind == Kind.KERB) & np.isin(self.kerb, land.kerb_of[streets])
        for name, value in new.items():
            if name == "spaces":
                km = self._medium.km[land.kerb_street[self.kerb]] + 1e-12
                weights = columns[name][places], self.land().sum(axis=1)[places], km[places]
                weight = next((each for each in weights if each.any()), weights[0])
                value, columns["land_kept"][places] = value * weight / weight.sum(), 0
            elif name == "permit":
                columns[name] = np.where(places, value, columns[name])
            elif name != "max_stay":
                columns[f"adds_{name}"][places] = 0
            columns[name][places] = value

    def _car_parks(self, parks: Sequence[CarPark]) -> dict[str, Any]:
        points = np.array([park.at for park in parks], float).reshape(-1, 2)
        junctions, gaps = self._nearest(points)
        for park, gap in zip(parks, gaps, strict=True):
            if gap > OFF_STREET + self._medium.cell_size:
                raise InputError(
                    f"parking.car_parks: {park.name!r} is {gap:.3g} km from the nearest street. "
                    "Move it into the city, or leave it out."
                )
        rides = [park.ride for park in parks]
        return {
            "kind": Kind.CAR_PARK,
            "points": points,
            "ends": junctions,
            "max_stay": np.array([park.max_stay or np.inf for park in parks]),
            "permit": np.array([park.permit for park in parks], str),
            "ride_hours": [(r.minutes + r.headway_minutes / 2) / 60 if r else 0.0 for r in rides],
            "fare": [ride.fare if ride else 0.0 for ride in rides],
        }

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(points):
            return np.empty(0, int), np.empty(0)
        return self._medium.nearest_streets(points)[1:]

    def _on_kerbs(self, kind: Kind, kerb: np.ndarray, **own: Any) -> dict[str, Any]:
        medium, street = self._medium, self._land.kerb_street[kerb]
        ends = np.c_[medium.tail[street], medium.head[street]]
        points = medium.points[ends].mean(axis=1)
        return {"kind": kind, "kerb": kerb, "points": points, "ends": ends, **own}

    def _inventory(self, kerbs: Kerbs) -> dict[str, Any]:
        """The bays of one street that have the same rules are one place."""
        kerb = self._land.kerb_of[self._medium.nearest_streets(kerbs.points)[0]]
        rules = _prices(kerbs) | {"max_stay": kerbs.max_stay, "permit": kerbs.permit.astype(str)}
        first, place = distinct(kerb, *rules.values())
        own = {name: column[first] for name, column in rules.items()}
        return self._on_kerbs(
            Kind.KERB, kerb[first], spaces=np.bincount(place, kerbs.spaces), **own
        )

    def _options(self, parking: Parking, tables: Sequence[Trips]) -> Iterator[Options]:
        medium, visits, chosen = self._medium, self._visits, np.flatnonzero(self.chooses)
        # From park and ride, the walk begins where the ride ends.
        points, ends = self.columns["points"].copy(), self.columns["ends"].copy()
        riding = np.flatnonzero([park.ride is not None for park in parking.car_parks])
        points[riding] = np.reshape([p.ride.to for p in parking.car_parks if p.ride], (-1, 2))
        ends[riding] = self._nearest(points[riding])[0][:, None]
        street = self._land.kerb_street[self.kerb]
        half = np.where(self.kerb >= 0, medium.km[street] / 2, 0)

        by_day = [self._allowed(table, parking) for table in tables]
        at_night = (self.kind != Kind.CAR_PARK) & np.isinf(self.columns["max_stay"])
        allowed = np.array([by_day, [self._has_permit(table) & at_night for table in tables]])
        share = 1 / max(len(chosen), 1) + visits.trips / (visits.trips[chosen].sum() or 1)
        wanted = np.maximum(MOST_OPTIONS * share / 2, FEWEST_OPTIONS).astype(int)
        is_motorway = medium.road_class == ROAD_CLASSES.index("motorway")
        km = medium.km * np.where(is_motorway, MOTORWAY_WALK, 1)
        paths = medium.graph(np.where(medium.is_through, km + 1e-9, 1e3))
        paths, gate = paths.maximum(paths.T), self._gates(riding, len(chosen))
        # A field's spaces are options of their own, lest empty ones crowd out an inventory's.
        kinds = [
            (kind, places)
            for kind in (Kind.CAR_PARK, Kind.KERB, Kind.PRIVATE)
            for from_land in (self.columns["from_land"], ~self.columns["from_land"])
            if len(places := np.flatnonzero((self.kind == kind) & from_land))
        ]
        doors = np.unique(visits.junction[chosen])
        for batch in np.array_split(doors, 1 + len(doors) * len(medium.points) // 2_000_000):
            for door, km in zip(batch, csgraph.dijkstra(paths, indices=batch), strict=True):
                along = np.minimum(km[ends[:, 0]], km[ends[:, 1]]) + half
                is_cut_off = (self.kind == Kind.KERB) & ~self.reach(door, ends).any(axis=1)
                for visit in chosen[visits.junction[chosen] == door]:
                    for kind, places in kinds:
                        places = places[
                            allowed[int(visits.is_home[visit]), visits.table[visit], places]
                        ]
                        if not is_cut_off[places].all():
                            places = places[~is_cut_off[places]]
                        if kind == Kind.PRIVATE:
                            near = max(visits.spread[visit], medium.cell_size / 2)
                            places = _nearest(places, along, 1, near)
                        else:
                            places = _nearest(places, along, wanted[visit], 0)
                        yield self._walks(kind, visit, places, points, along[places], gate)

    def _walks(
        self,
        kind: Kind,
        visit: int,
        places: np.ndarray,
        points: np.ndarray,
        along: np.ndarray,
        gate: np.ndarray,
    ) -> Options:
        """The usual walk, and any more that the streets need, as to reach a bridge."""
        visits, junctions, each = self._visits, self._medium.points, np.ones(len(places), int)
        door = visits.junction[visit]
        if kind == Kind.PRIVATE:
            return Options(places, visit * each, door * each, 0.0 * each, 0.0 * each)
        straight, between = (
            np.hypot(*(points[places] - end).T) for end in (visits.points[visit], junctions[door])
        )
        walk = CIRCUITY * np.hypot(straight, visits.spread[visit])
        walk += np.maximum(along - CIRCUITY * between, 0)
        if kind == Kind.KERB:
            return Options(places, visit * each, door * each, along, walk)
        return Options(places, visit * each, gate[self.columns["ends"][places, 0]], 0 * walk, walk)

    def _has_permit(self, table: Trips) -> np.ndarray:
        held = ["", *(permit.lower() for permit in table.permits)]
        return np.isin(np.char.lower(self.columns["permit"]), held)

    def _allowed(self, table: Trips, parking: Parking) -> np.ndarray:
        """Whether a table's drivers may use each place."""
        has_permit = self._has_permit(table)
        stay = float(table.stay or parking.stay or np.inf)
        allowed = has_permit & (stay <= self.columns["max_stay"] * (1 + 1e-9))
        if stay == np.inf and not allowed[self.kind <= Kind.PRIVATE].any() and self.chooses.any():
            message = "Every place has a max_stay, which is not applied to trips that have no stay."
            warnings.warn(message, TrafficWarning, stacklevel=2)
            return has_permit
        return allowed

    def _gates(self, riding: np.ndarray, visits: int) -> np.ndarray:
        """For each junction with a car park, the one that its drivers head for."""
        entrances, pairs = self.columns["ends"][:, 0], len(self._visits.pair_visit)
        weight = np.zeros(len(self._medium.points))
        merged = self.of_kind(Kind.CAR_PARK)[: self._medium.changes.merged_car_parks]
        weight[entrances[merged]] = 1
        weight[entrances[np.intersect1d(riding, merged)]] = 1e9
        # Those who are turned away at one choose again among all.
        most = min(MOST_CHOICES / pairs, np.sqrt(MOST_CHOICES / max(visits, 1)))
        return hubs(self._medium, weight, max(int(most), FEWEST_CAR_PARK_GROUPS))


def prices_near(kerbs: Kerbs | None, points: np.ndarray) -> dict[str, np.ndarray]:
    """The prices and hours of charging of the public bays that are nearest to some points."""
    if kerbs is None or not len(public := np.flatnonzero(kerbs.permit == "")):
        return {}
    nearest = public[KDTree(kerbs.points[public]).query(points)[1]]
    return {name: column[nearest] for name, column in _prices(kerbs).items()}


def _prices(kerbs: Kerbs) -> dict[str, np.ndarray]:
    span = kerbs.charged_until - kerbs.charged_from
    own = {name: getattr(kerbs, name) for name in ("price", "hourly_price", "charged_from")}
    return own | {"charged_hours": span + 24 * (span < 0)}


def _nearest(places: np.ndarray, km: np.ndarray, count: int, reach: float) -> np.ndarray:
    """The nearest so many, any that tie with the last, and all within ``reach``."""
    if len(places) <= count:
        return places
    return places[km[places] <= max(np.partition(km[places], count - 1)[count - 1], reach) + 1e-6]
