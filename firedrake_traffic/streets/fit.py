"""Fit a medium's times to the network's own shortest paths, and test it on other journeys."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.routing import Router

#: Junctions to which, and as many from which, all journeys are fitted; and those kept for the test.
_SAMPLES, _TESTS = 64, 32
_ITERATIONS = 40
#: What it costs to change a link's time by a factor of e, in journeys' squared tolerances.
_PRIOR = 1.0
#: Planners accept a journey's time within this share, or this many hours.
_SHARE, _MINUTE = 0.15, 1 / 60


def in_band(modelled: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Whether each time in hours is within 15% or a minute of the true one."""
    return np.abs(modelled - true) <= np.maximum(_SHARE * true, _MINUTE)


def fit(medium: StreetMedium) -> tuple[StreetMedium, dict[str, float]]:
    """The fitted medium, and how well it times journeys to destinations that it did not see."""
    rng = np.random.default_rng(0)
    tests, others = np.split(
        rng.permutation(len(medium.cell_of)), [min(_TESTS, len(medium.cell_of) // 4 + 1)]
    )
    ends = _spread(medium, others, 2 * _SAMPLES)
    sides = [_Side(medium, ends[::2], outwards=False), _Side(medium, ends[1::2], outwards=True)]
    medium = _fitted(medium, *sides)
    return medium, _tested(medium, tests, np.setdiff1d(others, ends), rng)


class _Side:
    """The true times between a few junctions and all, as cells' means and offsets from them."""

    def __init__(self, medium: StreetMedium, ends: np.ndarray, *, outwards: bool) -> None:
        graph, cell = medium.network.graph(), medium.cell_of
        true = csgraph.dijkstra(graph if outwards else graph.T, indices=ends).T
        weight = 1 / np.hypot(_SHARE * true, _MINUTE) ** 2
        shape = (len(medium.points), len(cell))
        gather = sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))), shape)
        self.ends, self.outwards = ends, outwards
        self.weight = gather @ weight
        self.mean = gather @ (weight * true) / np.maximum(self.weight, 1e-300)
        self.within = np.sum(weight * (true - self.mean[cell]), axis=1) / weight.sum(axis=1)
        self.weight *= len(medium.points) / len(cell)


def _fitted(medium: StreetMedium, inwards: _Side, outwards: _Side) -> StreetMedium:
    router = Router(medium.tail, medium.head, medium.capacity)
    links, cells, cell = len(medium.tail), len(medium.points), medium.cell_of
    slack, unit = medium.hours - medium.shortest_hours, medium.smoothing

    def unpacked(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hours = medium.shortest_hours + slack * np.exp(change[:links])
        return hours, unit * change[links:].reshape(2, cells)

    def misfit(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        change = scaled * scale
        hours, offsets = unpacked(change)
        router.take(hours, medium.smoothing)
        value, by_hours, by_offsets = 0.0, np.zeros(links), np.zeros_like(offsets)
        for own, (side, other) in enumerate([(inwards, outwards), (outwards, inwards)]):
            for first in range(0, len(side.ends), 32):
                batch = slice(first, first + 32)
                ends = side.ends[batch]
                routes = router.routes(cell[ends], outwards=side.outwards)
                error = routes.hours - side.mean[:, batch] + offsets[own, :, None]
                error += offsets[1 - own, cell[ends]] + other.within[ends]
                slope = side.weight[:, batch] * error
                value += np.vdot(slope, error)
                by_hours += router.gradient(routes, slope)
                by_offsets[own] += slope.sum(axis=1)
                np.add.at(by_offsets[1 - own], cell[ends], slope.sum(axis=0))
        gradient = np.append(by_hours * (hours - medium.shortest_hours), unit * by_offsets)
        return (value + _PRIOR * change @ change) / 2, (gradient + _PRIOR * change) * scale

    # Busy links matter thousands of times more than quiet ones, which would stall the search.
    router.take(medium.hours, medium.smoothing)
    use = sum(
        router.gradient(router.routes(cell[side.ends], outwards=side.outwards), side.weight)
        for side in (inwards, outwards)
    )
    curvature = np.append(
        np.abs(use) * slack**2, [unit**2 * side.weight.sum(axis=1) for side in (inwards, outwards)]
    )
    scale = 1 / np.sqrt(_PRIOR + curvature)
    found = optimize.minimize(
        misfit,
        np.zeros(len(scale)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-3 / scale, 3 / scale),
        options={"maxiter": _ITERATIONS},
    )
    hours, offsets = unpacked(found.x * scale)
    return replace(
        medium,
        hours=hours,
        km=medium.km * hours / medium.hours,
        leaving_hours=offsets[0, cell] + inwards.within,
        arriving_hours=offsets[1, cell] + outwards.within,
    )


def _spread(medium: StreetMedium, junctions: np.ndarray, count: int) -> np.ndarray:
    return np.resize(junctions[:count], max(min(count, len(junctions)), 2))


def _tested(
    medium: StreetMedium, ends: np.ndarray, starts: np.ndarray, rng: np.random.Generator
) -> dict[str, float]:
    starts = rng.permutation(starts if len(starts) else len(medium.cell_of))[:1000]
    true = csgraph.dijkstra(medium.network.graph().T, indices=ends)[:, starts].ravel()
    modelled = Journeys(medium, np.tile(starts, len(ends)), ends.repeat(len(starts))).hours()
    modelled, true = modelled[true > 0], true[true > 0]
    return {
        "journeys_tested": len(true),
        "share_in_band": float(in_band(modelled, true).mean()),
        "median_error": float(np.median(np.abs(modelled / true - 1))),
        "bias": float(modelled.sum() / true.sum() - 1),
    }
