"""Trips in traffic, beside SUMO's mesoscopic model and beside published equilibria.

Usage: python benchmarks/streets/congestion.py DATA [CASE...] [--set KEY=VALUE ...]

A case is a town and a multiple of its trips, such as berlin:2 or mitte:1, or else "anaheim",
"siouxfalls" or "lima" for that city's published equilibrium. With a further ":step", the run is set
beside one with half its step. docs/validation.md says what DATA must hold.
"""

import tempfile
from pathlib import Path

import mesoscopic
import networks
import numpy as np
import published
from product import arguments, simulate
from scipy.cluster.vq import kmeans2, vq

CASES = "berlin:1 berlin:2 berlin:3 mitte:1 mitte:2 cottbus:1 anaheim:1 anaheim siouxfalls lima"
DISTRICTS, FEWEST_TRIPS, STEADY_HOURS = 16, 20, 6
#: Links to or from the first so many nodes are connectors.
ZONES = {"anaheim": 38, "siouxfalls": 0}


def in_band(minutes: np.ndarray, true: np.ndarray) -> np.ndarray:
    return np.abs(minutes - true) <= np.maximum(0.15 * true, 1)


def agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Of hourly flows. A street is busy if either gives it 200."""
    is_busy = np.maximum(ours, theirs) >= 200
    geh = np.sqrt(2 * (ours - theirs)[is_busy] ** 2 / (ours + theirs)[is_busy])
    return f"GEH under 5 on {np.mean(geh < 5):.1%} of {is_busy.sum():,} busy streets"


def beside_sumo(name: str, factor: float, data: Path, folder: Path, settings: list[str]) -> str:
    town = networks.TOWNS[name](data)
    theirs = mesoscopic.replay(town, factor)
    run = simulate(town.scenario(folder), f"demand.trips.factor={factor}", *settings)
    places = town.points[np.unique(town.destination)]
    district = vq(town.points, kmeans2(places, DISTRICTS, minit="++", seed=0)[0])[0]
    pair = (DISTRICTS * district[town.origin] + district[town.destination])[theirs.row]
    trips = np.bincount(pair)
    ours, sumo = (
        np.bincount(pair, minutes)[trips >= FEWEST_TRIPS] / trips[trips >= FEWEST_TRIPS]
        for minutes in (run.journeys["minutes"][theirs.row], theirs.minutes)
    )
    mean, reference = run.summary["mean_trip_minutes"], theirs.minutes.mean()
    free = np.average(run.journeys["free_flow_minutes"], weights=run.journeys["trips"])
    delays = np.sort(theirs.minutes - 60 * town.shortest_hours()[theirs.row])
    worst = delays[-len(delays) // 10 :].sum() / delays.sum()
    ends = np.c_[town.tail, town.head]
    street = np.unique(np.sort(ends), axis=0, return_inverse=True)[1]
    modelled = [run.vehicles.get(tuple(each), 0) for each in ends.tolist()]
    flows = (np.bincount(street, each) / networks.PERIOD for each in (modelled, theirs.vehicles))
    return (
        f"{agreement(*flows)}, both ways together; "
        f"mean trip {mean:.2f} min, SUMO {reference:.2f}: {mean / reference - 1:+.1%}; "
        f"delay {mean - free:.2f}, SUMO {delays.mean():.2f} with {worst:.0%} on a tenth of the "
        f"trips; {in_band(ours, sumo).mean():.0%} of {len(ours)} pairs of "
        f"districts in the band; {run.summary['unfinished_trips']:.0f} trips unfinished; "
        f"solved in {run.summary['seconds']['solve']:.1f} s"
    )


def beside_equilibrium(name: str, data: Path, folder: Path, settings: list[str]) -> str:
    """The files as they are published, with their hour of trips repeated until flows are steady."""
    if name == "lima":
        path, zones = data / "lima/link_performance.csv", 0
        links = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 4, 5))
    else:
        links, zones = networks.tntp_rows(next((data / name).glob("*_flow.tntp"))), ZONES[name]
    hours = f"demand.trips.period=[0, {STEADY_HOURS}]", f"demand.trips.factor={STEADY_HOURS}"
    run = simulate(published.scenario(name, data, folder), *hours, *settings)
    ours, reference = run.summary["vehicle_hours"] / STEADY_HOURS, links[:, 2] @ links[:, 3] / 60
    ends, flows = links[:, :2].astype(int), links[:, 2]
    is_street = (ends > zones).all(axis=1)
    modelled = np.array([run.vehicles.get(tuple(each), 0) for each in ends.tolist()]) / STEADY_HOURS
    return (
        f"{agreement(modelled[is_street], flows[is_street])}; {ours:,.0f} vehicle-hours, published "
        f"{reference:,.0f}: {ours / reference - 1:+.1%}; "
        f"solved in {run.summary['seconds']['solve']:.1f} s"
    )


def halving(name: str, factor: float, data: Path, folder: Path, settings: list[str]) -> str:
    scenario = networks.TOWNS[name](data).scenario(folder)
    settings = [f"demand.trips.factor={factor}", *settings]
    usual = simulate(scenario, *settings).summary
    finer = simulate(scenario, *settings, f"time.step={usual['time_step'] / 2}").summary
    change = finer["door_to_door_hours"] / usual["door_to_door_hours"] - 1
    return f"half of the step of {3600 * usual['time_step']:.0f} s moves the hours by {change:+.1%}"


def main() -> None:
    given = arguments(__doc__, CASES)
    for case in given.cases:
        name, factor, step = [*case.split(":"), "", ""][:3]
        with tempfile.TemporaryDirectory() as folder:
            where = given.data, Path(folder), given.settings
            if step:
                line = halving(name, float(factor), *where)
            elif factor:
                line = beside_sumo(name, float(factor), *where)
            else:
                line = beside_equilibrium(name, *where)
        print(f"{case}: {line}", flush=True)


if __name__ == "__main__":
    main()
