"""What one more space is worth, everywhere at once, from one gradient."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse

from firedrake_traffic.model.inputs import CarPark, Model
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.variable import DesignVariable, with_parking
from firedrake_traffic.results import Check, Findings, Maps, Section, Table
from firedrake_traffic.results.content.wording import number, percent
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.benefit import is_judged_in_money, warning_of_hours
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import by_district
from firedrake_traffic.studies.options import Area, require_limited
from firedrake_traffic.studies.policy import CENTRE, TRAFFIC, UNIFORM
from firedrake_traffic.studies.siting import AllowedLand, car_park_rows, kerbside, peaks

if TYPE_CHECKING:
    from firedrake_traffic.city.placing.places import Site

#: The table lists this many of the map's peaks, which are this many km apart.
PEAKS, APART = 5, 1.0
#: The share by which a simulation of one more space may differ from the prediction.
AGREES = 0.05


class MoreSpaces(DesignVariable):
    """Its vector is the spaces added at each node, and then in each car park."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes

    def apply(self, model: Model, point: np.ndarray, kind: type = AdjFloat) -> Model:
        at_nodes, in_parks = np.split(point, [len(self.nodes)])
        spaces = self.nodes.function(kerbside(self.nodes, model) + at_nodes / self.nodes.area)
        pairs = zip(model.parking.car_parks, in_parks, strict=True)
        parks = [replace(park, spaces=kind(park.spaces + more)) for park, more in pairs]
        return with_parking(model, spaces=spaces, car_parks=parks)

    def inputs(self, planned: Model) -> list[Any]:
        return [planned.parking.spaces, *(park.spaces for park in planned.parking.car_parks)]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return np.concatenate([derivatives[0] / self.nodes.area, derivatives[1:]])


@dataclass(frozen=True, eq=False)
class _Place:
    kind: str
    name: str
    at: Any
    #: The one-row point of ``MoreSpaces`` that adds one space here.
    one_space: sparse.csr_array


def marginal_values(
    context: StudyContext,
    zones: Mapping[str, Area] | None,
    sites: Sequence[Site],
    forbidden: Area | None,
) -> Answer:
    """The map and the ranking, checked by simulating one more space at the best place."""
    require_limited(context.model)
    nodes, variable, land = (
        context.nodes,
        MoreSpaces(context.nodes),
        AllowedLand(context, forbidden),
    )
    today, unit = context.optimiser.today, comparison.unit_of(context.optimiser.objective)
    context.say("Finding the gradient")
    function = context.evaluator.functional(variable, context.optimiser.goal)
    function.value(np.zeros(len(nodes) + len(context.model.parking.car_parks)))
    worth = -function.derivative()
    on_map = worth[: len(nodes)]

    places = _places(context, land, on_map, zones, sites)
    ranked = sorted(((float((p.one_space @ worth)[0]), p) for p in places), key=lambda p: -p[0])
    predicted, best = ranked[0]
    change = partial(variable.apply, point=best.one_space.toarray()[0], kind=float)
    with quietly():
        after = context.evaluator.run(context.optimiser.goal, change)
    saved = today.value - after.value
    finer, on_finer = comparison.on_finer_mesh(context, context.optimiser.goal, change, saved, unit)

    label = f"Saved by one more space ({unit})"
    rows: list[list[Any]] = [
        [rank, place.name, place.kind, value, *context.place_cells(place.at)]
        for rank, (value, place) in enumerate(ranked, start=1)
    ]
    table = Table(["Rank", "Place", "Kind", label, *context.place_columns()], rows, name="marginal")
    marks = [(str(rank), *place.at) for rank, (_, place) in enumerate(ranked[:3], start=1)]
    field = np.where(land.share > 0, on_map, 0)
    picture = Maps(
        [context.map(field, "One more space", label, colours="diverging", notes=marks)],
        name="marginal",
    )
    where = context.gazetteer.name(best.name, best.at)
    rules = _by_rule(context, land, on_map)
    rules_table = Table(["Option", label], [*rules.items(), (where, predicted)], name="rules")
    checks = [_prediction(predicted, saved, unit), finer]
    headline = f"One more space saves at most {number(predicted)} {unit}. The best place: {where}."
    if predicted <= 1e-9 * abs(today.value):
        headline = "One more space saves nothing anywhere."
    hours = today.measures["door_to_door_hours"]
    longer = after.measures["door_to_door_hours"] - hours
    effect = f"{number(abs(longer))} of today's {number(hours)} hours"
    if is_judged_in_money(context):
        headline += warning_of_hours(context)
    elif longer > 1e-9 * hours:
        headline = f"The best space is worse door to door: it adds {effect}. {headline}"
    elif list(comparison.weights_of(context.optimiser.objective)) == ["door_to_door"]:
        headline = headline.replace(f"{unit}.", f"{unit} door to door.", 1)
    else:
        headline += f" Door to door, it saves {effect}."
    findings = Findings(
        headline + comparison.caveats(1.0, checks),
        paragraphs=[
            "These values hold for a few spaces. Land with no spaces draws no drivers, so its "
            "first space is worth little even where a garage would be worth much: ask where "
            "more spaces should go to find that out."
        ],
        checks=checks,
        sections=[
            Section("Where one more space is worth most", [picture, table], leads=True),
            Section("Against simple rules", [rules_table], leads=True),
        ],
    )
    findings += by_district(context, today.result, after.result)
    figures = {
        "objective_before": today.value,
        "unit": unit,
        "best_place": best.name,
        "predicted": predicted,
        "simulated": saved,
        "rules": rules,
        "finer_mesh": on_finer,
    }
    return Answer(
        findings, figures=figures, before=today.result, after=after.result, _context=context
    )


