"""The programs that turn a state into what users see: fields on the mesh, and readings."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from scipy import sparse

from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.items.tables import NODES, Columns, Items
from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.model.inputs import Parking
from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.models.streets.places import Kind
from firedrake_traffic.models.streets.state import State
from firedrake_traffic.models.streets.supply import Inputs, Supply

#: Vehicles an hour on an empty street, so that it shows its free speed.
SHOWN_FLOW = 1e-3
#: Keeps a share defined where there is nothing to share.
TRACE = 1e-12


class Fields(ItemProgram):
    """Counts are per km² of land, but the density is per km of lane."""

    def __init__(
        self, layout: Layout, rules: Parking, inputs: Inputs, supply: Supply, state: State
    ) -> None:
        super().__init__(layout.store)
        self._layout, self._state, self._supply = layout, state, supply
        street, place = self._of_streets(), self._of_places()
        under_way = state.bound["vehicles"] + state.search["searching"] + state.search["turning"]
        value = self.sum_to(HEAD, layout.targets, cars=under_way)["cars"]
        value *= supply.visits["value_of_time"]
        visit = self.at(layout.visit_items, under_way=value, **state.visit_totals.expressions())
        visit = self._to_nodes(visit, layout.land.at(layout.visits.points))
        on_road = street["driving_hours"] + place["search_hours"]
        on_street = street["vehicles"] + place["searching"]
        counts = {
            "on_street": on_street,
            "under_way": on_street + street["queued"],
            "lost": ufl.zero(),
            "vehicle_hours": on_road,
            "door_to_door_hours": on_road + street["queued_hours"] + place["onward_hours"],
            "door_to_door_by_destination": visit["hours"],
            "arrivals_by_destination": visit["arrivals"],
            "social_cost": visit["social_cost"],
            "cost_to_travellers": visit["social_cost"] + visit["paid"],
            "cost_of_an_hour": visit["under_way"],
            "unfinished_walks_cost": place["unfinished_walks_cost"],
            "takings": place["takings"] + street["tolls"],
            **{n: street[n] for n in ["queued_hours", "congested_hours", "delay_hours"]},
            **{n: street[n] + place[n] for n in ["vehicle_km", "co2_kg"]},
            **{n: place[n] for n in ["parked", "search_hours", "onward_hours", "onward_km"]},
            **{n: place[n] for n in ["unfinished_onward_hours", "searching"]},
        }
        if rules.limited:
            counts |= {name: place[name] for name in ("spaces", "occupied")}
        speed = street["km"] / (street["shown"] + TRACE)
        fields = {
            "density": street["vehicles"] / (street["lane_km"] + TRACE),
            "velocity": [street[name] / (street["shown"] + TRACE) for name in ("east", "north")],
            "speed": speed,
            "ground_speed": speed,
            "flow": street["flow"],
            "parking_rate": inputs.at_nodes["rate"]["rate"],
            **{name: count / self.grid.node["area"] for name, count in counts.items()},
        }
        if rules.limited:
            fields["occupancy"] = place["occupied"] / (place["spaces"] + TRACE)
        self.bundle = self.returns(self.at_nodes(**fields))

    def _of_streets(self) -> Columns:
        layout, street, now = self._layout, self._layout.street, self._state.streets
        flow = street["is_street"] * (now["flow"] + SHOWN_FLOW)
        table = self.at(
            layout.streets,
            vehicles=street["is_street"] * now["vehicles"],
            queued=(1 - street["is_street"]) * now["vehicles"],
            lane_km=street["lane_km"],
            flow=street["is_street"] * now["flow"],
            shown=flow * now["hours"],
            km=flow * street["km"],
            **{name: flow * street["km"] * street[name] for name in ("east", "north")},
            **self._state.street_totals.expressions(),
        )
        return self._to_nodes(table, layout.on_nodes)

    def _of_places(self) -> Columns:
        """Those who have yet to park are shared among their target's places as its cars are."""
        layout, state, totals = self._layout, self._state, self._state.place_totals
        weight = state.parked["vehicles"] + TRACE / (layout.option["walk_km"] + 0.1) ** 4
        share = weight / self.sum_to(HEAD, layout.options, sum=weight)["sum"](HEAD)
        searching = (state.search["searching"] + state.search["turning"])(HEAD)
        walks = (state.bound["vehicles"](HEAD) + searching) * self._supply.options["onward_hours"]
        turning = state.search["turning"](HEAD)
        options = self.sum_to(
            TAIL,
            layout.options,
            turning=share * turning,
            walks=share * walks,
            cost=share * walks * self._supply.options["value_of_time"],
        )
        places = self.at(
            layout.place_items,
            parked=totals["arrivals"] * (1 - layout.place["outside"]),
            searching=state.places["searching"] + options["turning"],
            unfinished_onward_hours=options["walks"],
            unfinished_walks_cost=options["cost"],
            spaces=self._supply.places["spaces"],
            occupied=occupied(self, layout, state) * layout.place["has_spaces"],
            **totals.expressions(),
        )
        return self._to_nodes(places, layout.places.on_nodes())

    def _to_nodes(self, table: Columns, shares: sparse.csr_array) -> Columns:
        return self.transfer(table, NODES, self._layout.land.writing(shares))


class Readings(ItemProgram):
    """What a city can observe: the places' taken spaces, and each street's count and time."""

    def __init__(self, layout: Layout, state: State) -> None:
        super().__init__(layout.store)
        parks, streets = len(layout.places.of_kind(Kind.CAR_PARK)), len(layout.medium.tail)
        taken, public = occupied(self, layout, state), int((layout.places.kind <= Kind.KERB).sum())
        self.tables = {
            "occupied": self._first(parks, layout.place_items, taken),
            "publicly_parked": self._first(public, layout.place_items, taken),
            "volume": self._first(streets, layout.streets, state.street_totals["volume"]),
            "link_hours": self._first(streets, layout.streets, state.streets["hours"]),
        }

    def _first(self, count: int, items: Items, value: Any) -> Columns:
        matrix = sparse.eye_array(count, items.size, dtype=np.float64)
        return self.gives(self.transfer(self.at(items, value=value), Items(count), matrix))


def occupied(program: ItemProgram, layout: Layout, state: State) -> Any:
    """The spaces taken at each place."""
    lots = program.sum_to(HEAD, layout.stages, cars=state.stays["vehicles"])
    return program.sum_to(TAIL, layout.lots, cars=lots["cars"])["cars"]
