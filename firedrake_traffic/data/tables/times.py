"""Read times and date-times as people write them.

A column has many cells but few layouts, such as "00/00/0000 0:00 PM". Each layout is parsed once,
and then gives the digits of all its cells at once.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.errors import InputError, warn

FORMS = (
    "8.5 (hours), 8:30, 8:30:15, 8:30 AM, 8h30, 2024-05-06T08:30+02:00, 06.05.2024 08:30, "
    "5/6/2024 8:30 AM, 6 May 2024 8:30, and Unix time"
)
#: The year, the hour and so on, of the cells that share a layout.
Parts = dict[str, Any]

_LONGEST = 60
#: The number that a spreadsheet gives to the first day of Unix time.
_SERIAL_1970 = 25_569
_ZEROS = str.maketrans("123456789", "0" * 9)
_CLOCK = re.compile(
    r"(?<!0)(?:(?P<hour>0{1,3}) ?(?::|h(?=0)|時) ?(?P<minute>00)"
    r"(?:[:m分] ?(?P<second>00)(?:[.,]0+)?)?"
    r"|(?P<hour_>00?)(?:\.(?P<minute_>00))?(?= ?(?:[ap]\.? ?m\b|uhr|h\b))"
    r"|(?<=[#,] )(?P<hour__>00?)\.(?P<minute__>00)(?:\.(?P<second__>00))?$)(?!0)"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b|[分秒])?"
)
_SPAN_END = r"(\d\d?)(?:[:.h]?(\d\d))?(?::00)? ?(?:([ap])\.?m?\b\.?|h\b|uhr)?"
SPAN = re.compile(rf"{_SPAN_END} ?(?:[-–]|to|bis|à) ?{_SPAN_END}")
_COMPACT = re.compile(
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    r"(?:[t _-]?(?P<hour>00)(?P<minute>00)(?P<second>00)?(?:\.0+)?)?(?!0)"
)
_ZONE = re.compile(
    r" ?(?:(?:z|utc|gmt)\b)? ?(?:(?P<sign>[+-])(?P<east>00?):?(?P<east_minute>00)?)?"
)
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?<!0)(?P<year>0000)[-/.年년] ?(?P<month>00?)[-/.月월] ?(?P<day>00?)(?!0)",
        r"(?<!0)(?P<day>00?)(?P<mark>[-/.]) ?(?P<month>00?)[-/.] ?(?P<year>0000|00)(?!0)",
    )
]
_MONTHS = ["jan|ene|gen", "f[eé][bv]", "m[aä]r|mrt|maa", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"]
_MONTHS += ["jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov", "de[cz]|déc|dic"]
_PARTS = ("year", "month", "day", "hour", "minute", "second", "east", "east_minute", "either_way")
_TIME_NAME = re.compile(
    r"\b(?:t|tijd|heure|hora|ora|hour|hours|hh|stunde|uhrzeit|ts)\b|time|zeit|depart|horodat|時刻|时间"
)
_SPAN_NAME = re.compile(r"travel|journey|duration|fahr|reise|search|wait|stay|zone|dauer")


@dataclass(frozen=True, eq=False)
class Timestamps:
    """What the clock and the calendar showed, for each row."""

    origin: str
    #: Since midnight, or NaN. A bare number is taken as it is, and 25:10 is allowed.
    hours: np.ndarray
    #: The hours by which the clock is ahead of UTC, or NaN where that is not said.
    utc_offsets: np.ndarray
    #: The dates, and what they are if 05/06 is the sixth of May.
    day_first: np.ndarray
    month_first: np.ndarray

    @cached_property
    def dates(self) -> np.ndarray:
        """As datetime64[D], or NaT. It warns if the order of day and month is a guess."""
        options = {"day": self.day_first, "month": self.month_first}
        known = {first: dates[~np.isnat(dates)] for first, dates in options.items()}
        by_day, by_month = known.values()
        if len(by_day) != len(by_month) or np.array_equal(by_day, by_month):
            return options[max(known, key=lambda first: len(known[first]))]
        # Records come from days that lie close together.
        first = min(known, key=lambda first: np.ptp(known[first]))
        warn(
            f"{self.origin}: the dates could have the day or the month first. They are read with "
            f"the {first} first, from {known[first].min()} to {known[first].max()}. "
            "If that is wrong, save them as year-month-day."
        )
        return options[first]

    def local(self, time_zone: str) -> Timestamps:
        """The times on the clocks of a zone, such as "Europe/Berlin", if their offset is known."""
        try:
            zone = ZoneInfo(time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f'"{time_zone}" is not a time zone, as "Europe/Berlin" is.') from None
        hours, offsets, dates = self.hours.copy(), self.utc_offsets.copy(), self.dates.copy()
        known = np.isfinite(hours + offsets) & ~np.isnat(dates)
        utc = 24 * dates[known].astype(int) + (hours - offsets)[known]
        moments, index = np.unique(np.floor(utc), return_inverse=True)
        clocks = (datetime.fromtimestamp(3600 * hour, UTC).astimezone(zone) for hour in moments)
        ahead = [zone.utcoffset(clock) for clock in clocks]
        offsets[known] = np.array(ahead, "timedelta64[s]").astype(int)[index] / 3600
        days, hours[known] = np.divmod((hours + offsets - self.utc_offsets)[known], 24)
        dates[known] += days.astype(int)
        return Timestamps(self.origin, hours, offsets, dates, dates)


def read_times(
    table: Sheet, column: str, date_column: str | None = None, time_zone: str | None = None
) -> Timestamps:
    """A column's times. If it has none, the error gives the forms that can be read."""
    texts = table.texts(column)
    origin = f'{table.origin}, column "{column}"'
    times = parse_times(texts, origin)
    if date_column:
        days = parse_times(table.texts(date_column), f'{table.origin}, column "{date_column}"')
        times = Timestamps(
            days.origin, times.hours, times.utc_offsets, days.day_first, days.month_first
        )
    if len(table) and np.isnan(times.hours).all():
        example = next(filter(None, texts), "")
        raise InputError(f'{origin}: "{example[:60]}" is not a time. These forms work: {FORMS}.')
    return times.local(time_zone) if time_zone else times


