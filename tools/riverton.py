"""Write the files of Riverton, the made-up town of the demos and tests, to demos/riverton."""

import csv
import json
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely.affinity

FOLDER = Path(__file__).parents[1] / "demos" / "riverton"
#: The town is drawn on a grid of blocks, with this side in km, and lies out in the North Sea.
BLOCK, LONGITUDE, LATITUDE = 0.25, 3.0, 54.5
LAND = shapely.affinity.scale(shapely.Point(-1, 0).buffer(1, quad_segs=12), 11.6, 8.6)
RIVER = shapely.box(2.6, -10, 3.4, 10)
RING = [(1, -2), (1, 2), (-2, 5), (-6, 5), (-9, 2), (-9, -2), (-6, -5), (-2, -5), (1, -2)]
#: Each road's corners, and its class, km/h and lanes each way.
ROADS = {
    "Ring Road": (RING, "trunk", 70, 2),
    "High Street": ([(-12, 0), (2, 0)], "secondary", 40, 1),
    "Old Bridge": ([(2, 0), (4, 0)], "secondary", 40, 1),
    "Mill Road": ([(4, 0), (10, 0)], "secondary", 50, 1),
    "Bridge Approach": ([(-2, 5), (2, 5)], "primary", 60, 2),
    "New Bridge": ([(2, 5), (4, 5)], "primary", 60, 2),
    "East Avenue": ([(4, 5), (6, 5), (6, -6)], "primary", 50, 2),
    "Station Road": ([(-4, -8), (-4, 8)], "secondary", 40, 1),
}
#: Each district's west, south, east and north, and its residents, jobs and kerbside spaces.
DISTRICTS = {
    "Old Town": ((-6.5, -2.5, -1.5, 2.5), 3000, 11000, 300),
    "Quayside": ((-1.5, -2.5, 3, 2.5), 4000, 4000, 400),
    "Westfield": ((-13, -2.5, -6.5, 2.5), 7000, 1500, 700),
    "Northgate": ((-13, 2.5, -3.5, 9), 8000, 1000, 800),
    "University": ((-3.5, 2.5, 3, 9), 5000, 3500, 600),
    "Southfield": ((-13, -9, -3.5, -2.5), 8000, 1000, 800),
    "Docks": ((-3.5, -9, 3, -2.5), 3000, 2500, 600),
    "Millbrook": ((3, 0.5, 11, 9), 12000, 800, 1000),
    "Eastwood": ((3, -9, 11, 0.5), 12000, 700, 1000),
}
#: Each car park's place, spaces and price of a visit.
CAR_PARKS = {
    "Market": ((-4.2, 0.8), 350, 3),
    "Town Hall": ((-2.8, -1.2), 250, 3),
    "Station": ((-4.2, -3.2), 400, 2),
    "Quay": ((0.2, 0.8), 200, 2),
    "Campus": ((-1.2, 3.8), 300, 1),
    "West Gate": ((-8.2, 0.2), 250, 0),
}
#: For each purpose: the car trips of a resident, and the blocks over which a pull falls by e.
PURPOSES = {"work": (0.07, 24), "shopping": (0.04, 12)}


def in_degrees(shape: Any) -> Any:
    """From blocks to the globe, with a bend so that the town is no chessboard."""

    def bend(points: np.ndarray) -> np.ndarray:
        x, y = BLOCK * points.T
        x, y = x + 0.25 * np.sin(1.2 * y), y + 0.12 * np.sin(0.9 * x)
        east = x / 111.32 / np.cos(np.radians(LATITUDE))
        return np.column_stack([LONGITUDE + east, LATITUDE + y / 111.32]).round(5)

    return shapely.transform(shape, bend)


def streets() -> list[tuple[Any, dict[str, Any]]]:
    found, taken = [], set()
    for name, (corners, kind, speed, lanes) in ROADS.items():
        points = [corners[0]]
        for start, end in pairwise(corners):
            steps = np.abs(np.subtract(end, start)).max()
            points += map(tuple, np.linspace(start, end, steps + 1)[1:].round().astype(int))
        taken |= set(map(frozenset, pairwise(points)))
        columns = {"name": name, "class": kind, "speed": speed, "lanes": lanes}
        found.append((shapely.LineString(points), columns | {"bridge": name.endswith("Bridge")}))

    def is_street(block: tuple[Any, Any]) -> bool:
        line = shapely.LineString(block)
        return frozenset(block) not in taken and LAND.covers(line) and not RIVER.intersects(line)

    rows = [[(x, y) for x in range(-12, 11)] for y in range(-8, 9)]
    local = {"name": "", "class": "residential", "speed": 30, "lanes": 1, "bridge": False}
    for line in (*rows, *zip(*rows, strict=True)):
        for wanted, run in groupby(pairwise(line), is_street):
            if wanted:
                blocks = list(run)
                found.append((shapely.LineString([blocks[0][0], *(b for _, b in blocks)]), local))
    return found


def trips() -> list[tuple[str, str, str, int]]:
    boxes, residents, jobs, _ = map(np.array, zip(*DISTRICTS.values(), strict=True))
    middles = shapely.centroid(shapely.box(*boxes.T) & LAND)
    blocks, found = np.maximum(shapely.distance(middles[:, None], middles), 3), []
    for purpose, (share, reach) in PURPOSES.items():
        pull = jobs * np.exp(-blocks / reach)
        table = share * residents[:, None] * pull / pull.sum(axis=1, keepdims=True)
        for origin, row in zip(DISTRICTS, table.round().astype(int), strict=True):
            found += [(origin, end, purpose, n) for end, n in zip(DISTRICTS, row, strict=True)]
    return found


def write_features(name: str, features: list[tuple[Any, dict[str, Any]]]) -> None:
    lines = [
        f'{{"type":"Feature","properties":{json.dumps(columns)},'
        f'"geometry":{shapely.to_geojson(in_degrees(shape))}}}'
        for shape, columns in features
    ]
    text = '{"type":"FeatureCollection","features":[\n' + ",\n".join(lines) + "\n]}\n"
    (FOLDER / name).write_text(text)


def write_table(name: str, header: str, rows: list[Any]) -> None:
    with (FOLDER / name).open("w") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


def main() -> None:
    write_features("streets.geojson", streets())
    lines = shapely.union_all([line for line, _ in streets()])
    town = lines.buffer(1.1, join_style="mitre").buffer(-1.1, join_style="mitre")
    write_features("river.geojson", [(RIVER.segmentize(0.5), {"name": "The river"})])
    districts = [
        (
            (shapely.box(*box) & town).simplify(1e-6).segmentize(1),
            {"name": name, "residents": residents, "jobs": jobs, "kerbside_spaces": spaces},
        )
        for name, (box, residents, jobs, spaces) in DISTRICTS.items()
    ]
    write_features("districts.geojson", districts)
    parks = [
        (name, *in_degrees(shapely.Point(at)).coords[0], spaces, price)
        for name, (at, spaces, price) in CAR_PARKS.items()
    ]
    write_table("car_parks.csv", "name lon lat spaces price", parks)
    write_table("trips.csv", "origin destination purpose trips", trips())


if __name__ == "__main__":
    main()
