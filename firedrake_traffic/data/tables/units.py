"""Units of length, speed and time: as given, as a column's name has them, or as fits the data."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.tables.columns import first_number
from firedrake_traffic.data.tables.table import Sheet, readings
from firedrake_traffic.errors import InputError, warn

#: In km, km/h and hours.
LENGTHS = {"m": 1e-3, "km": 1.0, "mi": 1.609344, "ft": 0.3048e-3}
SPEEDS = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}
TIMES = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0}

_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "km": r"kms?|kilomet(er|re)s?",
    "mi": r"mi|miles?",
    "ft": r"ft|feet|foot",
    "km/h": r"km[/_ ]?p?hr?|kph",
    "mph": r"mph|mi/h",
    "m/s": r"m/s|mps",
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
}
#: The median speed of a city's streets lies within these, in km/h.
_SLOWEST, _TYPICAL, _FASTEST = 8.0, 40.0, 135.0


class UnknownTimeUnitError(InputError):
    """No usual unit fits a network's times. With ``seconds`` its speeds would be a city's."""

    seconds = 0.0


def unit_in(name: str | None, units: Mapping[str, float]) -> str | None:
    """The unit that ends a name, as in "speed_mph", "Length (ft)" or just "miles"."""
    endings = {unit: rf"(^|[\s_(\[])({_SPELLINGS[unit]})[)\]]?$" for unit in units}
    text = (name or "").strip().casefold()
    return next((unit for unit, ending in endings.items() if re.search(ending, text)), None)


def given_unit(name: str | None, units: Mapping[str, float], key: str) -> str | None:
    """The unit that the user named, in its usual spelling."""
    unit = unit_in(name, units)
    if name is not None and unit is None:
        choices = ", ".join(f'"{unit}"' for unit in units)
        also = ", or a number of seconds" if units is TIMES else ""
        raise InputError(f'{key} is "{name}", which is not a known unit. Use {choices}{also}.')
    return unit


def hours_in(unit: str | float | None) -> float | None:
    """The hours in a unit of time that is a name or a number of seconds."""
    if isinstance(unit, int | float):
        if not 0 < unit < np.inf:
            raise InputError(f"time_unit is {unit:g}. Give a name, or seconds above zero.")
        return unit / 3600
    name = given_unit(unit, TIMES, "time_unit")
    return TIMES[name] if name else None


def fitting_time_unit(km: np.ndarray, times: np.ndarray, origin: str) -> str:
    """The unit in which these links' times give the speeds of streets."""
    speed = float(np.median(km / times))
    # A few links may all be motorways, but a whole city's are not.
    fastest = _FASTEST if len(km) < 200 else 100.0
    for unit, hours in TIMES.items():
        if _SLOWEST <= speed / hours <= fastest:
            return unit
    seconds = float(f"{3600 * speed / _TYPICAL:.1g}")
    error = UnknownTimeUnitError(
        f"{origin}: the unit of its times is unknown. The median speed would be "
        f"{60 * speed:.3g} km/h in minutes, and {3600 * speed:.3g} km/h in seconds. Give "
        f"time_unit as a number of seconds: time_unit = {seconds:g} would make it "
        f"{3600 * speed / seconds:.0f} km/h."
    )
    error.seconds = seconds
    raise error


def are_limits_in_mph(speeds: np.ndarray, place: Projection | None) -> bool:
    """Whether they are the numbers on the signs of the United States or Britain, and lie there."""
    speeds = speeds[speeds > 0]
    if place is None or not len(speeds) or np.mean((speeds % 5 == 0) & (speeds < 80)) < 0.95:
        return False
    east, north = place.longitude, place.latitude
    if east < -60 and north > 17:  # Canada's and Mexico's limits are in tens.
        return bool(np.isin(speeds, (25, 35, 45, 55, 65)).mean() > 0.1)
    in_ireland, in_france = east < -5.4 and north < 54, east > 1.45 and north < 51.1
    return -8 < east < 1.8 and 50 < north < 61 and not (in_ireland or in_france)


def check_speeds(speeds: np.ndarray, origin: str) -> None:
    """Warn of speeds that suggest a wrong unit."""
    if len(speeds) and not _SLOWEST <= (median := np.median(speeds)) <= _FASTEST:
        warn(
            f"{origin}: the median speed is {median:.3g} km/h, which is not that of streets. "
            "Check length_unit, speed_unit and time_unit."
        )


def quantities(
    table: Sheet, column: str, units: Mapping[str, float]
) -> tuple[np.ndarray, str | None]:
    """A column's numbers, and the unit that they are in if its cells state any, as "0.5km" does."""
    values = table.numbers(column)
    if not units or not np.isnan(values).any():
        return values, None
    texts = table.texts(column)
    amounts = {text: re.findall(r"([\d.,]+) ?([a-z/]+)", text.casefold()) for text in set(texts)}
    stated = {text: [(n, unit_in(u, units)) for n, u in parts] for text, parts in amounts.items()}
    unit = min((unit for parts in stated.values() for _, unit in parts if unit), default=None)
    if unit is None:
        return values, None
    known = {
        text: sum(
            min(readings(n).values(), default=np.nan) * units.get(u or "", np.nan) for n, u in parts
        )
        for text, parts in stated.items()
        if parts
    }
    return first_number(values, np.array([known.get(t, np.nan) for t in texts]) / units[unit]), unit
