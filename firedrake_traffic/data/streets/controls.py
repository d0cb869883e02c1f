"""Put a file's traffic lights and turn restrictions on its network."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from firedrake_traffic.data.streets.defaults import GREEN_FLOW
from firedrake_traffic.streets.graphs import pieces_of, streets_of
from firedrake_traffic.streets.network import Labels, Network, Signals, TurnRules

#: Where a file gives no timing: the cycle, and the share of green with and without a side street.
CYCLE_SECONDS, EQUAL_GREEN, PEDESTRIAN_GREEN = 90.0, 0.5, 0.75
#: In km: from a stop line to its junction, and between two junctions of one signalled crossing.
_STOP_LINE, _ONE_CROSSING = 0.03, 0.04
_SAME_PLACE = 1e-4


@dataclass(frozen=True)
class Turns:
    """What a file says of the turns out of one row, at one place."""

    from_row: int
    at: tuple[float, float]
    #: The hours that it takes to turn into each of these rows, which are infinite for a ban.
    hours: dict[int, float]
    #: Whether all other turns are banned.
    is_complete: bool


@dataclass(frozen=True, eq=False)
class Controls:
    """The signals and turns of a file, at places in its own coordinates."""

    signals: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    #: The cycle and the green of each row in seconds, or NaN, if the file has any timing.
    timing: np.ndarray | None = None
    turns: list[Turns] = field(default_factory=list)
    #: Whether all streets are mapped, so that a signal with no side street is for pedestrians.
    has_all_streets: bool = False
    #: Bollards, locked gates and the like.
    barriers: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))


def with_controls(
    network: Network, kept: np.ndarray, controls: Controls, guessed: np.ndarray, notes: list[str]
) -> Network:
    """The network with controls that are in km.

    ``guessed`` tells whether each row's capacity is a guess, along the row and against it.
    """
    turns = _turns(network, kept, controls.turns, notes)
    if len(controls.signals):
        network = _with_signals(network, controls, guessed, notes)
    if turns is None:
        return network
    before, after, hours = turns
    row, at = _rows(network), network.points[network.head[before]]
    rules = TurnRules(from_row=row[before], to_row=row[after], at=at, hours=hours)
    return replace(network, turn_rules=rules)


def junctions_at(network: Network, places: np.ndarray) -> np.ndarray:
    """The junction at each place, or -1 where no street has one."""
    used = np.unique(np.r_[network.tail, network.head])
    km, nearest = KDTree(network.points[used]).query(np.nan_to_num(places, nan=1e9))
    return np.where(km < _SAME_PLACE, used[nearest], -1)


def _rows(network: Network) -> np.ndarray:
    assert network.row is not None
    return network.row


def _turns(
    network: Network, kept: np.ndarray, stated: list[Turns], notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The segments before and after each turn that has a rule, and its hours."""
    if not stated:
        return None
    row, inside = _rows(network), np.flatnonzero(kept[network.tail] & kept[network.head])
    shape, ones = (len(network.points), len(row)), np.ones(len(inside))
    entering, leaving = (
        sparse.csr_array((ones, (end[inside], inside)), shape=shape)
        for end in (network.head, network.tail)
    )
    found: dict[tuple[int, int], float] = {}
    unclear = 0
    junctions = junctions_at(network, np.array([turns.at for turns in stated]))
    for turns, junction in zip(stated, junctions.tolist(), strict=True):
        if junction < 0:
            continue
        ins, outs = (
            m.indices[m.indptr[junction] : m.indptr[junction + 1]] for m in (entering, leaving)
        )
        ins = ins[row[ins] == turns.from_row]
        named = [out for out in row[outs].tolist() if out in turns.hours]
        # A rule cannot tell the two ends of a street that runs on through the junction.
        if len(ins) > 1 or (not turns.is_complete and len(named) > len(set(named))):
            unclear += 1
        elif len(ins):
            for out in outs.tolist():
                time = turns.hours.get(int(row[out]), np.inf if turns.is_complete else 0.0)
                found[ins[0], out] = max(time, found.get((ins[0], out), 0.0))
    if unclear:
        notes.append(f"Turn restrictions that fit no one turn are left out: {unclear:,}.")
    if not (ruled := sorted(turn for turn, hours in found.items() if hours > 0)):
        return None
    before, after = np.transpose(ruled)
    hours = np.array([found[turn] for turn in ruled])
    is_ban = np.isinf(hours)
    allowed = entering.T @ leaving
    allowed -= sparse.csr_array((1.0 * is_ban, (before, after)), shape=allowed.shape)
    allowed.eliminate_zeros()
    piece = csgraph.connected_components(allowed, connection="strong")[1]
    holds = ~is_ban | (piece[before] == piece[after])
    if lifted := np.count_nonzero(~holds):
        notes.append(f"Turn bans that leave a street with no way in or out are lifted: {lifted:,}.")
    return before[holds], after[holds], hours[holds]


