"""A feed's free spaces, day by day, against the model's one usual day."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from firedrake_traffic.data.observations.cleaning import FAULTS
from firedrake_traffic.data.observations.feed import Feed
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.results import Curves, Table
from firedrake_traffic.results.content.findings import TIME_OF_DAY, Block
from firedrake_traffic.simulation import Simulation
from firedrake_traffic.studies.calibration.evidence import Evidence, PullBack, by_group
from firedrake_traffic.studies.calibration.families import APPEAL, TRIPS
from firedrake_traffic.studies.readings import StreetGauges

#: Errors are reported between these hours. Empty nights would flatter any model.
DAYTIME = 8, 20
#: The points by which days differ at least.
LEAST_NOISE = 3.0


class FeedEvidence(Evidence):
    """An observation is one car park's mean occupancy in one hour of one day, in %."""

    noun, unit, error_unit = "days", "%", "points"
    usual, ends = (TRIPS, APPEAL), ("destination",)
    suits_any_mesh = False

    def __init__(
        self, model: Model, duration: float, feed: Feed, start: float, is_guess: bool = False
    ) -> None:
        self.starting_point = "A first guess from the feed" if is_guess else self.starting_point
        middles = (np.arange(24) + 0.5 - start) % 24
        self._park, day, self._hour = np.nonzero(np.isfinite(feed.free) & (middles <= duration))
        self.is_held = feed.is_held[day]
        if self.is_held.all():
            raise InputError(
                f"study.observations has no reading in the {duration:g} h of the run, which starts "
                f"at {start:g}:00. Give start, or a longer time.duration."
            )
        self._feed, self._day, self.place = feed, day, self._park
        names = [park.name for park in model.parking.car_parks]
        self._numbers = np.array([names.index(name) for name in feed.names])
        self._capacity = feed.capacity[self._park]
        self.observed = 100 * (1 - feed.free[self._park, day, self._hour] / self._capacity)
        slots, self._slot = np.unique(24 * self._park + self._hour, return_inverse=True)
        self._read_at = self._numbers[slots // 24], middles[slots % 24]
        # More days tell more about the usual day, but do not make the model of it any truer.
        self.weight = 1 / (~feed.is_held).sum()
        self._usual = by_group(np.median, self.observed, self._slot, ~self.is_held)
        spread = np.sqrt(np.mean((self.observed - self._usual)[~self.is_held] ** 2))
        self.noise = max(float(spread), LEAST_NOISE)
        self._is_daytime = (self._hour >= DAYTIME[0]) & (self._hour < DAYTIME[1])
        self.measure = "mean"
        if self._is_daytime.any():
            self.measure += " from {}:00 to {}:00".format(*DAYTIME)

    def gauges(self, simulation: Simulation) -> StreetGauges:
        parks, times = self._read_at
        every = sparse.eye_array(len(simulation.model.parking.car_parks), format="csr")
        return StreetGauges("occupied", every[parks], times)

    def predicted(self, model: Model, readings: np.ndarray) -> tuple[np.ndarray, PullBack]:
        spaces = np.array([float(park.spaces) for park in model.parking.car_parks])
        free = spaces[self._numbers][self._park] - readings[self._slot]
        scale = 100 / self._capacity
        return 100 - scale * free, lambda slope: np.bincount(self._slot, scale * slope)

    def error(self, modelled: np.ndarray, part: np.ndarray) -> float:
        part = part & self._is_daytime if (part & self._is_daytime).any() else part
        return float(np.abs(modelled - self.observed)[part].mean())

    def rules(self) -> dict[str, np.ndarray]:
        everything = np.ones(len(self.observed), dtype=bool)
        return {
            "All equally full, with the usual total": self._evenly(
                self.observed, self._hour, ~self.is_held
            ),
            "All equally full, told each day's true total": self._evenly(
                self.observed, 24 * self._day + self._hour, everything
            ),
        }

    def references(self) -> dict[str, np.ndarray]:
        return {"Each car park's own usual day": self._usual}

    def figures(self, after: np.ndarray) -> dict[str, Any]:
        tested = self.is_tested
        usual = by_group(np.median, self.observed, self._slot, tested)
        daytime = tested & self._is_daytime if (tested & self._is_daytime).any() else tested
        errors = {
            "round_the_clock": np.abs(after - self.observed)[tested].mean(),
            "against_the_usual_tested_day": np.abs(after - usual)[daytime].mean(),
        }
        return {"other_errors": errors}

    def assumptions(self) -> list[str]:
        feed = self._feed
        fitted, held = feed.dates[~feed.is_held], feed.dates[feed.is_held]
        test = f", and tested on {len(held)} from {held[0]} to {held[-1]}" if len(held) else ""
        return [
            f"The model is of one usual day. It is fitted to {len(fitted)} {feed.days or 'days'} "
            f"from {fitted[0]} to {fitted[-1]}{test}.",
            "Each car park has only the spaces that are free at the quietest hour of that day. The "
            "rest are taken to be held all day. The model's car parks never shut.",
            "A full car park hides how many more wanted it, so the demand then may be too low.",
        ]

    def blocks(self, before: np.ndarray, after: np.ndarray) -> list[Block]:
        return [self._day_curves(after), self._by_car_park(after), self._by_hour(before, after)]

    def _day_curves(self, after: np.ndarray) -> Curves:
        days = {
            "Fitted days": (self.observed, ~self.is_held),
            "Held-out days": (self.observed, self.is_held),
            "Calibrated": (after, ~self.is_held),
        }
        hours, first = np.unique(self._hour, return_index=True)
        curves = {
            name: (hours + 0.5, self._evenly(values, self._hour, on)[first])
            for name, (values, on) in days.items()
            if on.any()
        }
        return Curves(curves, TIME_OF_DAY, "Occupancy (%)", title="All open car parks", name="fit")

    def _by_car_park(self, after: np.ndarray) -> Table:
        feed, rows = self._feed, []
        for number, name in enumerate(feed.names):
            own = self.is_tested & (self._park == number)
            errors = [self.error(each, own) if own.any() else None for each in (after, self._usual)]
            rows.append([name, feed.capacity[number], *errors, *100 * feed.faults[number]])
        columns = ["Car park", "Spaces", "Error (points)", "That of its own usual day"]
        columns += [f"Readings {fault} (%)" for fault in FAULTS]
        return Table(columns, rows, name="car_park_errors")

    def _by_hour(self, before: np.ndarray, after: np.ndarray) -> Table:
        tested = np.flatnonzero(self.is_tested)
        usual = by_group(np.median, self.observed, self._slot, self.is_tested)
        rows = [
            [self._feed.names[self._park[n]], self._hour[n], usual[n], before[n], after[n]]
            for n in tested[np.unique(self._slot[tested], return_index=True)[1]]
        ]
        columns = ["Car park", "Hour", "Observed (%)", "Before (%)", "Calibrated (%)"]
        return Table(columns, rows, title="The median of the days that test the fit", name="fit")

    def _evenly(self, occupancy: np.ndarray, group: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The occupancy if each group's cars were spread in proportion to the spaces."""
        cars, spaces = occupancy * self._capacity, self._capacity
        return by_group(np.mean, cars, group, known) / by_group(np.mean, spaces, group, known)
