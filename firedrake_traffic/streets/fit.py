"""Fit a medium's times to the network's own shortest paths, and test it on other journeys."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.streets.medium import StreetMedium, offsets_towards
from firedrake_traffic.streets.routing import Router, TooFarError, batches

#: All journeys to so many junctions are fitted, and all from as many others.
_SAMPLES = 128
#: The test takes the journeys between so many origins and so many destinations.
_TEST_ORIGINS, _TEST_DESTINATIONS = 1000, 32
_ITERATIONS = 40
#: The weight of a junction that only divides a long segment.
_ADDED = 0.1
#: What it costs to change a link's time by a factor of e, in journeys' squared tolerances.
_PRIOR = 0.15
#: Holds a junction's slopes down where all its journeys run one way, as at the city's edge.
_RIDGE = 0.02
#: Planners accept a journey's time within this share, or this many hours.
_SHARE, _MINUTE = 0.15, 1 / 60


def in_band(modelled: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Whether each time in hours is within 15% or a minute of the true one."""
    return np.abs(modelled - true) <= np.maximum(_SHARE * true, _MINUTE)


def fit(medium: StreetMedium, real: int) -> tuple[StreetMedium, dict[str, float]]:
    """The fitted medium, and how well it times journeys that it did not see.

    The first ``real`` junctions are the network's own, where trips start and end. They are
    preferred to the others, which only divide long segments.
    """
    rng = np.random.default_rng(0)
    order = np.append(rng.permutation(real), real + rng.permutation(len(medium.cell_of) - real))
    destinations, origins, unseen = order[0::3][:_SAMPLES], order[1::3][:_SAMPLES], order[2::3]
    worth = np.where(np.arange(len(order)) < real, 1, _ADDED)
    inwards = _Truth(medium, destinations, worth, outwards=False)
    medium = _fitted(medium, inwards, _Truth(medium, origins, worth, outwards=True))
    starts = order[~np.isin(order, origins)][: min(_TEST_ORIGINS, real)]
    return medium, _tested(medium, starts, unseen[: min(_TEST_DESTINATIONS, real)])


class _Truth:
    """The true times between a few junctions and all, as cells' means and offsets from them."""

    def __init__(
        self, medium: StreetMedium, ends: np.ndarray, worth: np.ndarray, *, outwards: bool
    ) -> None:
        self.ends, self.outwards = ends, outwards
        cell, count = medium.cell_of, len(medium.cell_of)
        graph, places = medium.network.graph(), medium.network.points @ [1, 1j]
        graph = graph if outwards else graph.T.tocsr()
        shape = (len(medium.points), count)
        gather = sparse.csr_array((worth, (cell, np.arange(count))), shape)
        self.weight, self.mean = np.zeros((2, len(medium.points), len(ends)))
        normal, moments = np.zeros((count, 3, 3)), np.zeros((count, 3, 1))
        for batch in batches(len(ends), 16):
            true = csgraph.dijkstra(graph, indices=ends[batch]).T
            towards = places[ends[batch]] - places[:, None]
            crow = np.abs(towards) + 1e-9
            # Weights from the true times would favour the quick journeys, and bias the fit low.
            usual = np.maximum(crow * np.median(true / crow), true / 4)
            sharpness = 1 / np.hypot(_SHARE * usual, _MINUTE)
            # Routes say nothing of journeys inside one cell.
            sharpness[cell[:, None] == cell[ends[batch]]] *= 0.1
            weight = gather @ sharpness**2
            mean = gather @ (sharpness**2 * true) / np.maximum(weight, 1e-300)
            self.weight[:, batch], self.mean[:, batch] = weight * shape[0] / worth.sum(), mean

            terms = np.stack([crow, towards.real, towards.imag], axis=1) / crow[:, None]
            weighted = terms * sharpness[:, None]
            normal += weighted @ terms.transpose(0, 2, 1)
            moments += weighted @ (true - mean[cell])[..., None]
        normal += normal[:, :1, :1] * np.diag([0, _RIDGE, _RIDGE])
        found = np.linalg.solve(normal, moments)[..., 0]
        self.offsets, self.slopes = found[:, 0], found[:, 1:]

    def less_the_ends(self, medium: StreetMedium, opposite: _Truth) -> np.ndarray:
        """The cells' means, without the offsets at the few junctions."""
        run = medium.points[:, None] - medium.network.points[self.ends]
        offsets, slopes = opposite.offsets[self.ends], opposite.slopes[self.ends]
        return self.mean - offsets_towards(offsets, slopes, run)


