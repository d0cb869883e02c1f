"""The sets that the model's tables live on, and how they are joined. No control changes them."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from firedrake_traffic.errors import InputError
from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.engine.grid import Grid
from firedrake_traffic.solver.streets.districts import FLOOR
from firedrake_traffic.solver.streets.engine.program import Slots, Store
from firedrake_traffic.solver.streets.engine.tables import GLOBAL, End, Groups, Items, Relation
from firedrake_traffic.solver.streets.engine.tasks import LinkMatrix
from firedrake_traffic.solver.streets.itineraries import itineraries
from firedrake_traffic.solver.streets.places import Kind, Places, has_parking
from firedrake_traffic.solver.streets.visits import distinct
from firedrake_traffic.streets.network import ROAD_CLASSES

#: A stay is this many stages at most, which gives it a spread of a sixth of its mean.
MOST_STAGES = 32


class Level:
    """The far groups or the near ones, with their routing matrix and their destinations."""

    def __init__(self, store: Store, links: Relation, used: np.ndarray, source: np.ndarray) -> None:
        cells, count = links.ends[0].items, source.shape[1]
        self.groups = groups = Groups(count, store.grid.comm)
        self.matrix = LinkMatrix(links, used)
        self.used = store.constant(links.items, used=used)["used"]
        self.number = store.constant(GLOBAL, groups, number=groups.numbers)["number"]
        mine = np.where(groups.numbers < count, source.take(groups.numbers, 1, mode="clip"), FLOOR)
        self.source = store.constant(cells, groups, psi=mine)


class Layout:
    """Plain arrays are in ``flows``, ``visits``, ``places`` and ``districts``."""

    def __init__(self, grid: Grid, model: Model, interval: float) -> None:
        assert model.city.streets is not None
        self.grid, self.medium, self.store = grid, model.city.streets, Store(grid)
        medium, self.tables = self.medium, model.demand.trips
        shared = itineraries(
            medium, tuple(self.tables), has_parking(model.parking), model.routing.groups
        )
        self.flows, self.visits, self.choosing = shared.flows, shared.visits, shared.choosing
        self.districts, self.empty_streets = shared.districts, shared.empty_streets
        self.has_choice = bool(self.choosing.any())
        self.places = Places(medium, model.parking, self.visits, shared.walks)
        self._add_streets()
        self._add_nodes()
        self._add_options()
        self._add_stays(interval)

    def _add_streets(self) -> None:
        medium, districts, store = self.medium, self.districts, self.store
        links = districts.links
        self.cells, self.district_items = Items(len(medium.points)), Items(districts.count)
        self.in_district = Relation(self.cells, End(self.district_items, districts.of_cell))
        ends = End(self.cells, links.tail), End(self.cells, links.head)
        self.links = Relation(Items(len(links.tail)), *ends)
        opposite = links.opposite()
        self.opposite = Relation(self.links.items, End(self.links.items, opposite))
        self.classes = Items(len(ROAD_CLASSES))
        self.of_class = Relation(
            self.links.items, End(self.classes, medium.road_class[links.original])
        )
        far, near = districts.sources()
        self.far = Level(store, self.links, links.far, far)
        self.near = Level(store, self.links, links.near, near)

        busy = np.bincount(medium.tail, medium.capacity * medium.hours)
        self.storage = np.maximum(laws.JAM_DENSITY * medium.lane_km, laws.LEAST_STORAGE * busy)
        self.cell = store.constant(
            self.cells,
            storage=self.storage,
            zone=districts.zone,
            slot=districts.slot,
            onward_hours=np.nan_to_num(districts.onward_hours, posinf=0),
        )
        self.link_km = links.hours * (medium.km / medium.hours)[links.original]
        way = medium.points[links.head] - medium.points[links.tail]
        east, north = way.T / (np.linalg.norm(way, axis=1) + 1e-12)
        self.link = store.constant(
            self.links.items,
            hours=links.hours,
            km=self.link_km,
            capacity=medium.capacity[links.original],
            friction=np.take(laws.FRICTION, medium.road_class[links.original]),
            two_way=opposite != np.arange(len(opposite)),
            east=east,
            north=north,
        )

    def _add_nodes(self) -> None:
        """Join each cell to its node, and share every node's land among cells."""
        grid, medium = self.grid, self.medium
        gap, node = KDTree(grid.points).query(medium.node_points)
        #: Each cell's node on this rank, or −1; and the same for the nodes that this rank owns.
        self.node = np.where(gap < 1e-9, node, -1)
        self.own_node = np.where(self.node < grid.owned, self.node, -1)
        if grid.comm.allreduce(np.sum(self.own_node >= 0)) != self.cells.size:
            raise InputError(
                "city.streets was upscaled to another mesh. Use the domain's own mesh."
            )
        cell = np.flatnonzero(self.own_node >= 0)
        node = self.own_node[cell]
        share = self.storage[cell] / np.bincount(node, self.storage[cell])[node]
        bare = np.setdiff1d(np.arange(grid.owned), node)
        nearest = KDTree(medium.points).query(grid.points[bare])[1]
        #: The owned nodes' land in pieces: each piece's node, cell and km².
        self.land = (
            np.r_[node, bare],
            np.r_[cell, nearest],
            np.r_[share * grid.area[node], grid.area[bare]],
        )
        self.cell_area = grid.comm.allreduce(np.bincount(*self.land[1:], self.cells.size))

    def _add_options(self) -> None:
        places, visits, store = self.places, self.visits, self.store
        self.place_items, self.visit_items = Items(places.count), Items(visits.count)
        self.purposes, options = Items(len(self.tables) + 2), Items(len(places.place))
        place, visit = End(self.place_items, places.place), End(self.visit_items, places.visit)
        self.option_cell = places.cell[places.place]
        self.options = Relation(options, place, visit)
        self.options_by_cell = Relation(options, End(self.cells, self.option_cell), visit)
        self.options_by_purpose = Relation(
            options, place, End(self.purposes, visits.purpose[places.visit])
        )
        #: The first option of each visit, which is the only one where there is no choice.
        self.first_option = np.searchsorted(places.visit, np.arange(visits.count))
        self.place = store.constant(
            self.place_items,
            area=self.cell_area[places.cell],
            lane_km=self.medium.lane_km[places.cell],
            kerb=places.kind == Kind.KERB,
            public=places.kind <= Kind.KERB,
            has_spaces=places.kind <= Kind.PRIVATE,
            outside=places.kind == Kind.OUTSIDE,
        )
        zone, district = self.districts.zone, self.districts.of_cell[visits.cell]
        #: Whether each option is in its visit's own district.
        self.is_local = zone[self.option_cell] == district[places.visit]
        self.option = store.constant(
            options,
            walk_km=places.walk_km,
            is_local=self.is_local,
            has_spaces=places.kind[places.place] <= Kind.PRIVATE,
            returns=visits.returns[visits.purpose[places.visit]],
        )

    def _add_stays(self, interval: float) -> None:
        """A *lot* is the cars of one purpose at one place. The last purpose is of those there at
        the start. They pass through stages, so that few stay much longer than the mean."""
        places, others = self.places, self.purposes.size - 1
        purpose = np.r_[self.visits.purpose[places.visit], np.full(places.count, others)]
        place = np.r_[places.place, np.arange(places.count)]
        first, lot = distinct(purpose, place)
        self.lots, purpose = Items(len(first)), purpose[first]
        self.lot_ends = Relation(
            self.lots, End(self.place_items, place[first]), End(self.purposes, purpose)
        )
        self.options_by_lot = Relation(
            self.options.items, End(self.lots, lot[: len(places.place)]), self.options.ends[1]
        )
        stays = np.array([float(table.stay or 0) for table in self.tables] + [0, 0])
        count = (stays / (2 * interval)).clip(1, MOST_STAGES).astype(int)[purpose]
        self.lot = self.store.constant(self.lots, stages=count, at_start=purpose == others)
        lot = np.arange(len(count)).repeat(count)
        stage, items = np.arange(len(lot)) - (np.cumsum(count) - count)[lot], Items(len(lot))
        before = np.arange(len(lot)) - (stage > 0)
        self.stages = Relation(items, End(items, before), End(self.lots, lot))
        self.stage = self.store.constant(items, first=stage == 0, last=stage == count[lot] - 1)

    def far_slots(self, items: Items, index: np.ndarray, cells: np.ndarray) -> Slots:
        """Positions in the far groups that head for these cells."""
        return Slots(items, index, self.far.groups, self.districts.of_cell[cells])

    def near_slots(self, items: Items, index: np.ndarray, cells: np.ndarray) -> Slots:
        """Positions in the near groups that head for these cells."""
        return Slots(items, index, self.near.groups, self.districts.slot[cells])
