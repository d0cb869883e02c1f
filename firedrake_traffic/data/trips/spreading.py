"""Split the trips between two zones into flows between junctions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.data.streets.zones import Access, Zones
from firedrake_traffic.streets.graphs import numbered
from firedrake_traffic.streets.network import Network

#: A connector that makes the trip this much longer, in hours, loses a factor e of its drivers.
_CHOICE_HOURS = 0.1 / 60
#: A table is split into about this many flows, unless it has more rows, and a row into at most so.
_FLOWS, _FLOWS_IN_A_ROW = 100_000, 256
#: The times to junctions that are held at once.
_BATCH = 2_000_000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(eq=False)
class Flows:
    """Arrays with an entry for each flow. Those of two rows are for its origin and destination."""

    row: np.ndarray
    #: Its part of the row's trips.
    share: np.ndarray
    junctions: np.ndarray
    access_hours: np.ndarray
    outside: np.ndarray

    def take(self, flows: np.ndarray) -> Flows:
        return Flows(*(array[..., flows] for array in vars(self).values()))

    def merged(self) -> Flows:
        """One flow for those of a row that have the same ends."""
        keys = np.vstack([self.junctions, self.outside, self.row])
        order = np.lexsort(keys)
        first = np.diff(keys[:, order], prepend=-9).any(axis=0)
        merged = self.take(order[first])
        merged.share = np.bincount(first.cumsum() - 1, self.share[order])
        return merged


def spread(
    network: Network, zones: Zones, ends: np.ndarray, counts: np.ndarray, per_hour: float
) -> Flows:
    """Flows for rows between the zones ``ends``. ``per_hour`` turns counts into their rates.

    A row's flows are an even sample of the ways out of one zone and into the other.
    """
    sides = (zones.leaving, zones.arriving)
    is_single = np.ones(len(counts), dtype=bool)
    for access, zone in zip(sides, ends, strict=True):
        is_single &= (access.sizes(len(zones.points))[zone] == 1) & (
            access.junction[np.searchsorted(access.zone, zone)] >= 0
        )
    share = np.maximum(counts / max(counts.sum(), 1e-300), 1 / len(counts))
    sizes = np.where(is_single, 1, np.minimum(np.ceil(_FLOWS * share), _FLOWS_IN_A_ROW)).astype(int)
    row, place = numbered(sizes)
    # Rows start at different places, so that those of one flow also fill the ways evenly.
    draws = ((place + row * 2**0.5 % 1) / sizes[row], (place * _GOLDEN + row * 3**0.5) % 1)
    junctions, hours = [], []
    for side, (access, draw) in enumerate(zip(sides, draws, strict=True)):
        way = pick(access.zone, access.weight, ends[side, row], draw)
        chooses = zones.has_connectors[ends[side]] & (ends[0] != ends[1])
        if chooses.any():
            rows = np.flatnonzero(chooses)
            group, option, weight = _choices(
                network, zones, side, ends[:, rows], per_hour * counts[rows]
            )
            flows = chooses[row]
            way[flows] = option[pick(rows[group], weight, row[flows], draw[flows])]
        junctions.append(access.junction[way])
        hours.append(access.hours[way])
    outside = np.zeros((2, len(row)), dtype=bool)
    return Flows(row, 1 / sizes[row], np.array(junctions), np.array(hours), outside)


def pick(group: np.ndarray, weight: np.ndarray, wanted: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """The entry of each ``wanted`` group that lies a share ``draw`` along its weights."""
    shares = weight / np.bincount(group, weight)[group]
    total = np.cumsum(shares)
    first, last = np.searchsorted(group, wanted), np.searchsorted(group, wanted, "right") - 1
    return np.clip(np.searchsorted(total, total[first] - shares[first] + draw), first, last)


def _choices(
    network: Network, zones: Zones, side: int, ends: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row and each of its connectors at one end: the row, the connector, its appeal."""
    own, other = (zones.leaving, zones.arriving)[:: 1 - 2 * side]
    row, place = numbered(own.sizes(len(zones.points))[ends[side]])
    way = np.searchsorted(own.zone, ends[side])[row] + place
    junction = np.maximum(own.junction[way], 0)
    graph = network.graph() if side else network.graph().T
    hours = own.hours[way] + _hours_from(graph, other, ends[1 - side, row], junction)
    hours = np.where(np.isfinite(hours), hours, 1e3)
    starts = np.flatnonzero(place == 0)
    extra = hours - np.minimum.reduceat(hours, starts)[row]
    appeal = np.exp(-np.minimum(extra / _CHOICE_HOURS, 30))

    # Drivers turn to the other connectors as the streets at one fill up.
    at = network.head if side else network.tail
    capacity = np.bincount(at, network.capacity, len(network.points))
    for power in np.linspace(4, 0.5, 40):
        appeal /= np.add.reduceat(appeal, starts)[row]
        load = np.bincount(junction, rates[row] * appeal, len(capacity)) / np.maximum(capacity, 1)
        if load.max() < 1.02:
            break
        appeal /= np.maximum(load, 1)[junction] ** power
    return row, way, appeal


def _hours_from(
    graph: sparse.sparray, access: Access, zone: np.ndarray, junction: np.ndarray
) -> np.ndarray:
    """The least hours from each zone, by any of its ways, to the junction that goes with it."""
    size, zones = graph.shape[0], int(access.zone.max()) + 1
    access = access.take(access.junction >= 0)
    # An entry of 0 would be no link at all.
    links = (access.hours + 1e-12, (access.zone, access.junction))
    empty = sparse.csr_array((size, zones))
    graph = sparse.block_array([[graph, empty], [sparse.csr_array(links, (zones, size)), None]])
    graph = graph.tocsr()
    sources, number = np.unique(zone, return_inverse=True)

    order = np.argsort(number, kind="stable")
    hours, batch = np.empty(len(zone)), 1 + _BATCH // size
    for first in range(0, len(sources), batch):
        times = csgraph.dijkstra(graph, indices=size + sources[first : first + batch])
        some = order[slice(*np.searchsorted(number, [first, first + batch], sorter=order))]
        hours[some] = times[number[some] - first, junction[some]]
    return hours
