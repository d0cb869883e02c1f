"""A scenario's schemes, and its questions on single streets."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import shapely

from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.model.inputs import Ride
from firedrake_traffic.scenario.built import BuiltScenario
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.keys import dotted
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.scenario.questions import Asking, with_keys
from firedrake_traffic.scenario.sources import SourceTable
from firedrake_traffic.scenario.study_schema import ChangeTable, SchemeTable
from firedrake_traffic.studies import Answer, Scheme

if TYPE_CHECKING:
    from firedrake_traffic.studies.schemes.selection import Selector

#: What a scheme may set. All must have the same streets, step and groups.
SETTABLE = "traffic.", "demand.", "parking.", "driving.", "emissions."


def compare(asking: Asking) -> Answer:
    scenario, given, schemes = asking.scenario, asking.given, []
    for number, table in enumerate(given.schemes):
        with naming(f"study.schemes.{number}"):
            schemes.append(_scheme(scenario, table, number))
    guessed = "parking.spaces" in scenario.guesses
    return asking.study().compare(
        schemes, cut_off_hours=given.cut_off_hours, guessed_spaces=guessed
    )


def worth(asking: Asking) -> Answer:
    with naming("study.streets"):
        streets = _selectors(asking.scenario, asking.given.streets)
    return asking.study().street_worth(streets or None)


def _scheme(scenario: BuiltScenario, table: SchemeTable, number: int) -> Scheme:
    keys = dotted(table.set)
    return Scheme(
        table.name or f"Scheme {number + 1}",
        [_change(scenario, each) for each in table.changes],
        model=with_keys(scenario, keys, SETTABLE, "a scheme") if keys else None,
        note=" ".join(f"{key} is {json.dumps(x, ensure_ascii=False)}." for key, x in keys.items()),
    )


def _change(scenario: BuiltScenario, table: ChangeTable) -> dict[str, Any]:
    def in_km(point: tuple[float, float]) -> Any:
        projection = scenario.point_projection
        return tuple(projection.to_km(point).tolist()) if projection else point

    change = {name: value for name, value in table if value is not None}
    if table.streets is not None:
        change["streets"] = _selectors(scenario, table.streets)
    if table.at:
        change["at"] = in_km(table.at)
    if table.ride:
        change["ride"] = Ride(**dict(table.ride) | {"to": in_km(table.ride.to)})
    return change


def _selectors(scenario: BuiltScenario, given: Sequence[str | SourceTable]) -> list[Selector]:
    def shapes(source: SourceTable) -> Any:
        def read(layout: Any) -> Any:
            return shapely.geometrycollections(
                layout.place(read_features(as_source(source))).shapes
            )

        return scenario.domain.on_root(read)

    return [each if isinstance(each, str) else shapes(each) for each in given]
