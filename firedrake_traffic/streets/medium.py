"""A network as the model runs it: one-way streets from junction to junction, and their turns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from firedrake_traffic.streets.changes import StreetChanges
from firedrake_traffic.streets.graphs import distinct, numbered, pieces_of, subdivided
from firedrake_traffic.streets.network import ROAD_CLASSES, Network

#: One number for all streets, or one for each road class that is named.
ByClass: TypeAlias = float | Mapping[str, float]

#: Trips and kerbs are placed by junction, so a longer street is cut at its bends. In km.
LONGEST_STREET, LONGEST_MOTORWAY = 0.25, 0.8
#: A street lets its vehicles out at random, so a long one blurs their times. In a network of up to
#: so many segments, a straight street is cut too, into parts of so many km.
FEW_SEGMENTS, LONGEST_STRAIGHT = 2000, 0.5
#: In km: a signal or a turn's rule is this near to its junction.
SAME_PLACE = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class StreetMedium:
    """Every rank holds all of it. Unless streets are closed, each junction leads to all others.

    A *street* is the segments of one row of the file between two junctions, in one direction.
    """

    network: Network
    #: The same, and after it any ways that lead only to zones' centroids, or only from them.
    connected: Network
    #: The side of a triangle of the mesh, in km.
    cell_size: float
    #: The position of each junction, and of the mesh's node that is nearest to it.
    points: np.ndarray
    node_points: np.ndarray
    #: The nearest junction to each point of ``connected``, and the street of each of its segments.
    cell_of: np.ndarray
    link_of: np.ndarray

    #: Each street runs from the junction ``tail`` to ``head``. No two join the same pair that way.
    tail: np.ndarray
    head: np.ndarray
    km: np.ndarray
    #: In free flow.
    hours: np.ndarray
    #: Vehicles an hour.
    capacity: np.ndarray
    road_class: np.ndarray
    #: Its first segment, which has its lanes, row, toll and delay curve.
    segment: np.ndarray
    #: Numbers the streets as they were before the long ones were cut.
    stretch: np.ndarray
    #: Of the signal at its end. The cycle is 0 where there is none.
    cycle_hours: np.ndarray
    green_share: np.ndarray

    #: Each turn that is allowed leads from one street into another, and takes so many hours.
    turn_from: np.ndarray
    turn_to: np.ndarray
    turn_hours: np.ndarray

    #: η in hours, for ``LinkMesh``. A run takes it from ``Driving.route_smoothing``.
    smoothing: float = 4 / 3600
    #: (start time, factor) pairs. Each multiplies the speeds until the next starts.
    speed_factors: Sequence[tuple[float, ByClass]] = ()
    capacity_factor: ByClass = 1.0
    changes: StreetChanges = StreetChanges()

    def graph(self, values: np.ndarray) -> sparse.csr_array:
        """A value for each street, from its tail to its head, for ``scipy.sparse.csgraph``."""
        return sparse.csr_array((values, (self.tail, self.head)), (len(self.points),) * 2)

    @property
    def is_connector(self) -> np.ndarray:
        return np.maximum(self.tail, self.head) >= len(self.points) - self.connected.centroids

    @property
    def road(self) -> np.ndarray:
        """A number for each street, which its two directions share."""
        return distinct(*np.sort([self.tail, self.head], axis=0))[1]

    @property
    def lanes(self) -> np.ndarray:
        changed = self.changes.lanes
        return self.connected.lanes[self.segment] if changed is None else changed

    @property
    def is_open(self) -> np.ndarray:
        return np.ones(len(self.km), bool) if self.changes.closed is None else ~self.changes.closed

    @property
    def open_turns(self) -> np.ndarray:
        return self.is_open[self.turn_from] & self.is_open[self.turn_to]

    @property
    def is_through(self) -> np.ndarray:
        """Whether each street is part of ``network``, and leads not only to or from a zone."""
        return self.segment < len(self.network.tail)

    def nearest_streets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point: the nearest street but motorways, its nearer junction, and the km."""
        import shapely

        network = self.network
        is_ordinary = network.road_class != ROAD_CLASSES.index("motorway")
        among = np.flatnonzero(is_ordinary | ~is_ordinary.any())
        ends = np.c_[network.tail, network.head][among]
        tree = shapely.STRtree(shapely.linestrings(network.points[ends]))
        (_, nearest), km = tree.query_nearest(
            shapely.points(points.reshape(-1, 2)), return_distance=True, all_matches=False
        )
        gaps = np.linalg.norm(network.points[ends[nearest]] - points.reshape(-1, 1, 2), axis=2)
        return self.link_of[among[nearest]], self.cell_of[ends[nearest, gaps.argmin(axis=1)]], km

    # Programs that were written for a model on cells read these.

    slopes = None

    @property
    def lane_km(self) -> np.ndarray:
        """Of the streets that leave each junction."""
        return np.bincount(self.tail, self.km * self.connected.lanes[self.segment])

    @property
    def shortest_hours(self) -> float:
        return float(self.hours.min())

    @property
    def leaving_hours(self) -> np.ndarray:
        return np.zeros(len(self.cell_of))

    arriving_hours = leaving_hours

    def end_hours(self, origin: np.ndarray, destination: np.ndarray) -> np.ndarray:
        """Nothing is added to the streets' hours at either end of a journey."""
        return np.zeros((2, len(origin)))


