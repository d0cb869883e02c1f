"""Tell a car park's sound readings from closures, outages and impossible numbers."""

from __future__ import annotations

import numpy as np

FAULTS = "shut", "stuck", "impossible"
#: The free spaces, as a share of all, that can come or go at once, and in each hour more.
_JUMP, _JUMP_PER_HOUR = 0.15, 0.6
#: No car park is full for longer than this many hours, or at this hour of the night.
_LONGEST_FULL, _DEAD_OF_NIGHT = 16.0, 4.0
#: A feed is stuck if it stands for this many hours in which it usually moves by this share.
_STANDING, _USUAL_MOVE = 3.0, 0.1
#: Counters drift, so this share more than all the spaces may be free.
_DRIFT = 0.1


class Series:
    """One car park's free spaces, at hours since a midnight. ``days`` count from that too."""

    def __init__(
        self, clock: np.ndarray, free: np.ndarray, days: np.ndarray, is_fitted: np.ndarray
    ) -> None:
        order = np.argsort(clock, kind="stable")
        self._clock, self._free, self._is_fitted = clock[order], free[order], is_fitted
        day, hour = np.divmod(np.floor(self._clock).astype(int), 24)
        self._is_wanted = np.isin(day, days)
        self._slot = 24 * np.searchsorted(days, day) + hour
        # Equal readings in a row make a spell.
        is_first = np.diff(self._free, prepend=np.nan) != 0
        self._spell, self._first = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
        self._last = np.flatnonzero(np.diff(self._free, append=np.nan) != 0)

    def cleaned(self, listed: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The capacity, the sound means by day and hour, and the share with each fault."""
        most = np.fmax.reduce(self._hourly(self._free >= 0)[self._is_fitted], axis=1)
        capacity = max(listed, 1.0, np.ceil(np.median(most[most > 0])) if (most > 0).any() else 0)
        impossible = (self._free < -_DRIFT * capacity) | (self._free > (1 + _DRIFT) * capacity)
        shut = self._shut(capacity) & ~impossible
        stuck = self._stuck(capacity, ~shut & ~impossible) & ~shut & ~impossible
        faults = np.array([shut, stuck, impossible])
        shares = faults[:, self._is_wanted].sum(axis=1) / max(self._is_wanted.sum(), 1)
        return capacity, self._hourly(~faults.any(axis=0)).clip(0, capacity), shares

    def _hourly(self, chosen: np.ndarray) -> np.ndarray:
        chosen, size = chosen & self._is_wanted, 24 * len(self._is_fitted)
        sums, counts = (
            np.bincount(self._slot[chosen], w, size) for w in (self._free[chosen], None)
        )
        return np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0).reshape(-1, 24)

    def _shut(self, capacity: float) -> np.ndarray:
        """A car park fills and empties by degrees, and shuts and opens at a stroke."""
        clock, free, first, last = self._clock, self._free, self._first, self._last
        possible = capacity * (_JUMP + _JUMP_PER_HOUR * np.diff(clock))
        jumps = np.r_[False, np.abs(np.diff(free)) > possible, False]
        nights = np.floor((clock[[first, last]] - _DEAD_OF_NIGHT) / 24)
        is_long = (clock[last] - clock[first] > _LONGEST_FULL) | (nights[1] > nights[0])
        return (free <= 0) & (jumps[first] | jumps[last + 1] | is_long)[self._spell]

    def _stuck(self, capacity: float, sound: np.ndarray) -> np.ndarray:
        """An outage repeats the last number. So does a quiet night, but that is usual."""
        usual = usual_day(self._hourly(sound)[self._is_fitted])
        hour = np.floor(self._clock).astype(int)
        # The mean of a spell's first hour, or of its last, has readings from outside it.
        is_inside = (hour > hour[self._first][self._spell]) & (hour < hour[self._last][self._spell])
        expected = np.where(is_inside, usual[hour % 24], np.nan)
        if not len(expected):
            return np.zeros(0, dtype=bool)
        move = np.fmax.reduceat(expected, self._first) - np.fmin.reduceat(expected, self._first)
        hours = self._clock[self._last] - self._clock[self._first]
        is_stuck = (hours >= _STANDING) & (move > _USUAL_MOVE * capacity)
        # One that never moved has no usual day to go by.
        is_stuck |= len(self._first) == 1
        return (self._free > 0) & is_stuck[self._spell]


def usual_day(free: np.ndarray) -> np.ndarray:
    """The median over the days, which are the last axis but one. It is NaN with no reading."""
    return np.ma.median(np.ma.masked_invalid(free), axis=-2).filled(np.nan)
