"""Read who may park at a place, for how long, and during which hours they pay."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from firedrake_traffic.data.tables.columns import STATUS, Role, meanings
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.data.tables.times import SPAN, span_hours

#: The metres of kerb for a space, by the way in which cars stand.
PARALLEL, DIAGONAL, PERPENDICULAR = 6.0, 3.1, 2.5
#: Where rules change over the week, those of a Wednesday at this minute are read.
NOON = 12 * 60
DAY = np.arange(24 * 60)

_DAYS = ["mo", "tu", "we", "th", "fr", "sa", "su"]
_DAY = r"\b(mo|tu|we|th|fr|sa|su)(?:n|e|es|d|dnes|u|r|rs|ur|urs|i|t|tur)?(?:days?)?\b"
_UNITS = {"m": 1 / 60, "h": 1.0, "s": 1.0, "u": 1.0, "d": 24.0, "t": 24.0, "j": 24.0, "w": 168.0}
_DURATION = re.compile(
    r"(\d+(?:[.,]\d+|/\d)?) ?(min|m\b|h|st[du]|uur|days?|d\b|tag|jour|week|woche)"
)
_FOR_HOLDERS = re.compile(r"resid|[ab]e?n?wohner|permit|vergunning|asukas")
_ALSO_PUBLIC = re.compile(r"shared|mix|misch|pa(y|id)|meter|ticket|public|visitor|dual|\bnon?\b")
_NOT_FOR_CARS = re.compile(
    r"disab|handi|\bpmr\b|\bgi[gc]\b|behindert|blue badge|accessible|wheelchair|loading|livraison|"
    r"\bliefer|\btaxi|\bbus(es)?\b|coach|autocar|roues|\bmotos?\b|motor ?(cycle|bike)|bicycle|"
    r"\b(cycle|bike|velo)s?\b|truck|\blkw\b|car ?(club|shar)|autopartage|diplomat|police|ambulance|"
    r"doctor|\bpriv(ate?|e)\b|staff|hydrant|yellow|red route|keep clear|clearway|verbot|interdit|"
    r"\bno (parking|stopping|standing|waiting)|prohibited"
)
#: The columns of a list of car parks or of kerbs. Prices and spaces go by their values too.
COLUMNS = {
    "max_stay": Role(
        "max_stay maxstay time_limit",
        r"max\w* (stay|time|dur\w*|hours?|min\w*)|time limit|limit (min|hour|hr)|"
        "parkdauer|duree max",
    ),
    "permit": Role("permit permits permit_required"),
    "charged_from": Role("charged_from start_time time_from"),
    "charged_until": Role("charged_until end_time time_to"),
    "hours": Role(
        "",
        r"hours|times|\bhrs\b|horaire|zeit|operat",
        "open",
        lambda text: bool(SPAN.search(text)),
    ),
    "status": STATUS,
    "orientation": Role("orientation", r"orient|angle|aufstell|layout"),
}
#: The words of a column that says whom the spaces are for.
KIND = Role(
    "",
    r"typ|tipo|regime|categor|kategor|\b(use|usage|art|kind|access)\b|nutzung|restrict|regulat",
    r"own|operat|betreib|propri|street|road|\bpay",
)


@dataclass(kw_only=True)
class Stretch:
    """A stretch of kerb or a bay, with the terms on which cars park there."""

    shape: Any
    #: NaN if they are to come from its size.
    spaces: float = np.nan
    metres_each: float = PARALLEL
    price: float = 0.0
    #: NaN if there is a charge, and the file does not say how much.
    hourly_price: float = 0.0
    max_stay: float = np.inf
    permit: str = ""
    charged: tuple[float, float] = (0.0, 24.0)
    #: Why the public's cars cannot park there, if they cannot.
    fault: str = ""


def metres_each(orientation: str) -> float:
    if re.search(r"perpend|senkrecht|quer|bataille|\b90", orientation):
        return PERPENDICULAR
    return DIAGONAL if re.search(r"diag|angle|schr|\bepi|echelon|45|60", orientation) else PARALLEL


def hours_in(text: str, bare: float = 1.0) -> float:
    """The length of a stay such as "2 hours", "90 min" or "1:30". A number is times ``bare``."""
    if clock := re.fullmatch(r"(\d+)[:h](\d\d)(:\d\d)?", text):
        hours = int(clock[1]) + int(clock[2]) / 60
    elif re.fullmatch(r"\d+([.,]\d+)?", text):
        hours = bare * float(text.replace(",", "."))
    else:
        # "2 hours, no return within 1 hour" has one stay, and "1 h 30 min" has two parts.
        parts = _DURATION.findall(re.split(r";|no return|@", text)[0])
        hours = sum(_amount(number) * _UNITS[unit[0]] for number, unit in parts)
    return hours or np.inf


def _amount(text: str) -> float:
    top, _, bottom = text.replace(",", ".").partition("/")
    return float(top) / (float(bottom or 1) or 1)


@lru_cache(maxsize=4096)
def minutes_of(text: str) -> np.ndarray:
    """Whether each minute of a Wednesday is in times such as "Mo-Fr 09:00-21:00; Sa 9am-6pm"."""
    found = np.zeros(len(DAY), dtype=bool)
    text = text.casefold().replace("noon", "12pm").replace("midnight", "12am")
    text = re.sub(r"\bm-(?=f|sa)", "mo-", text).replace("mo-f ", "mo-fr ")
    text = text.replace("weekdays", "mo-fr").replace("weekends", "sa-su")
    rules = re.split(r";", text)
    if re.match(rf"\W*{_DAY}", text):  # A day after a time then starts a new rule.
        rules = re.split(r";|(?<=\d|m),? +(?=(?:mo|tu|we|th|fr|sa|su|ph))", text)
    for rule in rules:
        spans = [_minutes(*span) for span in SPAN.findall(rule)]
        if _has_wednesday(rule) and (spans or re.search(rf"{_DAY}|24/7", rule)):
            own = np.any(spans, axis=0) if spans else ~np.zeros_like(found)
            found = found & ~own if re.search(r"\boff\b", rule) else found | own
    return found


def _has_wednesday(rule: str) -> bool:
    ranges = re.findall(rf"{_DAY}(?: ?(?:[-–]|to) ?{_DAY})?", rule)
    ends = [(_DAYS.index(first), _DAYS.index(last or first)) for first, last in ranges]
    if not ends:
        return not re.search(r"\bph\b", rule)
    return any((2 - first) % 7 <= (last - first) % 7 for first, last in ends)


def _minutes(*span: str) -> np.ndarray:
    start, end = (round(60 * hours) for hours in span_hours(*span))
    if start < end <= len(DAY):
        return (start <= DAY) & (end > DAY)
    return (start <= DAY) | (end % len(DAY) > DAY)


def first_and_last(minutes: np.ndarray) -> tuple[float, float]:
    """The hours between which some minutes of a day lie, or the whole day if there are none."""
    found = np.flatnonzero(minutes) if minutes.any() else DAY
    return found[0] / 60, (found[-1] + 1) / 60


def max_stays(table: Sheet, column: str | None, notes: list[str]) -> np.ndarray:
    """In hours. Bare numbers are in the unit of the column's name, or else in a likely one."""
    bare, name = 1.0, words(column or "")
    if column and not re.search(r"hour|\b(h|hrs?|std)\b|^max stay$", name):
        numbers = table.numbers(column)
        are_many = np.mean(numbers >= 15) > np.mean((numbers > 0) & (numbers < 15))
        if re.search(r"\bmin", name) or are_many:
            bare = 1 / 60
        if (numbers > 0).any() and not re.search(r"\bmin", name):
            notes.append(f'"{column}" is taken to be in {"hours" if bare == 1 else "minutes"}.')
    return meanings(table, column, lambda text: hours_in(text, bare))


def permits(table: Sheet, column: str | None) -> list[str]:
    """The permit that each row needs. A mere "yes" is called "permit"."""
    meant = dict.fromkeys(("no", "none", "false", "0", "n", "-", "nan", "na", "n/a", "null"), "")
    meant |= dict.fromkeys(("yes", "true", "y"), "permit")
    texts = table.texts(column) if column else [""] * len(table)
    return [meant.get(text.casefold(), text) for text in texts]


def users(text: str) -> str:
    """Whom a kind of bay is for: "others", "residents", or "" for any car."""
    said = words(text)
    if _NOT_FOR_CARS.search(said):
        return "others"
    return "residents" if _FOR_HOLDERS.search(said) and not _ALSO_PUBLIC.search(said) else ""
