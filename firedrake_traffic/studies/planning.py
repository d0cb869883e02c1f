"""Find one plan, and say what it is worth."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from firedrake_traffic.optimise.evaluator import Evaluation
from firedrake_traffic.optimise.optimiser import Candidate
from firedrake_traffic.results import Check, Curves, Findings, Maps, Recorder, Section, Table
from firedrake_traffic.results.content.headlines import changed_figures
from firedrake_traffic.results.content.wording import number, percent
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.capacity import capacity_policy
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.garages import NewGarages
from firedrake_traffic.studies.options import Garages, Options, ParkingRate, Prices, Spaces
from firedrake_traffic.studies.policy import Policy
from firedrake_traffic.studies.prices import NewPrices
from firedrake_traffic.studies.rate import RatePolicy

Rules = dict[str, Candidate]


def policy_for(context: StudyContext, options: Options) -> Policy:
    match options:
        case Spaces():
            return capacity_policy(context, options)
        case Garages():
            return NewGarages(context, options)
        case Prices():
            return NewPrices(context, options)
        case ParkingRate():
            return RatePolicy(context, options)
    raise TypeError(f"A study changes Spaces, Garages, Prices or ParkingRate, not {options!r}.")


def best_plan(
    policy: Policy, name: str, warm: np.ndarray | None = None, recorder: Recorder | None = None
) -> tuple[Candidate, Rules]:
    """A plan and the simple rules. If a rule wins, the search goes on from it."""
    optimiser, goal = policy.optimiser, policy.optimiser.goal
    plan = optimiser.conclude(policy, policy.search(name, goal, warm), recorder)
    rules = comparison.try_rules(policy, plan.point)
    rule = min(rules.values(), key=lambda rule: rule.evaluation.value)
    if policy.rules_are_plans and rule.evaluation.value < plan.evaluation.value:
        again = optimiser.search(f"{name}, from a rule", policy, goal, rule.point, 0.5)
        plan = optimiser.evaluate(policy, again, recorder)
        if rule.evaluation.value < plan.evaluation.value:
            plan = optimiser.evaluate(policy, rule.point, recorder)
    return plan, rules


def answer_with(policy: Policy, chosen: Candidate, rules: Rules, recorder: Recorder) -> Answer:
    """Check a plan, whose run the ``recorder`` saw, and write it up."""
    context, (point, plan) = policy.context, chosen
    today, unit = context.optimiser.today, comparison.unit_of(context.optimiser.objective)
    change, description = partial(policy.built, point=point), policy.describe(point)
    saved, share = today.value - plan.value, comparison.gain(today.value, plan.value)
    finer, on_finer = comparison.on_finer_mesh(context, context.optimiser.goal, change, saved, unit)
    blocks: list[Table | Maps] = [description.table, Maps(description.maps, name="plan")]
    findings = (
        Findings(
            figures=changed_figures(today.measures, plan.measures),
            checks=[*description.checks, finer],
            sections=[Section("The plan", blocks, leads=True)],
            assumptions=description.assumptions,
        )
        + comparison.against_rules(policy, plan, rules)
        + _by_day(context, plan)
        + convergence(context)
    )
    effect = f"{number(abs(saved))} {unit} ({percent(share)})"
    verdict = f"saves {effect}" if saved >= 0 else f"costs {effect}"
    if abs(share) <= comparison.TIE:
        verdict = "gains nothing"
    caveats = comparison.caveats(share, list(findings.checks))
    headline = f"{description.action} {verdict} against today{_days_in_words(context)}.{caveats}"
    figures = {
        "objective_before": today.value,
        "objective_after": plan.value,
        "unit": unit,
        "rules": {name: rule.evaluation.value for name, rule in rules.items()},
        "finer_mesh": on_finer,
        **search_figures(context),
    }
    if policy.unit:
        figures |= {"budget": policy.budget, "budget_used": policy.spending(point)}
    findings = replace(findings, headline=f"{headline} {description.detail}".strip())
    return Answer(
        findings,
        figures=figures,
        before=today.result,
        after=plan.result,
        _context=context,
        _change=change,
        _recorder=recorder,
    )


def search_figures(context: StudyContext) -> dict[str, Any]:
    reasons, searches = context.optimiser.stop_reasons, context.optimiser.progress.searches
    histories = {name: searches[name].history for name in reasons}
    return {
        "evaluations": sum(map(len, histories.values())),
        "stop_reason": [*reasons.values()][-1],
        "searches": histories,
    }


def convergence(context: StudyContext) -> Findings:
    figures, curves, done = search_figures(context), {}, 0
    for name, history in figures["searches"].items():
        curves[name] = done + 1 + np.arange(len(history)), np.fmin.accumulate(history)
        done += len(history)
    chart = Curves(curves, "Evaluation", "Best value so far", name="convergence", markers=True)
    text = f"Evaluations: {done}. Why the last search stopped: {figures['stop_reason']}."
    return Findings(sections=[Section("How the answer was found", [text, chart])])


def _days_in_words(context: StudyContext) -> str:
    if len(context.evaluator.names) == 1:
        return ""
    kind = "on average over" if context.evaluator.risk == "mean" else "on the worst of"
    return f", {kind} {len(context.evaluator.names)} days"


def _by_day(context: StudyContext, plan: Evaluation) -> Findings:
    days, unit = context.evaluator, comparison.unit_of(context.optimiser.objective)
    if len(days.names) == 1:
        return Findings()
    before, after = np.array(context.optimiser.today.by_day), np.array(plan.by_day)
    gains = np.array([comparison.gain(*pair) for pair in zip(before, after, strict=True)])
    figures = np.transpose([100 * days.weights, before, after, before - after, 100 * gains])
    columns = [f"{name} ({unit})" for name in ("Today", "Plan", "Saved")]
    table = Table(
        ["Day", "How often (%)", *columns, "Saved (%)"],
        [[name, *row] for name, row in zip(days.names, figures, strict=True)],
        name="days",
    )
    points = {name: ([b], [b - a]) for name, b, a in zip(days.names, before, after, strict=True)}
    chart = Curves(points, columns[0], columns[2], name="days", lines=False, markers=True)
    least, holds = gains.argmin(), bool(gains.min() >= -comparison.TIE)
    detail = f"The plan gains least on “{days.names[least]}”: {number(100 * gains[least])}%."
    note = f"The maps and curves of the runs are those of “{days.names[0]}”."
    return Findings(
        checks=[Check("Every day", holds, detail)],
        sections=[Section("Day by day", [table, chart, note], leads=True)],
    )
