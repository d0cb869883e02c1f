"""A plan against today, against simple rules, and on a finer mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from firedrake_traffic.optimise.evaluator import Change, Evaluation
from firedrake_traffic.optimise.functional import Goal, quietly
from firedrake_traffic.optimise.objective import MEASURES as TOTALS
from firedrake_traffic.optimise.objective import Objective
from firedrake_traffic.optimise.optimiser import Candidate, Optimiser
from firedrake_traffic.results import Check, Findings, Section, Table
from firedrake_traffic.results.content.answers import SMALL_GAIN
from firedrake_traffic.results.content.checks import FINER_MESH
from firedrake_traffic.results.content.wording import count, number, percent, relative_change
from firedrake_traffic.simulation import Simulation
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.policy import Policy
from firedrake_traffic.studies.refinement import Refinement

#: A gain survives if the finer mesh keeps this share of it.
SURVIVES = 0.5
#: A mesh with more nodes than this is not refined: the run might not fit in memory.
MOST_NODES = 250_000
#: Values that differ by less than this share are equal.
TIE = 1e-6
#: A harm below this share of the objective counts as none.
NO_HARM = 1e-5
AS_GOOD, BEST_RULE = "A simple rule does as well", "the best rule, "
MEASURES = {
    "door_to_door_hours": "Door to door (hours)",
    "vehicle_hours": "On the road (hours)",
    "search_hours": "Searching (hours)",
    "onward_hours": "Onward trips (hours)",
    "co2_kg": "CO₂ (kg)",
}
NAMES = {
    "door_to_door": "time door to door",
    "vehicle_hours": "time on the road",
    "delay": "delay",
    "congestion": "time in jams",
    "onward_trip": "onward trips",
    "search_time": "time searching",
    "co2": "CO₂",
    "social_cost": "the social cost",
}
#: Another change, and by how much a plan beat it.
Rival = tuple[Change, float]


def weights_of(objective: Callable[..., float]) -> dict[str, float]:
    given = asdict(objective) if isinstance(objective, Objective) else {}
    return {name: given[name] for name in NAMES if given.get(name)}


def unit_of(objective: Callable[..., float]) -> str:
    weights = weights_of(objective)
    units = {{"co2": "kg of CO₂", "social_cost": "in money"}.get(name, "hours") for name in weights}
    return units.pop() if set(weights.values()) == {1} and len(units) == 1 else "points"


def name_of(objective: Callable[..., float]) -> str:
    return " and ".join(NAMES[name] for name in weights_of(objective)) or "the objective"


def gain(today: float, value: float) -> float:
    """As a share of today's value."""
    return -(relative_change(today, value) or 0.0)


def measure_columns(evaluation: Evaluation) -> list[str]:
    return [label for name, label in MEASURES.items() if name in evaluation.measures]


def measure_cells(evaluation: Evaluation) -> list[float]:
    return [evaluation.measures[name] for name in MEASURES if name in evaluation.measures]


def try_rules(policy: Policy, plan: np.ndarray | None) -> dict[str, Candidate]:
    policy.context.say("Simulating the simple rules")
    points = policy.rules(plan)
    with quietly():
        return {name: policy.optimiser.evaluate(policy, point) for name, point in points.items()}


def against_rules(policy: Policy, plan: Evaluation, tried: Mapping[str, Candidate]) -> Findings:
    """A table of all of them, and whether the plan is the best."""
    optimiser = policy.optimiser
    objective, today = optimiser.objective, optimiser.today
    rules = {name: rule.evaluation for name, rule in tried.items()}
    unit, best = unit_of(objective), min(tried, key=lambda name: optimiser.rank(tried[name]))
    rows: list[list[Any]] = [
        [name, each.value, today.value - each.value, *measure_cells(each)]
        for name, each in {"Today": today, **rules, "Plan": plan}.items()
    ]
    columns = ["Option", f"Objective ({unit})", f"Saved ({unit})", *measure_columns(plan)]
    lead = rules[best].value - plan.value
    is_tie = abs(lead) <= TIE * abs(today.value)
    margin = f"{number(abs(lead))} {unit} {'better' if lead > 0 else 'worse'} than"
    detail = f"{AS_GOOD}: “{best}”." if is_tie else f"The plan is {margin} {BEST_RULE}“{best}”."
    text = (
        f"{policy.fairness} The objective is {name_of(objective)}, with a charge for each trip "
        "that is not finished by the end. The other columns stop there and have no such charge."
    )
    passed = lead > 0 or is_tie
    if broken := [f"“{name}”" for name, rule in rules.items() if optimiser.raised(rule)]:
        text += f" These raise {limits_in_words(optimiser)}, so are ruled out: {', '.join(broken)}."
    if len(broken) == len(rules):
        passed, detail = True, f"Every simple rule raises {limits_in_words(optimiser)}."
    checks = [Check("Simple rules", passed if passed or policy.rules_are_plans else None, detail)]
    if optimiser.evaluator.limits:
        checks.append(_no_worse(optimiser, plan))
    blocks: list[Any] = [text, Table(columns, rows, name="rules")]
    return Findings(checks=checks, sections=[Section("Against simple rules", blocks, leads=True)])


