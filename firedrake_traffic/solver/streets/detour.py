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

#: The share of the driving that the last of the links to be added up may account for.
STRAGGLERS = 1e-5


class EmptyStreets(NamedTuple):
    """Each flow's vehicle-hours in free flow, before its factor."""

    #: By the trips' own routes.
    own: np.ndarray
    #: The parts of those that are off the network, and in the first and last cells.
    off_network: np.ndarray
    at_ends: np.ndarray
    #: As the simulation drives them.
    by_districts: np.ndarray


def on_empty_streets(
    medium: StreetMedium,
    districts: Districts,
    tables: Sequence[Trips],
    flows: Flows,
    choosing: np.ndarray,
) -> EmptyStreets:
    by_districts = np.zeros(len(choosing))
    for pooled in np.unique(choosing):
        chosen = choosing == pooled
        trips = (each[chosen] for each in (flows.origin, flows.destination, flows.count))
        by_districts[chosen] = _hours_by_districts(medium, districts, *trips, pooled=pooled)
    return EmptyStreets(
        flows.total([free_flow_hours(medium, table) for table in tables]),
        flows.total([table.access_hours for table in tables]),
        flows.total([medium.end_hours(t.origin, t.destination).sum(axis=0) for t in tables]),
        flows.count * by_districts,
    )


def _hours_by_districts(
    medium: StreetMedium,
    districts: Districts,
    origins: np.ndarray,
    destinations: np.ndarray,
    counts: np.ndarray,
    *,
    pooled: bool,
) -> np.ndarray:
    """The hours in free flow of one trip between each two cells.

    ``pooled`` trips set off from anywhere in their own district, as when drivers choose a place.
    """
    of_cell, links = districts.of_cell, districts.links
    far_source, near_source = districts.sources()
    district, slot = of_cell[destinations], districts.slot[destinations]
    direct = (districts.zone[origins] == district) & (not pooled)
    near = _hours_to_go(medium, districts, links.near, near_source, np.zeros(len(of_cell)))

    # On entering its district, a far group's drivers join the near groups in one mix.
    entries = counts * ~direct, (district, slot)
    mix = sparse.coo_array(entries, (districts.count, districts.slots)).toarray()
    mix /= np.maximum(mix.sum(axis=1, keepdims=True), 1e-300)
    far = _hours_to_go(medium, districts, links.far, far_source, np.sum(mix[of_cell] * near, 1))
    if pooled:
        setting_off = np.bincount(origins, counts, len(of_cell))
        shares = setting_off / np.maximum(np.bincount(of_cell, setting_off), 1e-300)[of_cell]
        far = (sparse.csr_array((shares, (of_cell, np.arange(len(of_cell))))) @ far)[of_cell]
    return np.where(direct, near[origins, slot], far[origins, district])


def _hours_to_go(
    medium: StreetMedium,
    districts: Districts,
    used: np.ndarray,
    source: np.ndarray,
    onward: np.ndarray,
) -> np.ndarray:
    """The mean hours from each cell to each group's source, with the ``onward`` ones from there."""
    links, cells, ends = districts.links, len(source), source > FLOOR
    capacity = medium.capacity[links.original]
    weight = (capacity * np.exp(-np.minimum(links.hours / medium.smoothing, MOST_TIME)))[used]
    tail, head = links.tail[used], links.head[used]
    factor = Factor(tail, head, cells)
    factor.factorise(np.bincount(links.tail, capacity * (links.far | used)), -weight)
    psi = factor.solve(source.copy())
    weights = sparse.csr_array((weight, (tail, head)), (cells, cells))
    timed = sparse.csr_array((weight * links.hours[used], (tail, head)), (cells, cells))
    # A group with no source in a district never drives there.
    scale = (~ends & (psi > FLOOR**0.9)) / (weights @ psi + FLOOR**1.1)
    # The hours on the first link of the way, then those on the second, and so on.
    hours = timed @ psi * scale + ends * onward[:, None]
    total = hours.copy()
    for _ in range(cells):
        total += (hours := weights @ (psi * hours) * scale)
        if hours.sum() <= STRAGGLERS * total.sum():
            break
    return total
