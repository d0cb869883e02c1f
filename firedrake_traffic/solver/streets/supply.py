"""A model's numbers and fields as tables, and what follows from them once for a whole run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.model.parameters import leaves
from firedrake_traffic.model.parking import in_force
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.engine.program import Slots, Term
from firedrake_traffic.solver.streets.engine.tables import (
    GLOBAL,
    NODES,
    End,
    Items,
    Relation,
    Table,
)
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.places import Kind
from firedrake_traffic.solver.streets.state import Phase, State
from firedrake_traffic.streets.medium import ByClass
from firedrake_traffic.streets.network import ROAD_CLASSES

#: The fields of ``Parking`` that each place takes from its own node.
LOCAL = "price hourly_price occupied scarcity onward_speed value_of_time"
#: What each car park has of its own.
OWN = "spaces price hourly_price appeal"


class Inputs:
    """Every number and field that may be a control, with the table that holds it."""

    def __init__(self, layout: Layout, model: Model, jam_threshold: float) -> None:
        self._store, parking, tables = layout.store, model.parking, model.demand.trips
        self.numbers: dict[Table, list[list[float]]] = {}
        self.fields: dict[Table, Any] = {}

        factors = [f for t in tables for f in leaves(t.factor)]
        self.factors = self._numbers(Items(len(factors)), factor=factors)
        # Those at home never leave. An endless stay is written as none.
        stays = [t.stay or parking.stay or 0.0 for t in tables] + [0.0, parking.stay or 0.0]
        self.purposes = self._numbers(layout.purposes, stay=stays)
        self.capacities = self._numbers(
            layout.classes, factor=by_class(layout.medium.capacity_factor)
        )
        parks = {name: [getattr(park, name) for park in parking.car_parks] for name in OWN.split()}
        self.car_parks = self._numbers(Items(len(parking.car_parks)), **parks)
        coefficients = {f"co2_{n}": [each] for n, each in enumerate(model.emissions.coefficients)}
        self.rules = self._numbers(
            GLOBAL,
            choice_smoothing=[parking.choice_smoothing or laws.CHOICE_SMOOTHING],
            jam_threshold=[jam_threshold],
            smoothing=[layout.medium.smoothing],
            **coefficients,
        )
        self.emissions = [self.rules[name] for name in coefficients]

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

    def _numbers(self, items: Items, **rows: list[float]) -> Table:
        table = self._store.table(items, rows)
        self.numbers[table] = list(rows.values())
        return table


def by_class(factor: ByClass) -> list[float]:
    return [factor.get(n, 1.0) if isinstance(factor, Mapping) else factor for n in ROAD_CLASSES]


class Supply(Phase):
    """The places' spaces and prices, each option's walk, and the cars parked at the start."""

    def __init__(self, layout: Layout, inputs: Inputs, state: State) -> None:
        super().__init__(layout)
        self.places = self.gives(self._places(inputs))
        place, sigma = self.places, inputs.rules["choice_smoothing"]
        walk = layout.option["walk_km"] / place["onward_speed"](TAIL)
        by_hour = place["hourly_price"](TAIL) * inputs.purposes["stay"](HEAD)
        cost = walk + by_hour / place["value_of_time"](TAIL)
        self.options = self.gives(
            self.at(
                layout.options_by_purpose,
                walk_hours=walk,
                stay_price=by_hour,
                appeal=laws.liking(-cost / sigma),
            )
        )
        taken = layout.lot["at_start"] * (place["occupied"] * place["spaces"])(TAIL)
        lots = self.at(layout.lot_ends, parked=taken)
        self.gives(self.at(layout.stages, parked=lots["parked"](HEAD)), updating=state.stays)

        flows, visit = layout.flows, End(layout.visit_items, layout.visits.of_flow)
        self.flows = Relation(
            Items(len(flows.count)), End(inputs.factors.items, flows.factor), visit
        )
        count = self.store.constant(self.flows.items, count=flows.count)["count"]
        trips = self.at(self.flows, trips=count * inputs.factors["factor"](TAIL))
        # A visit that nobody makes still needs homes for its first visitor.
        weight = trips["trips"] + 1e-12 * count
        visitors = self.add(Term(self.flows, HEAD, {"trips": weight}))["trips"]
        self.trips = self.gives(trips)
        #: Each flow's share of its visit's drivers.
        self.homes = self.gives(self.at(self.flows, share=weight / visitors(HEAD)))
        self.correction = self.gives(self._correction(inputs))

    def _correction(self, inputs: Inputs) -> Table:
        """What makes the trips' time in free flow that of their own routes.

        ``directness`` is the share of the simulated driving that counts. Each journey adds some
        hours ``off_network``, and some ``at_ends``, in its first and last cells.
        """
        flows, factors = self.layout.flows, inputs.factors
        by_flow = {"trips": flows.count, **self.layout.empty_streets._asdict()}
        each = np.arange(factors.items.size)
        sums = {name: np.bincount(flows.factor, row, len(each)) for name, row in by_flow.items()}
        usual = self.store.constant(factors.items, None, **sums)
        # With no trips at all, the first to come are like those of the tables.
        scaled = self.at(factors.items, **{n: usual[n] * (factors["factor"] + 1e-12) for n in sums})
        total = self.transfer(scaled, Slots(factors.items, each), Slots(GLOBAL, 0 * each))
        own, driven = total["own"], total["by_districts"]
        on_links = ufl.max_value(own - total["off_network"] - total["at_ends"], 0)
        directness = ufl.min_value((ufl.min_value(on_links, own) + 1e-30) / (driven + 1e-30), 1)
        rest = own - directness * driven
        off_network = ufl.min_value(total["off_network"], rest)
        return self.at(
            GLOBAL,
            directness=directness,
            off_network=off_network / total["trips"],
            at_ends=(rest - off_network) / total["trips"],
        )

    def _places(self, inputs: Inputs) -> Table:
        layout, places, fields = self.layout, self.layout.places, inputs.at_nodes
        local = self.at_nodes(**{name: fields[name][name] for name in (*LOCAL.split(), "rate")})
        node = at_places(self, local)
        park = at_car_parks(self, inputs.car_parks)
        spaces = park["spaces"]
        for name, kind in (("spaces", Kind.KERB), ("private", Kind.PRIVATE)):
            if len(own := places.of_kind(kind)):
                nodes, cells, area = layout.land
                to = Slots(layout.place_items, own[cells])
                spaces += self.transfer(fields[name], Slots(NODES, nodes), to, area)[name]
        kerb = layout.place["kerb"]
        return self.at(
            layout.place_items,
            spaces=spaces,
            appeal=ufl.conditional(park["appeal"] > 0, park["appeal"], 1),
            scarcity=kerb * laws.kerb_scarcity(node["scarcity"], layout.place["lane_km"])
            + (1 - kerb) * laws.car_park_scarcity(spaces),
            **{name: kerb * node[name] + park[name] for name in ("price", "hourly_price")},
            **{name: node[name] for name in ("rate", "occupied", "onward_speed", "value_of_time")},
        )


def at_car_parks(phase: Phase, table: Table) -> Table:
    """A table of the car parks as one of all places, with 0 at the others."""
    parks = np.arange(table.items.size)
    return phase.transfer(table, Slots(table.items, parks), Slots(phase.layout.place_items, parks))


def at_places(phase: Phase, fields: Any) -> Table:
    """Fields on the mesh, at the node of each place."""
    layout = phase.layout
    nodes, places = layout.own_node[layout.places.cell], np.arange(layout.places.count)
    return phase.transfer(fields, Slots(NODES, nodes), Slots(layout.place_items, places))
