"""A plan against today, against simple rules, and on a finer mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from firedrake_traffic.optimise.control import Goal, quietly
from firedrake_traffic.optimise.objective import Objective
from firedrake_traffic.results import Check, Findings, Section, Table
from firedrake_traffic.results.content.answers import SMALL_GAIN
from firedrake_traffic.results.content.checks import FINER_MESH
from firedrake_traffic.results.content.wording import count, number, percent, relative_change
from firedrake_traffic.studies.days import Change, Outcome
from firedrake_traffic.studies.lever import Lever
from firedrake_traffic.studies.refinement import Refinement
from firedrake_traffic.studies.workshop import Workshop

#: A gain survives if the finer mesh keeps this share of it.
SURVIVES = 0.5
#: A mesh with more nodes than this is not refined: the run might not fit in memory.
MOST_NODES = 250_000
#: Values that differ by less than this share are equal.
TIE = 1e-6
AS_GOOD = "A simple rule does as well"
MEASURES = {
    "vehicle_hours": "On the road (hours)",
    "search_hours": "Searching (hours)",
    "onward_hours": "Onward trips (hours)",
    "co2_kg": "CO₂ (kg)",
}
NAMES = {
    "vehicle_hours": "time on the road",
    "delay": "delay",
    "congestion": "time in jams",
    "onward_trip": "onward trips",
    "search_time": "time searching",
    "co2": "CO₂",
}


def weights_of(objective: Callable[..., float]) -> dict[str, float]:
    given = asdict(objective) if isinstance(objective, Objective) else {}
    return {name: given[name] for name in NAMES if given.get(name)}


def unit_of(objective: Callable[..., float]) -> str:
    weights = weights_of(objective)
    if set(weights.values()) != {1} or ("co2" in weights and len(weights) > 1):
        return "points"
    return "kg of CO₂" if "co2" in weights else "hours"


def name_of(objective: Callable[..., float]) -> str:
    return " and ".join(NAMES[name] for name in weights_of(objective)) or "the objective"


def gain(today: float, value: float) -> float:
    """As a share of today's value."""
    return -(relative_change(today, value) or 0.0)


def measure_columns(outcome: Outcome) -> list[str]:
    return [label for name, label in MEASURES.items() if name in outcome.measures]


def measure_cells(outcome: Outcome) -> list[float]:
    return [outcome.measures[name] for name in MEASURES if name in outcome.measures]


def try_out(lever: Lever, goal: Goal, point: np.ndarray) -> Outcome:
    with quietly():
        return lever.workshop.days.run(goal, partial(lever.built, point=point))


def try_rules(lever: Lever, plan: np.ndarray | None) -> dict[str, tuple[np.ndarray, Outcome]]:
    lever.workshop.say("Simulating the simple rules")
    points = {name: lever.settled(point) for name, point in lever.rules(plan).items()}
    return {name: (p, try_out(lever, lever.workshop.goal, p)) for name, p in points.items()}


def against_rules(
    lever: Lever, today: Outcome, plan: Outcome, rules: Mapping[str, Outcome]
) -> Findings:
    """A table of all of them, and whether the plan is the best."""
    objective = lever.workshop.objective
    unit, best = unit_of(objective), min(rules, key=lambda name: rules[name].value)
    rows: list[list[Any]] = [
        [name, each.value, today.value - each.value, *measure_cells(each)]
        for name, each in {"Today": today, **rules, "Plan": plan}.items()
    ]
    columns = ["Option", f"Objective ({unit})", f"Saved ({unit})", *measure_columns(plan)]
    lead = rules[best].value - plan.value
    is_tie = abs(lead) <= TIE * abs(today.value)
    margin = f"{number(abs(lead))} {unit} {'better' if lead > 0 else 'worse'} than"
    detail = f"{AS_GOOD}: “{best}”." if is_tie else f"The plan is {margin} the best rule, “{best}”."
    text = (
        f"{lever.fairness} The objective is {name_of(objective)}, with a charge for each trip "
        "that is not finished by the end."
    )
    passed = lead > 0 or is_tie
    return Findings(
        checks=[Check("Simple rules", passed if passed or lever.rules_are_plans else None, detail)],
        sections=[
            Section("Against simple rules", [text, Table(columns, rows, name="rules")], leads=True)
        ],
    )


def on_finer_mesh(
    workshop: Workshop, goal: Goal, change: Change, saved: float, unit: str
) -> tuple[Check, dict[str, Any] | None]:
    """Whether what a change ``saved`` is still there with four times the cells, and the figures."""
    if not workshop.finer_mesh:
        return Check(FINER_MESH, None, "This check was turned off."), None
    if len(workshop.nodes) > MOST_NODES:
        detail = f"A mesh of over {count(MOST_NODES)} nodes is not refined. Compare a coarser one."
        return Check(FINER_MESH, None, detail), None
    workshop.say("Checking on a finer mesh")
    try:
        with quietly():
            days = workshop.days.refined(Refinement(workshop.nodes, workshop.model.city), change)
            before, after = days.run(goal), days.run(goal, change)
    except (MemoryError, OSError):
        # These may strike one rank alone, which must not go on without the others.
        raise
    except Exception as error:
        # A user's own term or objective may be tied to the coarse mesh. The study still stands.
        return Check(FINER_MESH, None, f"The finer mesh could not be run: {error}"), None
    kept, nodes = before.value - after.value, before.result.nodes
    detail = (
        f"The gain is {number(kept)} {unit} on {count(nodes)} nodes, and {number(saved)} on the "
        f"study's {count(len(workshop.nodes))}."
    )
    survives = kept >= saved - (1 - SURVIVES) * abs(saved) - 1e-10 * abs(before.value)
    if not survives:
        detail += " It does not survive: repeat the study with smaller cells."
    figures = {"nodes": nodes, "before": before.value, "after": after.value}
    return Check(FINER_MESH, survives, detail), figures


def caveats(share: float, checks: list[Check]) -> str:
    """What must be said in the same breath as a gain of this share."""
    failed = {check.name for check in checks if check.passed is False}
    sentences = {
        f" The gain is small: under {percent(SMALL_GAIN)}.": 0 < share < SMALL_GAIN,
        " The gain does not survive on a finer mesh.": FINER_MESH in failed,
        " A simple rule does better.": "Simple rules" in failed,
        f" {AS_GOOD}.": any(check.detail.startswith(AS_GOOD) for check in checks),
        " The cap on occupancy is not met.": "Occupancy cap" in failed,
        " It is worse than today on some days.": "Every day" in failed,
    }
    return "".join(text for text, applies in sentences.items() if applies)
