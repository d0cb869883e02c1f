"""Find one plan, and say what it is worth."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from firedrake_traffic.optimise.optimiser import Candidate
from firedrake_traffic.optimise.search import INFEASIBLE
from firedrake_traffic.results import Curves, Findings, Recorder, Section
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.capacity import capacity_policy
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.garages import NewGarages
from firedrake_traffic.studies.hourly import NewTariffs
from firedrake_traffic.studies.options import Garages, Options, ParkingRate, Prices, Spaces, Tariffs
from firedrake_traffic.studies.policy import Policy
from firedrake_traffic.studies.prices import NewPrices
from firedrake_traffic.studies.rate import RatePolicy
from firedrake_traffic.studies.removal import FewerSpaces
from firedrake_traffic.studies.writeup import write_up

Rules = dict[str, Candidate]
NO_SEARCH = "a simple rule does next to no harm"


def policy_for(context: StudyContext, options: Options) -> Policy:
    match options:
        case Spaces(spaces) if spaces is not None and spaces < 0:
            return FewerSpaces(context, options)
        case Spaces():
            return capacity_policy(context, options)
        case Garages():
            return NewGarages(context, options)
        case Tariffs():
            return NewTariffs(context, options)
        case Prices():
            return NewPrices(context, options)
        case ParkingRate():
            return RatePolicy(context, options)
    raise TypeError(f"A study changes Spaces, Garages, Prices or ParkingRate, not {options!r}.")


def best_plan(
    policy: Policy, name: str, warm: np.ndarray | None = None, recorder: Recorder | None = None
) -> tuple[Candidate, Rules]:
    """A plan and the simple rules. If a rule wins, the search goes on from it."""
    optimiser, goal, rank = policy.optimiser, policy.optimiser.goal, policy.optimiser.rank
    rules = comparison.try_rules(policy, None) if policy.is_harm else {}
    if harmless := _harmless(policy, rules):
        return optimiser.evaluate(policy, harmless.point, recorder), rules
    plan = optimiser.evaluate(policy, policy.search(name, goal, warm), recorder)
    if optimiser.raised(plan.evaluation) and INFEASIBLE not in optimiser.stop_reasons.values():
        # Rounding to whole spaces or cents took the plan over a limit.
        optimiser.margins += 2 * np.maximum(plan.evaluation.limited - optimiser.today.limited, 0)
        again = policy.search(f"{name}, with a margin", goal, plan.point)
        plan = optimiser.evaluate(policy, again, recorder)
    rules = rules or comparison.try_rules(policy, plan.point)
    rule = min(rules.values(), key=rank)
    if policy.rules_are_plans and rank(rule) < rank(plan):
        again = optimiser.search(f"{name}, from a rule", policy, goal, rule.point, 0.5)
        plan = optimiser.evaluate(policy, again, recorder)
        if rank(rule) < rank(plan):
            plan = optimiser.evaluate(policy, rule.point, recorder)
    return optimiser.conclude(policy, plan, recorder), rules


def _harmless(policy: Policy, rules: Rules) -> Candidate | None:
    """A rule that does next to no harm. A search could only add gains that are none to drivers."""
    if not rules:
        return None
    optimiser, today = policy.optimiser, policy.optimiser.today.value
    worst = max(rule.evaluation.value for rule in rules.values())
    best = min(rules.values(), key=optimiser.rank)
    is_harmless = optimiser.rank(best) <= (0.0, today + optimiser.tolerance * (worst - today))
    return best if is_harmless else None


def answer_with(policy: Policy, chosen: Candidate, rules: Rules, recorder: Recorder) -> Answer:
    """Check a plan, whose run the ``recorder`` saw, and write it up."""
    context, (point, plan) = policy.context, chosen
    values = {name: rule.evaluation.value for name, rule in rules.items()}
    figures = {"rules": values, **search_figures(context)}
    if policy.unit:
        figures |= {"budget": policy.budget, "budget_used": policy.spending(point)}
    rival = None
    if policy.is_harm:
        # Such a plan gains nothing on today. What it gains is its lead over the simple rules.
        best = min(rules.values(), key=policy.optimiser.rank)
        if lead := best.evaluation.value - plan.value:
            rival = partial(policy.built, point=best.point), lead
    return write_up(
        context,
        policy.describe(point),
        plan,
        partial(policy.built, point=point),
        recorder,
        is_harm=policy.is_harm,
        more=comparison.against_rules(policy, plan, rules) + convergence(context),
        figures=figures,
        rival=rival,
    )


def search_figures(context: StudyContext) -> dict[str, Any]:
    reasons, searches = context.optimiser.stop_reasons, context.optimiser.progress.searches
    histories = {name: searches[name].history for name in reasons}
    return {
        "evaluations": sum(map(len, histories.values())),
        "stop_reason": [NO_SEARCH, *reasons.values()][-1],
        "searches": histories,
    }


def convergence(context: StudyContext) -> Findings:
    figures, curves, done = search_figures(context), {}, 0
    if not figures["searches"]:
        text = f"There was no search, for {NO_SEARCH}."
        return Findings(sections=[Section("How the answer was found", [text])])
    for name, history in figures["searches"].items():
        curves[name] = done + 1 + np.arange(len(history)), np.fmin.accumulate(history)
        done += len(history)
    chart = Curves(curves, "Evaluation", "Best value so far", name="convergence", markers=True)
    text = f"Evaluations: {done}. Why the last search stopped: {figures['stop_reason']}."
    if len(curves) > 1 or context.coarse_optimiser:
        text += f" The searches: {'; '.join(curves)}."
    return Findings(sections=[Section("How the answer was found", [text, chart])])
