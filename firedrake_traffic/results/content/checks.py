"""How far to trust a result: its runs' checks, its guesses, and what met observations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from firedrake_traffic.results.content.findings import Check, Saved
from firedrake_traffic.results.content.wording import (
    NO_CHANGE,
    clock,
    count,
    duration,
    number,
    percent,
)
from firedrake_traffic.results.run import Run

#: The share of the vehicles that rounding may make or lose.
BALANCE_TOLERANCE = 1e-10
#: The least and greatest sound densities, as shares of the jam density.
DENSITY_BOUNDS = (-0.001, 1.02)
FINER_MESH = "Finer mesh"
#: A guess in words, by the end of its key.
GUESSED = {
    "period": "when the trips set off",
    "workplaces": "where the trips end",
    "stay": "how long cars stay, in hours",
    "share": "the share of people who drive",
    "factor": "the factor on the trips",
    "radius": "the radius of the destination, in km",
    "parking.spaces": "the kerbside spaces on each km²",
    "parking.choice_smoothing": "how loosely drivers choose where to park, in hours",
    "parking.walk_weight": "how much more a walk counts than a drive",
    "parking.kerb_preference": "what drivers would give for the kerb",
    "parking.rate": "how quickly drivers find parking",
    "city.porosity": "the share of the land that is street",
    "traffic.max_speed": "the speed on empty streets, in km/h",
    "traffic.max_density": "the vehicles that a km² of street holds",
    "traffic.initial_density": "the traffic at the start",
}


def all_checks(runs: Sequence[Run], given: Sequence[Check]) -> list[Check]:
    """The runs' checks, then those given. A finer mesh that was not tried is owned up to."""
    checks = [*(check(run) for check in (_balance, _bounds) for run in runs), *given]
    if runs and not any(check.name.startswith(FINER_MESH) for check in given):
        detail = "The result was not repeated at a finer resolution, so a small change is in doubt."
        checks.append(Check(FINER_MESH, None, detail))
    return checks


def _balance(run: Run) -> Check:
    vehicles = {name: count(value) for name, value in run.totals["vehicles"].items()}
    imbalance = run.totals["imbalance"]
    return Check(
        run.titled("Vehicle balance"),
        imbalance is not None and imbalance <= BALANCE_TOLERANCE,
        "{initial} at the start + {entered} that set off = {parked} parked + {left_city} that "
        "left + {on_street} still driving. ".format(**vehicles)
        + f"The two sides differ by {number(imbalance)} of the total.",
    )


def _bounds(run: Run) -> Check:
    low, high, jam = (run.totals[key] for key in ("density_min", "density_max", "jam_density"))
    passed = None not in (low, high) and DENSITY_BOUNDS[0] <= low / jam <= high / jam
    passed = passed and high / jam <= DENSITY_BOUNDS[1]
    unit = run.totals["density_unit"]
    return Check(
        run.titled("Density bounds"),
        passed,
        f"The density ranges from {count(low)} to {count(high)} vehicles per {unit}, and "
        f"a standing jam holds {count(jam)}."
        + ("" if passed else " No street can hold such densities, so treat the jams with care."),
    )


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
