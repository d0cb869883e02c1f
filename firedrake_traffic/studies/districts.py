"""Who gains and who loses by a change, district by district."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from firedrake_traffic.results import Findings, Maps, Section, Table
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.context import COMPASS, StudyContext
from firedrake_traffic.studies.siting import NONE, shares_inside, spaces_per_km2

#: The shares of today's hours that lie within the made-up centre, and within its inner ring.
RINGS = 0.2, 0.6
#: A change of less than this share of the largest counts as neither gain nor loss.
NOTABLE = 0.01
BY_DESTINATION = "Each trip counts, from door to door, for the district that it is made to."
BY_PLACE = (
    "This model does not follow single trips, so hours count for the district in which they are "
    "spent, and a walk for that in which the car is parked. A district that takes more cars "
    "therefore takes more hours."
)
MADE_UP = "No districts were given, so these are rings and sectors. Give yours as study.districts."


def by_district(context: StudyContext, before: Result, after: Result) -> Findings:
    """A table and a map of the hours door to door. Each column adds up to the whole city's."""
    nodes, on_streets = context.nodes, context.model.city.streets is not None

    def totals(result: Result) -> np.ndarray:
        names = "door_to_door_hours", "parked"
        if on_streets:
            names = "door_to_door_by_destination", "arrivals_by_destination"
        fields = [nodes.values(result.final.field(name)) for name in names]
        return nodes.area * [*fields, spaces_per_km2(nodes, result.model)]

    old, new = context.evaluator.on_first(lambda: (totals(before), totals(after)))
    names, shares = _districts(context, old[0])
    (hours, cars, spaces), (new_hours, new_cars, new_spaces) = old @ shares.T, new @ shares.T
    saved = hours - new_hours
    columns: dict[str, Any] = {"Today (hours)": hours, "Plan (hours)": new_hours}
    columns |= {"Saved (hours)": saved, "Saved (%)": 100 * _ratio(saved, hours)}
    if on_streets:
        columns |= {"Trips": cars.round(), "Saved a trip (minutes)": 60 * _ratio(saved, cars)}
    else:
        columns["More cars parked"] = (new_cars - cars).round() + 0.0
    if (more := (new_spaces - spaces).round() + 0.0).any():
        columns["More spaces"] = more

    figures, order = np.transpose([*columns.values()]), np.argsort(-saved, kind="stable")
    rows = [[names[n], *figures[n]] for n in order if hours[n] or new_hours[n] or more[n]]
    picture = context.map(saved @ shares, "By district", "Saved (hours)", colours="diverging")
    notes = [BY_DESTINATION if on_streets else BY_PLACE, *[MADE_UP] * (not context.districts)]
    blocks: list[Any] = [
        " ".join([_in_words(names, saved), *notes]),
        Maps([picture], name="districts"),
        Table(["District", *columns], rows, name="districts"),
    ]
    return Findings(sections=[Section("Who gains and who loses", blocks, leads=True)])


def _districts(context: StudyContext, hours: np.ndarray) -> tuple[list[str], sparse.csr_array]:
    """Their names, and the share of each node that each has. No node counts twice."""
    if not context.districts:
        return _rings_and_sectors(context, hours)
    shares = shares_inside(context.nodes, context.districts)
    shares = shares / np.maximum(shares.sum(axis=0), 1)
    rest = 1 - shares.sum(axis=0)
    rows = sparse.vstack([shares, np.where(rest > NONE, rest, 0)[None]], format="csr")
    return [*context.districts, "Elsewhere"], sparse.csr_array(rows)


def _rings_and_sectors(
    context: StudyContext, hours: np.ndarray
) -> tuple[list[str], sparse.csr_array]:
    offsets = (context.nodes.points - context.centres[0].at) @ [1, 1j]
    distance, order = np.abs(offsets), np.argsort(np.abs(offsets))
    within = np.cumsum(np.maximum(hours[order], 0))
    radii = np.ceil(10 * distance[order][np.searchsorted(within, np.multiply(RINGS, within[-1]))])
    inner, outer = radii / 10
    ring = np.searchsorted([inner, outer], distance)
    sector = np.round(np.angle(offsets) / (np.pi / 2)).astype(int) % 4
    names = [f"Centre, within {inner:g} km"]
    names += [f"{side.capitalize()}, {inner:g} to {outer:g} km" for side in COMPASS[::2]]
    names += [f"{side.capitalize()}, beyond {outer:g} km" for side in COMPASS[::2]]
    district = np.where(ring == 0, 0, 4 * ring - 3 + sector)
    return names, sparse.csr_array(1.0 * (np.arange(len(names))[:, None] == district))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 1e-6 * bottom.sum(), bottom, np.nan)


def _in_words(names: list[str], saved: np.ndarray) -> str:
    least = max(NOTABLE * np.abs(saved).max(), 1e-9)

    def side(verb: str, hours: np.ndarray) -> str:
        if not (count := int((hours > least).sum())):
            return f"No district {verb}s."
        most = f"{names[hours.argmax()]} ({number(hours.max())} hours)"
        return f"Only {most} {verb}s." if count == 1 else f"{count} districts {verb}, {most} most."

    return f"{side('gain', saved)} {side('lose', -saved)}"
