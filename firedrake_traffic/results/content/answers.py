"""The answer of a run, a plan or a gradient check, in plain words and numbers."""

from __future__ import annotations

from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.results.content.findings import (
    Check,
    Curves,
    Findings,
    KeyFigure,
    Map,
    Maps,
    Section,
)
from firedrake_traffic.results.content.headlines import (
    change_headline,
    changed_figures,
    run_figures,
    run_headline,
    to_their_ends,
)
from firedrake_traffic.results.content.quantities import QUANTITIES
from firedrake_traffic.results.content.wording import (
    change,
    count,
    duration,
    moment,
    number,
    percent,
    relative_change,
)
from firedrake_traffic.results.run import EARLIEST_BY_CLOCK, traffic_start
from firedrake_traffic.results.totals import Figures, figures_of, traits_of

if TYPE_CHECKING:
    from firedrake_traffic.optimise.check import GradientCheck
    from firedrake_traffic.optimise.problem import Plan
    from firedrake_traffic.solver.result import Result

#: Gains below this share are within what the mesh and the scheme can move a result by.
SMALL_GAIN = 0.01


def for_run(result: Result, failure: str | None) -> Findings:
    """What happened in one run."""
    if failure:
        return Findings(
            f"The run diverged after {duration(result.final.time)}, so it gives no answer.",
            paragraphs=[failure, "What follows is the run up to its last sound state."],
            checks=[Check("Stability", False, failure)],
        )
    figures = figures_of(result)
    return Findings(
        run_headline(figures),
        paragraphs=[
            _course(result),
            *_shortages(result),
        ],
        figures=run_figures(figures),
    )


def _course(result: Result) -> str:
    """When the traffic is at its worst, and what is left of it."""
    history, vehicles = result.history, result.vehicles
    start = traffic_start(*zip(*((s.time_h, s.on_street) for s in history), strict=True))
    peak, jam = (max(history, key=attrgetter(name)) for name in ("on_street", "jam_area_km2"))
    fullest, widest = (moment(s.time_h, start >= EARLIEST_BY_CLOCK).lower() for s in (peak, jam))
    text = (
        f"The roads are fullest {fullest}, with {count(peak.on_street)} vehicles at "
        f"{number(peak.mean_ground_speed)} km/h on average."
    )
    if jam.jam_area_km2 > 0:
        text += (
            f" Jams are widest {widest}, when they cover {number(jam.jam_area_km2)} of the city's "
            f"{number(result.area_km2)} km²."
        )
    return (
        f"{text} By the end, {count(vehicles.parked)} have parked, {count(vehicles.left_city)} "
        f"have left the city and {count(vehicles.on_street)} are still driving."
    )


def _shortages(result: Result) -> list[str]:
    sentences = []
    if result.car_parks:
        full = sum(park.full_at_h is not None for park in result.car_parks)
        sentences.append(f"Car parks that fill up: {full:,} of {len(result.car_parks):,}.")
    if (unlucky := result.measures.get("found_no_space", 0.0)) >= 1:
        sentences.append(
            f"The city has {count(result.spaces)} spaces, and by the end {count(unlucky)} drivers "
            "have not found one."
        )
    if result.vehicles.queued >= 1:
        queued = count(result.vehicles.queued)
        sentences.append(f"{queued} vehicles cannot set off, because their street is full.")
    return [" ".join(sentences)] if sentences else []


def for_plan(plan: Plan) -> Findings:
    """What an optimised plan changes, by how much and against what."""
    before, after = plan.before, plan.after
    old, new = to_their_ends(before, after)
    gain = -(relative_change(plan.objective_before, plan.objective_after) or 0.0)
    paragraphs = [
        f"The plan changes where vehicles can park. It is compared with the scenario's own "
        f"parking, for the same trips over {duration(after.final.time)}. At the end, "
        f"{count(after.vehicles.on_street)} vehicles are still driving, against "
        f"{count(before.vehicles.on_street)} before.",
        *_longer_onward_trips(old, new),
        *_shortages(after),
    ]
    if 0 < gain < SMALL_GAIN:
        paragraphs.append("A gain this small is within the model's numerical error.")
    used = f"The plan uses {number(plan.budget_used)} of a budget of {number(plan.budget)} km²/h"
    return Findings(
        _plan_headline(figures_of(before), old, new, gain),
        paragraphs=paragraphs,
        figures=changed_figures(old, new),
        checks=[
            Check(
                "Parking budget",
                bool(plan.budget_used <= plan.budget * (1 + 1e-6)),
                f"{used}: the parking rate, summed over the area of the streets.",
            )
        ],
        sections=[_plan_maps(plan), _convergence(plan)],
    )


