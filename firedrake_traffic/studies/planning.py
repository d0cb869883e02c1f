"""Find one plan, and say what it is worth."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from firedrake_traffic.results import Check, Curves, Findings, Maps, Recorder, Section, Table
from firedrake_traffic.results.content.headlines import changed_figures
from firedrake_traffic.results.content.wording import number, percent
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.capacity import capacity_lever
from firedrake_traffic.studies.days import Outcome
from firedrake_traffic.studies.garages import NewGarages
from firedrake_traffic.studies.lever import Lever
from firedrake_traffic.studies.options import Garages, Options, ParkingRate, Prices, Spaces
from firedrake_traffic.studies.prices import NewPrices
from firedrake_traffic.studies.rate import NewRate
from firedrake_traffic.studies.workshop import Workshop

Rules = dict[str, tuple[np.ndarray, Outcome]]


def lever_for(workshop: Workshop, options: Options) -> Lever:
    match options:
        case Spaces():
            return capacity_lever(workshop, options)
        case Garages():
            return NewGarages(workshop, options)
        case Prices():
            return NewPrices(workshop, options)
        case ParkingRate():
            return NewRate(workshop, options)
    raise TypeError(f"A study changes Spaces, Garages, Prices or ParkingRate, not {options!r}.")


def best_plan(
    lever: Lever, name: str, warm: np.ndarray | None = None
) -> tuple[np.ndarray, Outcome, Rules]:
    """A settled plan, how it does, and the rules. If a rule wins, the search goes on from it."""
    goal = lever.workshop.goal
    point = lever.settled(lever.search(name, goal, warm))
    outcome, rules = comparison.try_out(lever, goal, point), comparison.try_rules(lever, point)
    rule = min(rules.values(), key=lambda rule: rule[1].value)
    if lever.rules_are_plans and rule[1].value < outcome.value:
        again = lever.workshop.search(f"{name}, from a rule", lever, goal, rule[0], 0.5)
        point = lever.settled(again)
        tried = point, comparison.try_out(lever, goal, point)
        point, outcome = min(tried, rule, key=lambda plan: plan[1].value)
    return point, outcome, rules


def answer_with(lever: Lever, point: np.ndarray, rules: Rules) -> Answer:
    """Simulate a settled plan again, check it, and write it up."""
    shop, change, recorder = lever.workshop, partial(lever.built, point=point), Recorder()
    today, unit = shop.today, comparison.unit_of(shop.objective)
    plan, description = shop.days.run(shop.goal, change, recorder), lever.describe(point)
    saved, share = today.value - plan.value, comparison.gain(today.value, plan.value)
    finer, on_finer = comparison.on_finer_mesh(shop, shop.goal, change, saved, unit)
    outcomes = {name: outcome for name, (_, outcome) in rules.items()}
    blocks: list[Table | Maps] = [description.table, Maps(description.maps, name="plan")]
    findings = (
        Findings(
            figures=changed_figures(today.measures, plan.measures),
            checks=[*description.checks, finer],
            sections=[Section("The plan", blocks, leads=True)],
            assumptions=description.assumptions,
        )
        + comparison.against_rules(lever, today, plan, outcomes)
        + _by_day(shop, plan)
        + convergence(shop)
    )
    effect = f"{number(abs(saved))} {unit} ({percent(share)})"
    verdict = f"saves {effect}" if saved >= 0 else f"costs {effect}"
    if abs(share) <= comparison.TIE:
        verdict = "gains nothing"
    caveats = comparison.caveats(share, list(findings.checks))
    headline = f"{description.action} {verdict} against today{_days_in_words(shop)}.{caveats}"
    figures = {
        "objective_before": today.value,
        "objective_after": plan.value,
        "unit": unit,
        "rules": {name: outcome.value for name, outcome in outcomes.items()},
        "finer_mesh": on_finer,
        **search_figures(shop),
    }
    if lever.unit:
        figures |= {"budget": lever.budget, "budget_used": lever.spending(point)}
    return Answer(
        replace(findings, headline=f"{headline} {description.detail}".strip()),
        figures=figures,
        before=today.result,
        after=plan.result,
        _workshop=shop,
        _change=change,
        _recorder=recorder,
    )


def search_figures(shop: Workshop) -> dict[str, Any]:
    histories = {name: shop.journal.searches[name].history for name in shop.stop_reasons}
    return {
        "evaluations": sum(map(len, histories.values())),
        "stop_reason": [*shop.stop_reasons.values()][-1],
        "searches": histories,
    }


def convergence(shop: Workshop) -> Findings:
    figures, curves, done = search_figures(shop), {}, 0
    for name, history in figures["searches"].items():
        curves[name] = done + 1 + np.arange(len(history)), np.fmin.accumulate(history)
        done += len(history)
    chart = Curves(curves, "Evaluation", "Best value so far", name="convergence", markers=True)
    text = f"Evaluations: {done}. Why the last search stopped: {figures['stop_reason']}."
    return Findings(sections=[Section("How the answer was found", [text, chart])])


def _days_in_words(shop: Workshop) -> str:
    if len(shop.days.names) == 1:
        return ""
    kind = "on average over" if shop.days.risk == "mean" else "on the worst of"
    return f", {kind} {len(shop.days.names)} days"


def _by_day(shop: Workshop, plan: Outcome) -> Findings:
    days, unit = shop.days, comparison.unit_of(shop.objective)
    if len(days.names) == 1:
        return Findings()
    before, after = np.array(shop.today.by_day), np.array(plan.by_day)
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
