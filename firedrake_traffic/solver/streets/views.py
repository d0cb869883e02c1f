"""The programs that turn a state into what users see: fields on the mesh, and readings."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.inputs import Parking
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.engine.program import Slots, Term
from firedrake_traffic.solver.streets.engine.tables import GLOBAL, NODES, Items, Table
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.places import Kind
from firedrake_traffic.solver.streets.state import Phase, State
from firedrake_traffic.solver.streets.supply import Inputs, Supply

#: Vehicles an hour on an empty link, so that it shows its free speed.
TRICKLE = 1e-3
#: Keeps a share defined where there is nothing to share.
TRACE = 1e-12


class Fields(Phase):
    """Counts are per km² of land, but the density is per km of lane."""

    def __init__(
        self, layout: Layout, rules: Parking, inputs: Inputs, supply: Supply, state: State
    ) -> None:
        super().__init__(layout)
        self._state, self._supply = state, supply
        cell, place, visit = self._of_cells(), self._of_places(), self._of_visits()
        area = self.grid.node["area"]
        driving = cell["driving_hours"] + cell["queued_hours"]
        counts = {
            "on_street": cell["on_street"],
            "under_way": cell["on_street"] + cell["queued"],
            "lost": ufl.zero(),
            "vehicle_hours": cell["driving_hours"] + place["search_hours"],
            "door_to_door_hours": driving + place["search_hours"] + place["onward_hours"],
            "door_to_door_by_destination": visit["hours"],
            "arrivals_by_destination": visit["arrivals"],
            **{n: cell[n] for n in ["queued_hours", "congested_hours", "vehicle_km", "co2_kg"]},
            "delay_hours": cell["delay_hours"],
            **{n: place[n] for n in ["parked", "search_hours", "onward_hours", "onward_km"]},
            **{n: place[n] for n in ["unfinished_onward_hours", "searching"]},
        }
        if rules.limited:
            counts |= {name: place[name] for name in ("spaces", "occupied")}
        speed = cell["km"] / (cell["vehicles"] + TRACE)
        fields = {
            "density": laws.JAM_DENSITY * cell["on_street"] / (cell["storage"] + TRACE),
            "velocity": [cell[name] / (cell["vehicles"] + TRACE) for name in ("east", "north")],
            "speed": speed,
            "ground_speed": speed,
            "flow": cell["flow"],
            "parking_rate": inputs.at_nodes["rate"]["rate"],
            **{name: count / area for name, count in counts.items()},
        }
        if rules.limited:
            fields["occupancy"] = place["occupied"] / (place["spaces"] + TRACE)
        self.bundle = self.returns(self.at_nodes(**fields))

    def _of_cells(self) -> Table:
        layout, state, link = self.layout, self._state, self.layout.link
        km = (state.links["flow"] + TRICKLE) * link["km"]
        moving = {
            "flow": state.links["flow"],
            "km": km,
            "east": km * link["east"],
            "north": km * link["north"],
            "vehicles": state.links["vehicles"] + TRICKLE * state.links["hours"],
        }
        tables = (
            self.add(Term(layout.links, TAIL, moving)),
            state.cell_totals,
            state.street,
            state.queue,
        )
        values = {name: value for table in tables for name, value in table.expressions().items()}
        cells = self.at(layout.cells, storage=layout.cell["storage"], **values)
        return self._to_nodes(cells, np.arange(layout.cells.size))

    def _of_places(self) -> Table:
        layout, state, totals = self.layout, self._state, self._state.place_totals
        searching = state.search["searching"] + state.search["turning"]
        walks = (state.bound["bound"] + searching) * self._supply.options["walk_hours"]
        options = self.add(Term(layout.options, TAIL, {"searching": searching, "walks": walks}))
        taken = occupied(self, state)
        places = self.at(
            layout.place_items,
            parked=totals["arrivals"] * (1 - layout.place["outside"]),
            searching=options["searching"],
            unfinished_onward_hours=options["walks"],
            spaces=self._supply.places["spaces"],
            occupied=taken * layout.place["has_spaces"],
            **{name: totals[name] for name in ("search_hours", "onward_hours", "onward_km")},
        )
        return self._to_nodes(places, layout.places.cell)

    def _of_visits(self) -> Table:
        """The time on the road is shared out by how long each visit had drivers on their way."""
        layout, visits, cells = self.layout, self._state.visit_totals, self._state.cell_totals
        share = visits["driving_hours"] + TRACE
        spent = self._sum(self.at(layout.cells, sum=cells["driving_hours"] + cells["queued_hours"]))
        hours = share * spent / self._sum(self.at(layout.visit_items, sum=share))
        table = self.at(
            layout.visit_items, hours=hours + visits["other_hours"], arrivals=visits["arrivals"]
        )
        return self._to_nodes(table, layout.visits.cell)

    def _sum(self, table: Table) -> Any:
        items = np.arange(table.items.size)
        return self.transfer(table, Slots(table.items, items), Slots(GLOBAL, 0 * items))["sum"]

    def _to_nodes(self, table: Table, cells: np.ndarray) -> Table:
        nodes = Slots(NODES, self.layout.node[cells])
        return self.transfer(table, Slots(table.items, np.arange(len(cells))), nodes)


class Readings(Phase):
    """What a city can observe: each car park's taken spaces, and each link's count and time."""

    def __init__(self, layout: Layout, state: State) -> None:
        super().__init__(layout)
        parks, links = len(layout.places.of_kind(Kind.CAR_PARK)), len(layout.medium.tail)
        hours = state.links["hours"] + state.links["expected_delay"]
        self.tables = {
            "occupied": self._first(parks, layout.place_items, occupied(self, state)),
            "volume": self._first(links, layout.links.items, state.link_totals["volume"]),
            "link_hours": self._first(links, layout.links.items, hours),
        }

    def _first(self, count: int, items: Items, value: Any) -> Table:
        source, to = (Slots(each, np.arange(count)) for each in (items, Items(count)))
        return self.gives(self.transfer(self.at(items, value=value), source, to))


def occupied(phase: Phase, state: State) -> Any:
    """The spaces taken at each place."""
    layout = phase.layout
    lots = phase.add(Term(layout.stages, HEAD, {"parked": state.stays["parked"]}))
    return phase.add(Term(layout.lot_ends, TAIL, {"parked": lots["parked"]}))["parked"]