def _fitted(medium: StreetMedium, inwards: _Truth, outwards: _Truth) -> StreetMedium:
    """Least squares in the logarithms of the links' times, and two offsets for each cell."""
    router = Router(medium.tail, medium.head, medium.capacity)
    links, cell, sides = len(medium.tail), medium.cell_of, (inwards, outwards)
    slack, unit = medium.hours - medium.shortest_hours, medium.smoothing
    targets = inwards.less_the_ends(medium, outwards), outwards.less_the_ends(medium, inwards)

    def unpacked(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hours = medium.shortest_hours + slack * np.exp(change[:links])
        return hours, unit * change[links:].reshape(2, -1)

    def misfit(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        change = scaled * scale
        hours, offsets = unpacked(change)
        router.take(hours, medium.smoothing)
        value, by_hours, by_offsets = 0.0, np.zeros(links), np.zeros_like(offsets)
        for own, side in enumerate(sides):
            for batch in batches(len(side.ends)):
                ends = cell[side.ends[batch]]
                routes = router.routes(ends, outwards=side.outwards)
                error = routes.hours - targets[own][:, batch]
                error += offsets[own, :, None] + offsets[1 - own, ends]
                slope = side.weight[:, batch] * error
                value += np.vdot(slope, error)
                by_hours += router.gradient(routes, slope)
                by_offsets[own] += slope.sum(axis=1)
                np.add.at(by_offsets[1 - own], ends, slope.sum(axis=0))
        gradient = np.append(by_hours * (hours - medium.shortest_hours), unit * by_offsets)
        # What all the links share is free, and so is what all the offsets do.
        odd = np.concatenate([part - part.mean() for part in np.split(change, [links])])
        return (value + _PRIOR * odd @ odd) / 2, (gradient + _PRIOR * odd) * scale

    def misfit_or_retreat(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            return misfit(scaled)
        except TooFarError:
            # A trial step made the links so slow that ψ underflowed. The search will shorten it.
            return 10 * misfit(0 * scaled)[0], 0 * scaled

    # Busy links matter thousands of times more than quiet ones, which would stall the search.
    router.take(medium.hours, medium.smoothing)
    use = sum(
        router.gradient(router.routes(cell[side.ends], outwards=side.outwards), side.weight)
        for side in sides
    )
    curvature = np.append(abs(use) * slack**2, [unit**2 * s.weight.sum(axis=1) for s in sides])
    scale = 1 / np.sqrt(_PRIOR + curvature)
    found = optimize.minimize(
        misfit_or_retreat,
        np.zeros(len(scale)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-3 / scale, 3 / scale),
        options={"maxiter": _ITERATIONS, "ftol": 1e-4},
    )
    hours, offsets = unpacked(found.x * scale)
    return replace(
        medium,
        hours=hours,
        km=medium.km * hours / medium.hours,
        leaving_hours=offsets[0, cell] + inwards.offsets,
        arriving_hours=offsets[1, cell] + outwards.offsets,
        slopes=np.array([inwards.slopes, outwards.slopes]),
    )


def _tested(medium: StreetMedium, starts: np.ndarray, ends: np.ndarray) -> dict[str, float]:
    true = csgraph.dijkstra(medium.network.graph().T, indices=ends)[:, starts].ravel()
    modelled = Journeys(medium, np.tile(starts, len(ends)), ends.repeat(len(starts))).hours()
    modelled, true = modelled[true > 0], true[true > 0]
    return {
        "journeys_tested": len(true),
        "share_in_band": float(in_band(modelled, true).mean()),
        "median_error": float(np.median(np.abs(modelled / true - 1))),
        "bias": float(modelled.sum() / true.sum() - 1),
    }