def join_streets(
    own: Network, nodes: np.ndarray, cell_size: float, connected: Network | None = None
) -> StreetMedium:
    """The streets of a network, on the mesh that has these nodes."""
    if connected is None:
        own = _with_bends(own)
    network = connected or own
    is_junction, onward = _junctions(network)
    is_ordinary = network.road_class != ROAD_CLASSES.index("motorway")
    street, first, last, reached = _chains(network, is_junction, onward)
    longest = np.where(is_ordinary[first], LONGEST_STREET, LONGEST_MOTORWAY)
    parts, stretch = np.ceil(reached[last] / longest - 1e-6).astype(int), street
    while True:
        _cut(network, street, reached, parts, is_junction)
        street, first, last, reached = _chains(network, is_junction, onward)
        tail, head = network.tail[first], network.head[last]
        _, pair, repeats = np.unique(tail + 1j * head, return_inverse=True, return_counts=True)
        parts = 2 * ((first != last) & ((tail == head) | (repeats[pair] > 1)))
        if not parts.any():
            break

    number = np.cumsum(is_junction) - 1
    tail, head, km = number[tail], number[head], reached[last]
    cell_of = number.copy()
    bends = np.flatnonzero(~is_junction[network.head])
    is_early = reached[bends] < km[street[bends]] / 2
    cell_of[network.head[bends]] = np.where(is_early, tail[street[bends]], head[street[bends]])
    points = network.points[is_junction]
    cycle_hours, green_share = np.zeros(len(km)), np.ones(len(km))
    if (signals := network.signals) is not None:
        stopped = _streets_at(network, last, network.head, signals.row, signals.at)
        cycle_hours[stopped[0]] = signals.cycle_hours[stopped[1]]
        green_share[stopped[0]] = signals.green_share[stopped[1]]
    return StreetMedium(
        network=own,
        connected=network,
        cell_size=cell_size,
        points=points,
        node_points=nodes[KDTree(nodes).query(points)[1]],
        cell_of=cell_of,
        link_of=street,
        tail=tail,
        head=head,
        km=km,
        hours=np.bincount(street, network.hours),
        capacity=network.capacity[first],
        road_class=network.road_class[first],
        segment=first,
        stretch=stretch[first],
        cycle_hours=cycle_hours,
        green_share=green_share,
        **_turns(network, first, last),
    )


