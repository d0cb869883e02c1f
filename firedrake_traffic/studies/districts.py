"""Who gains and who loses by a change, district by district."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.results import Findings, Map, Maps, Section, Table
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.results.places import distinct
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.areas import polygon_of, valued
from firedrake_traffic.studies.benefit import is_judged_in_money
from firedrake_traffic.studies.context import COMPASS, StudyContext
from firedrake_traffic.studies.siting import NONE, inventory, kerbside

#: The shares of today's hours that lie within the made-up centre, and within its inner ring.
RINGS = 0.2, 0.6
#: A change of less than this share of the largest counts as neither gain nor loss.
NOTABLE = 0.01
#: Districts that hold this share of the hours are taken to be the whole city.
NEARLY_ALL = 0.9
BY_DESTINATION = (
    "Each trip counts, from door to door, for the district that it is made to. The column on "
    "residents shares the same out by where those trips' drivers first set off."
)
BY_PLACE = (
    "This model does not follow single trips, so hours count for the district in which they are "
    "spent, and a walk for that in which the car is parked. A district that takes more cars "
    "therefore takes more hours."
)
IN_MONEY = (
    "The figures are travellers' time and what they pay for parking, with the loss of those who "
    "give up. The takings are nobody's gain here."
)
MADE_UP = "No districts were given, so these are rings and sectors. Give yours as study.districts."


def by_district(
    context: StudyContext, before: Result, after: Result, shows_spaces: bool = False
) -> Findings:
    """A table and a map of the hours or the cost. Each column adds up to the whole city's."""
    nodes, by_trip = context.nodes, context.traits.follows_trips
    in_money = is_judged_in_money(context)
    unit = (context.model.parking.currency or "money") if in_money else "hours"

    def totals(result: Result) -> np.ndarray:
        names = "door_to_door_hours", "parked"
        if by_trip:
            cost = "cost_to_travellers" if in_money else "door_to_door_by_destination"
            names = cost, "arrivals_by_destination"
        fields = [nodes.values(result.final.field(name)) for name in names]
        return nodes.area * [*fields, _spaces_per_km2(nodes, result.model)]

    old, new = context.evaluator.on_first(lambda: (totals(before), totals(after)))
    shapes, shares = districts_and_shares(
        context, context.traffic * nodes.area if in_money else old[0]
    )
    names = [*shapes]
    (hours, cars, spaces), (new_hours, new_cars, new_spaces) = old @ shares.T, new @ shares.T
    saved = hours - new_hours
    columns: dict[str, Any] = {f"Today ({unit})": hours, f"Plan ({unit})": new_hours}
    columns |= {f"Saved ({unit})": saved, "Saved (%)": 100 * _ratio(saved, hours)}
    drawn = valued(nodes, shapes, saved)
    called = {each.name: context.gazetteer.name(each.name, each.at) for each in drawn}
    words = [_in_words([called.get(name, name) for name in names], saved, unit), BY_PLACE]
    if by_trip:
        each, scale = (unit, 1) if in_money else ("minutes", 60)
        columns |= {"Trips": cars.round(), f"Saved a trip ({each})": scale * _ratio(saved, cars)}
        columns[f"Saved by its residents ({unit})"] = shares @ _by_home(context, old[0] - new[0])
        words = [f"By where trips end: {words[0]}", BY_DESTINATION, *[IN_MONEY] * in_money]
    else:
        columns["More cars parked"] = (new_cars - cars).round() + 0.0
    if shows_spaces:
        columns["More spaces"] = (new_spaces - spaces).round() + 0.0

    figures, order = np.transpose([*columns.values()]), np.argsort(-saved, kind="stable")
    rows = [[names[n], *figures[n]] for n in order if np.nan_to_num(figures[n]).any()]
    picture = Map(
        nodes.function(saved @ shares),
        "By district",
        f"Saved ({unit})",
        colours="diverging",
        areas=drawn,
    )
    blocks: list[Any] = [
        " ".join([*words, *[MADE_UP] * (not context.districts)]),
        Maps([picture], name="districts"),
        Table(["District", *columns], rows, name="districts"),
    ]
    return Findings(sections=[Section("Who gains and who loses", blocks, leads=True)])


