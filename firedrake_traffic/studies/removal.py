"""Taking spaces away as a policy: from the kerb, anywhere or by zone, and from car parks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.smoothing import Filter
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.results.content.wording import count
from firedrake_traffic.solver.validation import NOT_NEGATIVE, check_range
from firedrake_traffic.studies.areas import shares_inside
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Spaces, require_limited, require_positive
from firedrake_traffic.studies.policy import SLACK, Description, Policy, whole_numbers
from firedrake_traffic.studies.ranking import neighbourhoods, ranked_places
from firedrake_traffic.studies.siting import (
    NONE,
    AllowedLand,
    car_park_rows,
    inventory,
    kerbside,
)

EVENLY, FARTHEST, LEAST_USED = "The same share everywhere", "Farthest out first", "Least used first"


class FewerSpaces(Policy):
    """Its vector is the share lost by the kerb at each node or zone, then by each car park."""

    unit, first_move, is_harm = "spaces", 0.5, True
    fairness = "Each rule removes as many spaces as the plan."

    def __init__(self, context: StudyContext, options: Spaces) -> None:
        super().__init__(context)
        nodes, model = self.nodes, context.model
        _check(options, context)
        self.budget, self._land = -(options.spaces or 0), AllowedLand(context, options.forbidden)
        self._filter = Filter(nodes, 0 if options.zones else options.filter_length)
        parks = model.parking.car_parks
        footprints = sparse.csr_array(car_park_rows(nodes, parks) * nodes.area)
        if options.zones:
            rows = shares_inside(nodes, options.zones)
            rows = sparse.csr_array(rows / np.maximum(rows.sum(axis=0), 1))
        else:
            rows = sparse.eye_array(len(nodes), format="csr")
        is_inside = footprints @ rows.sum(axis=0) >= 0.5
        #: The numbers of the car parks that may lose spaces.
        self._parks = [
            number
            for number, park in enumerate(parks)
            if park.spaces >= 1 and is_inside[number] and self._land.allows(park.at)
        ]
        #: The kerbside spaces round each node that may go.
        self._kerb = (
            (kerbside(nodes, model) + inventory(nodes, model)) * nodes.area * self._land.share
        )
        stock = rows @ self._filter.pull_back(self._kerb)
        kept = np.flatnonzero(stock > (1 if options.zones else NONE))
        self._rows = rows[kept]
        self._zones = [[*options.zones][n] for n in kept] if options.zones else []
        self._stock = np.append(stock[kept], [float(parks[n].spaces) for n in self._parks])
        #: They give the mean of a field over each entry's spaces.
        places = sparse.vstack([self._rows * (self._kerb + NONE), footprints[self._parks]], "csr")
        self._means = sparse.csr_array(places / places.sum(axis=1)[:, None])

        self._is_whole = np.arange(len(self._stock)) >= (0 if options.zones else len(kept))
        whole = np.floor(np.minimum(self._stock, options.max_spaces) + SLACK)
        most = np.where(self._is_whole, np.minimum(whole, self._stock), self._stock)
        if most.sum() < self.budget - 0.5:
            raise InputError(
                f"study.spaces is {-self.budget:g}, but only {count(most.sum())} spaces can go, "
                "within any zones, forbidden land and max_spaces."
            )
        self.region = Region(
            lower=0.0,
            upper=most / self._stock,
            metric=self._stock,
            cost=self._stock,
            budget=self.budget,
            spends_all=True,
        )

    def apply(self, model: Model, point: np.ndarray) -> Model:
        return self._without(model, point, AdjFloat)

    def built(self, model: Model, point: np.ndarray) -> Model:
        return self._without(model, point, lambda spaces: round(spaces, 6))

    def inputs(self, planned: Model) -> list[Any]:
        parks = [planned.parking.car_parks[number].spaces for number in self._parks]
        return [*(getattr(planned.parking, name) for name in self._fields(planned)), *parks]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        sizes = [float(model.parking.car_parks[number].spaces) for number in self._parks]
        if not self._rows.shape[0]:
            return -np.multiply(sizes, derivatives)
        fields = [self.nodes.values(getattr(model.parking, name)) for name in self._fields(model)]
        at_nodes = np.multiply(fields, derivatives[: len(fields)]).sum(axis=0)
        kerb = self._rows @ self._filter.pull_back(self._land.share * at_nodes)
        return -np.append(kerb, np.multiply(sizes, derivatives[len(fields) :]))

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        context = self.context
        parked, spaces = map(context.field_today, ("parked", "spaces"))
        use = self._means @ (parked / np.maximum(spaces, NONE))
        parks = context.evaluator.on_first(lambda: self.optimiser.today.result.car_parks)
        use[self._rows.shape[0] :] = [parks[n].arrivals / parks[n].spaces for n in self._parks]
        return {
            EVENLY: self.region.in_proportion(np.ones(len(use))),
            FARTHEST: self.region.in_order(-self._means @ context.from_centre),
            LEAST_USED: self.region.in_order(use),
        }

    def settled(self, point: np.ndarray) -> np.ndarray:
        region, is_whole = self.region, self._is_whole
        if not is_whole.any():
            return point
        stock, upper = self._stock[is_whole], np.array(region.upper)
        spaces = whole_numbers(
            stock * point[is_whole], np.ones(len(stock)), stock * upper[is_whole]
        )
        upper[is_whole] = np.minimum(spaces / stock, 1)
        # The kerb makes up for what the rounding left.
        return replace(region, lower=upper * is_whole, upper=upper).project(point)

    def describe(self, point: np.ndarray) -> Description:
        context, kerbs = self.context, self._rows.shape[0]
        gone, at = self._stock * point, self._means @ self.nodes.points
        density = kerbside(self.nodes, context.model) + inventory(self.nodes, context.model)
        density *= self._kerb_share(point)
        if self._zones:
            places = [
                (f"Kerbside in {context.gazetteer.name(zone, at[n])}", at[n], gone[n])
                for n, zone in enumerate(self._zones)
            ]
        else:
            found = neighbourhoods(context, density)
            places = [(f"Kerbside, {where}", point, spaces) for where, point, spaces in found]
        parks = [context.model.parking.car_parks[number] for number in self._parks]
        places += [(park.name, park.at, n) for park, n in zip(parks, gone[kerbs:], strict=True)]
        density += gone[kerbs:] @ car_park_rows(self.nodes, parks)
        table, listed, marks = ranked_places(context, places, gone.sum(), "Place", "Spaces removed")
        return Description(
            f"Removing {count(gone.sum())} spaces",
            f"Most come from: {listed}.",
            table,
            [context.map(density, "Spaces removed", "Spaces per km²", colours="heat", notes=marks)],
            assumptions=lost_spaces_assumptions(context),
            shows_spaces=not self._zones,
        )

    def _fields(self, model: Model) -> list[str]:
        """Those of ``Parking`` that the kerb's loss scales."""
        given = {"spaces": model.parking.spaces, "kerbs_kept": model.parking.kerbs}
        return [name for name, each in given.items() if each is not None and self._rows.shape[0]]

    def _kerb_share(self, point: np.ndarray) -> np.ndarray:
        # The filter keeps the bounds but for rounding.
        smooth = np.clip(self._filter(point[: self._rows.shape[0]] @ self._rows), 0, 1)
        return self._land.share * smooth

    def _without(self, model: Model, point: np.ndarray, kind: Any) -> Model:
        parks, kerbs = list(model.parking.car_parks), self._rows.shape[0]
        for number, share in zip(self._parks, point[kerbs:].tolist(), strict=True):
            parks[number] = replace(parks[number], spaces=kind(parks[number].spaces * (1 - share)))
        for name in self._fields(model):
            left = self.nodes.values(getattr(model.parking, name)) * (1 - self._kerb_share(point))
            model = with_parking(model, **{name: self.nodes.function(left, name)})
        return with_parking(model, car_parks=parks) if self._parks else model


def lost_spaces_assumptions(context: StudyContext) -> list[str]:
    """What a study that takes spaces away must own up to."""
    notes = ["The same people still come by car: nobody changes to another way of travelling."]
    notes *= not context.model.demand.responds
    if context.nodes.values(context.model.parking.occupied).any():
        notes.append(
            "Cars that stand in the lost spaces at the start (parking.occupied) go with them, "
            "and take no other space. That understates the harm."
        )
    return notes


def _check(options: Spaces, context: StudyContext) -> None:
    require_limited(context.model)
    if options.sites or options.budget is not None or options.land_cost is not None:
        raise InputError(
            "a negative study.spaces removes today's spaces, so it takes no sites, budget or "
            "land_cost. Say where they may go with zones, allowed or forbidden."
        )
    require_positive("max_spaces", options.max_spaces, or_infinite=True)
    check_range(context.nodes.grid, "study.filter_length", options.filter_length, NOT_NEGATIVE)
