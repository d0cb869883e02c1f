"""The model's hours for journeys between junctions, and their adjoint."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.routing import Router, Routes, TooFarError, batches


class Journeys:
    """Journeys from each junction of ``origin`` to the matching one of ``destination``.

    The time in the first and last cells stretches as the times of the links out of them do. No
    journey beats a straight line at the top speed. Nothing here is collective.
    """

    def __init__(self, medium: StreetMedium, origin: np.ndarray, destination: np.ndarray) -> None:
        self._medium, network = medium, medium.network
        self._router = Router(medium.tail, medium.head, medium.capacity)
        self._cells = medium.cell_of[np.array([origin, destination], dtype=int)]
        moves = np.not_equal(origin, destination)
        self._offsets = medium.end_hours(origin, destination)
        crow = np.linalg.norm(network.points[origin] - network.points[destination], axis=1)
        self._least = crow / np.max(medium.km / medium.hours)
        held = np.bincount(medium.tail, medium.capacity * medium.hours)
        self._stretch_by_hours = medium.capacity / held[medium.tail]

        # Solve for the origins instead, where they are fewer.
        origins, destinations = (len(np.unique(cells)) for cells in self._cells)
        self._outwards = origins < destinations
        ends, self._row = self._cells if self._outwards else self._cells[::-1]
        self._ends, self._column = np.unique(ends, return_inverse=True)
        order = np.flatnonzero(moves)[np.argsort(self._column[moves], kind="stable")]
        firsts = np.searchsorted(self._column[order], np.arange(len(self._ends) + 1))
        self._batches = [
            (columns, order[firsts[columns.start] : firsts[columns.stop]])
            for columns in batches(len(self._ends))
        ]

    def hours(self, link_hours: np.ndarray | None = None) -> np.ndarray:
        """Each journey's hours when the links take ``link_hours``, or else in free flow."""
        link_hours = self._medium.hours if link_hours is None else link_hours
        hours = self._hours_at_ends(link_hours)
        for batch, places, routes in self._solved(link_hours):
            hours[batch] += routes.hours[places]
        return np.maximum(hours, self._least)

    def gradient(self, weights: np.ndarray, link_hours: np.ndarray | None = None) -> np.ndarray:
        """The derivative of Σ weights × hours by each link's hours."""
        medium = self._medium
        link_hours = medium.hours if link_hours is None else link_hours
        at_ends, gradient = self._hours_at_ends(link_hours), np.zeros(len(link_hours))
        weights = np.array(weights, dtype=float)
        for batch, places, routes in self._solved(link_hours):
            weights[batch] *= at_ends[batch] + routes.hours[places] > self._least[batch]
            block = np.zeros_like(routes.hours)
            np.add.at(block, places, weights[batch])
            gradient += self._router.gradient(routes, block)
        by_stretch = np.bincount(
            self._cells.ravel(), (weights * self._offsets).ravel(), len(medium.points)
        )
        return gradient + by_stretch[medium.tail] * self._stretch_by_hours

    def _hours_at_ends(self, link_hours: np.ndarray) -> np.ndarray:
        stretch = np.bincount(self._medium.tail, self._stretch_by_hours * link_hours)
        return np.sum(stretch[self._cells] * self._offsets, axis=0)

    def _solved(
        self, link_hours: np.ndarray
    ) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, np.ndarray], Routes]]:
        """Each batch of journeys, their places in its routes, and those routes."""
        if not np.all((link_hours > 0) & (link_hours < np.inf)):
            raise ValueError("Every link's hours must be positive and finite.")
        smoothing = self._medium.smoothing
        self._router.take(link_hours, smoothing)
        for columns, batch in self._batches:
            while True:
                try:
                    routes = self._router.routes(self._ends[columns], outwards=self._outwards)
                    break
                except TooFarError:
                    if smoothing > link_hours.max():
                        raise
                    # Times far above free flow need a blunter choice of route.
                    smoothing *= 2
                    self._router.take(link_hours, smoothing)
            yield batch, (self._row[batch], self._column[batch] - columns.start), routes
