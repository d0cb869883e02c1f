"""The tables that a run carries from one interval to the next, and those that its inputs fill."""

from __future__ import annotations

from typing import Any

from firedrake_traffic.solver.engine.symbols import Uniform
from firedrake_traffic.solver.streets.engine.program import GraphProgram
from firedrake_traffic.solver.streets.engine.tables import Table
from firedrake_traffic.solver.streets.layout import Layout


class State:
    """Its tables are all that a checkpoint stores. Counts are of vehicles."""

    def __init__(self, layout: Layout) -> None:
        table, cells, links = layout.store.table, layout.cells, layout.links.items
        #: Those under way in each cell and group, whether on the street or queued to get onto it.
        self.far = table(cells, "vehicles", layout.far.groups)
        self.near = table(cells, "vehicles", layout.near.groups)
        self.queue = table(cells, "queued")
        self.street = table(cells, "on_street")
        #: The near groups that the drivers of each far group will join.
        self.pool = table(layout.district_items, "vehicles", layout.near.groups)
        #: The delay that drivers expect, and the last interval's means.
        self.links = table(links, "expected_delay flow vehicles hours")
        #: For each option: those on their way to it, parked there, searching, and about to go on.
        self.bound = table(layout.options.items, "bound parked")
        self.search = table(layout.options.items, "searching turning")
        self.stays = table(layout.stages.items, "parked")

        self.cell_totals = table(
            cells,
            "departed driving_hours queued_hours delay_hours congested_hours vehicle_km co2_kg",
        )
        self.link_totals = table(links, "volume delay_hours")
        self.place_totals = table(
            layout.place_items, "arrivals turned_away search_hours onward_hours onward_km takings"
        )
        self.visit_totals = table(layout.visit_items, "arrivals driving_hours other_hours")
        #: The least and the greatest share of its storage that each cell has held.
        self.extremes = table(cells, "least most")

    def tables(self) -> dict[str, Table]:
        return dict(vars(self))


class Clock:
    """The numbers that change from one interval to the next."""

    def __init__(self, layout: Layout) -> None:
        self.start, self.end, self.step = (Uniform(layout.grid.mesh) for _ in range(3))
        self.interval = self.end - self.start


class Phase(GraphProgram):
    """A program whose results may be the next values of some of the state's tables."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.store)
        self.layout = layout
        self.updates: dict[Any, Any] = {}

    def gives(self, table: Table, *, updating: Table | None = None) -> Table:
        """Make a table a result."""
        self.results.append(table.symbol)
        if updating is not None:
            assert table.names == updating.names
            self.updates[updating.symbol] = table.symbol
        return table
