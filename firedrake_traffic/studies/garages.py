"""The places and sizes of new car parks as a policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import CarPark, Model
from firedrake_traffic.optimise.functional import Goal
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.results import Table
from firedrake_traffic.results.content.wording import count
from firedrake_traffic.solver.places import CAR_PARK_RADIUS
from firedrake_traffic.studies.capacity import (
    LIKE_THE_KERB,
    NEW_SPACES,
    FieldSpaces,
    priced_as_the_kerb,
    with_car_parks,
)
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Garages, Spaces, require_positive
from firedrake_traffic.studies.policy import (
    CENTRE,
    TRAFFIC,
    UNIFORM,
    Description,
    Policy,
    whole_numbers,
)
from firedrake_traffic.studies.siting import AllowedLand, kerbside

#: A garage reaches over this many cells at least, or it would cling to the nodes as it moved.
CELLS = 2.0
#: The share of the evaluations that first places the spaces as a field, to find where to start.
SURVEY = 0.3
MOST_GARAGES = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class _OnLand(Region):
    land: AllowedLand

    def project(self, point: np.ndarray) -> np.ndarray:
        x, y, sizes = super().project(point).reshape(3, -1)
        return np.concatenate([*self.land.nearest(np.column_stack([x, y])).T, sizes])


class NewGarages(Policy):
    """Its vector holds the x, then the y, then the sizes as shares of an equal part."""

    unit = "spaces"

    def __init__(self, context: StudyContext, options: Garages) -> None:
        super().__init__(context)
        self._survey = FieldSpaces(context, Spaces(options.spaces, forbidden=options.forbidden))
        _check(options)
        self._count, self._part = options.count, options.spaces / options.count
        self._land, self._most = AllowedLand(context, options.forbidden), options.max_spaces
        self._radius = max(CAR_PARK_RADIUS, CELLS * float(np.sqrt(np.median(self.nodes.area))))

        def entries(place: float, size: float) -> np.ndarray:
            return np.repeat([place, place, size], options.count)

        self.region = _OnLand(
            land=self._land,
            lower=entries(-np.inf, np.ceil(options.min_spaces) / self._part),
            upper=entries(np.inf, np.floor(min(options.max_spaces, options.spaces)) / self._part),
            metric=entries(1, 1),
            cost=entries(0, self._part),
            budget=options.spaces,
        )
        self.first_move, self.budget = 0.3, options.spaces
        if not options.min_spaces:
            self.unchanged = np.repeat([*self.nodes.points[0], 0], options.count)

    def apply(self, model: Model, point: np.ndarray) -> Model:
        spaces = kerbside(self.nodes, model) + self._density(point)
        return with_parking(model, spaces=self.nodes.function(spaces, "spaces"))

    def inputs(self, planned: Model) -> list[Any]:
        return [planned.parking.spaces]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        slopes = []
        for at, spaces in self._garages(point):
            shape, moved = self._footprint(at)
            worth = derivatives[0] @ shape
            # A garage keeps its spaces as it moves.
            shift = spaces * (derivatives[0] - worth * self.nodes.area) @ moved
            slopes.append([*shift, self._part * worth])
        return np.ravel(slopes, order="F")

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        allowed = self.nodes.area * self._land.share
        centres = [place.at for place in self.context.centres]
        return {
            UNIFORM: self._clustered(allowed, is_equal=True),
            CENTRE: self._point(np.resize(centres, (self._count, 2)), np.ones(self._count)),
            TRAFFIC: self._clustered(allowed * (self.context.traffic + 1e-9)),
        }

    def search(self, name: str, goal: Goal, warm: np.ndarray | None = None) -> np.ndarray:
        survey = self._survey
        if warm is not None:
            return self.search_from(warm, name, goal)
        field = survey.search_from(survey.start(), f"{name}, survey", goal, SURVEY)
        start = self._clustered(self.nodes.area * (survey.density(field) + 1e-9))
        return self.search_from(start, name, goal, 1 - SURVEY)

    def warmed(self, point: np.ndarray, budget: float) -> np.ndarray:
        return point

    def settled(self, point: np.ndarray) -> np.ndarray:
        x, y, sizes = point.reshape(3, -1)
        ones = np.ones(self._count)
        spaces = whole_numbers(sizes * self._part, ones, self._most * ones)
        places = self._land.on_streets(np.column_stack([x, y])).round(3)
        return np.concatenate([*places.T, spaces / self._part])

    def built(self, model: Model, point: np.ndarray) -> Model:
        return with_car_parks(model, self._car_parks(point))

    def describe(self, point: np.ndarray) -> Description:
        context, parks = self.context, self._car_parks(point)
        rows: list[list[Any]] = [
            [park.name, int(park.spaces), context.bearing(park.at), *context.place_cells(park.at)]
            for park in parks
        ]
        marks = [(str(number), *park.at) for number, park in enumerate(parks, start=1)]
        garages = "1 garage" if len(parks) == 1 else f"{len(parks)} garages"
        reach = f"A new garage takes cars from the streets within {self._radius:.2g} km."
        if context.traits.parks_at_junctions:
            reach = (
                f"Each garage was placed as if spread over {self._radius:.2g} km, and then "
                "simulated at the nearest junction. Compare sites near it with study.sites."
            )
        return Description(
            f"Building {garages} with {count(self.spending(point))} spaces",
            f"The largest has {rows[0][1]:,} spaces, {rows[0][2]}." if rows else "",
            Table(["Garage", "Spaces", "Where", *context.place_columns()], rows, name="plan"),
            [
                context.map(
                    self._density(point), "Garages", NEW_SPACES, colours="blues", notes=marks
                )
            ],
            assumptions=[LIKE_THE_KERB, reach],
            shows_spaces=True,
        )

    def _garages(self, point: np.ndarray) -> list[tuple[np.ndarray, float]]:
        return [(row[:2], row[2] * self._part) for row in point.reshape(3, -1).T]

    def _car_parks(self, point: np.ndarray) -> list[CarPark]:
        garages = sorted(self._garages(point), key=lambda garage: -garage[1])
        radius = 0.0 if self.context.traits.parks_at_junctions else self._radius
        parks = [
            CarPark(f"Garage {number}", tuple(at.tolist()), float(round(spaces)), radius=radius)
            for number, (at, spaces) in enumerate(garages, start=1)
        ]
        return [priced_as_the_kerb(self.context, park) for park in parks if park.spaces]

    def _density(self, point: np.ndarray) -> np.ndarray:
        return np.sum([n * self._footprint(at)[0] for at, n in self._garages(point)], axis=0)

    def _footprint(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A car park's spaces per km² for one space, and their change as it moves, unscaled."""
        radius = max(self._radius, 1.5 * self.nodes.distances(at).min())
        offsets = (self.nodes.points - at) / radius
        height = np.maximum(1 - (offsets**2).sum(axis=1), 0)
        total = self.nodes.area @ height**2
        return height**2 / total, 4 * height[:, None] * offsets / (radius * total)

    def _clustered(self, weights: np.ndarray, is_equal: bool = False) -> np.ndarray:
        """Garages at the weighted k-means of the nodes."""
        points = self.nodes.points
        gaps = self.nodes.distances(np.average(points, axis=0, weights=weights))
        centres = np.empty((self._count, 2))
        for centre in centres:
            centre[:] = points[(weights * gaps**2).argmax()]
            gaps = np.minimum(gaps, self.nodes.distances(centre))
        for _ in range(30):
            nearest = np.argmin([self.nodes.distances(centre) for centre in centres], axis=0)
            sizes = np.bincount(nearest, weights, self._count)
            sums = np.transpose([np.bincount(nearest, weights * x, self._count) for x in points.T])
            np.divide(sums, sizes[:, None], out=centres, where=sizes[:, None] > 0)
        return self._point(centres, np.ones(self._count) if is_equal else sizes)

    def _point(self, places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        # Starting far over the budget, the projection leaves none of it unspent.
        return self.region.project(np.concatenate([*places.T, sizes / sizes.mean() + self._count]))


def _check(options: Garages) -> None:
    if options.count not in range(1, MOST_GARAGES + 1):
        raise InputError(
            f"study.garages is {options.count}, but must be a count from 1 to {MOST_GARAGES}."
        )
    require_positive("max_spaces", options.max_spaces, or_infinite=True)
    most = min(options.max_spaces, options.spaces / options.count)
    if not 0 <= np.ceil(options.min_spaces) <= most:
        raise InputError(
            f"study.min_spaces is {options.min_spaces:g}, but with {options.count} garages and "
            f"these limits it must be from 0 to {int(most)}."
        )
