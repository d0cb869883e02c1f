"""The hours of the quickest routes between junctions, and their adjoint."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from firedrake_traffic.streets.groups import Groups, TurnGraph
from firedrake_traffic.streets.medium import StreetMedium

#: The most multiples of η that a trip may take. Doubles span 1,350.
DEEPEST = 1100.0
#: In hours: routes that differ by less are blended, so that the times have a gradient.
SMOOTHING = 2 / 3600
#: In hours: what drivers would give to avoid a U-turn.
U_TURN = 1 / 60


class LongestTrip:
    """A bound on the hours of any trip: the longest way to the middle, and then away from it."""

    def __init__(self, medium: StreetMedium) -> None:
        self._medium, self._numbers = medium, medium.graph(1.0 + np.arange(len(medium.tail)))
        self._middle = np.linalg.norm(medium.points - medium.points.mean(axis=0), axis=1).argmin()
        self._ways = [self._numbers.copy(), self._numbers.T.tocsr()]
        self._streets = [way.data.astype(int) - 1 for way in self._ways]

    def streets(self, hours: np.ndarray) -> np.ndarray:
        """Those along that way, when each takes so many hours."""
        found = []
        for is_back, (way, streets) in enumerate(zip(self._ways, self._streets, strict=True)):
            way.data[:] = np.nan_to_num(hours[streets]).clip(1e-12)
            times, before = csgraph.dijkstra(way, indices=self._middle, return_predecessors=True)
            path = [times.argmax()]
            while before[path[-1]] >= 0:
                path.append(before[path[-1]])
            if len(path) > 1:
                ends = (path[:-1], path[1:]) if is_back else (path[1:], path[:-1])
                found.append(self._numbers[ends].astype(int) - 1)
        return np.concatenate(found)


class Journeys:
    """From each junction of ``origin`` to the matching one of ``destination``. Not collective.

    The mean time over routes is the tangent of −ln ψ when each turn's weight falls by its time.
    """

    def __init__(self, medium: StreetMedium, origin: np.ndarray, destination: np.ndarray) -> None:
        self._graph = graph = TurnGraph(medium, origin)
        self._longest = LongestTrip(medium)
        goals, group = np.unique(destination, return_inverse=True)
        keys = graph.driveway(origin) * len(goals) + group
        slots, self._slot = np.unique(keys, return_inverse=True)
        self._groups = Groups(graph, goals, np.divmod(slots, len(goals)))
        self._free = medium.hours

    def hours(self, street_hours: np.ndarray) -> np.ndarray:
        """Each journey's hours, when each street takes so many."""
        inputs = self._inputs(street_hours)[0]
        return -self._groups.move(inputs, ["log_psi"])["log_psi"][1, 0, self._slot]

    def shares(self, street_hours: np.ndarray, streets: np.ndarray) -> np.ndarray:
        """How often each journey comes onto some streets, which are marked among all."""
        inputs, graph = self._inputs(street_hours)[0], self._graph
        is_on = np.r_[streets, np.zeros(len(graph.starts), bool)]
        inputs["log_weight"][1, 0] = is_on[graph.after] & ~is_on[graph.before]
        return self._groups.move(inputs, ["log_psi"])["log_psi"][1, 0, self._slot]

    def gradient(self, weights: np.ndarray, street_hours: np.ndarray) -> np.ndarray:
        """The derivative of Σ weights × hours by each street's hours."""
        inputs, smoothing = self._inputs(street_hours)
        seeds = np.multiply.outer([[1], [0]], np.bincount(self._slot, weights))
        flow, tangent = self._groups.pull_back(inputs, {"log_psi": seeds})["log_weight"][:, 0]
        return np.bincount(self._graph.after, flow + tangent / smoothing, len(street_hours))

    def _inputs(self, street_hours: np.ndarray) -> tuple[dict[str, np.ndarray], float]:
        if not np.all((street_hours > 0) & (street_hours < np.inf)):
            raise ValueError("Every street's hours must be positive and finite.")
        graph, longest = self._graph, street_hours[self._longest.streets(street_hours)].sum()
        # Both go in whole doublings, so that a small change in the times leaves them as they are.
        smoothing = SMOOTHING * 2 ** max(np.ceil(np.log2(longest / DEEPEST / SMOOTHING)), 0)
        quickest = self._free / 2 ** max(np.ceil(-np.log2((street_hours / self._free).min())), 1)
        hours, u_turn = street_hours[graph.after] + graph.turn_hours, U_TURN * graph.is_u_turn
        # No street's weights may add up to over 1, or routes could circle for free.
        crowding = np.bincount(graph.before, np.exp(-(quickest[graph.after] + u_turn) / smoothing))
        log_weight = -(hours + u_turn) / smoothing - np.log(np.maximum(crowding, 1))[graph.before]
        return {"log_weight": np.array([[log_weight], [-hours]])}, smoothing
