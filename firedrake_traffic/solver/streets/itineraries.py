"""The trips of a model, and the districts by which they are routed."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from firedrake_traffic.solver.streets.detour import on_empty_streets
from firedrake_traffic.solver.streets.districts import Districts
from firedrake_traffic.solver.streets.visits import Flows, Visits
from firedrake_traffic.solver.streets.walks import Walks
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips


class Itineraries:
    """Nothing here depends on where the spaces are, so two plans differ by their spaces alone."""

    def __init__(
        self, medium: StreetMedium, tables: tuple[Trips, ...], has_parking: bool, groups: int | None
    ) -> None:
        self.flows = flows = Flows(medium, tables)
        self.visits = Visits(medium, tables, flows)
        self.walks = Walks(medium, self.visits, has_parking)
        #: Whether each flow's drivers choose a place.
        self.choosing = has_parking & ~flows.to_outside

        home, cells = self.visits.returning, len(medium.points)
        arrivals = np.bincount(flows.destination, flows.count, cells)
        arrivals += np.bincount(flows.origin[home], flows.count[home], cells)
        if self.choosing.any():
            # They may park in any cell.
            arrivals += 0.1 * arrivals.mean()
        self.districts = Districts(medium, arrivals, groups)
        self.empty_streets = on_empty_streets(medium, self.districts, tables, flows, self.choosing)


#: A study simulates the same trips under many plans.
itineraries = lru_cache(maxsize=4)(Itineraries)