def _places(
    context: StudyContext,
    land: AllowedLand,
    on_map: np.ndarray,
    zones: Mapping[str, Area] | None,
    sites: Sequence[Site],
) -> list[_Place]:
    nodes, parks = context.nodes, context.model.parking.car_parks
    size = len(nodes) + len(parks)
    ones = sparse.eye_array(size, format="csr")[len(nodes) :]
    places = [_Place("Car park", park.name, park.at, ones[[n]]) for n, park in enumerate(parks)]

    def add(kind: str, names: Sequence[str], per_km2: sparse.csr_array) -> None:
        rows = sparse.csr_array(per_km2 * nodes.area)
        centres = rows @ nodes.points
        rows.resize(len(names), size)
        places.extend(_Place(kind, name, centres[n], rows[[n]]) for n, name in enumerate(names))

    def add_spots(kind: str, spots: Sequence[tuple[str, Any]]) -> None:
        add(kind, [name for name, _ in spots], _spots(context, land, [at for _, at in spots]))

    if zones:
        add("Zone", *land.zones(zones)[:2])
    if sites:
        add_spots("Site", [(site.name, site.at) for site in land.sites(sites)])
    found = peaks(nodes, np.where(land.share > 0.5, on_map, np.nan), APART, PEAKS)
    if points := [nodes.points[node] for node, _ in found]:
        add_spots("Kerb", [(context.bearing(point).removeprefix("on "), point) for point in points])
    return places


def _spots(context: StudyContext, land: AllowedLand, points: Sequence[Any]) -> sparse.csr_array:
    """The spaces per km² of one more at the kerb round each point."""
    nodes = context.nodes
    if not context.traits.parks_at_junctions:
        return car_park_rows(nodes, [CarPark("", at, 1.0) for at in points])
    nearest = [np.where(land.share > 0, nodes.distances(at), np.inf).argmin() for at in points]
    return sparse.diags_array(1 / nodes.area, format="csr")[nearest]


def _by_rule(context: StudyContext, land: AllowedLand, on_map: np.ndarray) -> dict[str, float]:
    area, points = context.nodes.area, context.nodes.points
    allowed = area * land.share
    nearest = np.where(allowed > 0, context.from_centre, np.inf).argmin()
    return {
        UNIFORM: float(np.average(on_map, weights=allowed)),
        CENTRE: float((_spots(context, land, [points[nearest]]) @ (area * on_map))[0]),
        TRAFFIC: float(np.average(on_map, weights=allowed * (context.traffic + 1e-9))),
    }


def _prediction(predicted: float, saved: float, unit: str) -> Check:
    error = abs(saved - predicted) / (abs(predicted) or 1)
    detail = (
        f"Simulated again, one more space at the best place saves {number(saved)} {unit}, which "
        f"is {percent(error)} from the prediction."
    )
    return Check("Prediction", error <= AGREES, detail)
