"""Sketches of a few roads, and a town on two banks of a river."""

from functools import cache
from itertools import pairwise

import firedrake as fd
import numpy as np
import pytest

import firedrake_traffic as ft
from firedrake_traffic.city.streets.domain import mesh_streets
from firedrake_traffic.streets.network import Network
from firedrake_traffic.streets.trips import Trips


class Place:
    def __init__(self, network, cell_size=0.4, comm=fd.COMM_WORLD):
        self.network = network
        domain = mesh_streets(network, cell_size=cell_size, comm=comm)
        self.city = ft.City(domain.mesh, streets=domain.streets)

    def at(self, x, y=0):
        return int(np.hypot(*(self.network.points - [x, y]).T).argmin())

    def trips(self, origins, destinations, total, period=(0, 0.2), outside=False, **options):
        """The same number between each origin and each destination."""
        origin, destination = (each.ravel() for each in np.meshgrid(origins, destinations))
        ones = np.ones(len(origin))
        return Trips(
            origin=origin,
            destination=destination,
            destination_points=self.network.points[destination],
            count=total * ones / len(ones),
            start=period[0] * ones,
            end=period[1] * ones,
            access_hours=0 * ones,
            from_outside=np.full(len(ones), outside == "from"),
            to_outside=np.full(len(ones), outside == "to"),
            row=np.arange(len(ones)),
            row_counts=total * ones / len(ones),
            **options,
        )

    def model(self, *trips, city=None, **tables):
        return ft.Model(city or self.city, demand=ft.Demand(trips=trips), **tables)

    def drive(self, *trips, duration=3.0, observer=None, step=None, **tables):
        model = self.model(*trips, **tables)
        return ft.Simulation(model, duration=duration, time_step=step).run(observer)

    def street(self, start, end):
        """The one between two places."""
        streets = self.city.streets
        tail, head = streets.cell_of[[self.at(*start), self.at(*end)]]
        return int(np.flatnonzero((streets.tail == tail) & (streets.head == head))[0])


def sketch(*roads, piece=0.25, **traits):
    """Two-way roads, each (corners, km/h, vehicles an hour), in pieces of about so many km."""
    ends, rows = [], []
    for corners, speed, capacity in roads:
        for start, end in pairwise(np.array(corners, float)):
            count = max(round(np.hypot(*(end - start)) / piece), 1)
            ends += pairwise(np.linspace(start, end, count + 1))
            rows += [(speed, capacity)] * count
    points, number = np.unique(np.round(ends, 9).reshape(-1, 2) + 0, axis=0, return_inverse=True)
    (one, other), (speed, capacity) = number.reshape(-1, 2).T, np.tile(np.transpose(rows), 2)
    tail, head = np.r_[one, other], np.r_[other, one]
    km = np.hypot(*(points[head] - points[tail]).T)
    return Network(
        points=points,
        tail=tail,
        head=head,
        km=km,
        hours=km / speed,
        capacity=1.0 * capacity,
        lanes=np.ceil(capacity / 1800),
        road_class=np.full(len(km), 3),
        **traits,
    )


@pytest.fixture(scope="session")
def roads():
    """Makes a place from a sketch of its roads, with a change to its network if one is given."""
    return lambda *roads, change=lambda network: network, **more: Place(
        change(sketch(*roads, **more)), cell_size=None
    )


class Town(Place):
    """Two grids of streets of one lane each way, joined by bridges in some rows."""

    lane, speed, block = 900.0, 40.0, 0.2
    junctions = np.arange(160).reshape(2, 8, 10)
    west, east = junctions
    centre = east[1:5, 2:7]

    def __init__(self, bridges=(2, 7), cell_size=0.4, comm=fd.COMM_WORLD):
        grid, rows = self.junctions, list(bridges)
        bank, column, row = np.indices(grid.shape).reshape(3, -1)
        one = np.r_[grid[:, 1:].flat, grid[..., 1:].flat, self.west[-1, rows]]
        other = np.r_[grid[:, :-1].flat, grid[..., :-1].flat, self.east[0, rows]]
        ones = np.ones(2 * len(one))
        network = Network(
            points=self.block * np.c_[column + 8 * bank, row],
            tail=np.r_[one, other],
            head=np.r_[other, one],
            km=self.block * ones,
            hours=self.block / self.speed * ones,
            capacity=self.lane * ones,
            lanes=ones,
            road_class=np.full(len(ones), 3),
        )
        super().__init__(network, cell_size, comm)

    def day(self, *, factor=1.0, stay=0.3, spaces=(60, 40), price=1.0, city=None, **parking):
        """Shoppers and commuters who fill the car parks and go home, and through traffic."""
        parks = [
            ft.CarPark("Market", (2.0, 0.6), spaces[0], price=price),
            ft.CarPark("Station", (2.6, 1.2), spaces[1], hourly_price=0.5),
        ]
        return self.model(
            self.trips(self.west, self.centre, 300, factor=factor, stay=stay),
            self.trips(self.west[0, 4], self.centre, 100, (0.1, 0.2), "from", stay=0.5),
            self.trips(self.west[0], self.east[-1, 5], 200, outside="to", stay=0.1),
            city=city,
            parking=ft.Parking(car_parks=parks, **{"spaces": 40.0, "private": 10.0} | parking),
        )


@pytest.fixture(scope="session")
def towns():
    """Makes each town once."""
    made = cache(lambda *settings: Town(*settings))
    return lambda bridges=(2, 7), cell_size=0.4, alone=False: (
        Town(bridges, cell_size, fd.COMM_SELF) if alone else made(bridges, cell_size)
    )


@pytest.fixture(scope="session")
def river_town(towns):
    return towns()
