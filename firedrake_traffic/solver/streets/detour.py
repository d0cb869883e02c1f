"""How much longer the way by districts is than each trip's own, so that it can be taken off."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from firedrake_traffic.model.streets import MOST_TIME
from firedrake_traffic.solver.streets.districts import Districts
from firedrake_traffic.solver.streets.visits import Flows
from firedrake_traffic.streets.factor import Factor
from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.streets.medium import StreetMedium

#: ψ's source at a destination, and everywhere else so that it never underflows.
SOURCE, FLOOR = 1e250, 1e-250
#: The share of the vehicles that may still be under way when their time is summed.
STRAGGLERS = 1e-4


def sources(districts: Districts) -> tuple[np.ndarray, np.ndarray]:
    """Where each far group heads, and each near one, with a row for each cell."""
    far = np.equal.outer(np.arange(len(districts.slot)), districts.centres)
    return far, np.equal.outer(districts.slot, np.arange(districts.slots))


def hours_by_districts(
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
    far_source, near_source = sources(districts)
    in_zone = np.equal.outer(districts.zone, np.arange(districts.count))
    hours, entered = _drive(medium, districts, links.far, far_source, in_zone, far)

    mix = table(district, slot, ~direct, districts.slots)
    mix /= np.maximum(mix.sum(1, keepdims=True), 1e-300)
    near = table(origins, slot, direct, districts.slots) + entered[:, None] * mix[districts.of_cell]
    return hours + _drive(medium, districts, links.near, near_source, near_source, near)[0]


def _drive(
    medium: StreetMedium,
    districts: Districts,
    used: np.ndarray,
    source: np.ndarray,
    ends: np.ndarray,
    vehicles: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Move vehicles a link at a time until they reach ``ends``. Gives hours, and where they did."""
    links, cells = districts.links, len(source)
    capacity = medium.capacity[links.original]
    weight = (capacity * np.exp(-np.minimum(links.hours / medium.smoothing, MOST_TIME)))[used]
    tail, head = links.tail[used], links.head[used]
    factor = Factor(tail, head, cells)
    factor.factorise(np.bincount(links.tail, capacity * (links.far | used)), -weight)
    psi = factor.solve(np.where(source, SOURCE, FLOOR))
    weights = sparse.csr_array((weight, (tail, head)), (cells, cells))
    onward = ~ends / (weights @ psi + FLOOR**1.1)
    stay = (
        sparse.csr_array((weight * links.hours[used], (tail, head)), weights.shape) @ psi * onward
    )
    backward, visits, enough = weights.T.tocsr(), vehicles.copy(), STRAGGLERS * vehicles.sum()
    for _ in range(cells):
        vehicles = psi * (backward @ (vehicles * onward))
        visits += vehicles
        if vehicles.sum() <= enough:
            break
    ended = (visits * ends).sum(axis=1)
    return float(np.vdot(visits, stay) + medium.shortest_hours * ended.sum()), ended


def extra_hours(medium: StreetMedium, flows: Flows, ends: np.ndarray, moved: np.ndarray) -> float:
    """The vehicle-hours that some flows add by ending in other cells than their own."""
    junction = np.unique(medium.cell_of, return_index=True)[1]
    origins, hours = junction[flows.origin[moved]], 0.0
    for sign, cells in ((1, ends[moved]), (-1, flows.destination[moved])):
        times = Journeys(medium, origins, junction[cells]).hours()
        times -= medium.end_hours(origins, junction[cells]).sum(axis=0)
        hours += sign * flows.count[moved] @ times
    return float(hours)
