"""How long a city's trips will keep its streets busy, judged without simulating them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from firedrake_traffic.streets.medium import ByClass, StreetMedium
from firedrake_traffic.streets.network import Network
from firedrake_traffic.streets.trips import Trips

#: The screenlines that are tried: their directions, and their number in each.
_DIRECTIONS, _LINES = 16, 100
#: Stays have an Erlang distribution, and hardly any lasts this many times the mean.
_STAYS = 2.0
#: With the usual curve, a street takes 13 times as long at this multiple of its capacity.
_OVERLOAD = 3.0


@dataclass(frozen=True)
class Screenline:
    """A line across the city, with the trips that must cross it one way."""

    trips: float
    #: Vehicles an hour, on the streets that cross it that way.
    capacity: float
    #: The middle of those streets, in km, and the hours between which the trips set off.
    at: tuple[float, float]
    first: float
    last: float

    @property
    def cleared(self) -> float:
        """The earliest time by which all can have crossed."""
        return self.first + self.trips / self.capacity


def tightest_screenline(medium: StreetMedium, tables: Sequence[Trips]) -> Screenline:
    """The line whose trips take longest to cross, even at its full capacity."""
    network = medium.network
    origin, destination, start, end = (
        np.concatenate([getattr(table, name) for table in tables])
        for name in ("origin", "destination", "start", "end")
    )
    count = np.concatenate([table.scaled_count for table in tables])
    capacity = network.capacity * _least(medium.capacity_factor)
    if network.delay_curve is not None:
        # A street with a curve of its own has no limit. It only gets slow.
        capacity = np.where(np.isfinite(network.delay_curve[:, 0]), _OVERLOAD * capacity, capacity)
    found = []
    size = len(network.points)
    surplus = np.bincount(origin, count, size) - np.bincount(destination, count, size)
    for along in _sweeps(network, surplus):
        strip = np.digitize(along, np.linspace(along.min(), along.max(), _LINES + 2)[1:-1])
        trips = _crossing(strip[origin], strip[destination], count)
        room = _crossing(strip[network.tail], strip[network.head], capacity)
        line = np.argmax(trips / np.maximum(room, 1))
        found.append((trips[line] / max(room[line], 1), trips[line], room[line], strip <= line))
    _, total, room, behind = max(found, key=lambda entry: entry[0])
    crosses = behind[origin] & ~behind[destination] & (count > 0)
    if not crosses.any():
        return Screenline(0.0, 1.0, (0.0, 0.0), 0.0, 0.0)
    x, y = network.points[network.tail[behind[network.tail] & ~behind[network.head]]].mean(axis=0)
    first, last = start[crosses].min(), end[crosses].max()
    return Screenline(float(total), max(float(room), 1), (float(x), float(y)), first, last)


def clearing_time(medium: StreetMedium, tables: Sequence[Trips], line: Screenline) -> float:
    """The hour, to a quarter, by which nearly all should have arrived, and be home again."""
    graph = medium.network.graph()
    speed = min([1.0, *(_least(factor) for _, factor in medium.speed_factors)])
    # Drivers do not share out perfectly over a screenline's streets, so allow it twice as long.
    ends = [line.first + 2 * line.trips / line.capacity]
    longest = 0.0
    for table in tables:
        used = np.flatnonzero(table.scaled_count > 0)
        if len(used):
            steps = np.diff(medium.network.points[[table.origin, table.destination]], axis=0)[0]
            far = used[np.argsort(np.hypot(*steps[used].T))[-5:]]
            hours = csgraph.dijkstra(graph, indices=table.origin[far])
            hours = hours[np.arange(len(far)), table.destination[far]].max() / speed
            longest = max(longest, hours)
            away = 0.0 if table.stay is None else _STAYS * float(table.stay) + hours
            ends.append(table.end[used].max() + away)
    return float(np.ceil(4 * (max(ends) + max(1.5 * longest, 0.25) + 0.1)) / 4)


def _sweeps(network: Network, surplus: np.ndarray) -> Iterator[np.ndarray]:
    """Values at the junctions, whose contours are the lines to try.

    Some are straight. The others are the voltages when current is driven through the streets, and
    these fall most steeply at bottlenecks, such as the bridges of a winding river.
    """
    size = len(network.points)
    links = sparse.csr_array((network.capacity, (network.tail, network.head)), (size, size))
    grounded = csgraph.laplacian(links + links.T) + sparse.diags_array(
        np.arange(size) == 0, dtype=float
    )
    currents = np.column_stack([network.points - network.points.mean(axis=0), -surplus])
    voltages = splu(grounded.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(currents)
    yield voltages[:, 2]
    for angle in 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS:
        direction = [np.cos(angle), np.sin(angle)]
        yield from (network.points @ direction, voltages[:, :2] @ direction)


def _crossing(start: np.ndarray, end: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each line between two strips, the sum over what goes forward across it."""
    weight = weight * (end > start)
    changes = np.bincount(start, weight, _LINES + 1) - np.bincount(end, weight, _LINES + 1)
    return np.cumsum(changes)[:-1]


def _least(factor: ByClass) -> float:
    values = [1.0, *factor.values()] if isinstance(factor, Mapping) else [factor]
    return min(map(float, values))
