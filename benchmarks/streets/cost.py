"""Time and memory on real streets. Run it on a quiet machine.

Usage: python benchmarks/streets/cost.py DATA [PART...] [--set KEY=VALUE ...]

The parts are "sumo", "study" and "ranks", on Berlin's half hour of trips, "routers", which times
each of SUMO's there, and "region", a made-up one of 100 km.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mesoscopic
import networks
import numpy as np
import product
from product import arguments, simulate


def timed(scenario: Path, settings: list[str], ranks: int = 1) -> dict[str, Any]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, Path(__file__).with_name("timing.py"), scenario]
    return json.loads(subprocess.check_output([*command, *settings]))


def sumo(data: Path, folder: Path, settings: list[str]) -> Iterator[str]:
    town = networks.berlin(data)
    scenario = town.scenario(folder)
    ours, run = timed(scenario, settings), simulate(scenario, *settings)
    theirs = mesoscopic.replay(town, 1, fresh=True).cpu_seconds
    forward, gradient = ours["forward"]["cpu"], ours["gradient"]["cpu"]
    yield f"SUMO takes {theirs:.1f} CPU s, with its start and its output"
    yield f"a run takes {forward:.2f} CPU s, which is {theirs / forward:.1f} times faster"
    yield f"the whole command takes {run.cpu_seconds:.1f}: {theirs / run.cpu_seconds:.1f} times"
    yield f"a value and its gradient take {gradient:.2f}, or {gradient / forward:.1f} runs"


def study(data: Path, folder: Path, settings: list[str]) -> Iterator[str]:
    town, asked = networks.berlin(data), "study.question=spaces study.spaces=2000"
    given = "parking.spaces=300", "optimise.objective=door_to_door", *asked.split(), *settings
    summary, ours = product.study(town.scenario(folder), *given)
    theirs = mesoscopic.replay(town, 1, fresh=True).cpu_seconds
    yield f"{summary['headline']} {summary['checks']}"
    yield f"the whole study takes {ours:.0f} CPU s, or {ours / theirs:.2f} runs of SUMO"


def ranks(data: Path, folder: Path, settings: list[str]) -> Iterator[str]:
    scenario = networks.berlin(data).scenario(folder)
    one, two = timed(scenario, settings), timed(scenario, settings, ranks=2)
    for work in ("forward", "gradient"):
        gap = np.max(np.abs(np.divide(two[work]["values"], one[work]["values"]) - 1))
        speed = one[work]["clock"] / two[work]["clock"]
        yield f"{work}: 2 ranks are {speed:.2f} times as fast as 1, and differ from it by {gap:.0e}"


def routers(data: Path, folder: Path, settings: list[str]) -> Iterator[str]:
    town = networks.berlin(data)
    for router in ("CCH", "CH", "astar"):
        run = mesoscopic.replay(town, 1, router, fresh=True)
        yield f"{router}: {run.cpu_seconds:.1f} CPU s, mean trip {run.minutes.mean():.2f} min"


def region(data: Path, folder: Path, settings: list[str]) -> Iterator[str]:
    run = simulate(_region().scenario(folder), *settings)
    summary, seconds = run.summary, run.summary["seconds"]
    yield (
        f"{summary['trips']:,.0f} trips of {summary['mean_trip_minutes']:.1f} min, of which "
        f"{summary['unfinished_trips']:.0f} unfinished, on {summary['nodes']:,} nodes"
    )
    yield (
        f"{run.peak_gib:.2f} GiB and {run.cpu_seconds:.0f} CPU s; by the clock, "
        f"{seconds['setup']:.0f} s to set up and {seconds['solve']:.0f} s to solve"
    )


def _region(side: int = 201, zones: int = 1000, trips: int = 250_000) -> networks.Town:
    """Streets every 500 m, main roads every 2.5 km and motorways every 20 km."""
    rng, grid = np.random.default_rng(0), np.arange(side**2).reshape(side, side)
    points = 0.5 * np.indices(grid.shape).reshape(2, -1).T + rng.uniform(-0.1, 0.1, (side**2, 2))
    one, other = (np.r_[grid[:, part], grid.T[:, part]].ravel() for part in np.s_[:-1, 1:])
    line = np.tile(np.arange(side).repeat(side - 1), 4)
    rank = (line % 5 == 0).astype(int) + (line % 40 == 20)
    tail, head = np.r_[one, other], np.r_[other, one]
    km = np.linalg.norm(points[head] - points[tail], axis=1)
    centres = rng.choice(side**2, zones, replace=False)
    pull = np.exp(-np.linalg.norm(points[centres] - points[centres, None], axis=2) / 15)
    np.fill_diagonal(pull, 0)
    drawn = rng.choice(zones**2, trips, p=pull.ravel() / pull.sum())
    pairs, count = np.unique(drawn, return_counts=True)
    ends, hours = centres[np.array(np.divmod(pairs, zones))], km / np.array([40, 70, 110])[rank]
    return networks.Town(points, tail, head, km, hours, rank + 1, *ends, count / networks.PERIOD)


if __name__ == "__main__":
    given, parts = arguments(__doc__, "sumo ranks region"), (sumo, study, ranks, routers, region)
    for name in given.cases:
        part = {each.__name__: each for each in parts}[name]
        with tempfile.TemporaryDirectory() as folder:
            for line in part(given.data, Path(folder), given.settings):
                print(f"{name}: {line}", flush=True)
