"""How well the observations pin the parameters down, by Laplace's approximation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from firedrake_traffic.studies.calibration.evidence import Evidence
from firedrake_traffic.studies.calibration.parameters import Parameters

#: Nine in ten of a normal distribution are within this many standard deviations.
NINE_IN_TEN = 1.645
#: Two parameters cannot be told apart if the cosine between their effects is above this,
#: and both keep more than this share of the prior's standard deviation.
ALIKE, STILL_IN_DOUBT = 0.95, 0.25
#: The change in a logarithm by which its effect is found.
NUDGE = 1e-4


class Posterior:
    """A normal distribution of the logarithms, round the fitted point.

    The effect of each parameter on the observations takes one run. If only some ``directions``
    are tried, all the others keep the prior's doubt.
    """

    def __init__(
        self,
        variable: Parameters,
        evidence: Evidence,
        modelled: Callable[[np.ndarray], np.ndarray],
        point: np.ndarray,
        directions: np.ndarray | None = None,
    ) -> None:
        self._names, self.is_complete = variable.names, directions is None
        root, fitted = linalg.cholesky(variable.covariance, lower=True), ~evidence.is_held
        at_point = evidence.residuals(modelled(point))[fitted]

        def effect(direction: np.ndarray) -> np.ndarray:
            step = NUDGE / np.abs(direction).max()
            moved = evidence.residuals(modelled(point + step * direction))[fitted]
            return (moved - at_point) / step

        basis = None if directions is None else linalg.orth(root.T @ directions.T)
        tried = np.eye(len(point)) if basis is None else (root @ basis).T
        effects = np.array([effect(each) for each in tried]).reshape(len(tried), len(at_point))
        weight = evidence.fitted_weight[fitted]
        gram = (effects * weight) @ effects.T / _variance(evidence, at_point)
        self._information = gram
        whitened = root.T @ gram @ root if basis is None else basis @ gram @ basis.T
        strengths, axes = np.linalg.eigh(whitened)
        #: The covariance is this times its transpose.
        self.spread = root @ axes / np.sqrt(1 + np.maximum(strengths, 0))
        self.deviation = np.linalg.norm(self.spread, axis=1)
        self._prior_variance = np.diag(variable.covariance)

    def unseen(self) -> list[str]:
        """The parameters of which the observations say less than the prior does."""
        if not self.is_complete:
            return []
        return [name for name, seen in zip(self._names, self._is_seen, strict=True) if not seen]

    def alike(self) -> list[tuple[str, str]]:
        """The pairs that change the observations in the same way, the most alike first."""
        if not self.is_complete:
            return []
        in_doubt = self.deviation > STILL_IN_DOUBT * np.sqrt(self._prior_variance)
        seen = np.flatnonzero(self._is_seen & in_doubt)
        sizes = np.sqrt(np.diag(self._information)[seen])
        cosines = np.triu(np.abs(self._information[np.ix_(seen, seen)]) / np.outer(sizes, sizes), 1)
        pairs = sorted(np.argwhere(cosines > ALIKE).tolist(), key=lambda p: -cosines[tuple(p)])
        return [(self._names[seen[one]], self._names[seen[other]]) for one, other in pairs]

    @property
    def _is_seen(self) -> np.ndarray:
        return np.diag(self._information) * self._prior_variance > 1


def _variance(evidence: Evidence, errors: np.ndarray) -> float:
    """Of one observation's error, raised by Kish's design effect for those that share a place."""
    fitted = ~evidence.is_held
    weight, place = evidence.fitted_weight[fitted], evidence.place[fitted]
    if evidence.is_robust:
        # Huber's variance of an estimate that outliers pull on no more than other errors do.
        size = np.hypot(1, errors / evidence.noise)
        errors = errors / size / np.average(size**-3, weights=weight)
    alone = np.average(errors**2, weights=weight)
    together = np.sum(np.bincount(place, weight * errors) ** 2) / weight.sum()
    # A few observations can be fitted exactly, which proves nothing.
    return float(max(alone, together) + evidence.noise**2 / weight.sum() + 1e-300)
