"""Who pays for parking, and what a year of it brings in."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from firedrake_traffic.models.streets.stepper import StreetStepper
from firedrake_traffic.optimise.evaluator import Evaluation
from firedrake_traffic.results import Findings, Section, Table
from firedrake_traffic.results.content.wording import count
from firedrake_traffic.solver.records import Payments
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import districts_and_shares
from firedrake_traffic.studies.options import Tariffs


def accounts(
    context: StudyContext, plan: Evaluation, options: Tariffs, charged_spaces: float
) -> Findings:
    """The payments by kind of trip and by home district, and a year's takings less costs."""
    today, unit = context.optimiser.today, context.model.parking.currency or "money"
    before, after = context.evaluator.on_first(
        lambda: (_payments(today.result), _payments(plan.result))
    )
    tables = context.model.demand.trips
    kinds = [table.name or f"Table {number}" for number, table in enumerate(tables, start=1)]
    shapes, _ = districts_and_shares(context, context.traffic * context.nodes.area)
    home = shapely.STRtree([*shapes.values()]).nearest(shapely.points(before.home))
    home[before.from_outside] = len(shapes)

    def table(name: str, heading: str, names: list[str], row: np.ndarray) -> Table:
        trips, paid = (
            [np.bincount(row, getattr(run, column), len(names)) for run in (before, after)]
            for column in ("trips", "paid")
        )
        each = np.divide(paid, np.maximum(trips, 1e-9)).round(2)
        columns = [heading, "Car trips today", "Car trips"]
        columns += [f"Paid{text} ({unit})" for text in (" today", "", " a trip today", " a trip")]
        figures = np.transpose([*np.round(trips, 1), *np.round(paid, 2), *each])
        cells = [[text, *own] for text, own in zip(names, figures, strict=True) if own.any()]
        return Table(columns, cells, name=name)

    days, costs = options.days_a_year, options.cost_per_space * charged_spaces
    old, new = (round(days * run.measures["takings"]) for run in (today, plan))
    year: list[list[Any]] = [["Takings today", old], ["Takings", new], ["Costs", costs]]
    year.append(["Takings less costs", new - costs])
    text = (
        f"A year is taken as {days:g} runs like this one (study.days_a_year). The takings are "
        "those of every place, whoever owns it, with any fares and tolls. "
        f"The costs are {options.cost_per_space:g} (study.cost_per_space) for each of the "
        f"{count(charged_spaces)} spaces that the plan charges for."
    )
    paying: list[Table | str] = [
        table("payers", "Kind of trip", kinds, before.table),
        "A trip is taken to pay the mean of its kind at its destination, wherever it comes from.",
        table("payers_by_home", "Home", [*shapes, "Outside the city"], home),
    ]
    return Findings(
        sections=[
            Section("Who pays", paying, leads=True),
            Section("A year", [text, Table(["In a year", unit], year, name="year")], leads=True),
        ]
    )


def trips_by_table(result: Result) -> np.ndarray:
    """The cars that have set off."""
    made = _payments(result)
    return np.bincount(made.table, made.trips, len(result.model.demand.trips))


def _payments(result: Result) -> Payments:
    assert isinstance(result.final.stepper, StreetStepper)
    return result.final.stepper.payments(result.final.moment)
