"""How much longer the way by districts is than each trip's own, so that it can be taken off."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firedrake_traffic.model.streets import MOST_TIME
from firedrake_traffic.solver.streets.districts import FLOOR, Districts
from firedrake_traffic.solver.streets.journeys import free_flow_hours
from firedrake_traffic.solver.streets.visits import Flows
from firedrake_traffic.streets.factor import Factor
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips

#: The share of the vehicles that may still be under way when their time is summed.
STRAGGLERS = 1e-4


class Correction(NamedTuple):
    """What makes the trips' time in free flow that of their own routes."""

    #: The share of the simulated driving that counts.
    directness: float
    #: What each journey adds in its first and last cells, and off the network.
    access_hours: float


def correction(
    medium: StreetMedium,
    districts: Districts,
    tables: Sequence[Trips],
    flows: Flows,
    choosing: np.ndarray,
) -> Correction:
    hours = access = driven = 0.0
    for table in tables:
        ends = medium.end_hours(table.origin, table.destination).sum(axis=0)
        hours += table.count @ free_flow_hours(medium, table)
        access += table.count @ (table.access_hours + ends)
    for pooled in np.unique(choosing):
        trips = (a[choosing == pooled] for a in (flows.origin, flows.destination, flows.count))
        driven += _hours_by_districts(medium, districts, *trips, pooled=pooled)
    directness = min(max(hours - access, 0.0) / driven, hours / driven, 1.0) if driven else 1.0
    return Correction(directness, (hours - directness * driven) / flows.count.sum())


def _hours_by_districts(
    medium: StreetMedium,
    districts: Districts,
    origins: np.ndarray,
    destinations: np.ndarray,
    counts: np.ndarray,
    *,
    pooled: bool,
) -> float:
    """The vehicle-hours in free flow of trips between cells.

    ``pooled`` trips set off from anywhere in their own district, as when drivers choose a place.
    """
    cells, links = len(medium.points), districts.links
    district, slot = districts.of_cell[destinations], districts.slot[destinations]
    direct = (districts.zone[origins] == district) & (not pooled)

    def table(rows: np.ndarray, columns: np.ndarray, chosen: np.ndarray, width: int) -> np.ndarray:
        entries = counts[chosen], (rows[chosen], columns[chosen])
        return sparse.coo_array(entries, (cells, width)).toarray()

    far = table(origins, district, ~direct, districts.count)
    if pooled:
        home = districts.of_cell
        between = table(home[origins], district, ~direct, districts.count)
        far = between[home] * (far.sum(1) / np.maximum(between.sum(1), 1e-300)[home])[:, None]
    far_source, near_source = districts.sources()
    hours, entered = _drive(medium, districts, links.far, far_source, far)

    mix = table(district, slot, ~direct, districts.slots)
    mix /= np.maximum(mix.sum(1, keepdims=True), 1e-300)
    near = table(origins, slot, direct, districts.slots) + entered[:, None] * mix[districts.of_cell]
    return hours + _drive(medium, districts, links.near, near_source, near)[0]


def _drive(
    medium: StreetMedium,
    districts: Districts,
    used: np.ndarray,
    source: np.ndarray,
    vehicles: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Move vehicles a link at a time until they reach a source. Gives hours, and where they did."""
    links, cells, ends = districts.links, len(source), source > FLOOR
    capacity = medium.capacity[links.original]
    weight = (capacity * np.exp(-np.minimum(links.hours / medium.smoothing, MOST_TIME)))[used]
    tail, head = links.tail[used], links.head[used]
    factor = Factor(tail, head, cells)
    factor.factorise(np.bincount(links.tail, capacity * (links.far | used)), -weight)
    psi = factor.solve(source.copy())
    weights = sparse.csr_array((weight, (tail, head)), (cells, cells))
    timed = sparse.csr_array((weight * links.hours[used], (tail, head)), (cells, cells))
    onward = ~ends / (weights @ psi + FLOOR**1.1)
    backward, visits, enough = weights.T.tocsr(), vehicles.copy(), STRAGGLERS * vehicles.sum()
    for _ in range(cells):
        vehicles = psi * (backward @ (vehicles * onward))
        visits += vehicles
        if vehicles.sum() <= enough:
            break
    return float(np.vdot(visits, timed @ psi * onward)), (visits * ends).sum(axis=1)
