"""A town's trips in SUMO's mesoscopic model, with drivers who reroute every five minutes."""

import hashlib
import os
import resource
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from networks import PERIOD, Town
from sumo import SUMO_HOME

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "firedrake-traffic/sumo"
_NETWORK = "-n nodes.xml -e edges.xml -o net.xml --no-internal-links -W"
_RUN = """-n net.xml -r trips.xml --mesosim --junction-taz --no-step-log -W --end 14400
    --xml-validation never --default.speeddev 0 --tripinfo-output times.xml
    --edgedata-output flows.xml
    --device.rerouting.probability 1 --device.rerouting.period 300 --device.rerouting.pre-period 0
    --device.rerouting.adaptation-interval 30 --device.rerouting.adaptation-steps 4"""


class Replay(NamedTuple):
    #: Each vehicle's row of the town's trips, and its minutes with any wait to set off.
    row: np.ndarray
    minutes: np.ndarray
    cpu_seconds: float
    #: The vehicles that drove each link.
    vehicles: np.ndarray


def replay(town: Town, factor: float, router: str = "CCH", *, fresh: bool = False) -> Replay:
    """The result is kept, since it takes minutes. CCH is the fastest of SUMO 1.29's routers."""
    options = f"{_RUN} --routing-algorithm {router}"
    key = f"{version('eclipse-sumo')} {float(factor)} {options}".encode()
    key += b"".join(array.tobytes() for array in vars(town).values())
    path = CACHE / f"{hashlib.sha256(key).hexdigest()[:24]}.npz"
    if fresh or not path.exists():
        with tempfile.TemporaryDirectory() as folder:
            found = _run(town, factor, options, Path(folder))
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, *found)
    with np.load(path) as stored:
        return Replay(*stored.values())


def run_program(name: str, options: str, folder: Path) -> float:
    """Run one of SUMO's programs, and give its CPU seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [f"{SUMO_HOME}/bin/{name}", *options.split()]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _run(town: Town, factor: float, options: str, folder: Path) -> Replay:
    def write(name: str, root: str, lines: list[str]) -> None:
        (folder / name).write_text("\n".join([f"<{root}>", *lines, f"</{root}>"]))

    nodes = [f'<node id="n{n}" x="{x}" y="{y}"/>' for n, (x, y) in enumerate(1000 * town.points)]
    edges = [
        f'<edge id="e{k}" from="n{town.tail[k]}" to="n{town.head[k]}" numLanes="{town.lanes[k]}" '
        f'speed="{km / town.hours[k] / 3.6}" length="{1000 * km}"/>'
        for k, km in enumerate(town.km)
    ]
    rng, total = np.random.default_rng(0), town.trips.sum()
    row = rng.choice(len(town.trips), int(total * factor * PERIOD), p=town.trips / total)
    trips = [
        f'<trip id="{k}" depart="{time:.1f}" fromJunction="n{town.origin[row[k]]}" '
        f'toJunction="n{town.destination[row[k]]}" departLane="best" departSpeed="max"/>'
        for k, time in enumerate(np.sort(rng.uniform(0, 3600 * PERIOD, len(row))))
    ]
    write("nodes.xml", "nodes", nodes)
    write("edges.xml", "edges", edges)
    write("trips.xml", "routes", trips)
    run_program("netconvert", _NETWORK, folder)
    seconds, minutes = run_program("sumo", options, folder), np.full(len(row), np.nan)
    for trip in ElementTree.parse(folder / "times.xml").getroot():
        times = trip.attrib
        minutes[int(times["id"])] = (float(times["duration"]) + float(times["departDelay"])) / 60
    vehicles = np.zeros(len(town.km))
    for edge in ElementTree.parse(folder / "flows.xml").iter("edge"):
        vehicles[int(edge.attrib["id"][1:])] = sum(int(edge.attrib[n]) for n in ("left", "arrived"))
    return Replay(row, minutes, seconds, vehicles)
