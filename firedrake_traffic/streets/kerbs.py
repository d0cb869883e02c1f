"""Parking along the kerb, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Kerbs:
    """Bays, and stretches of kerb of at most 50 m. Arrays have an entry for each."""

    #: The middle of each, in km.
    points: np.ndarray
    #: The spaces of a long stretch are shared among its pieces, so they need not be whole.
    spaces: np.ndarray
    #: The price of a visit, and of each hour of it.
    price: np.ndarray
    hourly_price: np.ndarray
    #: In hours, and infinite where there is no limit.
    max_stay: np.ndarray
    #: Text: the permit whose holders alone may park there, or "" if anyone may.
    permit: np.ndarray
    #: The hours of a weekday between which the prices are charged.
    charged_from: np.ndarray
    charged_until: np.ndarray
    #: Whether the spaces were made up from the streets' lengths and classes.
    is_guess: bool = False
