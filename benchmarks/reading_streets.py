"""How the time and memory of reading streets and trips grow with ten times the rows.

The streets are a square grid. Past each reader's limit, the time to the refusal is printed.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from firedrake_traffic.city import StreetSource, TripSource
from firedrake_traffic.city.streets.loading import read_trips
from firedrake_traffic.city.streets.reading import read_streets
from firedrake_traffic.city.streets.source import MOST_LINKS, MOST_TRIPS
from firedrake_traffic.errors import InputError

Reader = Callable[[], object]
#: The side of a block, in metres.
BLOCK = 100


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


def trips(folder: Path, rows: int) -> dict[str, Reader]:
    city, random = streets(folder, 40_000)["lines"](), np.random.default_rng(0)
    count = round(rows**0.5)
    centres = random.uniform(0, 10_000, (count, 2))
    zones = write(folder / "z", "id,x,y", [f"{n},{x},{y}" for n, (x, y) in enumerate(centres, 1)])
    ends = [",".join(map(str, row)) for row in random.integers(0, 10_000, (rows, 4)).tolist()]
    pairs = [f"{a + 1},{b + 1},0.25" for a in range(count) for b in range(count)]
    with h5py.File(folder / "omx", "w") as file:
        file["data/trips"] = np.full((count, count), 0.25)
    sources = {
        "trips between points": TripSource(write(folder / "p", "x0,y0,x1,y1", ends)),
        "trips between zones": TripSource(write(folder / "t", "o,d,trips", pairs), zones=zones),
        "OMX": TripSource(folder / "omx", zones=zones),
    }
    return {name: partial(read_trips, city, source) for name, source in sources.items()}


def cost(read: Reader) -> np.ndarray:
    """CPU seconds, and MiB at the peak."""
    start = time.process_time()
    read()
    seconds = time.process_time() - start
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 2**20])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="in the larger files")
    rows = parser.parse_args().rows
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for make in (streets, trips):
            small, large = (
                {form: cost(read) for form, read in make(folder, size).items()}
                for size in (rows // 10, rows)
            )
            for form, (seconds, memory) in large.items():
                growth = "{:.1f} and {:.1f} times".format(*large[form] / small[form])
                print(f"{form}: {seconds:.2f} s and {memory:.0f} MiB, {growth} a tenth's")
        city = streets(folder, 100)["lines"]()
        for limit, read in ((MOST_LINKS, read_streets), (MOST_TRIPS, partial(read_trips, city))):
            file = write(folder / "big", "from,to", ["1,2"] * (limit.rows + 10))
            start = time.process_time()
            try:
                read(file)
            except InputError:
                print(f"Over {limit.rows:,} rows: refused in {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    main()
