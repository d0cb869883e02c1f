"""The scenario's keys on a calibration."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.keys import Number, Text, Word, key
from firedrake_traffic.scenario.sources import SourceTable

Quantity = Literal["speed", "ground-speed", "occupancy", "journey-time", "count", "free-spaces"]
#: Those that are read at points, and have no usual parameters.
AT_POINTS = "speed", "ground-speed", "occupancy"
Days = Literal["weekdays", "saturdays", "sundays", "weekends", "all"]


def _day(value: Any) -> Any:
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise InputError('must be a date, such as "2024-10-01"') from None


class ObservationFile(SourceTable):
    """What was measured. [Calibration](calibration.md) gives the columns for each quantity."""

    column: Text | None = key(None, "", "The column with the measurements; found if absent.")
    time_column: Text | None = key(None, "", "The column with the times; found if absent.")
    start: Number = key(0.0, "h", "The time in the file at which the run starts.")
    factor: Number = key(1.0, "", "Multiplies the values, as from mph to km/h.", gt=0)
    days: Annotated[Days, Word] | None = key(
        None, "", "The days to take, of dated journeys, counts and free spaces; weekdays if absent."
    )
    time_zone: Text | None = key(
        None, "", 'The city\'s, such as "Europe/Berlin", if those dates are in UTC.'
    )
    held_out_from: Annotated[str, BeforeValidator(_day)] | None = key(
        None,
        "date",
        "The first day of free spaces that only tests the fit, in place of `held_out`.",
    )
    taken: bool = key(False, "", "Whether a feed counts the spaces that are taken, not free.")
