"""New spaces as a policy: a field, zones or sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse
from shapely import Point

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import CarPark, Model
from firedrake_traffic.models.streets.places import prices_near
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.smoothing import Filter
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.results.content.wording import count
from firedrake_traffic.results.places import Landmark
from firedrake_traffic.solver.validation import NOT_NEGATIVE, POSITIVE, check_range
from firedrake_traffic.studies.areas import polygon_of, valued
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Spaces, require_limited, require_positive
from firedrake_traffic.studies.policy import Description, Policy, simple_rules, whole_numbers
from firedrake_traffic.studies.ranking import NEIGHBOURHOOD, Place, neighbourhoods, ranked_places
from firedrake_traffic.studies.siting import AllowedLand, car_park_rows, kerbside

NEW_SPACES = "New spaces per km²"
LIKE_THE_KERB = (
    "New spaces come on top of today's. They have the kerb's price unless a site gives its own, "
    "and the same share of them is taken at the start."
)


def capacity_policy(context: StudyContext, options: Spaces) -> Policy:
    if options.zones and options.sites:
        raise InputError("study has both zones and sites. Give one of them.")
    if options.sites:
        return SiteSpaces(context, options)
    return ZoneSpaces(context, options) if options.zones else FieldSpaces(context, options)


class NewSpaces(Policy):
    """What every way to add spaces shares. They are added at the kerb unless it says otherwise."""

    lists_every_place = False

    def __init__(self, context: StudyContext, options: Spaces) -> None:
        super().__init__(context)
        require_limited(context.model)
        self.in_money = options.budget is not None
        if self.in_money == (options.spaces is not None) or self.in_money != options.has_costs:
            raise InputError(
                "study needs either spaces, their number, or both a budget of money and the "
                "land_cost of a space."
            )
        self.unit, self.budget = (
            ("money", options.budget or 0) if self.in_money else ("spaces", options.spaces or 0)
        )
        require_positive("budget" if self.in_money else "spaces", self.budget)
        require_positive("max_spaces", options.max_spaces, or_infinite=True)
        require_positive("max_per_km2", options.max_per_km2)
        cost = 1.0 if options.land_cost is None else options.land_cost
        check_range(self.nodes.grid, "study.land_cost", cost, POSITIVE)
        self._land, self._cost = AllowedLand(context, options.forbidden), self.nodes.values(cost)

    def density(self, point: np.ndarray) -> np.ndarray:
        """New spaces per km²."""
        raise NotImplementedError

    def apply(self, model: Model, point: np.ndarray) -> Model:
        spaces = kerbside(self.nodes, model) + self.density(point)
        return with_parking(model, spaces=self.nodes.function(spaces, "spaces"))

    def inputs(self, planned: Model) -> list[Any]:
        return [planned.parking.spaces]

    def _areas(self, point: np.ndarray) -> list[Landmark]:
        """The zones with their new spaces per km², if spaces are added by zone."""
        return []

    def _description(self, point: np.ndarray, heading: str, places: list[Place]) -> Description:
        """From each place's name, position and new spaces."""
        density, context = self.density(point), self.context
        total = density @ self.nodes.area
        table, listed, marks = ranked_places(
            context, places, total, heading, "New spaces", self.lists_every_place
        )
        cost = f" for {count(self.spending(point))}" if self.in_money else ""
        picture = context.map(density, "New spaces", NEW_SPACES, colours="blues", notes=marks)
        return Description(
            f"Adding {count(total)} spaces{cost}",
            f"Most go to: {listed}." if listed else "",
            table,
            [replace(picture, areas=self._areas(point))],
            assumptions=[LIKE_THE_KERB],
            shows_spaces=heading != ZoneSpaces.heading,
        )


class FieldSpaces(NewSpaces):
    """Its vector is filtered to give the new spaces per km² of allowed land."""

    def __init__(self, context: StudyContext, options: Spaces) -> None:
        super().__init__(context, options)
        nodes = self.nodes
        check_range(nodes.grid, "study.filter_length", options.filter_length, NOT_NEGATIVE)
        self._filter, self._allowed = Filter(nodes, options.filter_length), self._land.share > 0
        self.region = Region(
            lower=0.0,
            upper=options.max_per_km2 * self._allowed,
            metric=nodes.area,
            cost=np.maximum(self._filter.pull_back(nodes.area * self._land.share * self._cost), 0),
            budget=self.budget,
        )
        self.unchanged = np.zeros(len(nodes))
        # Enough to gather the budget on a few km².
        self.first_move = min(options.max_per_km2, self.budget / self._cost.mean()) / 4

    def density(self, point: np.ndarray) -> np.ndarray:
        return self._land.share * np.maximum(self._filter(point), 0)

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return self._filter.pull_back(self._land.share * derivatives[0])

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        distance = self.context.from_centre
        return simple_rules(self.region, 1.0 * self._allowed, distance, self.context.traffic)

    def describe(self, point: np.ndarray) -> Description:
        places = neighbourhoods(self.context, self.density(point))
        return self._description(point, f"Within {NEIGHBOURHOOD:g} km of", places)


