"""Series of plans, each started from the last: over budgets, and between two objectives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.optimise.functional import judged_by, quietly
from firedrake_traffic.optimise.optimiser import Candidate
from firedrake_traffic.results import Curves, Findings, Recorder, Section, Table
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Garages, Options, Prices, Spaces, require_positive
from firedrake_traffic.studies.planning import Rules, answer_with, best_plan, policy_for


def sweep(context: StudyContext, options: Options, budgets: Sequence[float]) -> Answer:
    """The best plan for each budget. The answer's plan is that of the largest."""
    if not len(budgets):
        raise InputError("study.budgets is empty. List some, such as [500, 1000, 2000].")
    removes = isinstance(options, Spaces) and not options.has_costs and max(budgets) < 0
    for budget in budgets:
        require_positive("budgets", -budget if removes else budget)
    budgets = sorted(set(budgets), key=abs)
    policies = [policy_for(context, _with_budget(options, budget)) for budget in budgets]
    plans, recorder = list[tuple[Candidate, Rules]](), Recorder()
    for policy, last_budget in zip(policies, [0, *budgets], strict=False):
        warm = policy.warmed(plans[-1][0].point, abs(last_budget)) if plans else None
        plans.append(best_plan(policy, f"Budget {number(policy.budget)}", warm, recorder))

    unit, money, today = (
        comparison.unit_of(context.optimiser.objective),
        policies[0].unit,
        context.optimiser.today,
    )
    saved = np.array([today.value - plan.evaluation.value for plan, _ in plans])
    by_rule = {n: [today.value - r[n].evaluation.value for _, r in plans] for n in plans[0][1]}
    # A rate's budget replaces today's parking, so its first step starts from no known saving.
    origin = 0.0 if isinstance(options, Spaces | Garages) else np.nan
    extra = np.diff(saved, prepend=origin) / np.diff(budgets, prepend=0)
    columns: dict[str, Any] = {
        f"Budget ({money})": budgets,
        f"Saved ({unit})": saved,
        f"Saved by each extra unit of budget ({unit})": extra,
        f"Saved by the best rule ({unit})": np.max(list(by_rule.values()), axis=0),
    }
    if money == "money" and unit == "hours":
        worth = saved * context.nodes.values(context.model.parking.value_of_time).mean()
        columns["Worth of the time saved (money)"] = worth
        columns["Such days to pay it back"] = budgets / np.where(worth > 0, worth, np.nan)
    rows = [
        [*cells, *comparison.measure_cells(plan.evaluation)]
        for cells, (plan, _) in zip(np.transpose([*columns.values()]), plans, strict=True)
    ]
    table = Table([*columns, *comparison.measure_columns(today)], rows, name="budgets")
    series = {name: (budgets, ys) for name, ys in {"Plan": saved.tolist(), **by_rule}.items()}
    chart = Curves(series, f"Budget ({money})", f"Saved ({unit})", name="budgets", markers=True)
    answer = answer_with(policies[-1], *plans[-1], recorder)
    lead = (
        f"A budget of {number(budgets[0])} ({money}) saves {number(saved[0])} {unit}, and one of "
        f"{number(budgets[-1])} saves {number(saved[-1])}."
    )
    if removes:
        lead = (
            f"Removing {number(-budgets[0])} spaces costs {number(-saved[0])} {unit}, and "
            f"removing {number(-budgets[-1])} costs {number(-saved[-1])}."
        )
    figures = {"budgets": budgets, "saved": saved.tolist()}
    return _with_series(
        answer, lead, Section("Budget by budget", [table, chart], leads=True), figures
    )


