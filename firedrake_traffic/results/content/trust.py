"""What the first screen of a report says of how far to trust it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from firedrake_traffic.results.content.saved import Saved
from firedrake_traffic.results.content.wording import (
    NO_CHANGE,
    clock,
    count,
    duration,
    number,
    percent,
)

DOOR_TO_DOOR = (
    "The whole trip: waiting to set off, driving, searching for a space, and going on from it to "
    "the destination."
)
#: A guess in words, by the end of its key.
GUESSED = {
    "period": "when the trips set off",
    "workplaces": "where the trips end",
    "stay": "how long cars stay, in hours",
    "share": "the share of people who drive",
    "factor": "the factor on the trips",
    "radius": "the radius of the destination, in km",
    "parking.spaces": "the kerbside spaces on each km²",
    "parking.rate": "how quickly drivers find parking",
    "city.porosity": "the share of the land that is street",
    "traffic.max_speed": "the speed on empty streets, in km/h",
    "traffic.max_density": "the vehicles that a km² of street holds",
    "traffic.initial_density": "the traffic at the start",
}


def observations(summary: Mapping[str, Any]) -> str:
    """Whether anything was checked against what was seen in the city."""
    if "held_out" in summary:
        fitted, held = count(summary["fitted"]), summary["held_out"]
        tested = f"{count(held)} others" if held else "no others"
        return f"Yes. The model was fitted to {fitted} observations, and tested on {tested}."
    if ((summary.get("scenario") or {}).get("optimise") or {}).get("uncertainty"):
        return "Earlier. The model was calibrated to observations, and that report gives its error."
    return "No. Nothing here was compared with observed traffic or parking."


def guesses(saved: Saved) -> list[str]:
    """What did not come from the city's data, the trips first."""
    summary, found = saved.summary, []
    if share := max((run.totals["guessed_share"] for run in saved.runs), default=0):
        found.append("all of the trips" if share > 1 - NO_CHANGE else f"{percent(share)} of trips")
    found += [_in_words(key, value) for key, value in summary.get("guesses", {}).items()]
    streets = (summary.get("city") or {}).get("streets")
    sources = [streets, *streets.get("trips", [])] if isinstance(streets, dict) else []
    others = sum(len(source.get("assumed", ())) for source in sources)
    if others := others + sum("GUESS" in text for text in summary["warnings"]):
        things = "1 thing" if others == 1 else f"{others} things"
        found.append(f"{things} on which the files are silent")
    return list(dict.fromkeys(found))


def _in_words(key: str, value: Any) -> str:
    words = next((words for end, words in GUESSED.items() if key.endswith(end)), key)
    if key.endswith("period") and isinstance(value, list):
        start, end = value
        if all(isinstance(hour, int | float) for hour in value):
            span = f"{clock(start)} to {clock(end)}" if start else f"within {duration(end)}"
            return f"{words} ({span})"
    return f"{words} ({number(value)})" if isinstance(value, int | float) else words
