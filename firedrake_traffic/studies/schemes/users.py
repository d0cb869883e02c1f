"""Whose trips use a street."""

from __future__ import annotations

from typing import Any

import numpy as np

from firedrake_traffic.model.inputs import streets_of
from firedrake_traffic.results import Findings, Section, Table
from firedrake_traffic.results.content.wording import count, percent
from firedrake_traffic.results.places import distinct
from firedrake_traffic.solver.records import LinkTraffic
from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import districts_at

OUTSIDE = "Outside the city"


def users_of(context: StudyContext, streets: np.ndarray, name: str, links: LinkTraffic) -> Findings:
    """By the quickest routes at the run's mean times, since the model follows no single trip."""
    medium, tables = streets_of(context.model), context.model.demand.trips
    hours = medium.hours + np.maximum(links.delay_hours, 0) / (links.volume + 1e-9)
    hours += medium.cycle_hours * (1 - medium.green_share) ** 2 / 2
    if (tolls := medium.connected.toll_per_km) is not None:
        value_of_time = context.nodes.values(context.model.parking.value_of_time).mean()
        hours += tolls[medium.segment] * medium.km / value_of_time
    purposes = distinct(each.name or f"Table {n + 1}" for n, each in enumerate(tables))
    ends, using, purpose = [], [], []
    for number, table in enumerate(tables):
        origin, destination = (medium.cell_of[each] for each in table.ends()[:2])
        ways = [(origin, destination), *[(destination, origin)] * (table.stay is not None)]
        shares = sum(Journeys(medium, *way).shares(hours, streets) for way in ways)
        ends.append([origin, destination, table.from_outside, table.to_outside])
        using.append(shares * table.scaled_count)
        purpose.append(np.full(len(origin), number))
    joined, journeys = np.concatenate(ends, axis=1), np.concatenate(using)
    arriving = np.bincount(joined[1], np.concatenate([t.count for t in tables]), len(medium.points))
    shapes, shares = districts_at(context, medium.points, arriving)
    names = [*shapes, OUTSIDE]
    start, end = np.where(joined[2:], len(shapes), shares.argmax(axis=0)[joined[:2]])
    kinds, kind = np.unique([np.concatenate(purpose), start, end], axis=1, return_inverse=True)
    sums, total = np.bincount(kind, journeys), journeys.sum()
    rows: list[list[Any]] = [
        [
            purposes[kinds[0, n]],
            names[kinds[1, n]],
            names[kinds[2, n]],
            sums[n],
            100 * sums[n] / total,
        ]
        for n in np.argsort(-sums, kind="stable")
        if sums[n] >= 0.5
    ]
    headline = f"About {count(total)} journeys use {name}."
    if rows:
        homes = np.bincount(start, journeys)
        headline += (
            f" Most are by drivers from {names[homes.argmax()]}: {percent(homes.max() / total)}."
        )
    text = (
        "Journeys there and home count together. They are traced along the quickest routes at the "
        "run's mean times, from door to door, so they leave out the way to a car park, and are "
        "rough where queues share the traffic between two routes. The simulation has "
        f"{count(_busiest(context, streets, links))} vehicles on the busiest stretch, both ways."
    )
    users = Table(["Trips", "From", "To", "Journeys", "Share (%)"], rows, name="street_users")
    return Findings(headline, sections=[Section(f"Who uses {name}", [text, users], leads=True)])


def _busiest(context: StudyContext, streets: np.ndarray, links: LinkTraffic) -> float:
    return float(np.bincount(streets_of(context.model).road, links.volume * streets).max())
