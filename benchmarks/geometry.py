"""How the cost of reading, cleaning and meshing a city grows with ten times the data.

Usage: python benchmarks/geometry.py [CASE...]. Each size runs in a process of its own, on the same
20 km city with 0.25 km cells. Time is CPU time and memory is the rise in the peak, both after the
imports. The exit code is 1 if either grows more than 12 times.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city import Projection
from firedrake_traffic.city.meshing.survey import survey_layout
from firedrake_traffic.city.placing.counts import place_counts
from firedrake_traffic.city.placing.fields import unbuilt_share

CENTRE = (11.0, 48.0)
CELL_SIZE = 0.25
LIMIT = 12


def coast(vertices: int) -> list[Any]:
    """A ring that is ragged at every scale, as a surveyed shore is."""
    waves = np.arange(1, vertices // 2 + 1)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(waves)))
    radii = 10 + 0.3 * vertices * np.fft.irfft([0, *(phases / waves**1.4)], vertices)
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    return [shapely.Polygon(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))]


def scattered(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-10, 10, (count, 2))


def districts(count: int) -> Any:
    """Each is surveyed apart from its neighbours, which leaves slivers between them."""
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(scattered(count))))
    cells = shapely.intersection(cells, shapely.box(-10, -10, 10, 10))
    shifts = np.random.default_rng(1).normal(0, 0.0005, (count, 2))
    return [shapely.affinity.translate(c, *shift) for c, shift in zip(cells, shifts, strict=True)]


def patches(count: int) -> Any:
    """Discs that cover a tenth of the land."""
    return shapely.buffer(shapely.points(scattered(count)), 3.6 / np.sqrt(count), quad_segs=2)


def mesh_boundary(data: Path, _: Path) -> None:
    survey_layout(data, [CENTRE], cell_size=CELL_SIZE)


def mesh_and_count(data: Path, _: Path) -> None:
    place_counts(survey_layout(data, [CENTRE], cell_size=CELL_SIZE), data, "people")


def mesh_obstacles(data: Path, plain: Path) -> None:
    survey_layout(plain, obstacles=data, cell_size=CELL_SIZE)


def find_porosity(data: Path, plain: Path) -> None:
    unbuilt_share(survey_layout(plain, [CENTRE], cell_size=CELL_SIZE), data, (0.1, 1))


#: The smaller size, how to draw it, and what to do with it.
CASES: dict[str, tuple[int, Callable[[int], Any], Callable[[Path, Path], None]]] = {
    "vertices": (50_000, coast, mesh_boundary),
    "districts": (2_000, districts, mesh_and_count),
    "obstacles": (300, patches, mesh_obstacles),
    "buildings": (10_000, patches, find_porosity),
}


def save(path: Path, draw: Callable[[int], Any], size: int) -> None:
    shapes = shapely.transform(draw(size), Projection(*CENTRE).to_lonlat)
    features = [{"geometry": s.__geo_interface__, "properties": {"people": 100}} for s in shapes]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def measure(case: str, data: Path, plain: Path) -> tuple[float, float]:
    """Seconds and MiB."""
    warnings.simplefilter("ignore")
    survey_layout(plain, [CENTRE], cell_size=2)  # Loads the libraries.
    start, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    CASES[case][2](data, plain)
    rise = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, max(rise / 1024, 1)


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def main(cases: list[str]) -> int:
    worst = 0.0
    print(f"{'':10}{'size':>9}{'seconds':>9}{'MiB':>7}{'x 10: seconds':>15}{'MiB':>7}   ratios")
    with tempfile.TemporaryDirectory() as folder:
        data, plain = Path(folder, "data.geojson"), Path(folder, "plain.geojson")
        save(plain, coast, 200)
        for case in cases:
            size, draw, _ = CASES[case]
            costs = []
            for count in (size, 10 * size):
                apart(save, data, draw, count)
                costs.append(apart(measure, case, data, plain))
            small, large = np.array(costs)
            print(
                f"{case:10}{size:9,}{small[0]:9.1f}{small[1]:7.0f}{large[0]:15.1f}{large[1]:7.0f}"
                "   {:.1f} and {:.1f}".format(*large / small),
                flush=True,
            )
            worst = max(worst, *large / small)
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(CASES)))
