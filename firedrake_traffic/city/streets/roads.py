"""Read each street's class, speed, lanes and capacity, as far as its file gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from firedrake_traffic.city.layout import listing
from firedrake_traffic.city.readers.table import Table, plain
from firedrake_traffic.city.streets import tags, units
from firedrake_traffic.city.streets.columns import (
    check_not_negative,
    find_columns,
    first_number,
    meanings,
)
from firedrake_traffic.city.streets.source import StreetSource
from firedrake_traffic.errors import InputError

_NAMES = {
    "from": "from_node_id init_node from_node from from_id a_node a source u start_node tail",
    "to": "to_node_id term_node to_node to to_id b_node b target v end_node head",
    "length": "length length_m length_meters length_km length_mi length_ft length_in_mile "
    "distance len miles km",
    "speed": "speed free_speed speed_kph speed_kmh speed_mph free_flow_speed maxspeed "
    "speed_limit posted_speed speed_limit_mph maxspeed_mph speed_limit_in_mph spd_lim kph "
    "kmh mph",
    "time": "free_flow_time fftt vdf_fftt travel_time time minutes seconds",
    "lanes": "lanes permlanes num_lanes number_of_lanes lane_count n_lanes",
    "capacity": "capacity cap link_capacity capacity_vph lane_capacity capacity_per_lane "
    "lane_cap lane_capacity_in_vhc_per_hour",
    "oneway": "oneway directed is_oneway dir_flag direction dir traf_dir dir_travel",
    "class": "highway road_class class facility_type fclass functional_class link_type_name "
    "road_type link_type type",
}
COLUMNS = {role: names.split() for role, names in _NAMES.items()}

MOST_LANES = 8
#: A faster limit is a slip of the keyboard, and a faster link is a stand-in for "no time".
FASTEST = 160.0
#: In vehicles an hour: no lane carries more than the first, and no street the second.
_FULL_LANE, _ENDLESS = 2500.0, 30_000.0


@dataclass(eq=False)
class Roads:
    """A table of streets or links. Arrays have an entry for each row."""

    table: Table
    source: StreetSource
    #: "lines", "GMNS", "TNTP" or "links".
    form: str
    #: The units that the file states, under the keys "length", "speed" and "time".
    stated: dict[str, str | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns = find_columns(self.table, self.source.columns, COLUMNS)
        #: The columns of fixed names that have been read, such as "bridge" and "access".
        self.tags_read: dict[str, str] = {}
        #: Whether its rows are a model's links, which run from one node to another.
        self.has_links = self.form != "lines" or {"from", "to", "capacity"} <= set(self.columns)
        if self.form == "lines":
            self.columns.pop("from", None)
            self.columns.pop("to", None)
        #: The columns along each street and against it, for the roles that have one for each way.
        self._pairs = {
            role: pair
            for role in ("speed", "lanes", "capacity")
            if role not in self.source.columns and (pair := _pair_of_columns(self.table, role))
        }
        self.columns |= {role: pair[0] for role, pair in self._pairs.items()}
        self.is_tagged = self.form == "lines" and bool(self.table.find("highway"))
        self.kinds = meanings(self.table, self.columns.get("class"), tags.kind)
        if "class" in self.columns and (self.kinds == "unknown").all():
            self.pass_over("class", '"motorway", "main", "collector" or "local"')

    def numbers(self, role: str) -> np.ndarray:
        if role not in self.columns:
            return np.full(len(self.table), np.nan)
        values = self.table.numbers(self.columns[role], counts=role == "capacity")
        if role in ("length", "time"):
            check_not_negative(self.table, self.columns[role], values)
        return values

    def unit(self, role: str, known: dict[str, float]) -> str | None:
        """The unit that the user gave, or else the file or the column's name."""
        given = units.given_unit(getattr(self.source, f"{role}_unit"), known, f"{role}_unit")
        return given or self.stated.get(role) or units.unit_in(self.columns.get(role), known)

    def are_open(self) -> np.ndarray:
        """Whether the public may drive on each."""
        allowed = np.ones(len(self.table))
        for key in ("access", "vehicle", "motor_vehicle", "motorcar") * self.is_tagged:
            entry = meanings(self.table, self.tag(key), tags.entry)
            allowed = np.where(np.isnan(entry), allowed, entry)
        modes = self.tag("allowed_uses", "allowed_use", "modes")
        found = (allowed > 0) & (self.kinds != tags.CLOSED)
        found &= meanings(self.table, modes, tags.allows_cars)
        if self.is_tagged:
            found &= ~self._flag("area") & ~((self.kinds == "service") & self._flag("service"))
        return found

    def are_connectors(self) -> np.ndarray:
        """Whether each is called a connector, or has a capacity that no street has."""
        kind = self.table.find("facility_type", "link_type_name", "link_type", "type")
        named = meanings(self.table, kind, lambda text: "connector" in text)
        return named | (self.numbers("capacity") >= _ENDLESS)

    def levels(self) -> np.ndarray:
        return self._flag("bridge").astype(np.int8) - self._flag("tunnel")

    def speeds(self, km: np.ndarray, length_unit: str | None) -> np.ndarray:
        """The km/h along each and against it, with NaN where the file gives none."""
        chosen = "time" in self.source.columns or self.source.time_unit is not None
        timed = self.numbers("time") > 0
        # A speed of thousands is in feet a minute or the like, so the times are the safer.
        speeds = np.nan_to_num(meanings(self.table, self.columns.get("speed"), tags.count))
        usable = self.form != "TNTP" and np.any(speeds) and np.median(speeds) <= FASTEST
        if timed.any() and (chosen or not usable):
            self.columns.pop("speed", None)
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.tile(km / self._hours(km), (2, 1))
        self.columns.pop("time", None)
        unit = self.unit("speed", units.SPEEDS)
        if unit is None:
            unit = "mph" if length_unit in ("mi", "ft") and self.form != "lines" else "km/h"
            # MATSim's name for a speed in m/s.
            unit = "m/s" if self.columns.get("speed", "").casefold() == "freespeed" else unit
            if "speed" in self.columns and self.form != "lines":
                self.notes.append(f"Speeds are taken to be in {unit}.")

        def limits(column: str | None) -> np.ndarray:
            found = meanings(self.table, column, lambda text: tags.speed(text, unit))
            units.check_speeds(found[found > 0], self.table.origin)
            return np.where((found > 0) & (found <= FASTEST), found, np.nan)

        both = first_number(limits(self.columns.get("speed")), limits(self._osm_tag("maxspeed")))
        return np.array([first_number(limits(way), both) for way in self._each_way("speed")])

    def lanes(self, two_way: np.ndarray) -> np.ndarray:
        """The lanes along each and against it, with NaN where the file gives none."""
        lanes = meanings(self.table, self.columns.get("lanes"), tags.count)
        along, against = (meanings(self.table, way, tags.count) for way in self._each_way("lanes"))
        if self.is_tagged:  # OpenStreetMap counts the lanes of both directions together.
            rest = [first_number(lanes - other, lanes / 2) for other in (against, along)]
            shares = np.where(two_way & (lanes > 0), np.maximum(rest, 1), lanes)
        else:
            shares = np.array([lanes, lanes])
        found = first_number(np.array([along, against]), shares)
        return np.where((found > 0) & (found <= 3 * MOST_LANES), found, np.nan)

    def capacities(self, lanes: np.ndarray) -> np.ndarray:
        """Vehicles an hour each way, with NaN where the file gives none."""
        capacity = self.numbers("capacity")
        per = self.source.capacity_per
        if per is None and "capacity" in self.columns:
            wide = capacity[(lanes[0] > 1) & (capacity > 0)]
            per = "lane" if "lane" in plain(self.columns["capacity"]) else "link"
            if self.form == "GMNS" and per == "link" and len(wide):
                # The standard says a lane, but no lane carries what many files give.
                per = "link" if np.mean(wide > _FULL_LANE) > 0.2 else "lane"
                self.notes.append(f"Each capacity is taken to be that of a {per}.")
        if pair := self._pairs.get("capacity"):
            capacity = np.array([self.table.numbers(way, counts=True) for way in pair])
        capacity = np.where(capacity > 0, capacity, np.nan)
        return capacity * (np.nan_to_num(lanes, nan=1) if per == "lane" else np.ones((2, 1)))

    def _hours(self, km: np.ndarray) -> np.ndarray:
        times = self.numbers("time")
        both = (times > 0) & (km > 0)
        hours = units.hours_in(self.source.time_unit)
        if hours is None:
            unit = self.stated.get("time") or units.unit_in(self.columns["time"], units.TIMES)
            if unit is None:
                unit = units.fitting_time_unit(km[both], times[both], self.table.origin)
                self.notes.append(f"Times are taken to be in {unit}, which gives usual speeds.")
            hours = units.TIMES[unit]
        units.check_speeds(km[both] / (hours * times[both]), self.table.origin)
        return hours * times

    def pass_over(self, role: str, expected: str) -> None:
        column = self.columns.pop(role)
        if role in self.source.columns:
            values = listing(sorted(set(self.table.texts(column)) - {""}), 8)
            raise InputError(
                f'{self.table.origin}: the {role}_column "{column}" holds {values or "nothing"}. '
                f"It needs values such as {expected}."
            )

    def _each_way(self, role: str) -> Sequence[str | None]:
        key = "maxspeed" if role == "speed" else role
        return self._pairs.get(role) or [
            self._osm_tag(f"{key}:forward"),
            self._osm_tag(f"{key}:backward"),
        ]

    def tag(self, *names: str) -> str | None:
        if column := self.table.find(*names):
            self.tags_read[column] = column
        return column

    def _osm_tag(self, key: str) -> str | None:
        return self.tag(key) if self.is_tagged else None

    def _flag(self, key: str) -> np.ndarray:
        return meanings(self.table, self.tag(key), tags.is_set)


def _pair_of_columns(table: Table, role: str) -> tuple[str, str] | None:
    """Those from node A to node B and back, as AequilibraE and TransCAD name them."""
    for name in COLUMNS[role]:
        along, against = (table.find(f"{name}_{way}", f"{way}_{name}") for way in ("ab", "ba"))
        if along and against:
            return along, against
    return None
