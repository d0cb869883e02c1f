"""A model's numbers and fields as tables, and what follows from them once for a whole run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.items.tables import (
    GLOBAL,
    NODES,
    Columns,
    End,
    Items,
    Relation,
)
from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.model import search
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.model.parameters import declarations, leaves
from firedrake_traffic.model.parking import in_force
from firedrake_traffic.models.streets.layout import Layout, summing
from firedrake_traffic.models.streets.places import Kind
from firedrake_traffic.models.streets.state import State
from firedrake_traffic.streets.medium import ByClass
from firedrake_traffic.streets.network import ROAD_CLASSES

#: The fields of ``Parking`` that each place takes from the nodes round it.
LOCAL = "price hourly_price occupied scarcity onward_speed value_of_time kerbs_kept"
#: The times that a car at home tries for a space. One that finds none stands off the street.
NIGHT_ROUNDS = 6
#: What each car park has of its own.
OWN = "spaces price hourly_price appeal"


class Inputs:
    """Every number and field that may be a control, with the table that holds it."""

    def __init__(self, layout: Layout, model: Model, jam_threshold: float) -> None:
        self._store, parking, tables = layout.store, model.parking, model.demand.trips
        self.numbers: dict[Columns, list[list[Any]]] = {}

        factors = [f for t in tables for f in leaves(t.factor)]
        self.factors = self._numbers(Items(len(factors)), factor=factors)
        # Those at home never leave. An endless stay, and the city's value of time, are 0.
        self.purposes = self._numbers(
            layout.purposes,
            stay=[t.stay or parking.stay or 0.0 for t in tables] + [0.0, parking.stay or 0.0],
            value_of_time=[t.value_of_time or 0.0 for t in tables] + [0.0, 0.0],
            elasticity=[t.elasticity for t in tables] + [0.0, 0.0],
        )
        self.capacities = self._numbers(
            layout.classes, factor=by_class(layout.medium.capacity_factor)
        )
        changes, driveways = layout.medium.changes, len(layout.graph.starts)
        #: Multiplies each street's lanes and capacity.
        self.lane_factor: Any = 1
        if changes.lane_factors is not None:
            lanes = [*changes.lane_factors, *[1.0] * driveways]
            self.lane_factor = self._numbers(layout.streets, factor=lanes)["factor"]
        self.kerb_factors = None
        if changes.kerb_factors is not None:
            kerbs = [*changes.kerb_factors, *[1.0] * driveways]
            self.kerb_factors = self._numbers(layout.streets, factor=kerbs)
        parks = {name: [getattr(park, name) for park in parking.car_parks] for name in OWN.split()}
        self.car_parks = self._numbers(Items(len(parking.car_parks)), **parks)
        prices = [each.hourly_prices for each in parking.tariffs]
        #: The hours at which any tariff changes. The table has a column for each.
        self.tariff_starts = sorted({start for each in prices for start, _ in each})
        self.tariff_of = layout.places.under_tariffs(parking)
        if prices:
            rates = ([in_force(each, start) for each in prices] for start in self.tariff_starts)
            columns = {f"period_{n}": column for n, column in enumerate(rates)}
            self.tariffs = self._numbers(Items(len(prices)), **columns)
        coefficients = {f"co2_{n}": each for n, each in enumerate(model.emissions.coefficients)}
        laws = {
            each.name: getattr(model.driving, each.name) for each in declarations(model.driving)
        }
        laws |= {
            n: getattr(parking, n) for n in ("value_of_time", "walk_weight", "kerb_preference")
        }
        laws["choice_smoothing"] = parking.choice_smoothing or search.CHOICE_SMOOTHING
        laws |= {"jam_threshold": jam_threshold, **coefficients}
        #: The numbers that hold for the whole city. A value of time that is a field gives its mean.
        self.laws = self._numbers(GLOBAL, **{name: [value] for name, value in laws.items()})
        self.emissions = [self.laws[name] for name in coefficients]

        given = {name: getattr(parking, name) for name in (*LOCAL.split(), "spaces", "private")}
        given["rate"] = parking.rate_or_default
        self.at_nodes = {name: self._store.table(NODES, [name]) for name in given}
        self.fields = {self.at_nodes[n]: 0.0 if f is None else f for n, f in given.items()}

        #: The tables that change with the time of day, and each one's value by its start.
        self.speeds = self._store.table(layout.classes, "factor")
        self.surcharge = self._store.table(NODES, "surcharge")
        speeds = [(-np.inf, 1.0), *layout.medium.speed_factors]
        self.speed_periods = [(start, [by_class(factor)]) for start, factor in speeds]
        self.surcharge_periods = [(-np.inf, 0.0), *parking.surcharges]
        self.park_surcharge = self._store.table(self.car_parks.items, "surcharge")
        charges = [park.surcharges for park in parking.car_parks]
        starts = sorted({-np.inf, *(start for periods in charges for start, _ in periods)})
        self.park_periods = [(t, [[in_force(each, t) for each in charges]]) for t in starts]
        #: What each visit's trips cost today, at this time.
        self.today = self._store.table(layout.visit_items, "hours")

    def _numbers(self, items: Items, **rows: list[Any]) -> Columns:
        table = self._store.table(items, rows)
        self.numbers[table] = list(rows.values())
        return table


def by_class(factor: ByClass) -> list[float]:
    return [factor.get(n, 1.0) if isinstance(factor, Mapping) else factor for n in ROAD_CLASSES]


class Supply(ItemProgram):
    """The places' spaces and prices, each option's walk, the trips, and the cars at first."""

    def __init__(self, layout: Layout, inputs: Inputs, state: State) -> None:
        super().__init__(layout.store)
        self._layout, laws, purposes = layout, inputs.laws, inputs.purposes
        self.place_nodes = layout.land.reading(layout.places.on_nodes())
        self.places = place = self.gives(self._places(inputs))
        own = purposes["value_of_time"]
        walk = layout.option["walk_km"] / place["onward_speed"](TAIL)
        self.options = self.gives(
            self.at(
                layout.options_by_purpose,
                walk_hours=walk,
                onward_hours=walk + layout.place["ride_hours"](TAIL),
                # It takes this long to park where spaces are plenty.
                search_hours=layout.option["cruise_km"] / laws["cruising_speed"]
                + layout.place["has_spaces"](TAIL) / (place["rate"](TAIL) + 1e-6),
                stay=purposes["stay"](HEAD),
                value_of_time=own(HEAD)
                + ufl.conditional(own(HEAD) > 0, 0, place["value_of_time"](TAIL)),
            )
        )
        self.visits = self.gives(
            self.at(
                layout.visits_by_table,
                value_of_time=ufl.conditional(own(TAIL) > 0, own(TAIL), laws["value_of_time"]),
                elasticity=purposes["elasticity"](TAIL),
            )
        )
        visits = layout.visits
        ends = (
            End(inputs.factors.items, visits.flow_factor),
            End(layout.pair_items, visits.flow_pair),
        )
        self.flows = Relation(Items(len(visits.flow_pair)), *ends)
        served = visits.flow_trips * layout.is_served[visits.flow_pair]
        count = self.store.constant(self.flows.items, count=served)["count"]
        self.trips = self.gives(self.at(self.flows, trips=count * inputs.factors["factor"](TAIL)))

        taken = layout.lot["at_start"] * (place["occupied"] * place["spaces"])(TAIL)
        if layout.at_home.nnz:
            parked = self.gives(self._overnight(laws), updating=state.parked)["vehicles"]
            taken += self.sum_to(TAIL, layout.options_by_lot, cars=parked)["cars"]
        lots = self.at(layout.lots, taken=taken)
        self.gives(self.at(layout.stages, vehicles=lots["taken"](HEAD)), updating=state.stays)

    def _overnight(self, laws: Columns) -> Columns:
        """The cars at home at the start. Those that a kerb has no room for try the others."""
        layout, options, place = self._layout, self._layout.options_by_visit, self.places
        pairs = self.sum_to(HEAD, self.flows, cars=self.trips["trips"])
        left = self.transfer(pairs, layout.visit_items, layout.at_home)["cars"]
        walk = laws["walk_weight"] * self.options["walk_hours"]
        appeal = self.at(options, appeal=search.logit(walk, laws["choice_smoothing"], 30))["appeal"]
        free, parked = place["spaces"] * (1 - place["occupied"]), []
        for _ in range(NIGHT_ROUNDS):
            room = self.at(layout.place_items, free=ufl.max_value(free, 0) + 1e-12)["free"]
            weight = appeal * room(TAIL)
            wanted = weight * (left / self.sum_to(HEAD, options, sum=weight)["sum"])(HEAD)
            load = self.sum_to(TAIL, options, cars=wanted)["cars"] / room
            parked.append(self.at(options, cars=wanted * search.admitted(load)(TAIL))["cars"])
            free = room - self.sum_to(TAIL, options, cars=parked[-1])["cars"]
            left -= self.sum_to(HEAD, options, cars=parked[-1])["cars"]
            left = self.at(layout.visit_items, cars=left)["cars"]
        return self.at(options, vehicles=sum(parked))

    def _places(self, inputs: Inputs) -> Columns:
        layout, fields, place = self._layout, inputs.at_nodes, self._layout.place
        local = self.at_nodes(**{name: fields[name][name] for name in (*LOCAL.split(), "rate")})
        node = self.transfer(local, layout.place_items, self.place_nodes)
        park = at_car_parks(self, layout, inputs.car_parks)
        spaces = park["spaces"] + place["spaces"] * node["kerbs_kept"]
        for name, kind in (("spaces", Kind.KERB), ("private", Kind.PRIVATE)):
            land = layout.land.reading(layout.places.land(kind))
            spaces += (
                self.transfer(fields[name], layout.place_items, land)[name] * place["land_kept"]
            )
        kerb = place["kerb"]
        if inputs.kerb_factors is not None:
            factor = self.transfer(inputs.kerb_factors, layout.place_items, layout.kerbs.T)
            spaces *= 1 - kerb + factor["factor"]
        prices = {
            n: kerb * place[f"adds_{n}"] * node[n] + park[n] + place[n]
            for n in ("price", "hourly_price")
        }
        if inputs.tariff_starts:
            own = self.store.constant(layout.place_items, kept=1 - inputs.tariff_of.sum(axis=1))
            prices["hourly_price"] *= own["kept"]
            rates = self.transfer(inputs.tariffs, layout.place_items, inputs.tariff_of)
            prices |= rates.expressions()
        return self.at(
            layout.place_items,
            spaces=spaces,
            appeal=ufl.conditional(park["appeal"] > 0, park["appeal"], 1),
            scarcity=kerb * search.kerb_scarcity(node["scarcity"], place["lane_km"])
            + (1 - kerb) * search.car_park_scarcity(spaces),
            **prices,
            **{name: node[name] for name in ("rate", "occupied", "onward_speed", "value_of_time")},
        )


def at_car_parks(program: ItemProgram, layout: Layout, table: Columns) -> Columns:
    """A table of the car parks as one of all places, with 0 at the others."""
    parks = np.arange(table.items.size)
    matrix = summing(parks, layout.places.count, parks, len(parks))
    return program.transfer(table, layout.place_items, matrix)
