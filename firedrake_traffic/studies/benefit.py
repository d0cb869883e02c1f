"""A plan's worth in money, which is how it is told once trips can be given up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from firedrake_traffic.errors import warn
from firedrake_traffic.optimise.evaluator import Evaluation
from firedrake_traffic.results.content.findings import KeyFigure
from firedrake_traffic.results.content.headlines import NOTABLE, guessed_trips
from firedrake_traffic.results.content.wording import NO_CHANGE, count, number, percent
from firedrake_traffic.results.totals import Figures
from firedrake_traffic.studies.comparison import weights_of
from firedrake_traffic.studies.context import StudyContext


def is_judged_in_money(context: StudyContext) -> bool:
    """Whether hours would mislead, or are not what was asked."""
    return context.model.demand.responds or "social_cost" in weights_of(context.optimiser.objective)


def warning_of_hours(context: StudyContext) -> str:
    """Warn if a plan can win by putting people off, and give the sentence for its headline."""
    weights = weights_of(context.optimiser.objective)
    if not (context.model.demand.responds and weights) or "social_cost" in weights:
        return ""
    text = (
        "The trips have an elasticity, so this objective counts putting people off as a gain. "
        'Set optimise.objective = "social_cost".'
    )
    warn(text)
    return f" {text}"


@dataclass(frozen=True)
class Benefit:
    """What travellers gain against today, those who give up included, and the rise in takings."""

    total: float
    before: Figures
    after: Figures
    currency: str
    caveat: str

    @classmethod
    def of(cls, context: StudyContext, plan: Evaluation) -> Benefit:
        today = context.optimiser.today
        total = today.measures["social_cost"] - plan.measures["social_cost"]
        if weights_of(context.optimiser.objective) == {"social_cost": 1}:
            # The objective also charges for unfinished trips.
            days = zip(context.evaluator.weights, today.by_day, plan.by_day, strict=True)
            total = float(sum(weight * (old - new) for weight, old, new in days))
        return cls(
            total, today.measures, plan.measures, context.in_currency, warning_of_hours(context)
        )

    @property
    def more_takings(self) -> float:
        return self.after.get("takings", 0) - self.before.get("takings", 0)

    @property
    def deterred(self) -> float:
        return self.before["car_trips"] - self.after["car_trips"]

    def headline(self, subject: str) -> str:
        before, after, travellers = self.before, self.after, self.total - self.more_takings
        text = f"{subject} is neither a gain nor a loss against today."
        if abs(self.total) > NO_CHANGE**2 * abs(before["social_cost"]):
            text = f"{subject} is a {'gain' if self.total > 0 else 'loss'} of "
            text += f"{number(abs(self.total))} {self.currency} against today, all told."
        if count(self.more_takings) != "0":
            text += (
                f" Travellers {'gain' if travellers > 0 else 'lose'} {number(abs(travellers))}, "
                f"and takings go from {number(before.get('takings', 0))} to "
                f"{number(after.get('takings', 0))}."
            )
        if count(self.deterred) != "0":
            trips, share = count(abs(self.deterred)), percent(self.deterred / before["car_trips"])
            text += f" {trips} {'fewer' if self.deterred > 0 else 'more'} cars come ({share})."
        if any(run["unfinished_trips"] > NOTABLE * run["trips"] for run in (before, after)):
            text += (
                f" {count(after['unfinished_trips'])} trips are not finished by the end, against "
                f"{count(before['unfinished_trips'])}, so the figures are rough."
            )
        return text + self.caveat + guessed_trips(after)

    def key_figures(self) -> list[KeyFigure]:
        before, after = self.before, self.after
        takings = f"{self.currency}, against {number(before.get('takings', 0))}"
        return [
            KeyFigure("Benefit", number(self.total), self.currency),
            KeyFigure(
                "Car trips", count(after["car_trips"]), f"against {count(before['car_trips'])}"
            ),
            KeyFigure("Takings", number(after.get("takings", 0)), takings),
        ]

    def entries(self) -> dict[str, Any]:
        return {
            "benefit": self.total,
            "travellers_gain": self.total - self.more_takings,
            "more_takings": self.more_takings,
            "deterred_trips": self.deterred,
        }
