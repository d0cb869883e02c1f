"""Read OpenStreetMap's tags on street parking, in the scheme of 2022 and in the one before."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.parking import terms
from firedrake_traffic.data.parking.tariffs import read_charge
from firedrake_traffic.data.parking.terms import DAY, NOON, Stretch
from firedrake_traffic.data.tables.table import Sheet

Tags = dict[str, str]

_SIDE = re.compile(r"parking:(?:(lane|condition):)?(left|right|both)(?::(.*))?")
_POSITIONS = {"lane", "street_side", "on_kerb", "half_on_kerb", "shoulder", "yes"}
_POSITIONS |= {"parallel", "diagonal", "perpendicular", "marked", "inline"}
_OPEN = {"", "yes", "public", "permissive", "destination", "customers", "unknown"}
_BANS = {"no_parking", "no_standing", "no_stopping", "fire_lane", "loading_only", "charging_only"}
#: The old scheme's conditions, as the new one's tags. Any other keeps the public out.
_CONDITIONS = {
    "ticket": ("fee", "yes"),
    "free": ("fee", "no"),
    "disc": ("fee", "no"),
    "customers": ("access", "yes"),
    "residents": ("access", "permit"),
} | {ban: ("restriction", ban) for ban in _BANS}


def has_tags(table: Sheet) -> bool:
    return any(map(_SIDE.fullmatch, table.columns))


def stretches(features: Features) -> Iterator[Stretch]:
    """One for each side of a street that has parking."""
    table = features.table
    columns = {key: table.texts(key) for key in filter(_SIDE.fullmatch, table.columns)}
    for shape, *cells in zip(features.shapes, *columns.values(), strict=True):
        own = tuple(
            (key, cell.casefold()) for key, cell in zip(columns, cells, strict=True) if cell
        )
        yield from (replace(side, shape=shape) for side in _sides(own))


@lru_cache(maxsize=4096)
def _sides(tags: tuple[tuple[str, str], ...]) -> list[Stretch]:
    keys = [(parts, value) for key, value in tags if (parts := _SIDE.fullmatch(key))]
    found = []
    for side in ("left", "right"):
        schemes: dict[str | None, Tags] = {None: {}, "lane": {}, "condition": {}}
        for which in ("both", side):
            for key, value in keys:
                if key[2] == which:
                    is_shared = which == "both" and key[3] == "capacity" and value.isdecimal()
                    schemes[key[1]][key[3] or ""] = str(int(value) / 2) if is_shared else value
        own = _from_old(schemes["lane"], schemes["condition"]) | schemes[None]
        if own.get("") in _POSITIONS:
            found.append(_stretch(own))
    return found


def _from_old(lane: Tags, condition: Tags) -> Tags:
    tags: Tags = {key: lane[key] for key in ("", "capacity") if key in lane}
    tags["orientation"] = lane.get("", "")

    def add(key: str, value: str, times: str) -> None:
        if times:
            rules = tags.get(f"{key}:conditional")
            tags[f"{key}:conditional"] = f"{rules}; " * bool(rules) + f"{value} @ ({times})"
        else:
            tags[key] = value

    listed = [(condition.get("default", ""), "")]
    for number in ("", "2", "3"):
        prefix = f"{number}:" * bool(number)
        times = condition.get(f"{prefix}time_interval", "")
        listed.append((condition.get(number, ""), times))
        for key in ("maxstay", "charge"):
            if value := condition.get(prefix + key):
                add(key, value, times)
        if not re.search(r"^$|car\b", condition.get(f"{prefix}vehicles", "")):
            add("access", "no", times)
    for kinds, times in listed + _rules(condition.get("conditional", "")):
        # With "ticket;residents" anyone may pay to park.
        kind = next((each for each in _CONDITIONS if each in kinds), kinds)
        key, value = _CONDITIONS.get(kind, ("access", "no"))
        if kind:
            add(key, value, times)
        if key == "fee":
            add("restriction", "none", times)
    return tags | {key: condition[key] for key in ["maxstay:conditional"] if key in condition}


def _stretch(tags: Tags) -> Stretch:
    def at_noon(key: str) -> str:
        return str(_over_the_day(tags, key)[NOON])

    fees, charges = _over_the_day(tags, "fee"), _over_the_day(tags, "charge")
    is_paid = np.where(fees == "", charges != "", fees != "no")
    if (times := terms.minutes_of(tags.get("fee", ""))).any():
        is_paid = times
    charge = at_noon("charge") or next(filter(None, charges), "")
    price, hourly = read_charge(charge) if is_paid.any() else (0.0, 0.0)
    access = at_noon("motorcar") or at_noon("motor_vehicle") or at_noon("access")
    is_for_holders = access in ("permit", "residents") or (access == "private" and "zone" in tags)
    is_closed = access not in _OPEN and not is_for_holders
    is_closed |= not access and any(tags.get(key) == "designated" for key in ("disabled", "taxi"))
    is_banned = at_noon("restriction") in _BANS
    capacity = re.fullmatch(r"\d+(\.\d)?", tags.get("capacity", ""))
    return Stretch(
        shape=None,
        spaces=float(capacity[0]) if capacity else np.nan,
        metres_each=terms.metres_each(tags["orientation"]),
        price=price,
        hourly_price=hourly,
        max_stay=terms.hours_in(at_noon("maxstay")),
        permit="residents" * is_for_holders,
        charged=terms.first_and_last(is_paid),
        fault="no parking by day" if is_banned else "not for the public" * is_closed,
    )


def _over_the_day(tags: Tags, key: str) -> np.ndarray:
    """A tag's value in each minute of a weekday. The last condition that holds counts."""
    values = np.full(len(DAY), tags.get(key, ""), dtype=object)
    for value, times in _rules(tags.get(f"{key}:conditional", "")):
        values[terms.minutes_of(times)] = value
    return values


def _rules(text: str) -> list[tuple[str, str]]:
    """The values and conditions in a text such as "yes @ (mo-fr 08:00-18:00); no @ su"."""
    rules = re.findall(r"([^@]+)@ *(\([^)]*\)|[^;]*)", text)
    return [(value.strip("; "), times.strip("() ")) for value, times in rules]
