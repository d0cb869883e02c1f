"""How far the answers move with the number of groups and with the size of the cells.

Usage: python benchmarks/streets/resolution.py DATA [CASE...] [--set KEY=VALUE ...]

A case is a town and a multiple of its trips, such as berlin:2, or "bridge" for a made-up town
whose one bridge has a queue for two hours.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import networks
import numpy as np
from product import arguments, simulate

CHANGES = {"routing.groups": (32, 128), "city.cell_size": (0.6, 0.3)}


def mean_trips(scenario: Path, settings: list[str]) -> Iterator[str]:
    for key, values in CHANGES.items():
        coarse, fine = (
            simulate(scenario, *settings, f"{key}={value}").summary["mean_trip_minutes"]
            for value in values
        )
        yield (
            f"{coarse:.2f} min with {key} = {values[0]}, and {fine:.2f} with {values[1]}: "
            f"{coarse / fine - 1:+.1%}"
        )


def bridge(folder: Path, settings: list[str]) -> Iterator[str]:
    """A grid of single lanes 200 m apart, cut by a river. All drive from west to east."""
    points = 0.2 * np.indices((24, 13)).reshape(2, -1).T
    tail, head = np.nonzero(np.isclose(np.linalg.norm(points - points[:, None], axis=2), 0.2))
    is_west = points[:, 0] < 2.3
    kept = (is_west[tail] == is_west[head]) | np.isclose(points[tail, 1], 1.2)
    ones, west = np.ones(kept.sum(), int), np.flatnonzero(is_west)
    trips = np.full(len(west), 2 * networks.LANE_CAPACITY / networks.PERIOD / len(west))
    streets = tail[kept], head[kept], 0.2 * ones, 0.2 / 40 * ones, ones
    scenario = networks.Town(points, *streets, west, west + len(west), trips).scenario(folder)
    for size in (0.8, 0.6, 0.3, 0.15):
        history = simulate(scenario, *settings, f"city.cell_size={size}").history
        flow = np.diff(np.interp([0.5, 1.5], history["time_h"], history["parked"]))[0]
        yield f"{flow:,.0f} an hour of its {networks.LANE_CAPACITY:,}, with cells of {size} km"


if __name__ == "__main__":
    given = arguments(__doc__, "berlin:1 berlin:2 bridge")
    for case in given.cases:
        name, _, factor = case.partition(":")
        with tempfile.TemporaryDirectory() as folder:
            if factor:
                scenario = networks.TOWNS[name](given.data).scenario(Path(folder))
                lines = mean_trips(scenario, [f"demand.trips.factor={factor}", *given.settings])
            else:
                lines = bridge(Path(folder), given.settings)
            for line in lines:
                print(f"{case}: {line}", flush=True)