class ListedSpaces(NewSpaces):
    """Its vector is the number of new spaces in each of some places."""

    heading: str
    #: Each place's name, position, share under the uniform rule and spaces per km² for one space.
    names: list[str]
    _at: np.ndarray
    _size: np.ndarray
    _rows: sparse.csr_array

    def _limit(self, upper: np.ndarray, cost: np.ndarray) -> None:
        self._upper, self._costs = np.minimum(upper, self.budget / cost), cost
        self.region = Region(
            lower=0.0, upper=self._upper, metric=np.ones(len(cost)), cost=cost, budget=self.budget
        )
        self.first_move, self.unchanged = self._upper.max() / 4, np.zeros(len(cost))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a field, over each place."""
        return self._rows @ (self.nodes.area * values)

    def density(self, point: np.ndarray) -> np.ndarray:
        return point @ self._rows

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        distance = self.mean(self.context.from_centre)
        return simple_rules(self.region, self._size, distance, self.mean(self.context.traffic))

    def settled(self, point: np.ndarray) -> np.ndarray:
        return whole_numbers(point, self._costs, self._upper)

    def describe(self, point: np.ndarray) -> Description:
        places = list(zip(self.names, self._at, point, strict=True))
        return self._description(point, self.heading, places)


class ZoneSpaces(ListedSpaces):
    heading = "Zone"

    def __init__(self, context: StudyContext, options: Spaces) -> None:
        super().__init__(context, options)
        self.names, self._rows, self._size = self._land.zones(options.zones or {})
        self._at = np.column_stack([self.mean(axis) for axis in self.nodes.points.T])
        upper = np.minimum(options.max_per_km2 * self._size, options.max_spaces)
        self._limit(upper, self.mean(self._cost))
        self._zones = options.zones or {}

    def _areas(self, point: np.ndarray) -> list[Landmark]:
        shapes = {name: polygon_of(self.nodes, self._zones[name]) for name in self.names}
        return valued(self.nodes, shapes, point / self._size)

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return self._rows @ derivatives[0]


class SiteSpaces(ListedSpaces):
    """Each site becomes a car park."""

    heading, lists_every_place = "Site", True

    def __init__(self, context: StudyContext, options: Spaces) -> None:
        super().__init__(context, options)
        sites = self._land.sites(options.sites)
        self.names, self._at = [site.name for site in sites], np.array([site.at for site in sites])
        parks = [CarPark(site.name, site.at, 0.0) for site in sites]
        self._rows, self._size = car_park_rows(self.nodes, parks), np.ones(len(sites))

        def given(name: str, usual: Any) -> np.ndarray:
            pairs = zip(sites, usual * self._size, strict=True)
            return np.array([site.values.get(name, value) for site, value in pairs])

        self._parks = [
            replace(park, price=site.values["price"])
            if "price" in site.values
            else priced_as_the_kerb(context, park)
            for site, park in zip(sites, parks, strict=True)
        ]
        costs = given("cost", self.mean(self._cost))
        for site, cost in zip(sites, costs, strict=True):
            require_positive(f"sites: the cost at {site.name!r}", cost)
        self._limit(given("max_spaces", options.max_spaces), costs)

    def apply(self, model: Model, point: np.ndarray) -> Model:
        pairs = zip(self._parks, point, strict=True)
        return with_car_parks(model, [replace(p, spaces=AdjFloat(n)) for p, n in pairs])

    def inputs(self, planned: Model) -> list[Any]:
        return [park.spaces for park in planned.parking.car_parks[-len(self._parks) :]]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return np.array(derivatives)

    def built(self, model: Model, point: np.ndarray) -> Model:
        pairs = zip(self._parks, point.tolist(), strict=True)
        return with_car_parks(model, [replace(p, spaces=n) for p, n in pairs if n > 0])


def priced_as_the_kerb(context: StudyContext, park: CarPark) -> CarPark:
    nodes, kerb = context.nodes, context.model.parking
    shares = car_park_rows(nodes, [park]).toarray()[0] * nodes.area
    bays = prices_near(kerb.kerbs, np.array([park.at]))
    price, hourly = (
        round(shares @ nodes.values(getattr(kerb, name)) + bays.get(name, [0])[0], 9)
        for name in ("price", "hourly_price")
    )
    for tariff in kerb.tariffs:
        if not tariff.car_park and (tariff.area is None or tariff.area.intersects(Point(park.at))):
            hourly = max(price for _, price in tariff.hourly_prices)
    return replace(park, price=float(price), hourly_price=float(hourly))


def with_car_parks(model: Model, new: Sequence[CarPark]) -> Model:
    return with_parking(model, car_parks=[*model.parking.car_parks, *new])
