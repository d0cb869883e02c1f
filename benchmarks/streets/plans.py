"""Replay a study's plan, today's parking and simple rules in SUMO's microscopic model.

Usage: python benchmarks/streets/plans.py DATA [SEED...] [--set KEY=VALUE ...]

The streets and the pattern of trips are those of central Berlin. The parking is made up: the free
kerbside is spread evenly, and is barely enough. Each plan adds as many spaces at the same sites.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import networks
import numpy as np
from mesoscopic import run_program
from product import arguments, command
from scipy import stats
from scipy.cluster.vq import kmeans2, vq

CARS, KERBSIDE, NEW_SPACES, SITES, MOST_AT_A_SITE, HOURS = 2000, 2200, 600, 16, 200, 1.5
#: The model's own: a walk is this much longer than the straight line, at this many km/h.
CIRCUITY, WALKING = 1.3, 5.0


def rules(town: networks.Town, sites: np.ndarray) -> dict[str, np.ndarray]:
    """The new spaces at each site."""
    ends = town.points[town.destination]
    arrivals = np.bincount(vq(ends, sites)[0], town.trips, SITES)
    centre = np.average(ends, axis=0, weights=town.trips)
    rank, few = np.hypot(*(sites - centre).T).argsort().argsort(), NEW_SPACES // MOST_AT_A_SITE
    shares = {
        "Uniform": np.ones(SITES),
        "In proportion to arrivals": arrivals,
        "All at the centre": rank < few,
        "All at the edge": rank >= SITES - few,
    }
    return {
        name: np.diff(np.round(NEW_SPACES * np.cumsum(share) / share.sum()), prepend=0)
        for name, share in shares.items()
    }


def scenarios(data: Path, folder: Path, settings: list[str]) -> dict[str, tuple[Path, list[str]]]:
    """Each plan as a scenario with its changes. The study is run here."""
    import firedrake_traffic as ft

    town = networks.mitte(data)
    town = replace(town, trips=town.trips * CARS / (networks.PERIOD * town.trips.sum()))
    sites = town.points[vq(kmeans2(town.points, SITES, minit="++", seed=0)[0], town.points)[0]]
    today = town.scenario(folder)
    area = ft.load_scenario(today, settings).domain.account["meshed_area_km2"]
    listed = ", ".join(f'{{ name = "{n}", at = {at.tolist()} }}' for n, at in enumerate(sites))
    with today.open("a") as file:
        file.write(
            f"[time]\nduration = {HOURS}\n[parking]\nspaces = {KERBSIDE / area}\n"
            "[optimise]\nobjective = { door_to_door = 1 }\nfiner_mesh = false\n"
            f'[study]\nquestion = "spaces"\nspaces = {NEW_SPACES}\n'
            f"max_spaces = {MOST_AT_A_SITE}\nsites = [{listed}]\n"
        )
    changes = [f"--set={setting}" for setting in settings]
    command("study", today, "--out", folder / "study", "--extras=none", "--quiet", *changes)
    found = {"Today": (today, settings), "The study's plan": (folder / "study/planned.toml", [])}
    for name, spaces in rules(town, sites).items():
        pairs = zip(sites.tolist(), spaces, strict=True)
        parks = ", ".join(f"{{ at = {at}, spaces = {n} }}" for at, n in pairs if n)
        found[name] = today, [*settings, f"parking.car_parks=[{parks}]"]
    return found


def replayed(folder: Path) -> tuple[float, float, int]:
    """The mean minutes at the wheel and on foot, and the cars that never parked."""

    def parsed(name: str, tag: str) -> dict[str, ElementTree.Element]:
        return {each.attrib["id"]: each for each in ElementTree.parse(folder / name).iter(tag)}

    def place(element: ElementTree.Element) -> np.ndarray:
        return np.array(element.find("param").get("value").split(","), dtype=float) / 1000

    run_program("sumo", "-c city.sumocfg -W --xml-validation never", folder)
    trips, areas = parsed("city.rou.xml", "trip"), parsed("city.add.xml", "parkingArea")
    stops, seconds, km = parsed("stops.xml", "stopinfo"), [], []
    for name, trip in trips.items():
        end = float(stops[name].get("started")) if name in stops else 3600 * HOURS
        seconds.append(end - float(trip.get("depart")))
        if name in stops:
            km.append(np.hypot(*place(areas[stops[name].get("parkingArea")]) - place(trip)))
    return np.mean(seconds) / 60, 60 * CIRCUITY * np.mean(km) / WALKING, len(trips) - len(km)


def compare(data: Path, folder: Path, seeds: list[int], settings: list[str]) -> None:
    import firedrake_traffic as ft
    from firedrake_traffic.results.sumo.export import export_sumo

    means = []
    for name, plan in scenarios(data, folder, settings).items():
        scenario, runs = ft.load_scenario(*plan), []
        result = scenario.simulation().run()
        for seed in seeds:
            where = scenario.domain, scenario.model, folder / "sumo"
            export_sumo(*where, duration=HOURS, seed=seed, overwrite=True)
            runs.append(replayed(folder / "sumo"))
        driving, walking, unparked = np.transpose(runs)
        total = driving + walking
        means.append((result.mean_trip_minutes, total.mean()))
        print(
            f"{name}: {means[-1][0]:.2f} min door to door, of which "
            f"{60 * result.measures['onward_hours'] / CARS:.2f} on foot. SUMO {total.mean():.2f} "
            f"({total.min():.2f} to {total.max():.2f}) and {walking.mean():.2f}, with "
            f"{unparked.max():.0f} cars at most that never parked",
            flush=True,
        )
    ours, theirs = np.transpose(means)
    print(
        f"The plan gains {1 - ours[1] / ours[0]:.1%}, and in SUMO {1 - theirs[1] / theirs[0]:.1%}"
    )
    print(f"Spearman's correlation of the two rankings: {stats.spearmanr(ours, theirs)[0]:.2f}")


if __name__ == "__main__":
    given, sys.argv[1:] = arguments(__doc__, "1 2 3"), []
    with tempfile.TemporaryDirectory() as scratch:
        compare(given.data, Path(scratch), [int(seed) for seed in given.cases], given.settings)