def time_column(table: Sheet) -> tuple[str, str | None] | None:
    """The column that seems to hold the time of day, and any other that holds the date."""
    clocks, numbers, dates = [], [], []
    for name in table.columns:
        named = _TIME_NAME.search(words(name)) or re.search("dat[eu]|fecha", words(name))
        sample = [str(cell) for cell in table.sample(name)]
        times = parse_times(sample)
        timed = 2 * np.isfinite(times.hours).sum() > len(sample)
        dated = 2 * np.count_nonzero(~np.isnat(times.day_first) | ~np.isnat(times.month_first))
        if _SPAN_NAME.search(words(name)) or (table.is_numeric(name) and not named):
            continue
        if dated > len(sample):
            dates.append(name)
        if timed and (dated or not table.is_numeric(name)):
            # A date that was saved with a time shows midnight throughout.
            clocks.append(
                (not np.nanmax(times.hours) > 0, not _TIME_NAME.search(words(name)), name)
            )
        elif timed and _TIME_NAME.search(words(name)):
            numbers.append((False, True, name))
    if not clocks + numbers:
        return None
    *_, column = min(clocks + numbers, key=lambda entry: entry[:2])
    return column, None if column in dates else next(iter(dates), None)


def parse_times(texts: Sequence[str], origin: str = "") -> Timestamps:
    """The times in these texts, in any of the ``FORMS``."""
    texts = [text.strip().lower() if len(text) < _LONGEST else "" for text in texts]
    layouts: dict[str, list[int]] = {}
    for row, text in enumerate(texts):
        layouts.setdefault(text.translate(_ZEROS), []).append(row)
    parts = {name: np.full(len(texts), np.nan) for name in _PARTS}
    # 0830 shows that the column's 1745 is a time too.
    military = any(re.match("0[0-9]{3}($|[-_])", texts[rows[0]]) for rows in layouts.values())
    serial = _are_serial([texts[row] for rows in layouts.values() for row in rows[:50]])
    for layout, rows in layouts.items():
        alike = [texts[row] for row in rows]
        for name, values in _read(layout, alike, military, serial).items():
            parts[name][rows] = values
    year, month, day, hour, minute, second, east, east_minute, either_way = parts.values()
    minute, second = np.nan_to_num(minute), np.nan_to_num(second)
    hours = np.where((minute < 60) & (second <= 60), hour + minute / 60 + second / 3600, np.nan)
    turned = np.where(either_way == 1, [day, month], [month, day])
    offsets = east + np.nan_to_num(east_minute) / 60
    return Timestamps(origin, hours, offsets, _dates(year, month, day), _dates(year, *turned))


