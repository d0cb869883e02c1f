"""What closing a car park does, and where its cars go."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.results import Recorder, Table
from firedrake_traffic.results.content.wording import count
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.policy import Description
from firedrake_traffic.studies.removal import lost_spaces_assumptions
from firedrake_traffic.studies.schemes.selection import car_parks_named
from firedrake_traffic.studies.writeup import write_up

OTHER_SPACES = "Outside car parks"


def close(context: StudyContext, names: Sequence[str]) -> Answer:
    """A closed car park keeps its name in the results, with no spaces."""
    closed = car_park_numbers(context.model, names)

    def change(model: Model) -> Model:
        parks = enumerate(model.parking.car_parks)
        return with_parking(
            model, car_parks=[replace(p, spaces=0.0) if n in closed else p for n, p in parks]
        )

    before, recorder = context.optimiser.today.result, Recorder()
    context.say("Simulating the closure")
    after = context.evaluator.run(context.optimiser.goal, change, recorder)
    description = _describe(context, closed, before, after.result)
    return write_up(context, description, after, change, recorder, is_harm=True)


def car_park_numbers(model: Model, names: Sequence[str]) -> list[int]:
    known = [park.name for park in model.parking.car_parks]
    if not known or not names:
        raise InputError("closing needs parking.car_parks, and their names in study.car_parks.")
    try:
        return sorted({number for name in names for number in car_parks_named(name, known)})
    except InputError as error:
        raise InputError(f"study.car_parks: {error}") from None


def _describe(
    context: StudyContext, closed: list[int], before: Result, after: Result
) -> Description:
    nodes, parks = context.nodes, context.model.parking.car_parks

    def parked(result: Result) -> tuple[np.ndarray, np.ndarray]:
        field = nodes.values(result.final.field("parked"))
        in_parks = [park.arrivals for park in result.car_parks]
        return field, np.array([*in_parks, field @ nodes.area - sum(in_parks)])

    (old_map, old), (new_map, new) = context.evaluator.on_first(
        lambda: (parked(before), parked(after))
    )
    names, more = [*(park.name for park in parks), OTHER_SPACES], new - old
    places = np.array([park.at for park in parks])
    km = np.linalg.norm(places[:, None] - places[closed], axis=2).min(axis=1).round(2).tolist()
    rows: list[list[Any]] = [
        [names[n], [*km, None][n], round(old[n]), round(new[n]), round(more[n])]
        for n in np.argsort(-more, kind="stable")
    ]
    columns = ["Car park", "From the closed one (km)", "Arrivals today", "Arrivals", "Change"]
    called = {park.name: context.gazetteer.name(park.name, park.at) for park in parks}
    takers = "; ".join(
        f"{called.get(row[0], row[0])}, {count(row[-1])}" for row in rows[:3] if row[-1] > 0
    )
    detail = f"{count(old[closed].sum())} cars park there today."
    label = "Change in cars parked per km²"
    return Description(
        f"Closing {' and '.join(called[names[n]] for n in closed)}",
        f"{detail} Most go to: {takers}." if takers else detail,
        Table(columns, rows, name="plan"),
        [context.map(new_map - old_map, "Where the cars go", label, colours="diverging")],
        assumptions=lost_spaces_assumptions(context),
        shows_spaces=True,
    )
