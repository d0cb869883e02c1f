"""Numbers and times as a reader wants them."""

from __future__ import annotations

import math

NO_VALUE = "–"
#: A change of less than this share is none.
NO_CHANGE = 5e-5


def number(value: float | None) -> str:
    """Three significant digits, but every digit before the point: 26,247, 11.4, 0.00312."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    text = f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"
    return text.replace("-", "−", 1) if value < 0 else text


def count(value: float | None) -> str:
    """A number of whole things, such as vehicles."""
    return number(round(value)) if value is not None and math.isfinite(value) else NO_VALUE


def percent(share: float) -> str:
    """A share without its sign: 11.4%."""
    size = abs(100 * share)
    return f"{size:.2f}%" if 0 < size < 0.1 else f"{size:,.1f}%".replace(".0%", "%")


def relative_change(before: float | None, after: float | None) -> float | None:
    """The change as a share of the first value, if there is such a thing."""
    if before is None or after is None or abs(before) < 1e-9:
        return 0.0 if before is not None and after is not None and abs(after) < 1e-9 else None
    return (after - before) / abs(before)


def change(before: float | None, after: float | None) -> str:
    """The change from one value to another: −11.4%."""
    share = relative_change(before, after)
    if share is None:
        return NO_VALUE
    return "0%" if abs(share) < NO_CHANGE else ("+" if share > 0 else "−") + percent(share)


def duration(hours: float) -> str:
    """A length of time in seconds, in minutes from 100 seconds up, or in hours from two up."""
    amount, unit = (number(hours), "hour") if hours >= 2 else (number(60 * hours), "minute")
    if 0 < 3600 * hours < 99.5 and amount != "1":
        amount, unit = f"{3600 * hours:.2g}", "second"
    return f"{amount} {unit}{'' if amount == '1' else 's'}"


def clock(hours: float) -> str:
    """Hours and minutes: 08:05."""
    return "{:02}:{:02}".format(*divmod(round(60 * hours), 60))


def moment(hours: float, by_clock: bool = False) -> str:
    """A time in a run, in words that cannot be taken for the runs "before" and "after"."""
    if by_clock:
        return f"At {clock(hours)}"
    if hours >= 2:
        return "{} h {:02} min in".format(*divmod(round(60 * hours), 60))
    return f"{duration(hours)} in" if hours else "At the start"