def _are_serial(texts: list[str]) -> bool:
    """Whether they are a spreadsheet's days of this century, as 45418.3368 is, and not seconds."""
    numbers = [text for text in texts if text[:1].isdigit()]
    in_range = all(re.fullmatch(r"(3[6-9]|4\d|5[0-4])\d{3}([.,]\d+)?", text) for text in numbers)
    return in_range and any(len(text) >= len("45418.125") for text in numbers)


def _read(layout: str, texts: list[str], military: bool, serial: bool) -> Parts:
    """The parts of the texts that share a layout."""

    def digits(*matches: re.Match[str] | None) -> Parts:
        codes = np.array(texts).view(np.uint32).reshape(len(texts), -1)
        return {
            name.rstrip("_"): (codes[:, slice(*match.span(name))] - ord("0"))
            @ 10.0 ** np.arange(len(text))[::-1]
            for match in filter(None, matches)
            for name, text in match.groupdict().items()
            if text and text.isdigit()
        }

    if military and (clock := re.fullmatch("(?P<hour>00?)(?P<minute>00)([-_]0000)?", layout)):
        return digits(clock)
    if re.fullmatch(r"0{10}(\.0+)?|0{13}", layout):
        return _unix(np.array(texts, dtype=float) / (1000 if layout == "0" * 13 else 1))
    if re.fullmatch(r"-?(0{1,7}([.,]0*)?|[.,]0+)(e[-+]?00?)?", layout):
        numbers = np.array([text.replace(",", ".") for text in texts], dtype=float)
        if serial:
            return _unix(np.round(86_400 * (numbers - _SERIAL_1970))) | {"east": np.nan}
        return {"hour": numbers}
    date = _COMPACT.match(layout) or _DATES[0].search(layout) or _DATES[1].search(layout)
    rest = _blanked(layout, date, "#")
    clock = date if date and date.groupdict().get("hour") else _CLOCK.search(rest)
    if not date and not clock and not re.search("0000", layout):
        return {}
    # With no date before it, "-08:15" is the end of a period and not an offset.
    zone = _ZONE.match(layout, clock.end()) if clock else None
    parts = digits(date, clock)
    if not date:
        parts |= _spelt_date(_blanked(_blanked(layout, clock), zone), digits)
    elif date.groupdict().get("mark") in ("/", "-"):
        parts["either_way"] = 1
    if zone and zone[0].strip() and "year" in parts:
        sign = -1 if zone["sign"] == "-" else 1
        parts |= {"east": 0} | {name: sign * value for name, value in digits(zone).items()}
    if clock and (half := clock.groupdict().get("half")):
        hour = parts["hour"]
        parts["hour"] = np.where(hour <= 12, hour % 12 + 12 * (half == "p"), hour)
    return parts


def _blanked(layout: str, match: re.Match[str] | None, mark: str = " ") -> str:
    return (
        layout[: match.start()] + mark * len(match[0]) + layout[match.end() :] if match else layout
    )


def _spelt_date(layout: str, digits: Callable[..., Parts]) -> Parts:
    """Such as "6 May 2024" or "Monday, May 6th, 2024". A weekday comes before the month."""
    names = re.findall(r"[^\W\d]{3,}", layout)
    months = [n for name in names for n, month in enumerate(_MONTHS, 1) if re.match(month, name)]
    day = re.search("(?<!0)(?P<day>00?)(?!0)", layout)
    year = re.search("(?P<year>0000|(?<=-)00(?!0))", layout)
    return digits(day, year) | {"month": months[-1]} if months and day and year else {}


def _unix(seconds: np.ndarray) -> Parts:
    days, rest = np.divmod(seconds, 86_400)
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype(int), 12)
    day = (dates - months).astype(int)
    return {"year": 1970 + year, "month": month + 1, "day": day + 1, "hour": rest / 3600, "east": 0}


def _dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    year = np.where(year < 100, year + 2000, year)
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + np.nan_to_num(day - 1).astype(int)
    real = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months) & (year > 1900)
    return np.where(real, dates, np.datetime64("NaT", "D"))


def span_of(text: str) -> tuple[float, float] | None:
    """The hours at which a span such as 0700_0900, "7:00 - 9:00" or "7am-9am" starts and ends."""
    found = SPAN.fullmatch(text.strip().casefold().replace("_", "-"))
    hours = found and span_hours(*found.groups(""))
    return hours if hours and max(hours) <= 48 else None


def span_hours(*parts: str) -> tuple[float, float]:
    """The same, from the groups of ``SPAN``."""
    start, end = (
        (int(hour) % 12 + 12 * (half == "p") if half else int(hour)) + int(minute or 0) / 60
        for hour, minute, half in (parts[:3], parts[3:])
    )
    return start, end
