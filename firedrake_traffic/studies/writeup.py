"""A change to the city, checked and written up as an answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firedrake_traffic.optimise.evaluator import Change, Evaluation
from firedrake_traffic.optimise.search import STUCK
from firedrake_traffic.results import Check, Curves, Findings, Maps, Recorder, Section, Table
from firedrake_traffic.results.content.headlines import (
    change_headline,
    changed_figures,
    completed_entry,
    run_headline,
    to_their_ends,
)
from firedrake_traffic.results.content.wording import NO_CHANGE, number, percent
from firedrake_traffic.results.totals import Figures
from firedrake_traffic.studies import benefit, comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.calibration.ranges import gain_range
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import by_district
from firedrake_traffic.studies.policy import Description

LOST_CHOICE = (
    " That is no gain to drivers: they lose places that they chose although others were quicker."
)


def write_up(
    context: StudyContext,
    description: Description,
    plan: Evaluation,
    change: Change,
    recorder: Recorder,
    *,
    is_harm: bool,
    more: Findings | None = None,
    figures: Mapping[str, Any] | None = None,
    rival: comparison.Rival | None = None,
) -> Answer:
    """``recorder`` saw the run of ``plan``. ``more`` and ``figures`` say how it was found."""
    today, unit = context.optimiser.today, comparison.unit_of(context.optimiser.objective)
    finer, on_finer = comparison.on_finer_mesh(
        context, context.optimiser.goal, change, today.value - plan.value, unit, rival, is_harm
    )
    ranged, in_range, doubt = gain_range(
        context, context.optimiser.goal, change, today.value - plan.value, unit
    )
    blocks: list[Table | Maps] = [description.table, Maps(description.maps, name="plan")]
    key_figures = changed_figures(*_compared(context, plan))
    verdict, in_money = _verdict(context, description.action, plan), {}
    if benefit.is_judged_in_money(context):
        gains = benefit.Benefit.of(context, plan)
        verdict, key_figures = gains.headline(description.action), gains.key_figures()
        in_money = gains.entries()
    findings = (
        Findings(
            figures=key_figures,
            checks=[*description.checks, finer],
            sections=[Section("The plan", blocks, leads=True)],
            assumptions=description.assumptions,
        )
        + ranged
        + description.accounts(plan)
        + by_district(context, today.result, plan.result, description.shows_spaces)
        + _by_day(context, plan, is_harm)
        + (more or Findings())
    )
    share = comparison.gain(today.value, plan.value)
    caveats = comparison.caveats(0.0 if is_harm else share, list(findings.checks))
    if STUCK in context.optimiser.stop_reasons.values():
        caveats += " A search got stuck, so a better plan may well exist."
    if is_harm and share >= NO_CHANGE:
        caveats += LOST_CHOICE
    headline = f"{verdict}{doubt}{caveats} {description.detail}"
    if plan.value == today.value and not is_harm:
        headline = comparison.nothing_better(context.optimiser) + run_headline(today.measures)
    totals = {"objective_before": today.value, "objective_after": plan.value, "unit": unit}
    totals |= completed_entry(*_compared(context, plan))
    return Answer(
        replace(findings, headline=headline.strip()),
        figures={**totals, "finer_mesh": on_finer, **in_range, **in_money, **(figures or {})},
        before=today.result,
        after=plan.result,
        _context=context,
        _change=change,
        _recorder=recorder,
    )


def _compared(context: StudyContext, plan: Evaluation) -> tuple[Figures, Figures]:
    today, is_one_day = context.optimiser.today, len(context.evaluator.names) == 1
    return (
        to_their_ends(today.result, plan.result) if is_one_day else (today.measures, plan.measures)
    )


def _verdict(context: StudyContext, action: str, plan: Evaluation) -> str:
    """What the plan does door to door, and then to the objective if that is something else."""
    objective, today = context.optimiser.objective, context.optimiser.today
    days, is_worst = len(context.evaluator.names), context.evaluator.risk == "worst"
    against = "today" if days == 1 else f"today, on average over {days} days"
    text = change_headline(action, *_compared(context, plan), against)
    saved, share = today.value - plan.value, comparison.gain(today.value, plan.value)
    where = " on the worst day" if days > 1 and is_worst else ""
    old, new = (each["door_to_door_hours"] for each in _compared(context, plan))
    # A second gain in hours would compete with the first. The table of rules has it.
    is_told = list(comparison.weights_of(objective)) == ["door_to_door"] or (
        comparison.unit_of(objective) == "hours" and (old - new) * saved > 0
    )
    if is_told and not where:
        return text
    size = f"{number(abs(saved))} {comparison.unit_of(objective)} ({percent(share)})"
    return f"{text} By the objective, it {'saves' if saved >= 0 else 'costs'} {size}{where}."


def _by_day(context: StudyContext, plan: Evaluation, is_harm: bool) -> Findings:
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
    note = f"The districts, maps and curves are those of “{days.names[0]}”."
    return Findings(
        checks=[] if is_harm else [Check("Every day", holds, detail)],
        sections=[Section("Day by day", [table, chart, note], leads=True)],
    )
