"""Public networks and their trips, read without the package, for it and SUMO to run alike."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

MILE, FOOT = 1.609344, 0.0003048
#: The hours over which the trips set off.
PERIOD = 0.5
#: SUMO knows lanes and no capacities, so the package is given this many vehicles an hour a lane.
LANE_CAPACITY = 1800


@dataclass(frozen=True, eq=False)
class Town:
    """One-way links between points, in km and hours, and the trips an hour between those points."""

    points: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    km: np.ndarray
    hours: np.ndarray
    lanes: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    trips: np.ndarray

    def graph(self) -> sparse.csr_array:
        return sparse.csr_array((self.hours, (self.tail, self.head)), (len(self.points),) * 2)

    def shortest_hours(self) -> np.ndarray:
        """Of each trip, in free flow."""
        ends, column = np.unique(self.destination, return_inverse=True)
        return csgraph.dijkstra(self.graph().T, indices=ends)[column, self.origin]

    def scenario(self, folder: Path, capacity: np.ndarray | None = None) -> Path:
        """Write the files that a user would have."""
        folder.mkdir(parents=True, exist_ok=True)
        xy = 1000 * self.points
        write_table(folder / "nodes.csv", id=range(len(xy)), x=xy[:, 0], y=xy[:, 1])
        write_table(
            folder / "links.csv",
            from_node=self.tail,
            to_node=self.head,
            length_km=self.km,
            speed_kmh=self.km / self.hours,
            lanes=self.lanes,
            capacity=LANE_CAPACITY * self.lanes if capacity is None else capacity,
            oneway=np.ones(len(self.km), int),
        )
        write_table(
            folder / "trips.csv",
            origin=self.origin,
            destination=self.destination,
            trips=PERIOD * self.trips,
        )
        (folder / "city.toml").write_text(
            '[city]\nstreets = { file = "links.csv", crs = "m" }\n\n'
            f'[demand]\ntrips = {{ file = "trips.csv", period = [0, {PERIOD}] }}\n'
        )
        return folder / "city.toml"


def write_table(path: Path, **columns) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def read_table(path: Path, *numbers: str) -> dict[str, np.ndarray]:
    """The columns, as text but for those that are named."""
    with path.open(newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
        return {name: np.array(rest, float if name in numbers else str) for name, *rest in columns}


def tntp_rows(path: Path) -> np.ndarray:
    lines = (line.replace(";", " ").split() for line in path.read_text().splitlines())
    return np.array([line for line in lines if line and line[0].isdigit()], dtype=float)


def tntp_trips(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The origins and destinations, numbered from 0, and the trips between them."""
    origin, destination, trips = np.array(
        [
            (block.split()[0], *entry)
            for block in path.read_text().split("Origin")[1:]
            for entry in re.findall(r"(\d+)\s*:\s*([\d.]+)", block)
        ],
        dtype=float,
    ).T
    return origin.astype(int) - 1, destination.astype(int) - 1, trips


def connected(town: Town, used: np.ndarray) -> Town:
    """The greatest piece of the ``used`` links, with each trip between its nearest points."""
    ends = np.column_stack([town.tail, town.head])
    used = used & np.isin(np.arange(len(ends)), np.unique(ends, axis=0, return_index=True)[1])
    used &= town.tail != town.head
    graph = sparse.csr_array((used[used], ends[used].T), (len(town.points),) * 2)
    piece = csgraph.connected_components(graph, connection="strong")[1]
    kept = piece == np.bincount(piece).argmax()
    used &= kept[ends].all(axis=1)
    tail, head = (np.cumsum(kept) - 1)[ends[used]].T
    points, km = town.points[kept], np.maximum(town.km[used], 0.005)
    origin, destination = KDTree(points).query(town.points)[1][[town.origin, town.destination]]
    drives = (origin != destination) & (town.trips > 0)
    hours, lanes = np.maximum(town.hours[used], km / 120), np.maximum(town.lanes[used].round(), 1)
    trips = origin[drives], destination[drives], town.trips[drives]
    return Town(points, tail, head, km, hours, lanes.astype(int), *trips)


def _berlin(stem: Path, zones: int, centre: tuple[float, float], radius: float) -> Town:
    """The files state no units. These give usual speeds, and lengths that fit the coordinates."""
    points = MILE * (tntp_rows(Path(f"{stem}_node.tntp"))[:, 1:3] - centre)
    links = tntp_rows(Path(f"{stem}_net.tntp"))
    ends, inside = links[:, :2].astype(int).T - 1, np.hypot(*points.T) < radius
    origin, destination, trips = tntp_trips(Path(f"{stem}_trips.tntp"))
    trips *= inside[origin] & inside[destination]
    km, hours, lanes = links[:, 3] / 1000, links[:, 4] / 1200, np.minimum(links[:, 2], 1e4) / 1200
    town = Town(points, *ends, km, hours, lanes, origin, destination, trips)
    return connected(town, (inside[ends] & (ends >= zones)).all(axis=0))


def berlin(data: Path) -> Town:
    """Within 11 km of the centre."""
    return _berlin(data / "berlin/berlin-center", 865, (25.2, 17.6), 11)


def mitte(data: Path) -> Town:
    stem = data / "berlin/berlin-mitte-prenzlauerberg-friedrichshain-center"
    return _berlin(stem, 98, (0, 0), np.inf)


def anaheim(data: Path) -> Town:
    """The zones' connectors are streets here, since each has the traffic of a motorway."""
    text = (data / "anaheim/anaheim_nodes.geojson").read_text()
    degrees = np.array(re.findall(r"\[\s*(-[\d.]+),\s*([\d.]+)\s*\]", text), dtype=float)
    points = 111.2 * (degrees - degrees.mean(axis=0)) * [np.cos(np.radians(33.8)), 1]
    links = tntp_rows(data / "anaheim/Anaheim_net.tntp")
    km, hours, lanes = FOOT * links[:, 3], links[:, 4] / 60, links[:, 2] / LANE_CAPACITY
    trips = tntp_trips(data / "anaheim/Anaheim_trips.tntp")
    town = Town(points, *(links[:, :2].astype(int).T - 1), km, hours, lanes, *trips)
    return connected(town, np.ones(len(km), bool))


def cottbus(data: Path) -> Town:
    """All the trips to work, as if they were one hour's."""
    nodes = read_table(data / "cottbus/nodes.csv", "x", "y")
    links = read_table(data / "cottbus/links.csv", "length", "freespeed", "permlanes")
    trips = read_table(data / "cottbus/trips.csv", "x0", "y0", "x1", "y1")
    work, order = trips["purpose"] == "work", np.argsort(nodes["id"])
    ends = order[np.searchsorted(nodes["id"], [links["from"], links["to"]], sorter=order)]
    points = np.column_stack(
        [np.r_[nodes[x], trips[f"{x}0"][work], trips[f"{x}1"][work]] / 1000 for x in "xy"]
    )
    km, places = links["length"] / 1000, np.arange(len(order), len(points)).reshape(2, -1)
    hours = km / (3.6 * links["freespeed"])
    town = Town(points, *ends, km, hours, links["permlanes"], *places, np.ones(work.sum()))
    return connected(replace(town, points=points - points.mean(axis=0)), np.ones(len(km), bool))


TOWNS: dict[str, Callable[[Path], Town]] = {
    each.__name__: each for each in (berlin, mitte, anaheim, cottbus)
}
