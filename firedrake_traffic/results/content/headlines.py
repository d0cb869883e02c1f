"""Headlines. Each judges the whole trip, from door to door, and puts bad news first."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from firedrake_traffic.results.content.findings import KeyFigure
from firedrake_traffic.results.content.wording import (
    NO_CHANGE,
    count,
    duration,
    number,
    percent,
    relative_change,
)
from firedrake_traffic.results.totals import Figures, figures_of

if TYPE_CHECKING:
    from firedrake_traffic.solver.result import Result

#: The figures that open a report, with their labels and units.
KEY_FIGURES = {
    "door_to_door_hours": ("Door to door", "hours"),
    "vehicle_hours": ("Time on the road", "vehicle-hours"),
    "delay_hours": ("Delay", "hours"),
    "co2_kg": ("CO₂", "kg"),
    "mean_onward_km": ("Trip after parking", "km on average"),
}
#: A share of the trips that a headline must mention, if they are unfinished or in one run only.
NOTABLE = 0.01
#: Unfinished trips are mentioned beside a change if they could move it by this share of itself.
DOUBT = 0.2
#: Runs that are compared are run on if more than this share of their trips is unfinished.
UNFINISHED = 1e-3


def run_headline(run: Figures) -> str:
    """How long the trips of one run take."""
    hours, road, trips = run["door_to_door_hours"], run["vehicle_hours"], run["trips"]
    period = duration(run["end_time"])
    if not trips > 0:
        return f"In {period}, nobody sets off, so no time is spent door to door."
    text = f"In {period}, " * (not has_every_trip(run))
    text += f"{count(trips)} trips take {number(hours)} hours door to door"
    if road < (1 - NOTABLE) * hours:
        text += f", with {number(road)} of them on the road"
    if (unfinished := run["unfinished_trips"]) > NOTABLE * trips:
        text += f". That leaves out the rest of {count(unfinished)} trips"
        text += f" ({percent(unfinished / trips)}) that are not finished."
    else:
        text += f". The mean trip takes {duration(hours_in_full(run) / trips)}."
    if (late := run.get("trips_to_come", 0)) > NOTABLE * trips:
        text += f" {count(late)} more have yet to set off."
    return text + guessed_trips(run)


def change_headline(subject: str, before: Figures, after: Figures, against: str = "today") -> str:
    """What ``subject``, such as "Adding 200 spaces", does to the trips. In whole sentences."""
    old, new = before["door_to_door_hours"], after["door_to_door_hours"]
    so_far, in_full = _change(old, new), _change(hours_in_full(before), hours_in_full(after))
    left, was_left = after["unfinished_trips"], before["unfinished_trips"]
    hours = f"{number(new)} hours against {number(old)}"
    if so_far and number(new) == number(old) and not _differ(before["trips"], after["trips"]):
        hours = f"by {number(abs(new - old))} of {number(old)} hours"
    unfinished = f"{count(left)} trips are not finished by the end, against {count(was_left)}"
    is_cut_short = any(run["unfinished_trips"] > run["trips"] / 2 for run in (before, after))
    if _differ(before["trips"], after["trips"]) and not is_cut_short:
        text = _by_mean_trip(subject, against, before, after)
    elif not in_full or so_far * in_full > 0:
        road = _change(before["vehicle_hours"], after["vehicle_hours"])
        text = _verdict(subject, against, so_far, hours) + _on_the_road(road, so_far)
        if is_cut_short and after.get("found_no_space", 0) > max(left / 2, was_left):
            text += f" {unfinished}. Most find no space, so the figures understate the harm."
        elif is_cut_short or abs(in_full - so_far) > max(DOUBT * abs(so_far), 10 * NO_CHANGE):
            text += f" {unfinished}, so give the run more time to be sure."
    elif is_cut_short:
        text = (
            f"{subject} cannot be judged against {against} door to door ({hours} so far), "
            f"because {unfinished}. Give the run more time."
        )
    else:
        text = (
            f"{subject} is likely {'worse' if in_full > 0 else 'better'} than {against} door to "
            f"door. The time so far, {hours}, misleads, because "
            f"{unfinished}. Give the run more time to be sure."
        )
    if after.get("was_run_on"):
        text += " Every trip is followed to its end."
    if _differ(before["trips"], after["trips"]):
        trips = f"{count(after['trips'])} against {count(before['trips'])}"
        text += f" The trips are not the same: {trips}, which take {hours} in all."
    return text + guessed_trips(after)


def to_their_ends(before: Result, after: Result) -> tuple[Figures, Figures]:
    """The figures of two runs, both run on if trips are unfinished and can be. It is collective."""
    old, new = figures_of(before), figures_of(after)
    is_open = any(
        run["on_street"] + run["queued"] > UNFINISHED * run["trips"] for run in (old, new)
    )
    # Trips that were yet to set off would join a longer run.
    has_all = not old.get("trips_to_come", 0) > UNFINISHED * old["trips"]
    if is_open and has_all and after.completed and before.completed:
        return figures_of(before.completed), figures_of(after.completed) | {"was_run_on": True}
    return old, new


def has_every_trip(run: Figures) -> bool:
    """Whether more time would change nothing, which only a run of a table of trips can know."""
    return run.get("trips_to_come", math.inf) + run["unfinished_trips"] <= NOTABLE * run["trips"]


def hours_in_full(run: Figures) -> float:
    """The time door to door if each unfinished trip still takes as long as a finished one.

    A run that strands its drivers would otherwise look quick. It is too rough to be quoted.
    """
    return (
        run["door_to_door_hours"] * run["trips"] / max(run["trips"] - run["unfinished_trips"], 1e-9)
    )


def _change(old: float, new: float) -> float:
    share = relative_change(old, new)
    return math.inf if share is None else 0.0 if abs(share) < NO_CHANGE else share


def _verdict(subject: str, against: str, share: float, hours: str) -> str:
    if share > 0:
        size = f"{percent(share)} " if math.isfinite(share) else ""
        return f"{subject} is worse than {against} door to door: trips take {size}longer, {hours}."
    if share < 0:
        return f"{subject} means {percent(share)} less time door to door than {against}: {hours}."
    return f"{subject} means the same time door to door as {against}: {hours}."


def _on_the_road(road: float, door_to_door: float) -> str:
    """Only where it tells another story. It has no figure, since the gain must have just one."""
    if not (road and math.isfinite(road)) or road * door_to_door > 0:
        return ""
    return f" Time on the road {'rises' if road > 0 else 'falls'}, but the rest of the trip " + (
        "outweighs that." if door_to_door else "makes up for that."
    )


def _differ(trips: float, others: float) -> bool:
    return min(trips, others) > 0 and abs(others - trips) > NOTABLE * trips


def _by_mean_trip(subject: str, against: str, before: Figures, after: Figures) -> str:
    """Fewer trips take fewer hours, and are no better for that."""
    old, new = (hours_in_full(run) / run["trips"] for run in (before, after))
    means = f"{duration(new)} each against {duration(old)}"
    return _verdict(subject, against, _change(old, new), means)


def guessed_trips(run: Figures) -> str:
    if not (share := run["guessed_share"]):
        return ""
    which = "The trips" if share > 1 - NO_CHANGE else f"{percent(share)} of the trips"
    return f" {which} are a guess, not measured."


def run_figures(run: Figures) -> list[KeyFigure]:
    """The key figures of one run. Where driving is all of a trip, its mean says more."""
    shown = KEY_FIGURES.copy()
    if run["vehicle_hours"] > (1 - NOTABLE) * run["door_to_door_hours"]:
        del shown["vehicle_hours"]
        if run["unfinished_trips"] <= NOTABLE * run["trips"]:
            shown = {"mean_trip_minutes": ("Mean trip", "minutes")} | shown
    return [
        KeyFigure(label, number(run[key]), unit)
        for key, (label, unit) in shown.items()
        if run.get(key)
    ]


def changed_figures(before: Figures, after: Figures) -> list[KeyFigure]:
    """The headline's change for each trip, unless too many are unfinished to tell."""
    runs = before, after
    if any(not run["trips"] / 2 > run["unfinished_trips"] for run in runs):
        return []
    old, new = (hours_in_full(run) / run["trips"] for run in runs)
    if not _differ(before["trips"], after["trips"]):
        so_far = [run["door_to_door_hours"] / before["trips"] for run in runs]
        if _change(*so_far) * _change(old, new) < 0:
            return []
        old, new = so_far
    note = f"door to door, of {duration(old)} on average"
    size = f"{duration(abs(new - old))} {'more' if new > old else 'less'}"
    return [KeyFigure("Each trip takes", size if _change(old, new) else "as long", note)]


def completed_entry(before: Figures, after: Figures) -> dict[str, Any]:
    """For the summary: what ``to_their_ends`` gave, if the runs were run on."""
    if not after.get("was_run_on"):
        return {}
    return {"completed": {"before": before, "after": {key: after[key] for key in before}}}
