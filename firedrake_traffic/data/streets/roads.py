"""Read each street's class, speed, lanes and capacity, as far as its file gives them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from firedrake_traffic.data.files.osm.tags import ACCESS
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.source import StreetSource
from firedrake_traffic.data.streets import tags
from firedrake_traffic.data.streets.street_columns import COLUMNS, street_columns
from firedrake_traffic.data.tables import units
from firedrake_traffic.data.tables.columns import check_not_negative, first_number, meanings
from firedrake_traffic.data.tables.table import Sheet, plain, words
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.streets.network import Labels

MOST_LANES = 8
#: A faster limit is a slip of the keyboard, and a faster link is a stand-in for "no time".
FASTEST = 160.0
#: In vehicles an hour: no lane carries more than the first, and no street the second.
_FULL_LANE, _ENDLESS = 2500.0, 30_000.0
_USUAL_POWER = 4.0
_RESERVED: dict[str, Callable[[str], float]] = {
    **{f"lanes:{key}": tags.count for key in ("bus", "psv")},
    **{f"{key}:lanes": tags.reserved_lanes for key in ("bus", "psv")},
    **{f"{key}:lanes": tags.closed_lanes for key in ACCESS},
}
#: The tags that give the zone of a speed limit, such as "DE:urban".
_SPEED_ZONES = ("maxspeed:type", "zone:maxspeed", "source:maxspeed", "zone:traffic")


@dataclass(eq=False)
class StreetTable:
    """A table of streets or links. Arrays have an entry for each row."""

    table: Sheet
    source: StreetSource
    #: "lines", "GMNS", "TNTP" or "links".
    form: str
    #: The units that the file states, under the keys "length", "speed" and "time".
    stated: dict[str, str | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns = street_columns(self.table, self.source.columns)
        #: The columns of fixed names that have been read, such as "bridge" and "access".
        self.tags_read: list[str] = []
        self.is_gmns = all(map(self.table.find, ("from_node_id", "to_node_id")))
        #: Whether its rows are a model's links, which run from one node to another.
        self.has_links = self.form != "lines" or {"from", "to", "capacity"} <= set(self.columns)
        for end in {"from", "to"} & set(self.columns):
            # On a city's centre lines they may be the cross streets, or the source of the data.
            is_node = "node" in plain(self.columns[end]) or self.table.is_numeric(self.columns[end])
            if not (self.has_links or is_node):
                del self.columns[end]
        #: The columns along each street and against it, for the roles that have one for each way.
        self.pairs = {
            role: pair
            for role in ("speed", "time", "lanes", "capacity", "toll", "modes")
            if role not in self.source.columns and (pair := COLUMNS[role].pair(self.table))
        }
        self.columns |= {role: pair[0] for role, pair in self.pairs.items()}
        self.is_tagged = bool(self.table.find("highway")) and (
            self.form == "lines" or (self.form == "links" and bool(self.table.find("oneway")))
        )
        self.kinds = meanings(self.table, self.columns.get("class"), tags.kind)
        if "class" in self.columns and (self.kinds == "unknown").all():
            self.pass_over("class", '"motorway", "main", "collector" or "local"')
        kind = self.table.find("facility_type", "link_type_name", "link_type", "type")
        #: Whether each is called a connector, or has a capacity that no street has.
        self.is_connector = meanings(self.table, kind, lambda text: "connector" in text)
        self.is_connector |= self.numbers("capacity") >= _ENDLESS
        #: Whether cars may go along each and against it, if its direction allows.
        self.is_open = np.ones((2, len(self.table)), dtype=bool)

    @property
    def columns_read(self) -> dict[str, str]:
        back = {
            f"{role} back": pair[1] for role, pair in self.pairs.items() if role in self.columns
        }
        found = self.columns | back
        return found | {name: name for name in self.tags_read if name not in found.values()}

    def numbers(self, role: str, column: str | None = None) -> np.ndarray:
        """Those along each row, or those in another column for the same role."""
        if not (column := column or self.columns.get(role)):
            return np.full(len(self.table), np.nan)
        if role in ("speed", "lanes"):
            return meanings(self.table, column, tags.count)
        if not COLUMNS[role].units:
            return self.table.numbers(column, counts=role == "capacity")
        values, unit = units.quantities(self.table, column, COLUMNS[role].units)
        self.stated[role] = unit or self.stated.get(role)
        check_not_negative(self.table, column, values)
        return values

    def each_way(self, role: str) -> np.ndarray:
        """The numbers along each row and against it."""
        if role in self.pairs:
            return np.array([self.numbers(role, way) for way in self.pairs[role]])
        return np.tile(self.numbers(role), (2, 1))

    def unit(self, role: str) -> str | None:
        """The unit that the user gave, or else the file or the column's name."""
        known = COLUMNS[role].units
        given = units.given_unit(getattr(self.source, f"{role}_unit"), known, f"{role}_unit")
        return given or self.stated.get(role) or units.unit_in(self.columns.get(role), known)

    def levels(self) -> np.ndarray:
        return self.flag("bridge").astype(np.int8) - self.flag("tunnel")

    def speeds(
        self, km: np.ndarray, length_unit: str | None, place: Projection | None
    ) -> np.ndarray:
        """The km/h along each and against it, with NaN where the file gives none."""
        if self._has_better_times(km):
            self.columns.pop("speed", None)
            with np.errstate(divide="ignore", invalid="ignore"):
                return km / self._hours(km)
        self.columns.pop("time", None)
        unit = self.unit("speed") or self._speed_unit(length_unit, place)

        def limits(column: str | None) -> np.ndarray:
            found = meanings(self.table, column, lambda text: tags.speed(text, unit))
            units.check_speeds(found[found > 0], self.table.origin)
            return np.where((found > 0) & (found <= FASTEST), found, np.nan)

        zones = (self._tagged(key, tags.implied_speed) for key in _SPEED_ZONES)
        both = first_number(
            *map(limits, (self.columns.get("speed"), self._osm_tag("maxspeed"))), *zones
        )
        return np.array(
            [first_number(limits(way), both) for way in self._columns_each_way("speed")]
        )

    def lanes(self, two_way: np.ndarray) -> np.ndarray:
        """The lanes along each and against it, with NaN where the file gives none."""
        lanes = self.numbers("lanes")
        along, against = (
            meanings(self.table, way, tags.count) for way in self._columns_each_way("lanes")
        )
        # OpenStreetMap counts the lanes of both directions together.
        if self.is_tagged or self._are_totals(lanes, two_way):
            lanes = lanes - np.nan_to_num(self._tagged("lanes:both_ways", tags.count))
            rest = [
                first_number(lanes - other, lanes / (1 + two_way)) for other in (against, along)
            ]
            shares = np.where(lanes > 0, np.maximum(rest, 1), np.nan)
        else:
            shares = np.array([lanes, lanes])
        found = first_number(np.array([along, against]), shares)
        found = np.maximum(found - self._bus_lanes(two_way), np.minimum(found, 1))
        return np.where((found > 0) & (found <= 3 * MOST_LANES), found, np.nan)

    def _bus_lanes(self, two_way: np.ndarray) -> np.ndarray:
        """The lanes along each and against it that OpenStreetMap's tags keep cars out of."""
        if not self.is_tagged:
            return np.zeros(1)

        def most(way: str) -> np.ndarray:
            counts = [self._tagged(key + way, read) for key, read in _RESERVED.items()]
            return np.nan_to_num(counts).max(axis=0)

        return np.maximum([most(":forward"), most(":backward")], most("") / (1 + two_way))

    def capacities(self, lanes: np.ndarray) -> np.ndarray:
        """Vehicles an hour each way, with NaN where the file gives none."""
        capacity = self.numbers("capacity")
        per = self.source.capacity_per
        if per is None and "capacity" in self.columns:
            wide = capacity[(lanes[0] > 1) & (capacity > 0)]
            per = "lane" if "lane" in words(self.columns["capacity"]) else "link"
            is_loose = self.is_gmns or plain(self.columns["capacity"]) == "cap"
            if is_loose and per == "link" and len(wide):
                # GMNS says a lane, but no lane carries what many files give.
                per = "link" if np.mean(wide > _FULL_LANE) > 0.2 else "lane"
                self.notes.append(f"Each capacity is taken to be that of a {per}.")
        capacity = self.each_way("capacity")
        capacity = np.where(capacity > 0, capacity, np.nan)
        return capacity * (np.nan_to_num(lanes, nan=1) if per == "lane" else np.ones((2, 1)))

    def labels(self) -> Labels:
        def texts(role: str) -> np.ndarray:
            column = self.columns.get(role)
            return np.array(self.table.texts(column) if column else [""] * len(self.table), str)

        is_gis = self.table.row_word == "feature"
        numbers = np.array(self.table.rows if is_gis else range(1, len(self.table) + 1), str)
        own = np.where(texts("id") == "", numbers, texts("id"))
        return Labels(id=own, name=texts("name"), start=texts("from"), end=texts("to"))

    def tolls_per_km(self, km: np.ndarray) -> np.ndarray | None:
        """Along each and against it, if any has a toll."""
        if "toll" not in self.columns:
            return None
        column = self.columns["toll"]
        if not self.table.is_numeric(column):
            if unpriced := meanings(self.table, column, tags.is_set).sum():
                self.notes.append(f"Toll roads with no price are taken to be free: {unpriced:,}.")
            return None
        tolls = np.nan_to_num(self.each_way("toll"))
        check_not_negative(self.table, column, tolls.min(axis=0))
        if not tolls.any():
            return None
        name = words(column)
        per = "km" if "per km" in name else "mi" if "per mi" in name else None
        money = "hundredths of the money" if "cent" in name else "the money"
        self.notes.append(
            f'"{column}" is read as a toll for each {per or "link"}, in {money} of the prices.'
        )
        return tolls / (100 if "cent" in name else 1) / (units.LENGTHS[per] if per else km)

    def delay_curves(self, capacity: np.ndarray) -> np.ndarray | None:
        """The b and the power of each way's BPR function, which needs the file's own capacity."""
        b, power = self.numbers("alpha"), first_number(self.numbers("beta"), _USUAL_POWER)
        if np.isnan(b).all():
            return None
        check_not_negative(self.table, self.columns["alpha"], np.minimum(b, power))
        has_curve = (b == 0) | ((b > 0) & (capacity > 0))
        return np.where(has_curve[..., None], np.column_stack([b, power]), np.nan)

    def _has_better_times(self, km: np.ndarray) -> bool:
        """Whether the times in free flow say more than the speeds do."""
        times = self.numbers("time")
        timed = times > 0
        if not timed.any():
            return False
        speeds = np.nan_to_num(self.numbers("speed"))
        # A speed of thousands is in feet a minute or the like, so the times are the safer.
        usable = speeds.any() and np.median(speeds) <= FASTEST
        if not usable or "time" in self.source.columns or self.source.time_unit is not None:
            return True
        if "speed" in self.source.columns:
            return False
        if self.form != "TNTP":  # One speed for all links only fills the column.
            is_free_flow = plain(self.columns["time"]).startswith(("freeflow", "fftt", "vdf"))
            return bool(is_free_flow and np.ptp(speeds) == 0 and timed.mean() > 0.5)
        x, y = np.log(km[timed]), np.log(times[timed])
        if np.mean((x - x.mean()) * (y - y.mean())) < -0.5 * x.var() - 1e-9:
            self.notes.append("The speeds are read, since the times fall as links get longer.")
            return False
        return True

    def _speed_unit(self, length_unit: str | None, place: Projection | None) -> str:
        """The unit of speeds for which none is stated, with a note if that is a guess."""
        name = plain(self.columns.get("speed", ""))
        if not name or (self.is_tagged and name == "maxspeed"):
            return "km/h"
        speeds = self.numbers("speed")
        # A model's links have round speeds in km/h in any country.
        are_signs = self.form == "lines" or (speeds % 10 == 5).any()
        in_miles = bool(are_signs) and units.are_limits_in_mph(speeds, place)
        if self.form == "lines" and name == "speed":
            if in_miles:
                warn(
                    f'{self.table.origin}: "speed" is read in km/h, but its values look like this '
                    'country\'s limits in mph. If they are, give speed_unit = "mph".'
                )
            return "km/h"
        in_miles |= length_unit in ("mi", "ft") and self.form != "lines"
        # Simulators give m/s: MATSim as "freespeed", UXsim as "u", and others as 13.89 for 50 km/h.
        is_round = (speeds % 1 > 0) & (speeds < 40) & ((3.6 * speeds + 0.05) % 10 < 0.1)
        is_simulated = (
            self.columns["speed"].casefold() in ("freespeed", "u") or is_round.mean() > 0.5
        )
        unit = "m/s" if is_simulated else "mph" if in_miles else "km/h"
        if not all(
            re.search("km|mph", str(cell)) for cell in self.table.sample(self.columns["speed"])
        ):
            self.notes.append(f"Speeds are taken to be in {unit}.")
        return unit

    def _are_totals(self, lanes: np.ndarray, two_way: np.ndarray) -> bool:
        """Whether a city's centre lines count both ways' lanes, so that hardly any has just one."""
        if self.has_links or "lanes" in self.pairs or "capacity" in self.columns:
            return False
        judged = two_way & (lanes > 0)
        if plain(self.columns.get("lanes", "")) == "lanes":  # This means each way, if it can.
            judged &= self.kinds == "residential"
        if are_totals := bool(judged.sum() >= 10 and np.mean(lanes[judged] < 2) < 0.2):
            self.notes.append(f'"{self.columns["lanes"]}" is taken to count both ways together.')
        return are_totals

    def _hours(self, km: np.ndarray) -> np.ndarray:
        times, km = self.each_way("time"), np.tile(km, (2, 1))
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

    def _columns_each_way(self, role: str) -> Sequence[str | None]:
        key = "maxspeed" if role == "speed" else role
        return self.pairs.get(role) or [
            self._osm_tag(f"{key}:forward"),
            self._osm_tag(f"{key}:backward"),
        ]

    def tag(self, *names: str) -> str | None:
        if column := self.table.find(*names):
            self.tags_read.append(column)
        return column

    def _osm_tag(self, key: str) -> str | None:
        return self.tag(key) if self.is_tagged else None

    def _tagged(self, key: str, read: Callable[[str], float]) -> np.ndarray:
        return meanings(self.table, self._osm_tag(key), read)

    def flag(self, key: str) -> np.ndarray:
        return meanings(self.table, self.tag(key), tags.is_set)