def districts_at(
    context: StudyContext, points: np.ndarray, weights: np.ndarray
) -> tuple[dict[str, Any], sparse.csr_array]:
    """The districts' outlines by name, and each one's share of each point."""
    node = KDTree(context.nodes.points).query(points)[1]
    shapes, shares = districts_and_shares(context, np.bincount(node, weights, len(context.nodes)))
    return shapes, shares[:, node]


def _spaces_per_km2(nodes: Nodes, model: Model) -> np.ndarray:
    """With each car park whole at its nearest node."""
    spaces = kerbside(nodes, model) + inventory(nodes, model)
    for park in model.parking.car_parks:
        node = nodes.distances(park.at).argmin()
        spaces[node] += float(park.spaces) / nodes.area[node]
    return spaces


def _by_home(context: StudyContext, by_end: np.ndarray) -> np.ndarray:
    """Amounts at the nodes where journeys end, shared among the nodes where their drivers live."""
    medium, size = context.model.city.streets, len(by_end)
    assert medium is not None
    node = KDTree(context.nodes.points).query(medium.node_points)[1][medium.cell_of]
    journeys = 1e-12 * sparse.eye_array(size)
    for trips in context.model.demand.trips:
        for end in [trips.destination, *[trips.origin] * (trips.stay is not None)]:
            entries = trips.scaled_count, (node[trips.origin], node[end])
            journeys = journeys + sparse.csr_array(entries, (size, size))
    return journeys @ (by_end / journeys.sum(axis=0))


def districts_and_shares(
    context: StudyContext, hours: np.ndarray
) -> tuple[dict[str, Any], sparse.csr_array]:
    """Their outlines by name, and the share of each node that each has. No node counts twice."""
    if not context.districts:
        return rings_and_sectors(context, hours)
    shares, points = context.district_shares, context.nodes.points
    shapes = {name: polygon_of(context.nodes, area) for name, area in context.districts.items()}
    covered = shares.sum(axis=0)
    inside = np.flatnonzero(covered > NONE)
    if hours[inside].sum() >= NEARLY_ALL * hours.sum():
        nearest = inside[KDTree(points[inside]).query(points)[1]]
        return shapes, sparse.csr_array(shares[:, nearest] / covered[nearest])
    rest = np.where(covered < 1 - NONE, 1 - covered, 0)
    rows = sparse.vstack([shares / np.maximum(covered, 1), rest[None]], format="csr")
    elsewhere = context.nodes.triangulation.outline - shapely.union_all([*shapes.values()])
    return shapes | {distinct([*shapes, "Elsewhere"])[-1]: elsewhere}, sparse.csr_array(rows)


def rings_and_sectors(
    context: StudyContext, hours: np.ndarray
) -> tuple[dict[str, Any], sparse.csr_array]:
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
    shares = sparse.csr_array(1.0 * (np.arange(len(names))[:, None] == district))
    centre, reach = np.array(context.centres[0].at), 2 * distance.max()
    core, middle = (shapely.Point(centre).buffer(radius) for radius in (inner, outer))
    corners = centre + reach * np.array([[1, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]])
    wedges = [shapely.Polygon([centre, *corners[side : side + 2]]) for side in range(4)]
    shapes = [core, *((each & middle) - core for each in wedges), *(w - middle for w in wedges)]
    return dict(zip(names, shapes, strict=True)), shares


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 1e-6 * bottom.sum(), bottom, np.nan)


def _in_words(names: list[str], saved: np.ndarray, unit: str) -> str:
    least = max(NOTABLE * np.abs(saved).max(), 1e-9)

    def side(verb: str, hours: np.ndarray) -> str:
        if not (count := int((hours > least).sum())):
            return f"No district {verb}s."
        most = (
            f"{names[hours.argmax()]} ({number(hours.max())} {unit.replace('money', 'in money')})"
        )
        return f"Only {most} {verb}s." if count == 1 else f"{count} districts {verb}, {most} most."

    return f"{side('gain', saved)} {side('lose', -saved)}"
