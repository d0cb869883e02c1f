"""The mean times of the routes that drivers take, and their derivatives.

With W = c exp(−t/η) on the links and A = diag(Σ c) − W, a destination G gives A ψ = G and
A χ = (W∘t) ψ. The mean time to it is χ/ψ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from firedrake_traffic.errors import InputError
from firedrake_traffic.streets.factor import Factor

#: ψ starts near the top of the range of doubles, and means nothing near the bottom.
_START, _FAINTEST = 1e290, 1e-280


@dataclass(frozen=True, eq=False)
class Routes:
    """Between every cell, in the rows, and a few cells, in the columns."""

    psi: np.ndarray
    chi: np.ndarray
    hours: np.ndarray
    #: Whether the routes start from the few cells, rather than end there.
    outwards: bool


class TooFarError(InputError):
    """ψ underflowed."""


def batches(count: int, size: int = 32) -> list[slice]:
    """Destinations in blocks that stay in the processor's cache."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


class Router:
    """Routes on links that are sorted by their tails. Nothing here is collective."""

    def __init__(self, tail: np.ndarray, head: np.ndarray, capacity: np.ndarray) -> None:
        self._tail, self._head, self._capacity = tail, head, capacity
        self._diagonal = np.bincount(tail, capacity)
        self._starts = np.searchsorted(tail, np.arange(len(self._diagonal) + 1))
        self._factor = Factor(tail, head, len(self._diagonal))

    def take(self, hours: np.ndarray, smoothing: float) -> None:
        """Route by these times from now on."""
        self._hours, self._smoothing = hours, smoothing
        self._weight = self._capacity * np.exp(-hours / smoothing)
        shape = (len(self._diagonal),) * 2
        self._timed = sparse.csr_array((self._weight * hours, self._head, self._starts), shape)
        self._factor.factorise(self._diagonal, -self._weight)

    def routes(self, cells: np.ndarray, *, outwards: bool = False) -> Routes:
        """The routes to each of these cells, or from each."""
        psi = np.zeros((len(self._diagonal), len(cells)))
        psi[cells, np.arange(len(cells))] = _START
        self._factor.solve(psi, transposed=outwards)
        if not psi.min() > _FAINTEST:
            raise TooFarError(
                "The longest journeys cross too many cells, or a street is too slow for anyone to "
                "be routed along it. Use a larger city.cell_size, and check the streets' speeds."
            )
        timed = self._timed.T if outwards else self._timed
        chi = self._factor.solve(timed @ psi, transposed=outwards)
        return Routes(psi, chi, chi / psi, outwards)

    def gradient(self, routes: Routes, weights: np.ndarray) -> np.ndarray:
        """The derivative of Σ weights × ``routes.hours`` by each link's time."""
        inwards = not routes.outwards
        timed = self._timed.T if inwards else self._timed
        by_chi = weights / routes.psi
        through_quotient = by_chi * routes.hours
        self._factor.solve(by_chi, transposed=inwards)
        by_psi = self._factor.solve(timed @ by_chi - through_quotient, transposed=inwards)

        rows, columns = (self._tail, self._head) if inwards else (self._head, self._tail)
        left, right = by_chi[rows], routes.psi[columns]
        by_timed = np.einsum("lg,lg->l", left, right)
        by_weight = np.einsum("lg,lg->l", left, routes.chi[columns])
        by_weight += np.einsum("lg,lg->l", by_psi[rows], right) + self._hours * by_timed
        return self._weight * (by_timed - by_weight / self._smoothing)
