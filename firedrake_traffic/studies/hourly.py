"""Tariffs by the hour as a policy: for each zone's kerb and some car parks, in round steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse

from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.model.inputs import HourlyTariff, Model
from firedrake_traffic.model.parking import in_force
from firedrake_traffic.models.streets.places import Kind, Places
from firedrake_traffic.models.streets.stepper import StreetStepper
from firedrake_traffic.optimise.functional import Goal
from firedrake_traffic.optimise.optimiser import Optimiser
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.results import Table
from firedrake_traffic.results.content.wording import clock, percent
from firedrake_traffic.studies.areas import polygon_of, shares_inside, valued
from firedrake_traffic.studies.closure import car_park_numbers
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import rings_and_sectors
from firedrake_traffic.studies.options import Tariffs, require_positive
from firedrake_traffic.studies.policy import Description
from firedrake_traffic.studies.prices import FIXED_TRIPS, LEEWAY, MOST_MAPS, Pricing
from firedrake_traffic.studies.readings import StreetGauges
from firedrake_traffic.studies.takings import accounts

#: In km: a zone reaches this far past its border, so that a street along it is clearly inside.
MARGIN = 0.00053
#: A zone with fewer public spaces than this gets no tariff.
FEWEST_SPACES = 1.0
ONE_TARIFF, LOWEST = "One tariff everywhere", "The lowest tariffs that keep to the cap"


class NewTariffs(Pricing):
    """Its vector is each place's price of an hour, period after period."""

    fairness = "The one tariff is the plan's mean."
    # One stiff round will do, for the search starts within the cap and is raised to it afterwards.
    penalties, share_of_a_round = (15.0,), 0.2

    def __init__(self, context: StudyContext, options: Tariffs) -> None:
        stepper, parking = context.evaluator.simulation.stepper, context.model.parking
        if not isinstance(stepper, StreetStepper):
            raise InputError('study.per = "hour" needs real streets. Give them as city.streets.')
        super().__init__(context, options)
        _check(options, context.model)
        self._options, self._starts = options, sorted(set(options.periods))
        self._seeker = context.coarse_optimiser or self.optimiser
        places = stepper.layout.places
        spaces, prices = stepper.spaces_and_prices()
        self._tariffs, self._rows = _zones(context, options, places, spaces)
        self._names = [tariff.name for tariff in self._tariffs]
        self._spaces = self._rows @ spaces
        means = sparse.csr_array(self._rows * spaces / self._spaces[:, None])
        given = places.under_tariffs(parking)
        self._today = np.array(
            [
                means
                @ (prices + given @ [in_force(t.hourly_prices, start) for t in parking.tariffs])
                for start in self._starts
            ]
        )
        hours = np.diff([*self._starts, min(context.evaluator.duration, 24)])
        self._weights = np.outer(hours / hours.sum(), self._spaces / self._spaces.sum()).ravel()
        low, high = np.array([options.min_price, options.max_price]) / options.price_step
        self._bounds = options.price_step * np.array([np.ceil(low - 1e-9), np.floor(high + 1e-9)])
        if self._bounds[0] > self._bounds[1]:
            raise InputError("no multiple of study.price_step lies from min_price to max_price.")
        self.region = Region(lower=self._bounds[0], upper=self._bounds[1], metric=self._weights)
        self.first_move = (options.max_price - options.min_price) / 10
        #: Today's prices may differ within a zone, so this very point stands for them.
        self._as_today = self._today.ravel().copy()
        self.unchanged = self._as_today if self._cap is None else None

        self._times = self._times[self._times % 24 >= self._starts[0]]
        #: The period that each reading ends.
        self._period = np.searchsorted(self._starts, (self._times - 1e-9) % 24).clip(1) - 1
        public = int((places.kind <= Kind.KERB).sum())
        rows = [self._rows[:, :public] / self._spaces[:, None]] * len(self._times)
        times = self._times.repeat(len(self._names))
        self._gauges = StreetGauges("publicly_parked", sparse.vstack(rows, "csr"), times)

    def apply(self, model: Model, point: np.ndarray, kind: type = AdjFloat) -> Model:
        tariffs = [
            replace(tariff, hourly_prices=[*zip(self._starts, map(kind, prices), strict=True)])
            for tariff, prices in zip(self._tariffs, self._by_period(point).T.tolist(), strict=True)
        ]
        names = set(self._names)
        kept = [tariff for tariff in model.parking.tariffs if tariff.name not in names]
        return with_parking(model, tariffs=[*kept, *tariffs])

    def built(self, model: Model, point: np.ndarray) -> Model:
        return model if point is self._as_today else self.apply(model, point, float)

    def inputs(self, planned: Model) -> list[Any]:
        own = planned.parking.tariffs[-len(self._tariffs) :]
        return [price for tariff in own for _, price in tariff.hourly_prices]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return np.reshape(derivatives, (len(self._tariffs), -1)).T.ravel()

    def start(self) -> np.ndarray:
        return self.settled(self._today.ravel())

    def settled(self, point: np.ndarray) -> np.ndarray:
        step = self._options.price_step
        return self.region.project(step * np.round(point / step)).round(9) + 0.0  # No −0.

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        assert plan is not None
        rules = {ONE_TARIFF: self.settled(np.full(len(plan), self._weights @ plan))}
        return rules if self._cap is None else rules | {LOWEST: self._lowest}

    def search(self, name: str, goal: Goal, warm: np.ndarray | None = None) -> np.ndarray:
        """Under a cap, the gradient improves on the lowest tariffs that keep to it, if it can."""
        if self._cap is None:
            return super().search(name, goal, warm)
        if self._excess(self._lowest) > 0:
            return self._lowest
        found = self.settled(super().search(name, goal, self._lowest if warm is None else warm))
        plans = self._lowest, self._responding(found, self.optimiser, may_fall=False)
        return min(
            plans, key=lambda p: (self._excess(p), self._reading(p, goal, self.optimiser)[0])
        )

    def describe(self, point: np.ndarray) -> Description:
        context, prices = self.context, self._by_period(point)
        currency = context.model.parking.currency
        before, after = (self._occupancy(each).max(axis=0) for each in (self._as_today, point))
        figures = [self._spaces.round(), self._today.mean(axis=0).round(2), *prices]
        figures += [(100 * before).round(1), (100 * after).round(1)]
        unit = f"{currency or 'money'} an hour"
        columns = ["Place", "Spaces", f"Mean tariff today ({unit})"]
        columns += [f"Tariff from {clock(start)} ({unit})" for start in self._starts]
        columns += ["Peak occupancy today (%)", "Peak occupancy (%)"]
        names = [
            t.name if t.area is None else context.gazetteer.name(t.name, t.area.centroid.coords[0])
            for t in self._tariffs
        ]
        rows = [[name, *row] for name, row in zip(names, np.transpose(figures), strict=True)]
        shapes = {tariff.name: tariff.area for tariff in self._tariffs if tariff.area is not None}
        parks = {park.name: park.at for park in context.model.parking.car_parks}
        shares = shares_inside(self.nodes, shapes or {"": 0.0})
        maps = [
            context.map(
                by_place[: shares.shape[0]] @ shares / np.maximum(shares.sum(axis=0), 1),
                f"From {clock(start)}" if len(prices) > 1 else "New tariffs",
                f"Tariff ({unit})",
                colours="blues",
                areas=valued(self.nodes, shapes, by_place[: len(shapes)]),
                notes=[
                    (f"{price:.2f}", *parks[tariff.car_park])
                    for tariff, price in zip(self._tariffs, by_place, strict=True)
                    if tariff.car_park
                ],
            )
            for start, by_place in zip(self._starts[:MOST_MAPS], prices, strict=False)
        ]
        span = " to ".join(f"{price:.2f}" for price in np.unique([point.min(), point.max()]))
        return Description(
            f"Charging {span} {unit.removeprefix('money ')}",
            f"The fullest place gets {percent(after.max())} full, against "
            f"{percent(before.max())} today.",
            Table(columns, rows, name="plan"),
            maps,
            checks=self._cap_check(after),
            assumptions=[
                "A tariff takes the place of the hourly price and the hours of charging at all of "
                "a zone's kerb that needs no permit. Everybody who parks there pays it.",
                "Occupancy is that of a whole zone, so single streets can be fuller.",
                *[FIXED_TRIPS] * (not context.model.demand.responds),
            ],
            accounts=lambda after: accounts(
                context, after, self._options, self._spaces @ prices.any(axis=0)
            ),
        )

    @cached_property
    def _lowest(self) -> np.ndarray:
        point = self._responding(self.start(), self._seeker, may_fall=True)
        return self._responding(point, self.optimiser, may_fall=False)

    def _responding(self, point: np.ndarray, by: Optimiser, may_fall: bool) -> np.ndarray:
        """Raise each tariff while its place is too full in its period, and else lower it.

        A move halves when it turns. A tariff stops falling once one step less has proved too low.
        """
        step, rounds = self._options.price_step, self.optimiser.evaluations
        move = np.full(len(point), max(round(self.first_move / step), 1) if may_fall else 1)
        falls, last = np.full(len(point), may_fall), np.zeros(len(point))
        for turn in range(rounds):
            self.context.say(f"Keeping to the cap: run {turn + 1}/{rounds}")
            is_over = self._peaks(point, by) > (self._cap or 1) + LEEWAY / 2
            falls &= ~(is_over & (last < 0) & (move == 1)) & (turn < 0.6 * rounds)
            sign = np.where(is_over, 1, -1 * falls)
            move, last = np.where(sign * last < 0, np.maximum(move // 2, 1), move), sign
            point, old = self.settled(point + step * sign * move), point
            if (point == old).all():
                break
        return point

    def _peaks(self, point: np.ndarray, by: Optimiser) -> np.ndarray:
        peaks = np.zeros_like(self._today)
        np.maximum.at(peaks, self._period, self._reading(point, self.optimiser.goal, by)[1])
        return peaks.ravel()

    def _excess(self, point: np.ndarray) -> float:
        return max(self._peaks(point, self.optimiser).max() - (self._cap or 1) - LEEWAY / 2, 0)

    def _by_period(self, point: np.ndarray) -> np.ndarray:
        return point.reshape(len(self._starts), -1)


def _zones(
    context: StudyContext, options: Tariffs, places: Places, spaces: np.ndarray
) -> tuple[list[HourlyTariff], sparse.csr_array]:
    """A tariff with no prices for each zone and car park, and a row with a 1 at its places."""
    parking = context.model.parking
    hours = context.traffic * context.nodes.area
    areas = options.zones or context.districts or rings_and_sectors(context, hours)[0]
    tariffs, taken = list[HourlyTariff](), np.zeros(places.count, bool)
    # The later of two tariffs holds, so each zone has what the later ones leave.
    for name, area in reversed([*areas.items()]):
        area = polygon_of(context.nodes, area).buffer(MARGIN, join_style="mitre")
        if spaces @ (own := places.public_kerb(area) & ~taken) >= FEWEST_SPACES:
            tariffs.insert(0, HourlyTariff((), name=name, area=area))
            taken |= own
    kept = {tariff.name for tariff in tariffs}
    if options.zones and (left_out := [name for name in areas if name not in kept]):
        warn(f"study.zones: left out, for want of a public kerb: {listing(left_out)}.")
    parks = list(parking.car_parks)
    if options.car_parks:
        parks = [parks[number] for number in car_park_numbers(context.model, options.car_parks)]
    elif tariffs and (options.zones or (parking.kerbs and not parking.kerbs.is_guess)):
        parks = []
    names = dict.fromkeys(park.name for park in parks if park.spaces > 0)
    tariffs += [
        HourlyTariff((), name=name + " (car park)" * (name in kept), car_park=name)
        for name in names
    ]
    if not tariffs:
        raise InputError("there is nothing to price. Give parking.kerbs or parking.car_parks.")
    return tariffs, sparse.csr_array(places.under_tariffs(replace(parking, tariffs=tariffs)).T)


def _check(options: Tariffs, model: Model) -> None:
    require_positive("price_step", options.price_step)
    require_positive("days_a_year", options.days_a_year)
    if not (len(options.periods) and max(options.periods) < 24):
        raise InputError("study.periods must be hours of the day, from 0 to before 24.")
    if endless := _without_stays(model):
        raise InputError(
            f"tariffs by the hour need stays, but demand.trips.{endless[0]} has none. Give it "
            'one, or give parking.stay, or set study.per = "visit".'
        )


def has_hourly_prices(model: Model) -> bool:
    """Whether a scenario that does not say is taken to ask for prices by the hour."""
    is_about_the_kerb = model.parking.kerbs or model.parking.tariffs or model.demand.responds
    return bool(is_about_the_kerb) and not _without_stays(model)


def _without_stays(model: Model) -> list[int]:
    tables = enumerate(model.demand.trips)
    return [n for n, t in tables if not (t.stay or model.parking.stay or t.to_outside.all())]
