"""The tables that a run carries from one step to the next."""

from __future__ import annotations

from firedrake_traffic.engine.items.tables import Columns, Items
from firedrake_traffic.engine.symbols import Uniform
from firedrake_traffic.models.streets.layout import Layout


class State:
    """Its tables are all that a checkpoint stores. Counts are of vehicles."""

    def __init__(self, layout: Layout) -> None:
        table, streets = layout.store.table, layout.streets
        #: Each group's vehicles on each street. The ranks share these out.
        self.held = table(Items(layout.groups.nobody().size), "vehicles")
        #: A street's present time over the step's, and the hours that drivers expect from a slot.
        self.ratio = table(streets, "ratio")
        self.drives = table(layout.slot_items, "hours")
        #: The last three lag: the backlog that counts at a merge, and the delays that drivers
        #: expect in moving traffic and in the queue.
        self.streets = table(
            streets, "vehicles flow hours queue hindrance backlog claim slowing waiting"
        )
        #: Those on their way to each target, searching there, and about to go elsewhere.
        self.bound = table(layout.target_items, "vehicles")
        self.search = table(layout.target_items, "searching turning")
        #: Those who have made each choice so far, which tells where a target's cars go home to.
        self.visitors = table(layout.choices.items, "vehicles")
        self.parked = table(layout.options.items, "vehicles")
        self.stays = table(layout.stages.items, "vehicles")
        #: Those who search at each place, and the cars that came in a step for each space left.
        self.places = table(layout.place_items, "searching pressure")

        self.street_totals = table(
            streets,
            "departed volume driving_hours queued_hours delay_hours congested_hours vehicle_km "
            "co2_kg tolls",
        )
        self.place_totals = table(
            layout.place_items,
            "arrivals turned_away search_hours onward_hours onward_km takings vehicle_km co2_kg",
        )
        self.visit_totals = table(
            layout.visit_items, "trips deterred arrivals hours paid social_cost"
        )
        self.peaks = table(streets, "flow occupied")

    def tables(self) -> dict[str, Columns]:
        return dict(vars(self))


class Clock:
    """The numbers that change from one step to the next."""

    def __init__(self, layout: Layout) -> None:
        mesh = layout.grid.mesh
        self.start, self.end, self.step, self.time_of_day = (Uniform(mesh) for _ in range(4))
