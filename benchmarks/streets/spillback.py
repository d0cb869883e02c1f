"""Queues that spill back across other traffic, beside UXsim with the same capacities.

Usage: python benchmarks/streets/spillback.py

It needs ``pip install uxsim``. UXsim moves platoons by Newell's law, whose lanes have a jam density
and a reaction time. Those are set to give this package's storage and its speed of waves.
"""

import tempfile
import time
from pathlib import Path

import networks
import numpy as np
import uxsim
from product import simulate

JAM_DENSITY, WAVE_SPEED, SPEED, HOURS = 133, 18, 50, 4
#: Each link's ends, lanes and capacity, and then each flow's ends and its trips in an hour.
CASES = {
    "a blocked turn-off": (
        [((0, 0), (3, 0), 2, 3000), ((3, 0), (3.5, 0), 2, 3000), ((3.5, 0), (4, 0), 1, 900)]
        + [((3, 0), (3, 1), 1, 1500)],
        [((0, 0), (4, 0), 1400), ((0, 0), (3, 1), 1000)],
    ),
    "a queue over a crossing": (
        [((0, 0), (2, 0), 1, 1500), ((2, 0), (2.5, 0), 1, 1500), ((2.5, 0), (3, 0), 1, 700)]
        + [((2, -2), (2, 0), 1, 1500), ((2, 0), (2, 1), 1, 1500)],
        [((0, 0), (3, 0), 700), ((2, -2), (3, 0), 400), ((2, -2), (2, 1), 700)],
    ),
    "three exits before a bridge": (
        [((x, 0), (x + 1, 0), 2, 3000) for x in range(4)]
        + [((4, 0), (5, 0), 1, 1000), *(((x, 0), (x, 1), 1, 1500) for x in (1, 2, 3))],
        [((0, 0), (5, 0), 1600), *(((0, 0), (x, 1), 350) for x in (1, 2, 3))],
    ),
}


def ours(links: list, flows: list) -> tuple[float, float]:
    """The mean delay in minutes, and the seconds that the run took."""
    places = sorted({end for link in links for end in link[:2]})
    one, other = (np.array([places.index(link[end]) for link in links]) for end in (0, 1))
    points, (lanes, capacity) = np.array(places, float), np.tile([k[2:] for k in links], (2, 1)).T
    tail, head = np.r_[one, other], np.r_[other, one]
    km = np.hypot(*(points[head] - points[tail]).T)
    origin, destination = (np.array([places.index(flow[end]) for flow in flows]) for end in (0, 1))
    trips = np.array([flow[2] for flow in flows]) / networks.PERIOD
    town = networks.Town(points, tail, head, km, km / SPEED, lanes, origin, destination, trips)
    with tempfile.TemporaryDirectory() as folder:
        scenario = town.scenario(Path(folder), capacity)
        summary = simulate(scenario, "demand.trips.period=[0, 1]", f"time.duration={HOURS}").summary
    free = 60 * np.average(town.shortest_hours(), weights=trips)
    return summary["mean_trip_minutes"] - free, summary["seconds"]["solve"]


def theirs(links: list, flows: list) -> tuple[float, float]:
    """A link's capacity limits what leaves it, as in this package."""
    quiet = {"print_mode": 0, "save_mode": 0, "show_mode": 0, "random_seed": 0}
    reaction = 3600 / (JAM_DENSITY * WAVE_SPEED)
    world = uxsim.World(deltan=1, reaction_time=reaction, tmax=3600 * HOURS, **quiet)
    for place in {end for link in links for end in link[:2]}:
        world.addNode(str(place), *place)
    for start, end, lanes, capacity in links:
        world.addLink(
            f"{start}{end}",
            str(start),
            str(end),
            length=1000 * np.hypot(*np.subtract(end, start)),
            free_flow_speed=SPEED / 3.6,
            jam_density_per_lane=JAM_DENSITY / 1000,
            number_of_lanes=lanes,
            capacity_out=capacity / 3600,
        )
    # Its vehicles end their trips whatever the last link carries, so each end gets one more.
    for end in {flow[1] for flow in flows}:
        world.addNode(f"beyond {end}", *end)
        world.addLink(f"to {end}", str(end), f"beyond {end}", 100, SPEED / 3.6, number_of_lanes=3)
    for start, end, trips in flows:
        world.adddemand(str(start), f"beyond {end}", 0, 3600, trips / 3600)
    started = time.process_time()
    world.exec_simulation()
    seconds = time.process_time() - started
    world.analyzer.basic_analysis()
    return world.analyzer.average_delay / 60, seconds


if __name__ == "__main__":
    for name, case in CASES.items():
        (delay, seconds), (reference, their_seconds) = ours(*case), theirs(*case)
        print(
            f"{name}: {delay:.1f} minutes of delay, UXsim {reference:.1f}: "
            f"{delay / reference - 1:+.1%}; {seconds:.1f} s, UXsim {their_seconds:.1f}",
            flush=True,
        )