def limits_in_words(optimiser: Optimiser) -> str:
    return " or ".join(dict.fromkeys(NAMES[name] for name, _ in optimiser.evaluator.limits))


def nothing_better(optimiser: Optimiser) -> str:
    """The start of the headline of a plan that leaves all as it is."""
    limits = f" without raising {limits_in_words(optimiser)}" * bool(optimiser.evaluator.limits)
    return f"No plan was found that does better than today{limits}. "


def _no_worse(optimiser: Optimiser, plan: Evaluation) -> Check:
    today = optimiser.today.measures
    totals = {name: TOTALS[name] for name, _ in optimiser.evaluator.limits}
    changes = [
        f"{NAMES[name]} from {number(today[key])} to {number(plan.measures[key])}"
        for name, key in totals.items()
    ]
    return Check("No worse", not optimiser.raised(plan), f"The plan takes {' and '.join(changes)}.")


def on_finer_mesh(
    context: StudyContext,
    goal: Goal,
    change: Change,
    saved: float,
    unit: str,
    rival: Rival | None = None,
    is_harm: bool = False,
) -> tuple[Check, dict[str, Any] | None]:
    """Whether what a change ``saved`` is still there on a finer mesh, and the figures."""
    if not context.finer_mesh:
        return Check(FINER_MESH, None, "This check was turned off."), None
    if len(context.nodes) > MOST_NODES:
        detail = f"A mesh of over {count(MOST_NODES)} nodes is not refined. Compare a coarser one."
        return Check(FINER_MESH, None, detail), None
    context.say("Checking on a finer mesh")
    try:
        with quietly():
            finer = context.evaluator.refined(Refinement(context.nodes, context.model), change)
            before, after = finer.run(goal), finer.run(goal, change)
            lead = finer.run(goal, rival[0]).value - after.value if rival else None
    except (MemoryError, OSError):
        # These may strike one rank alone, which must not go on without the others.
        raise
    except Exception as error:
        # A user's own term or objective may be tied to the coarse mesh. The study still stands.
        return Check(FINER_MESH, None, f"The finer mesh could not be run: {error}"), None
    kept = before.value - after.value
    what, sign = ("gain", 1) if saved >= 0 else ("harm", -1)
    detail = (
        f"The {what} is {number(sign * kept)} {unit} on {_size(before.simulation)}, and "
        f"{number(sign * saved)} on the study's {_size(context.evaluator.simulation)}."
    )

    def holds(fine: float, coarse: float) -> bool:
        floor = (NO_HARM if is_harm else 1e-10) * abs(before.value)
        return fine >= coarse - (1 - SURVIVES) * abs(coarse) - floor

    survives = holds(kept, saved)
    figures = {"nodes": before.result.nodes, "before": before.value, "after": after.value}
    if rival and lead is not None:
        detail += f" The lead over the best rule is {number(lead)}, against {number(rival[1])}."
        survives, figures["best_rule"] = survives and holds(lead, rival[1]), after.value + lead
    if not survives:
        detail += " It does not survive: repeat the study with smaller cells."
    return Check(FINER_MESH, survives, detail), figures


def _size(simulation: Simulation) -> str:
    return f"{count(simulation.space.dim())} nodes and {count(simulation.steps)} steps"


def caveats(share: float, checks: list[Check]) -> str:
    """What must be said in the same breath as a gain of this share."""
    failed = {check.name for check in checks if check.passed is False}
    against_rule = "".join(check.detail for check in checks if check.name == "Simple rules")
    sentences = {
        f" The gain is small: under {percent(SMALL_GAIN)}.": 0 < share < SMALL_GAIN,
        f" The {'gain' if share > 0 else 'result'} does not survive on a finer mesh.": FINER_MESH
        in failed,
        " A simulation does not bear this figure out.": "Prediction" in failed,
        f" A simple rule does better: {against_rule.partition(BEST_RULE)[2]}": "Simple rules"
        in failed,
        f" {against_rule}": against_rule.startswith(AS_GOOD),
        " The cap on occupancy is not met.": "Occupancy cap" in failed,
        " It is worse than today on some days.": "Every day" in failed,
    }
    return "".join(text for text, applies in sentences.items() if applies)