def trade_off(
    context: StudyContext, options: Options, other: Callable[[Result], float], points: int
) -> Answer:
    """Plans from the best for one objective to the best for the other. The answer's is the knee."""
    if points < 2:
        raise InputError(f"study.points is {points}, but a curve needs 2 or more.")
    policy, objectives = policy_for(context, options), (context.optimiser.objective, other)

    def scores(point: np.ndarray) -> list[float]:
        change = partial(policy.built, point=point)
        with quietly():
            return [context.evaluator.run(judged_by(each), change).value for each in objectives]

    def solve(name: str, weights: np.ndarray, warm: np.ndarray | None) -> np.ndarray:
        def blend(result: Result) -> float:
            return sum(float(w) * each(result) for w, each in zip(weights, objectives, strict=True))

        return policy.settled(policy.search(name, judged_by(blend), warm))

    today = [context.optimiser.today.value, context.evaluator.run(judged_by(other)).value]
    plans = [solve("First objective", np.array([1, 0]), None)]
    plans.append(solve("Second objective", np.array([0, 1]), plans[0]))
    # Weights in units of what is at stake spread the points along the curve.
    ranges = np.maximum(np.ptp([*map(scores, plans)], axis=0), 1e-6 * np.abs(today) + 1e-12)
    shares = np.linspace(0, 1, points)
    for share in shares[1:-1]:
        weights = np.array([1 - share, share]) * ranges[0] / ranges
        plans.insert(-1, solve(f"Weight {100 * share:.4g}%", weights, plans[-2]))
    values = np.array([scores(plan) for plan in plans])
    knee = int((((values - values.min(axis=0)) / ranges) ** 2).sum(axis=1).argmin())
    rules = comparison.try_rules(policy, plans[knee])

    names = [comparison.name_of(each) for each in objectives]
    units = [comparison.unit_of(each) for each in objectives]
    labels = [f"{n[0].upper()}{n[1:]} ({unit})" for n, unit in zip(names, units, strict=True)]
    others = {"Today": today} | {name: scores(point) for name, (point, _) in rules.items()}
    rows: list[list[Any]] = [
        ["The plan" if n == knee else f"Point {n + 1}", 100 * shares[n], *values[n]]
        for n in range(points)
    ]
    rows += [[name, None, *pair] for name, pair in others.items()]
    table = Table(["Option", "Weight of the second (%)", *labels], rows, name="trade_off")
    series = {name: ([x], [y]) for name, (x, y) in others.items()}
    series = {"Best plans": tuple(values.T.tolist())} | series
    chart = Curves(series, labels[0], labels[1], name="trade_off", markers=True)
    lost, won = values[-1, 0] - values[0, 0], values[0, 1] - values[-1, 1]
    lead = (
        f"Planning for {names[1]} in place of {names[0]} saves {number(won)} {units[1]} of the "
        f"one and costs {number(lost)} {units[0]} of the other. The plan is the best compromise."
    )
    if lost <= 0 or won <= 0:
        lead = f"No trade-off was found between {names[0]} and {names[1]}: one plan serves both."
    # A rule beats the compromise only by being better on both counts.
    policy.rules_are_plans &= any((others[name] < values[knee]).all() for name in rules)
    section = Section("The trade-off", [chart, table], leads=True)
    plan = context.optimiser.evaluate(policy, plans[knee], recorder := Recorder())
    if context.optimiser.raised(plan.evaluation):
        plan = context.optimiser.conclude(policy, plan, recorder)
    answer = answer_with(policy, plan, rules, recorder)
    return _with_series(answer, lead, section, {"trade_off": values.tolist()})


def _with_budget(options: Options, budget: float) -> Options:
    if isinstance(options, Prices):
        raise InputError("study.budgets cannot go with prices, which have no budget.")
    if isinstance(options, Garages) or (isinstance(options, Spaces) and not options.has_costs):
        return replace(options, spaces=budget)
    return replace(options, budget=budget)


def _with_series(answer: Answer, lead: str, section: Section, figures: dict[str, Any]) -> Answer:
    findings = (
        Findings(sections=[section]) + answer.findings + Findings(f"{answer.headline} {lead}")
    )
    return replace(answer, findings=findings, figures={**answer.figures, **figures})