def _plan_headline(today: Figures, before: Figures, after: Figures, gain: float) -> str:
    if abs(gain) < 1e-9:  # rounding
        found = "The optimiser found no better parking plan than the scenario's own."
        return f"{found} {run_headline(today)}"
    subject = "The new parking plan" if gain > 0 else "The best plan found within the limits"
    headline = change_headline(subject, before, after)
    if gain > 0 and (relative_change(*(x["door_to_door_hours"] for x in (before, after))) or 0) > 0:
        cause = "onward_trip" if _longer_onward_trips(before, after) else "door_to_door"
        headline += f' To prevent longer trips, set optimise.no_worse = ["{cause}"].'
    return headline


def _longer_onward_trips(before: Figures, after: Figures) -> list[str]:
    """The price of a plan that clears the roads by parking people far from where they go."""
    added = after.get("onward_hours", 0.0) - before.get("onward_hours", 0.0)
    if not added > before["vehicle_hours"] - after["vehicle_hours"] > 0:
        return []
    return [
        f"The trips from the parking place to the destination take {number(added)} hours more, "
        "which outweighs the time saved on the road. With door_to_door as the objective, the "
        "optimiser weighs the one against the other."
    ]


def _plan_maps(plan: Plan) -> Section:
    today, layer = plan.before.model, QUANTITIES["parking_rate"]
    shown = partial(Map, places=traits_of(plan.before).destinations)
    maps, rates = [], [("", plan.before.final.parking_rate, plan.rate)]
    if isinstance(plan.rate, list):
        pairs = zip(today.parking.rates, plan.rate, strict=True)
        rates = [(f", at {hour:g} h", old, new) for (hour, old), (_, new) in pairs]
    for when, old, new in rates:
        added = old.copy(deepcopy=True, annotate=False)
        added.dat.data_wo[:] = new.dat.data_ro - old.dat.data_ro
        maps += [
            shown(old, f"Before{when}", layer.label, colours=layer.colours),
            shown(new, f"After{when}", layer.label, colours=layer.colours),
            shown(
                added,
                f"Change{when}",
                "Parking added or taken away (κ, per hour)",
                colours="diverging",
            ),
        ]
    for key, field in plan.controls.items():
        maps += [shown(attrgetter(key)(today), "Before", key), shown(field, "After", key)]
    return Section(
        "The plan",
        [
            "The parking rate κ says how quickly passing vehicles can leave the road. The map of "
            "the change is blue where the plan adds parking and red where it takes parking away.",
            Maps(maps, name="plan"),
        ],
        leads=True,
    )


def _convergence(plan: Plan) -> Section:
    values = np.asarray(plan.history, dtype=float)
    numbers = np.arange(1, len(values) + 1)
    chart = Curves(
        {"Plan tried": (numbers, values), "Best so far": (numbers, np.fmin.accumulate(values))},
        "Evaluation",
        "Objective",
        title="Convergence",
        name="convergence",
        markers=True,
    )
    text = (
        f"The optimiser's objective, which also charges for trips not finished by the end, goes "
        f"from {number(plan.objective_before)} to {number(plan.objective_after)} "
        f"({change(plan.objective_before, plan.objective_after)}). Plans tried: "
        f"{plan.evaluations}. Why the search stopped: {plan.stop_reason.rstrip('.')}."
    )
    if np.isfinite(plan.kkt_residual):
        text += (
            f" The KKT residual, which estimates how far the plan is from the best, is "
            f"{percent(plan.kkt_residual)}. Each km²/h more of budget would lower the objective "
            f"by {number(plan.budget_multiplier)}."
        )
    return Section("How the plan was found", [text, chart])


def for_gradient_check(check: GradientCheck) -> Findings:
    """Whether the gradient can be trusted."""
    rates = ", ".join(f"{rate:.2f}" for rate in check.taylor_rates)
    alone, both = check.seconds["value"], check.seconds["value_and_gradient"]
    lost = (not check.replays) * (
        f" A replay misses a fresh run by {percent(check.replay_error)} of the change, so a part "
        "of the objective is not on the tape."
    )
    gradient = Map(check.gradient, "Gradient", "Change in the objective", colours="diverging")
    return Findings(
        f"The gradient {'passes' if check.passed else 'fails'} the Taylor test, "
        f"with rates of {rates}.{lost}",
        paragraphs=[
            "The test changes the parking rate by smaller and smaller amounts, and compares the "
            "objective with what the gradient predicts. The error falls at a rate of 2 if the "
            "gradient is right, and of 1 if it is wrong."
        ],
        figures=[
            KeyFigure("Lowest rate", f"{np.min(check.taylor_rates):.2f}", "2 is exact"),
            KeyFigure("Objective", number(check.value)),
            KeyFigure("Time for the value", f"{number(alone)} s"),
            KeyFigure("With the gradient", f"{number(both)} s"),
        ],
        checks=[Check("Taylor test", bool(check.passed), f"The rates are {rates}.")],
        sections=[
            Section(
                "The gradient",
                [
                    "More parking lowers the objective where the map is red.",
                    Maps([gradient], name="gradient"),
                ],
            )
        ],
    )
