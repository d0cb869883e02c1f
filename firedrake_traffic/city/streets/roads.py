"""Read each street's direction, class, speed, lanes and capacity, and fill in what is missing."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from firedrake_traffic.city.layout import listing
from firedrake_traffic.city.readers.table import Table, plain
from firedrake_traffic.city.streets import tags, units
from firedrake_traffic.city.streets.columns import check_not_negative, find_columns, meanings
from firedrake_traffic.city.streets.source import StreetSource
from firedrake_traffic.errors import InputError

_NAMES = {
    "from": "from_node_id init_node from_node from from_id a_node a source u start_node tail",
    "to": "to_node_id term_node to_node to to_id b_node b target v end_node head",
    "length": "length length_m length_km length_mi length_ft distance len miles km",
    "speed": "speed free_speed speed_kph speed_kmh speed_mph free_flow_speed maxspeed "
    "speed_limit posted_speed speed_limit_mph maxspeed_mph spd_lim kph kmh mph",
    "time": "free_flow_time fftt vdf_fftt travel_time time minutes seconds",
    "lanes": "lanes permlanes num_lanes number_of_lanes lane_count n_lanes",
    "capacity": "capacity cap link_capacity capacity_vph lane_capacity capacity_per_lane",
    "oneway": "oneway directed is_oneway dir_flag direction dir traf_dir dir_travel",
    "class": "highway road_class class facility_type fclass functional_class link_type_name "
    "road_type link_type type",
}
COLUMNS = {role: names.split() for role, names in _NAMES.items()}

#: Vehicles an hour in a lane of each class. Off motorways a lane passes 1,400 in an hour of
#: green, of which the greater roads get more.
_GREEN_FLOW = 1400.0
LANE_CAPACITY = np.array([2180.0, 900.0, 700.0, 600.0])
_MOST_LANES = 8
#: A faster limit is a slip of the keyboard, and a faster link is a stand-in for "no time".
_FASTEST = 160.0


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
        if self.form == "lines":
            self.columns.pop("from", None)
            self.columns.pop("to", None)
        self.is_tagged = self.form == "lines" and bool(self.table.find("highway"))
        self.kinds = meanings(self.table, self.columns.get("class"), tags.kind)
        if "class" in self.columns and (self.kinds == "unknown").all():
            self._pass_over("class", '"motorway", "main", "collector" or "local"')
        self.directions = self._directions()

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
            entry = meanings(self.table, self.table.find(key), tags.entry)
            allowed = np.where(np.isnan(entry), allowed, entry)
        modes = self.table.find("allowed_uses", "modes")
        found = (allowed > 0) & (self.kinds != tags.CLOSED)
        found &= meanings(self.table, modes, tags.allows_cars)
        if self.is_tagged:
            found &= ~self._flag("area") & ~((self.kinds == "service") & self._flag("service"))
        return found

    def levels(self) -> np.ndarray:
        return self._flag("bridge").astype(np.int8) - self._flag("tunnel")

    def speeds(self, km: np.ndarray, length_unit: str | None) -> np.ndarray:
        """The km/h along each and against it, with NaN where the file gives none."""
        chosen = "time" in self.source.columns or self.source.time_unit is not None
        timed = self.numbers("time") > 0
        if timed.any() and (chosen or self.form == "TNTP" or "speed" not in self.columns):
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
            return np.where((found > 0) & (found <= _FASTEST), found, np.nan)

        both = _first(limits(self.columns.get("speed")), limits(self._tag("maxspeed")))
        ways = [limits(self._tag(f"maxspeed:{way}")) for way in ("forward", "backward")]
        return np.array([_first(way, both) for way in ways])

    def lanes(self, two_way: np.ndarray) -> np.ndarray:
        """The lanes along each and against it, with NaN where the file gives none."""
        lanes = meanings(self.table, self.columns.get("lanes"), tags.count)
        along, against = (
            meanings(self.table, self._tag(f"lanes:{way}"), tags.count)
            for way in ("forward", "backward")
        )
        if self.is_tagged:  # OpenStreetMap counts the lanes of both directions together.
            rest = [_first(lanes - other, lanes / 2) for other in (against, along)]
            shares = np.where(two_way & (lanes > 0), np.maximum(rest, 1), lanes)
        else:
            shares = np.array([lanes, lanes])
        found = _first(np.array([along, against]), shares)
        return np.where((found > 0) & (found <= 3 * _MOST_LANES), found, np.nan)

    def capacities(self, lanes: np.ndarray) -> np.ndarray:
        """Vehicles an hour each way, with NaN where the file gives none."""
        capacity = self.numbers("capacity")
        per = self.source.capacity_per
        if per is None and "capacity" in self.columns:
            wide = capacity[(lanes[0] > 1) & (capacity > 0)]
            per = "lane" if "lane" in plain(self.columns["capacity"]) else "link"
            if self.form == "GMNS" and len(wide):
                # The standard says a lane, but no lane carries what many files give.
                per = "link" if np.mean(wide > 1.15 * LANE_CAPACITY.max()) > 0.2 else "lane"
                self.notes.append(f"Each capacity is taken to be that of a {per}.")
        capacity = np.where(capacity > 0, capacity, np.nan)
        return capacity * (np.nan_to_num(lanes, nan=1) if per == "lane" else np.ones((2, 1)))

    def completed(
        self, km: np.ndarray, speed: np.ndarray, two_way: np.ndarray, used: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The speed, lanes, capacity and class along each and against it, with no gaps."""
        lanes = self.lanes(two_way)
        capacity = self.capacities(lanes)
        speed = np.where(speed > 0, np.minimum(speed, _FASTEST), np.nan)
        names, kind = np.unique(self.kinds, return_inverse=True)
        usual = np.array([tags.KINDS.get(name, tags.KINDS["unknown"]) for name in names])
        for number in range(len(names)):
            # The city's own limits say more of a class than any table does.
            known = speed[0, used & (kind == number) & np.isfinite(speed[0])]
            if len(known) >= 10:
                usual[number, 1] = np.median(known)
        road_class = np.where(
            self.kinds == "unknown", _class_of(speed[0], lanes[0], capacity[0]), usual[kind, 0]
        ).astype(int)

        def note(values: np.ndarray, what: str, assumed: str) -> None:
            if (lacking := used & np.isnan(values[0])).any():
                share = km[lacking].sum() / km[used].sum()
                self.notes.append(f"{_percent(share)} of the streets have no {what}: {assumed}.")

        lacking = np.unique(kind[used & np.isnan(speed[0])])
        guesses = [f"{names[k].replace('_', ' ')} {usual[k, 1]:.0f}" for k in lacking]
        classed = (self.kinds != "unknown").any()
        by_class = f"by class, the km/h are {listing(guesses)}"
        note(speed, "speed", by_class if classed else f"{usual[0, 1]:.0f} km/h is assumed")
        basis = "capacity" if "capacity" in self.columns else "class" if classed else None
        note(lanes, "lanes", f"their {basis} gives them" if basis else "one each way is assumed")
        full_lane = np.where(road_class == tags.MOTORWAY, LANE_CAPACITY[0], _GREEN_FLOW)
        needed = np.clip(np.round(capacity / full_lane), 1, _MOST_LANES)
        lanes = _first(lanes, needed, usual[kind, 2])
        classes = np.unique(road_class[used & np.isnan(capacity[0])])
        flows = " or ".join(f"{LANE_CAPACITY[number]:,.0f}" for number in classes)
        note(capacity, "capacity", f"a lane is taken to carry {flows} vehicles an hour")
        return {
            "speed": _first(speed, usual[kind, 1]),
            "lanes": lanes,
            "capacity": _first(capacity, lanes * LANE_CAPACITY[road_class]),
            "road_class": np.tile(road_class, (2, 1)),
        }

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

    def _directions(self) -> np.ndarray | None:
        """1 along each, -1 against it and 0 both ways, or None if the file does not say."""
        column = self.columns.get("oneway")
        found = meanings(self.table, column, tags.direction)
        if column:
            texts = np.char.lower(np.array(self.table.texts(column), dtype=str))
            if set(texts) <= {"t", "f", ""}:
                found = np.where(texts == "", np.nan, texts == "t")
            elif "b" in texts:  # Both, From and To, as in HERE's and Geofabrik's files.
                found[texts == "t"] = -1
            if np.mean(np.isnan(found) & (texts != "")) > 0.1:
                self._pass_over("oneway", '"yes", "no" or -1')
                found[:] = np.nan
        if self.is_tagged:
            circles = meanings(
                self.table, self._tag("junction"), lambda text: text in ("roundabout", "circular")
            )
            return _first(found, (circles | (self.kinds == "motorway")).astype(float))
        return None if np.isnan(found).all() else _first(found, float(self.form != "lines"))

    def _pass_over(self, role: str, expected: str) -> None:
        column = self.columns.pop(role)
        if role in self.source.columns:
            values = listing(sorted(set(self.table.texts(column)) - {""}), 8)
            raise InputError(
                f'{self.table.origin}: the {role}_column "{column}" holds {values or "nothing"}. '
                f"It needs values such as {expected}."
            )

    def _tag(self, key: str) -> str | None:
        return self.table.find(key) if self.is_tagged else None

    def _flag(self, key: str) -> np.ndarray:
        return meanings(self.table, self.table.find(key), tags.is_set)


def _first(*choices: np.ndarray | float) -> np.ndarray:
    """Entry by entry, the first of these that is a number."""
    found = np.asarray(choices[0], dtype=float)
    for choice in choices[1:]:
        found = np.where(np.isnan(found), choice, found)
    return found


def _class_of(speed: np.ndarray, lanes: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The class that a road's figures suggest."""
    wide = (lanes >= 2) | (np.isnan(lanes) & (capacity >= 1.5 * _GREEN_FLOW))
    tests = [wide & (speed >= 80), wide | (speed >= 55), speed < 35]
    return np.select(tests, [tags.MOTORWAY, tags.MAIN, tags.LOCAL], tags.COLLECTOR)


def _percent(share: float) -> str:
    return "All" if share == 1 else "Under 1%" if share < 0.01 else f"{min(share, 0.99):.0%}"
