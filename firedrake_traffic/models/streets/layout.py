"""The sets that the model's tables live on, and how they are joined. No control changes them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.items.program import Store
from firedrake_traffic.engine.items.tables import End, Items, Relation
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.models.streets.land import Land
from firedrake_traffic.models.streets.places import Kind, Places, has_parking
from firedrake_traffic.models.streets.visits import Visits
from firedrake_traffic.streets.graphs import distinct, numbered
from firedrake_traffic.streets.groups import Groups, TurnGraph
from firedrake_traffic.streets.medium import following
from firedrake_traffic.streets.network import ROAD_CLASSES

#: The default step in hours, by the most work that it is for: streets × destinations × the hours of
#: the trips. A long step blurs the times of arrival, which shortens queues.
STEPS = (12_000, 0.01), (150_000, 0.025), (np.inf, 0.05)
#: What a step costs whatever its size, in streets × destinations.
OVERHEAD = 5000
#: A stay is this many stages at most, which gives it a spread of a sixth of its mean.
MOST_STAGES = 32
#: Vehicles an hour that stand for no limit.
UNLIMITED = 1e9
#: No lane carries more vehicles an hour than this, whatever a file says of the number of lanes.
FULLEST_LANE = 2400.0
#: In km/h: a connector that takes no time is taken to emit as at this speed.
FASTEST = 130.0


class Layout:
    """Beside streets, turns, visits, places and options, it has these sets.

    - A *target* is a visit's options that are driven to alike: its kerbs, or a car park.
    - A *pair* is an origin and a visit. Each target is also the origin of those it turns away.
    - A *choice* is a pair and one of its visit's targets.
    - A *slot* is a driveway and a group.
    """

    def __init__(self, grid: Grid, model: Model, step: float | None) -> None:
        assert model.city.streets is not None
        self.grid, self.medium, self.store = grid, model.city.streets, Store(grid)
        self.tables, self.land = model.demand.trips, Land(grid, self.medium)
        self.visits = Visits(
            self.medium, self.tables, model.routing.groups, has_parking(model.parking)
        )
        self.places = Places(self.medium, self.land, model.parking, self.tables, self.visits)
        self.has_choice = bool(self.places.chooses.any())
        self.has_returns = bool(self.visits.is_home.any())
        self._add_options()
        self._add_choices()
        self._add_streets()
        size = len(self.medium.tail) * len(np.unique(self.visits.junction))
        work = (size + OVERHEAD) * self.visits.hours
        #: The hours in a step, before it is shortened to divide the run.
        self.step = step or next(hours for most, hours in STEPS if work <= most)
        self._add_stays(self.step)

    def _add_options(self) -> None:
        places, visits, store, options = self.places, self.visits, self.store, self.places.options
        self.place_items, self.visit_items = Items(places.count), Items(visits.count)
        #: The tables of trips, then the trips home, and last the cars that are there at the start.
        self.purposes = Items(len(self.tables) + 2)
        self._purpose = np.where(visits.is_home, len(self.tables), visits.table)
        self.visits_by_table = Relation(self.visit_items, End(self.purposes, visits.table))
        self.visit = store.constant(
            self.visit_items,
            returns=visits.returns[visits.table] & ~visits.is_home,
            is_home=visits.is_home,
        )
        kind, columns = places.kind, places.columns
        first, target = distinct(options.visit, kind[options.place] == Kind.CAR_PARK, options.goal)
        self._target_visit, self._target_goal = options.visit[first], options.goal[first]
        self.target_items, items = Items(len(first)), Items(len(options.place))
        place, visit = End(self.place_items, options.place), End(self.visit_items, options.visit)
        self.options = Relation(items, place, End(self.target_items, target))
        self.options_by_visit = Relation(items, place, visit)
        purpose = End(self.purposes, self._purpose[options.visit])
        self.options_by_purpose = Relation(items, place, purpose)
        self.option = store.constant(items, walk_km=options.walk_km, cruise_km=options.cruise_km)
        lane_km = self.medium.km * self.medium.connected.lanes[self.medium.segment]
        lane_km = np.bincount(self.land.kerb_of, lane_km)[places.kerb]
        # Places on one kerb with different rules each take their part of its length.
        on_kerb = np.where(columns["from_land"], 0, columns["spaces"])
        part = on_kerb / (np.bincount(places.kerb + 1, on_kerb)[places.kerb + 1] + 1e-300)
        numbers = "spaces price hourly_price charged_from charged_hours ride_hours fare"
        numbers += " land_kept adds_price adds_hourly_price"
        self.place = store.constant(
            self.place_items,
            area=places.land().sum(axis=1),
            lane_km=lane_km * np.where(columns["from_land"], 1, np.maximum(part, 1e-6)),
            kerb=kind == Kind.KERB,
            public=kind <= Kind.KERB,
            has_spaces=kind <= Kind.PRIVATE,
            outside=kind == Kind.OUTSIDE,
            **{name: columns[name] for name in numbers.split()},
        )

    def _add_choices(self) -> None:
        visits, store, seeks = self.visits, self.store, self.places.chooses[self._target_visit]
        again, firsts = np.flatnonzero(seeks), len(visits.pair_visit)
        origin = np.r_[visits.pair_origin, self._target_goal[again]]
        visit = np.r_[visits.pair_visit, self._target_visit[again]]
        self.pair_items = Items(len(origin))
        self.pairs = Relation(self.pair_items, End(self.visit_items, visit))
        #: From those whom each target turns away to their pairs.
        self.turned_away = summing(firsts + np.arange(len(again)), len(origin), again, len(seeks))
        home = np.r_[visits.pair_home, np.full(len(again), -1)]
        pair, target, is_open = self._open_choices(origin, visit, home)
        #: Whether closures leave each pair of the tables a way there, and back if it goes home.
        self.is_served = np.bincount(pair, is_open)[:firsts] > 0
        self.pair = store.constant(
            self.pair_items,
            trips=np.r_[visits.pair_trips * self.is_served, 0 * again],
            access_hours=np.r_[visits.pair_access, 0 * again],
            goes_home=np.r_[visits.pair_home >= 0, 0 * again],
            is_first=np.arange(len(origin)) < firsts,
        )
        standing = np.flatnonzero(visits.pair_kerb >= 0)
        #: From the pairs to the visits at which their cars stand overnight.
        self.at_home = summing(visits.pair_kerb[standing], visits.count, standing, len(origin))
        home = home[pair]
        back = np.flatnonzero(home >= 0)
        home_target = np.searchsorted(self._target_visit, home[back])

        starts = np.r_[origin[pair], self._target_goal[target[back]]]
        # Nobody makes a closed choice, but ψ must be defined for it, so it starts where it ends.
        ends = self._target_goal[np.r_[target, home_target]]
        starts = np.where(np.r_[is_open, is_open[back]], starts, ends)
        self.graph = graph = TurnGraph(self.medium, starts)
        self.goals, group = np.unique(self._target_goal, return_inverse=True)
        driveway, slot_group = graph.driveway(starts), group[np.r_[target, home_target]]
        first, slot = distinct(driveway, slot_group)
        comm, slots = self.grid.comm, (driveway[first], slot_group[first])
        self.groups = Groups(graph, self.goals, slots, comm.rank, comm.size)

        self.streets, self.slot_items = Items(graph.size), Items(len(first))
        self.group_items, items = Items(len(self.goals)), Items(len(pair))
        self.slots = Relation(self.slot_items, End(self.streets, slots[0]))
        self.targets = Relation(
            self.target_items,
            End(self.group_items, group),
            End(self.visit_items, self._target_visit),
        )
        self.target = store.constant(self.target_items, seeks=seeks)
        by_pair = End(self.pair_items, pair)
        self.choices = Relation(items, by_pair, End(self.target_items, target))
        self.choices_by_slot = Relation(items, by_pair, End(self.slot_items, slot[: len(pair)]))
        ends = np.zeros((2, len(pair)), int)
        ends[:, back] = slot[len(pair) :], home_target
        #: The slot and the target of those who go home after each choice, if any do.
        self.ways_home = Relation(
            items, End(self.slot_items, ends[0]), End(self.target_items, ends[1])
        )

    def _open_choices(
        self, origin: np.ndarray, visit: np.ndarray, home: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each choice's pair and target, and whether it is open: all are, but a cut-off pair's."""
        pair, target = following(visit, self._target_visit)
        reach, junction = self.places.reach, self.visits.junction

        def is_round_trip(goal: np.ndarray) -> np.ndarray:
            return reach(origin[pair], goal) & (
                (home < 0)[pair] | reach(goal, junction[home[pair]])
            )

        # One who is turned away has come already, and needs no way to the door.
        is_open = is_round_trip(junction[visit[pair]]) | (pair >= len(self.visits.pair_visit))
        is_open &= is_round_trip(self._target_goal[target])
        kept = is_open | (np.bincount(pair, is_open) == 0)[pair]
        return pair[kept], target[kept], is_open[kept]

    def _add_streets(self) -> None:
        medium, graph, network = self.medium, self.graph, self.medium.connected
        count, driveways = len(medium.tail), graph.size - len(medium.tail)

        def own(column: np.ndarray | None, usual: float) -> np.ndarray:
            return np.full(count, usual) if column is None else column[medium.segment]

        def padded(values: np.ndarray, at_driveways: np.ndarray | float = 0) -> np.ndarray:
            return np.r_[values, np.zeros(driveways) + at_driveways]

        def mean_ahead(values: np.ndarray) -> np.ndarray:
            return (np.bincount(medium.tail, values) / np.bincount(medium.tail))[graph.starts]

        curves = network.delay_curve
        factor, power = np.full((2, count), np.nan) if curves is None else curves[medium.segment].T
        has_curve = np.isfinite(factor)
        #: The powers of the file's own curves, and whether any street has none.
        self.powers, self.has_limits = np.unique(power[factor > 0]), not has_curve.all()
        lanes = np.maximum(medium.lanes, medium.capacity / FULLEST_LANE)
        toll, entry_toll = own(network.toll_per_km, 0) * medium.km, np.zeros(len(graph.before))
        for tolled, charge in medium.changes.tolls:
            toll[tolled] = 0
            entry_toll += charge * (padded(tolled)[graph.after] > padded(tolled)[graph.before])
        self.highest_entry_toll = float(entry_toll.max(initial=0))
        way = medium.points[medium.head] - medium.points[medium.tail]
        east, north = way.T / (np.linalg.norm(way, axis=1) + 1e-12)
        speed = np.minimum(medium.km / medium.hours, FASTEST)
        self.classes = Items(len(ROAD_CLASSES))
        self.of_class = Relation(self.streets, End(self.classes, padded(medium.road_class)))
        self.street = self.store.constant(
            self.streets,
            is_street=padded(np.ones(count)),
            hours=padded(medium.hours),
            km=padded(medium.km),
            lane_km=padded(lanes * medium.km + 1e-9),
            toll=padded(toll),
            # Where streets merge, each has a share by its capacity. A driveway counts as a street.
            capacity=padded(medium.capacity, mean_ahead(medium.capacity)),
            speed=padded(speed, mean_ahead(speed)),
            forks=padded(np.bincount(graph.before, 1 - graph.is_u_turn, graph.size)[:count] > 1),
            is_limited=padded(~has_curve),
            factor=padded(np.nan_to_num(factor)),
            power=padded(np.nan_to_num(power, nan=1), 1),
            cycle=padded(medium.cycle_hours * ~has_curve),
            green=padded(medium.green_share, 1),
            east=padded(east),
            north=padded(north),
        )
        ends = End(self.streets, graph.before), End(self.streets, graph.after)
        self.turns = Relation(Items(len(graph.before)), *ends)
        self.turn = self.store.constant(
            self.turns.items, hours=graph.turn_hours, is_u_turn=graph.is_u_turn, toll=entry_toll
        )
        on_streets = self.places.on_streets()
        #: From the places to the streets whose kerbs they are.
        self.kerbs = sparse.vstack([on_streets, sparse.csr_array((driveways, self.places.count))])
        #: A row for each street and driveway, with its share at each node.
        self.on_nodes = sparse.csr_array(
            sparse.vstack([self.land.streets, self.land.at(medium.points[graph.starts])])
        )

    def _add_stays(self, step: float) -> None:
        """A *lot* is the cars of one purpose at one place. They pass through stages, so that few
        stay much longer than the mean."""
        places, options, others = self.places, self.places.options, self.purposes.size - 1
        purpose = np.r_[self._purpose[options.visit], np.full(places.count, others)]
        place = np.r_[options.place, np.arange(places.count)]
        first, lot = distinct(purpose, place)
        self.lot_items, purpose = Items(len(first)), purpose[first]
        self.lots = Relation(
            self.lot_items, End(self.place_items, place[first]), End(self.purposes, purpose)
        )
        by_lot = End(self.lot_items, lot[: len(options.place)])
        self.options_by_lot = Relation(self.options.items, by_lot, self.options.ends[1])
        stays = np.array([float(table.stay or 0) for table in self.tables] + [0, 0])
        count = (stays / (2 * step)).clip(1, MOST_STAGES).astype(int)[purpose]
        self.lot = self.store.constant(self.lot_items, stages=count, at_start=purpose == others)
        lot, stage = numbered(count)
        items, before = Items(len(lot)), np.arange(len(lot)) - (stage > 0)
        self.stages = Relation(items, End(items, before), End(self.lot_items, lot))
        self.stage = self.store.constant(items, first=stage == 0, last=stage == count[lot] - 1)


def summing(rows: np.ndarray, count: int, columns: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix that adds each of these columns to its row."""
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count, width))