def _with_signals(
    network: Network, controls: Controls, guessed: np.ndarray, notes: list[str]
) -> Network:
    """Signals on the segments that enter each crossing, and on none within it."""
    size, tail, head, row = len(network.points), network.tail, network.head, _rows(network)
    lights = np.setdiff1d(junctions_at(network, controls.signals), [-1])
    if not len(lights):
        return network
    graph = sparse.csr_array((network.km, (tail, head)), shape=(size, size))
    is_fork = np.bincount(streets_of(network)[0].ravel(), minlength=size) > 2
    if is_fork.any():
        ahead = _nearest(graph.T, np.flatnonzero(is_fork), _STOP_LINE, directed=True)[2][lights]
        lights = np.unique(np.where(ahead >= 0, ahead, lights))

    km, before, light = _nearest(graph, lights, _ONE_CROSSING, directed=False)
    joins = (light[tail] != light[head]) & (km[tail] + network.km + km[head] <= _ONE_CROSSING)
    crossing = pieces_of(size, light[tail[joins]], light[head[joins]])
    within = np.full(size, -1)
    path = np.r_[lights, tail[joins], head[joins]]
    while len(path):
        within[path] = crossing[light[path]]
        path = before[path][before[path] >= 0]
    is_inner = (within[head] >= 0) & (within[tail] == within[head])
    stopped = np.flatnonzero((within[head] >= 0) & ~is_inner)

    timing = np.full((2, len(guessed[0])), np.nan) if controls.timing is None else controls.timing
    cycle, green = timing[:, row[stopped]]
    cycle = np.where(cycle > 0, cycle, CYCLE_SECONDS)
    is_timed = (green > 0) & (green <= cycle)
    has_side_street = np.isin(within[head[stopped]], within[is_fork])
    usual = np.where(
        has_side_street | (not controls.has_all_streets), EQUAL_GREEN, PEDESTRIAN_GREEN
    )
    share = np.where(is_timed, green / cycle, usual)
    if not is_timed.all():
        notes.append(
            f"Signals with no timing are assumed to have equal greens, in a cycle of "
            f"{CYCLE_SECONDS:g} s: {len(np.unique(within[head[stopped[~is_timed]]])):,} crossings."
            + f" Where there is no side street, {PEDESTRIAN_GREEN:.0%} of it is green."
            * bool((usual == PEDESTRIAN_GREEN).any())
        )
    assert network.is_reversed is not None
    assert network.labels is not None
    capacity = network.capacity.copy()
    is_guess = guessed[network.is_reversed[stopped].astype(int), row[stopped]]
    capacity[stopped[is_guess]] = (network.lanes[stopped] * GREEN_FLOW * share)[is_guess]

    # A signal stops its row from both sides, so what lies within a crossing gets a row of its own.
    is_split = is_inner & np.isin(row, row[stopped])
    split, number = np.unique(row[is_split], return_inverse=True)
    count, row = len(network.labels.id), row.copy()
    row[is_split] = count + number
    labels = {name: texts[np.r_[:count, split]] for name, texts in vars(network.labels).items()}
    first = np.unique(row[stopped] * size + head[stopped], return_index=True)[1]
    signals = Signals(
        row=row[stopped[first]],
        at=network.points[head[stopped[first]]],
        cycle_hours=cycle[first] / 3600,
        green_share=share[first],
    )
    return replace(network, capacity=capacity, row=row, labels=Labels(**labels), signals=signals)


def _nearest(
    graph: sparse.sparray, sources: np.ndarray, most: float, directed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each junction: the km from the nearest source, the junction before, and that source."""
    return csgraph.dijkstra(
        graph, directed, sources, return_predecessors=True, limit=most, min_only=True
    )
