"""How the time and memory of each reader grow with ten times the rows.

The streets are a square grid. Past each reader's limit, the time to the refusal is printed. The
exit code is 1 if a cost grows more than 12 times.
"""

import argparse
import sqlite3
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from firedrake_traffic.city import Source, StreetSource, TripSource
from firedrake_traffic.city.placing.car_parks import place_car_parks
from firedrake_traffic.city.streets.build import layout_from_streets
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.observations.counts import read_counts
from firedrake_traffic.data.observations.feed import read_feed
from firedrake_traffic.data.observations.journeys import read_journeys
from firedrake_traffic.data.observations.source import MOST_JOURNEYS, MOST_ROWS, ObservationSource
from firedrake_traffic.data.parking.kerbs import place_kerbs
from firedrake_traffic.data.source import MOST_LINKS, MOST_TRIPS
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.data.trips.loading import read_trips
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import CarPark

Reader = Callable[[], object]
#: The side of a block, in metres.
BLOCK = 100
LIMIT = 12


def grid(folder: Path, rows: int) -> list[tuple[int, int, str]]:
    """Write the nodes of a grid, and give about so many links, each with its line."""
    side = round((rows / 4) ** 0.5) + 1
    places = {n + 1: (BLOCK * (n % side), BLOCK * (n // side)) for n in range(side**2)}
    write(folder / "node.csv", "node_id,x,y", [f"{n},{x},{y}" for n, (x, y) in places.items()])
    pairs = [(n, n + 1) for n in places if n % side] + [(n, n - side) for n in places if n > side]
    return [
        (a, b, "LINESTRING({} {},{} {})".format(*places[a], *places[b]))
        for pair in pairs
        for a, b in (pair, pair[::-1])
    ]


def write(file: Path, header: str, rows: list[str]) -> Path:
    file.write_text("\n".join([header, *rows]))
    return file


def streets(folder: Path, rows: int) -> dict[str, Reader]:
    header, row = "from_node_id,to_node_id,length,free_speed,capacity", "{},{},100,40,900"
    forms = {
        "GMNS": (header, row),
        "TNTP": ("<NUMBER OF NODES> 0", "{} {} 900 100 0.15 ;"),
        "lines": ("wkt,speed", '"{2}",40'),
    }
    links = grid(folder, rows)
    files = {
        name: write(folder / name, header, [row.format(*link) for link in links])
        for name, (header, row) in forms.items()
    }
    return {name: partial(read_streets, StreetSource(f, crs="m")) for name, f in files.items()}


def networks(folder: Path, rows: int) -> dict[str, Reader]:
    """Those of other models, which have their links and nodes in one file."""
    links = [(number, a, b) for number, (a, b, _) in enumerate(grid(folder, rows))]
    nodes = [line.split(",") for line in (folder / "node.csv").read_text().split()[1:]]
    ends, length = 'id="{0}" from="{1}" to="{2}"', f'length="{BLOCK}"'
    forms = {
        "MATSim": (
            "<network>",
            '<node id="{}" x="{}" y="{}"/>',
            "<links>",
            f'<link {ends} {length} freespeed="11" capacity="900" permlanes="1"/>',
            "</links></network>",
        ),
        "SUMO": (
            '<net version="1">',
            '<junction id="{}" x="{}" y="{}"/>',
            "",
            f'<edge {ends}><lane id="{{0}}_0" speed="11" {length}/></edge>',
            "</net>",
        ),
        "Visum": (
            "$VISION\n$NODE:NO;XCOORD;YCOORD",
            "{};{};{}",
            "$LINK:NO;FROMNODENO;TONODENO;LENGTH;V0PRT",
            "{};{};{};0.1km;40km/h",
            "",
        ),
    }
    for name, (start, node, middle, link, end) in forms.items():
        lines = [*starmap(node.format, nodes), middle, *starmap(link.format, links), end]
        write(folder / name, start, lines)
    (file := folder / "AequilibraE").unlink(missing_ok=True)
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("create table nodes (node_id int, x real, y real)")
        database.execute("create table links (link_id int, a_node int, b_node int, modes text)")
        database.executemany("insert into nodes values (?, ?, ?)", nodes)
        database.executemany("insert into links values (?, ?, ?, 'c')", links)
    return {
        name: partial(read_streets, StreetSource(folder / name, crs="m"))
        for name in [*forms, file.name]
    }


def trips(folder: Path, rows: int) -> dict[str, Reader]:
    city, random = streets(folder, 40_000)["lines"](), np.random.default_rng(0)
    count = round(rows**0.5)
    centres = random.uniform(0, 10_000, (count, 2))
    zones = write(folder / "z", "id,x,y", [f"{n},{x},{y}" for n, (x, y) in enumerate(centres, 1)])
    ends = [",".join(map(str, row)) for row in random.integers(0, 10_000, (rows, 4)).tolist()]
    pairs = [f"{a + 1},{b + 1},0.25" for a in range(count) for b in range(count)]
    years = [f"{pair},{year}" for year in (2020, 2024) for pair in pairs[::2]]
    with h5py.File(folder / "omx", "w") as file:
        file["data/trips"] = np.full((count, count), 0.25)
    sources = {
        "trips between points": TripSource(write(folder / "p", "x0,y0,x1,y1", ends)),
        "trips between zones": TripSource(write(folder / "t", "o,d,trips", pairs), zones=zones),
        "trips by year": TripSource(write(folder / "y", "o,d,trips,year", years), zones=zones),
        "Visum's O format": TripSource(
            write(folder / "o", "$ON", [pair.replace(",", " ") for pair in pairs]), zones=zones
        ),
        "OMX": TripSource(folder / "omx", zones=zones),
    }
    return {name: partial(read_trips, city, source) for name, source in sources.items()}


def town(folder: Path) -> Any:
    """A grid 2 km across, meshed."""
    lines = [f'"{line}",40' for *_, line in grid(folder, 1600)]
    return layout_from_streets(StreetSource(write(folder / "town", "wkt,speed", lines), crs="m"))


def observations(folder: Path, rows: int) -> dict[str, Reader]:
    """Each has a reading every quarter of an hour, from 20 places in turn."""
    layout, random = town(folder), np.random.default_rng(0)
    times = np.datetime64("2024-01-01T00:00") + 15 * (np.arange(rows) // 20)
    places, ends = np.arange(rows) % 20, random.integers(0, 2000, (rows, 4))
    values = (100 + 50 * np.sin(np.arange(rows) * np.pi / 960)).round()
    tables = {
        "x0,y0,x1,y1,depart,seconds": [*ends.T, times, 100 + values],
        "x,y,time,count": [BLOCK * places + 50, 0 * places + 1000, times, values],
        "name,time,free": [np.char.add("P", places.astype(str)), times, values],
    }
    journeys, counts, feed = (
        ObservationSource(write_columns(folder / header, header, columns))
        for header, columns in tables.items()
    )
    parks = [CarPark(f"P{number}", (0, 0), 200) for number in range(20)]
    return {
        "journey times": partial(read_journeys, layout, journeys),
        "traffic counts": partial(read_counts, layout, counts),
        "free spaces": partial(read_feed, feed, parks, 0.25),
    }


def places(folder: Path, rows: int) -> dict[str, Reader]:
    layout, numbers = town(folder), np.arange(rows)
    x, y = np.random.default_rng(0).integers(0, 2000, (2, rows))
    parks = write_columns(folder / "parks", "id,x,y,spaces", [numbers, x, y, 10 + numbers % 90])
    few = write(folder / "few", "id,x,y,spaces", parks.read_text().split()[1::5])
    people = write_columns(folder / "people", "code,population", [numbers[::-1], x])
    return {
        "car parks, a fifth as many": partial(place_car_parks, layout, few),
        "kerbs": partial(place_kerbs, layout.street_map, parks),
        "a table joined by its key": partial(read_features, Source(parks, join=people)),
    }


def write_columns(file: Path, header: str, columns: list[np.ndarray]) -> Path:
    rows = zip(*(column.astype(str) for column in columns), strict=True)
    return write(file, header, list(map(",".join, rows)))


def cost(read: Reader) -> np.ndarray:
    """CPU seconds, and MiB at the peak."""
    seconds = min(timeit.repeat(read, "gc.enable()", time.process_time, repeat=2, number=1))
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 2**20])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="in the larger files")
    rows = parser.parse_args().rows
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder, worst = Path(name), 0.0
        for make in (streets, networks, trips, observations, places):
            small, large = (
                {form: cost(read) for form, read in make(folder, size).items()}
                for size in (rows // 10, rows)
            )
            for form, (seconds, memory) in large.items():
                growth = "{:.1f} and {:.1f} times".format(*large[form] / small[form])
                print(f"{form}: {seconds:.2f} s and {memory:.0f} MiB, {growth} a tenth's")
                worst = max(worst, *large[form] / small[form])
        layout = town(folder)
        for limit, read in (
            (MOST_LINKS, read_streets),
            (MOST_TRIPS, partial(read_trips, layout.street_map)),
            (MOST_JOURNEYS, lambda file: read_journeys(layout, ObservationSource(file))),
            (MOST_ROWS, lambda file: read_counts(layout, ObservationSource(file))),
            (MOST_ROWS, lambda file: read_feed(ObservationSource(file), [], 0.25)),
        ):
            file = write(folder / "big", "from,to", ["1,2"] * (limit.rows + 10))
            start = time.process_time()
            try:
                read(file)
            except InputError as error:
                assert "the limit is" in str(error), error
                seconds = time.process_time() - start
                print(f"Over {limit.rows:,} {limit.what}: refused in {seconds:.2f} s")
        file = write(folder / "big", "<network>", ["<link />"] * (MOST_LINKS.rows + 10))
        start = time.process_time()
        with suppress(InputError):
            read_streets(file)
        print(f"The same of MATSim's links: refused in {time.process_time() - start:.2f} s")
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
