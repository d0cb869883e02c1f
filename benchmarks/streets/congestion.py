"""Trips in traffic, beside SUMO's mesoscopic model and beside published equilibria.

Usage: python benchmarks/streets/congestion.py DATA [CASE...] [--set KEY=VALUE ...]

A case is a town and a multiple of its trips, such as berlin:2 or mitte:1, or else "anaheim" or
"lima" for that city's published equilibrium. docs/validation.md says what DATA must hold.
"""

import tempfile
from pathlib import Path

import mesoscopic
import networks
import numpy as np
import published
from product import arguments, simulate
from scipy.cluster.vq import kmeans2, vq

CASES = "berlin:1 berlin:2 berlin:3 mitte:1 mitte:2 cottbus:1 anaheim:1 anaheim lima"
DISTRICTS, FEWEST_TRIPS = 16, 20


def in_band(minutes: np.ndarray, true: np.ndarray) -> np.ndarray:
    return np.abs(minutes - true) <= np.maximum(0.15 * true, 1)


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
    return (
        f"mean trip {mean:.2f} min, SUMO {reference:.2f}: {mean / reference - 1:+.1%}; "
        f"delay {mean - free:.2f}, SUMO {delays.mean():.2f} with {worst:.0%} on a tenth of the "
        f"trips; {in_band(ours, sumo).mean():.0%} of {len(ours)} pairs of "
        f"districts in the band; {run.summary['unfinished_trips']:.0f} trips unfinished; "
        f"solved in {run.summary['seconds']['solve']:.1f} s"
    )


def beside_equilibrium(name: str, data: Path, folder: Path, settings: list[str]) -> str:
    """The files as they are published, with their trips spread over an hour."""
    if name == "anaheim":
        volume, minutes = networks.tntp_rows(data / "anaheim/Anaheim_flow.tntp")[:, 2:4].T
    else:
        flows = data / "lima/link_performance.csv"
        volume, minutes = np.loadtxt(flows, delimiter=",", skiprows=1, usecols=(4, 5)).T
    run = simulate(published.scenario(name, data, folder), *settings)
    reference = volume @ minutes / 60
    hours = run.summary["vehicle_hours"]
    free = np.nansum(run.journeys["free_flow_minutes"] * run.journeys["trips"]) / 60
    return (
        f"{hours:,.0f} vehicle-hours ({free:,.0f} in free flow), published {reference:,.0f}: "
        f"{hours / reference - 1:+.1%}; {run.summary['unfinished_trips']:.0f} trips unfinished; "
        f"solved in {run.summary['seconds']['solve']:.1f} s"
    )


def main() -> None:
    given = arguments(__doc__, CASES)
    for case in given.cases:
        name, _, factor = case.partition(":")
        with tempfile.TemporaryDirectory() as folder:
            where = given.data, Path(folder), given.settings
            if factor:
                line = beside_sumo(name, float(factor), *where)
            else:
                line = beside_equilibrium(name, *where)
        print(f"{case}: {line}", flush=True)


if __name__ == "__main__":
    main()