def following(head: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of an entry of ``head`` and an entry of ``tail`` that are the same junction."""
    order = np.argsort(tail, kind="stable")
    start, end = (np.searchsorted(tail[order], head, side) for side in ("left", "right"))
    before, place = numbered(end - start)
    return before, order[start[before] + place]


def _with_bends(network: Network) -> Network:
    has_curves = network.delay_curve is not None and np.isfinite(network.delay_curve).all()
    if has_curves or np.ceil(network.km / LONGEST_STRAIGHT).sum() > FEW_SEGMENTS:
        return network
    rows = np.arange(len(network.tail)) if network.row is None else network.row
    return subdivided(replace(network, row=rows), LONGEST_STRAIGHT, over=1.5 * LONGEST_STRAIGHT)[0]


def _junctions(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Which points are more than a bend, and the segment that follows each at a bend."""
    tail, head, size = network.tail, network.head, len(network.points)
    before, after = following(head, tail)
    ahead = head[after] != tail[before]
    before, after = before[ahead], after[ahead]
    traits = [np.arange(len(tail)) if network.row is None else network.row]
    traits += [network.capacity, network.lanes, network.road_class]
    is_alike = np.all([trait[before] == trait[after] for trait in traits], axis=0)
    is_junction = np.zeros(size, bool)
    is_junction[head[np.bincount(before, minlength=len(tail)) != 1]] = True
    is_junction[tail[np.bincount(after, minlength=len(tail)) != 1]] = True
    is_junction[head[before[~is_alike]]] = True
    for controls in (network.signals, network.turn_rules):
        if controls is not None and len(controls.at):
            is_junction |= KDTree(controls.at).query(network.points)[0] < SAME_PLACE
    is_junction[size - network.centroids :] = True
    is_junction[tail[0]] |= not is_junction.any()
    onward = np.zeros(len(tail), int)
    onward[before] = after
    return is_junction, onward


def _chains(
    network: Network, is_junction: np.ndarray, onward: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each segment's street, each street's first and last, and the km to each segment's end."""
    bends = np.flatnonzero(~is_junction[network.head])
    street = pieces_of(len(onward), bends, onward[bends])
    first, last = (np.flatnonzero(is_junction[end]) for end in (network.tail, network.head))
    first, last = (each[np.argsort(street[each])] for each in (first, last))
    steps = sparse.csr_array((network.km[onward[bends]], (bends, onward[bends])), onward.shape * 2)
    beyond_first = csgraph.dijkstra(steps, indices=first, min_only=True)
    return street, first, last, network.km[first][street] + beyond_first


def _cut(
    network: Network,
    street: np.ndarray,
    reached: np.ndarray,
    parts: np.ndarray,
    is_junction: np.ndarray,
) -> None:
    """Make junctions of the bends that are nearest to cutting each street into equal parts."""
    bends = np.flatnonzero(~is_junction[network.head])
    cut, number = numbered(np.maximum(parts - 1, 0) * np.isin(np.arange(len(parts)), street[bends]))
    if len(cut):
        along = reached / np.bincount(street, network.km)[street]
        tree = KDTree((2.0 * street + along)[bends, None])
        nearest = tree.query((2.0 * cut + (number + 1) / parts[cut])[:, None])[1]
        is_junction[network.head[bends[nearest]]] = True


def _streets_at(
    network: Network, segment: np.ndarray, end: np.ndarray, row: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a street and a rule that names its row, at the ``end`` of its ``segment``."""
    rows = np.arange(len(network.tail)) if network.row is None else network.row
    street, rule = following(rows[segment], row)
    is_there = np.linalg.norm(network.points[end[segment[street]]] - at[rule], axis=1) < SAME_PLACE
    return street[is_there], rule[is_there]


def _turns(network: Network, first: np.ndarray, last: np.ndarray) -> dict[str, Any]:
    before, after = following(network.head[last], network.tail[first])
    hours, count = np.zeros(len(before)), len(first)
    if (rules := network.turn_rules) is not None:
        into, rule = _streets_at(network, last, network.head, rules.from_row, rules.at)
        out, same = _streets_at(network, first, network.tail, rules.to_row, rules.at)
        one, other = following(rule, same)
        into, out, rule = into[one], out[other], rule[one]
        # A rule from a row into itself is about turning back, and never about going straight on.
        turns_back = network.tail[last[into]] == network.head[first[out]]
        applies = (rules.from_row != rules.to_row)[rule] | turns_back
        ruled, turn = following((into * count + out)[applies], before * count + after)
        hours[turn] = rules.hours[rule[applies][ruled]]
    is_open = np.isfinite(hours)
    graph = sparse.csr_array((is_open[is_open], (before[is_open], after[is_open])), (count, count))
    piece = csgraph.connected_components(graph, connection="strong")[1]
    # A ban that leaves a street with no way in or out, as at the edge of an extract, is lifted.
    kept = is_open | (piece[before] != piece[after])
    kept &= network.head[last[before]] < len(network.points) - network.centroids
    hours = np.where(is_open, hours, 0)
    return {"turn_from": before[kept], "turn_to": after[kept], "turn_hours": hours[kept]}
