"""The model beside real counts, taxi trips and car parks, with default settings.

"roanoke" fits nothing, and draws output/roanoke.png. The others calibrate, and are tested on what
was held out. docs/validation.md says what DATA must hold.

Usage: observed.py DATA [roanoke] [roanoke:fit] [manhattan] [muenster] [cologne] [--set KEY=VALUE]
"""

import csv
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import published
from matplotlib.figure import Figure
from product import arguments, command, simulate
from pyproj import Geod

FEEDS = {
    "muenster": (
        "districts.geojson",
        "car_parks.csv",
        "free_spaces_2019-09_2020-02.csv",
        "2019-10-01",
    ),
    "cologne": (
        "boundary_osm.geojson",
        "car_parks_observed.csv",
        "free_spaces_4_weeks.csv",
        "2022-03-21",
    ),
}
#: The feed shows these as shut for Münster's autumn fair, between these days.
SHUT = ["PP Schlossplatz Nord", "PP Schlossplatz Süd", "Busparkplatz"]
FAIR = np.datetime64("2019-10-21"), np.datetime64("2019-11-06")
NOON, FORTNIGHT = ("11", "12", "13"), np.timedelta64(14, "D")


def study(scenario: Path, out: Path, *settings: str) -> dict[str, Any]:
    changes = [f"--set={setting}" for setting in settings]
    seconds, _ = command("study", scenario, "--out", out, "--quiet", *changes)
    return json.loads((out / "summary.json").read_text()) | {"cpu_seconds": seconds}


def rows_of(file: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))


def show(title: str, summary: dict[str, Any]) -> None:
    print(f"\n{title}: error in {summary['unit']}, from {summary['cpu_seconds']:.0f} CPU seconds")
    print(f"{'':50} {'fitted':>8} {'held out':>9}")
    for name, errors in summary["errors"].items():
        print(f"{name:50} {errors['fitted']:8.1f} {errors['held_out']:9.1f}")


def counts(data: Path, folder: Path, settings: list[str]) -> None:
    """A weekday's vehicles on each counted link."""
    run = simulate(published.scenario(data.name, data.parent, folder), *settings)
    links = {row["link_id"]: row for row in rows_of(data / "link.csv")}
    rows = rows_of(data / "counts.csv")
    ends = [
        [int(links[row["link_id"]][f"{end}_node_id"]) for end in ("from", "to")] for row in rows
    ]
    modelled = np.array([run.vehicles[tail, head] for tail, head in ends])
    observed, road = np.array([float(row["count"]) for row in rows]), [row["road"] for row in rows]
    print(
        f"\nRoanoke: {run.summary['trips']:,.0f} trips take {run.summary['vehicle_hours']:,.0f} "
        f"vehicle-hours, from {run.cpu_seconds:.0f} CPU s and {run.peak_gib:.2f} GiB"
    )
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    axes = figure.subplots()
    for name in ("all", *sorted(set(road))):
        on = np.array([name in ("all", each) for each in road])
        errors = (modelled - observed)[on] / observed[on].mean()
        rmse = np.sqrt(np.mean(errors**2))
        print(f"{name:24} {on.sum():4} counts: RMSE {rmse:6.1%}, sum {errors.mean():+6.1%}")
    axes.axline((0, 0), slope=1, color="grey", linewidth=1)
    axes.scatter(observed, modelled, s=10, alpha=0.6)
    axes.set(xlabel="Counted (vehicles a day)", ylabel="Modelled (vehicles a day)", aspect=1)
    axes.set_title(f"Roanoke's {len(rows)} counts, with no calibration")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/roanoke.png", dpi=100)


def fitted_counts(data: Path, folder: Path, settings: list[str]) -> None:
    scenario = published.scenario(data.name, data.parent, folder)
    question = f"question = 'calibrate', quantity = 'count', observations = '{data}/counts.csv'"
    show("Roanoke", study(scenario, folder / "fit", f"study={{ {question} }}", *settings))


def taxis(data: Path, folder: Path, settings: list[str]) -> None:
    """Weekday trips on the island, of one minute to two hours and over 500 m."""

    def is_kept(row: dict[str, str]) -> bool:
        metres = Geod(ellps="WGS84").inv(row["lon0"], row["lat0"], row["lon1"], row["lat1"])[2]
        is_usual = int(row["weekday"]) < 5 and row["on_island"] == "1"
        return is_usual and 60 <= float(row["seconds"]) <= 7200 and metres > 500

    rows = list(filter(is_kept, rows_of(data / "taxi_trips_2016.csv")))
    lines = [",".join(rows[0]), *(",".join(row.values()) for row in rows)]
    (folder / "taxis.csv").write_text("\n".join(lines))
    (folder / "city.toml").write_text(
        f"city.streets = '{data / 'streets_osm.geojson'}'\n"
        "study = { question = 'calibrate', quantity = 'journey-time', observations = 'taxis.csv' }"
    )
    show(f"Manhattan, {len(rows):,} trips", study(folder / "city.toml", folder / "fit", *settings))


def car_parks(data: Path, folder: Path, settings: list[str]) -> None:
    boundary, parks, feed, first_held = FEEDS[data.name]
    (folder / "city.toml").write_text(
        f"city.boundary = '{data / boundary}'\nparking.car_parks = '{data / parks}'\n"
        "[study]\nquestion = 'calibrate'\nquantity = 'free-spaces'\n"
        f"observations = {{ file = '{data / feed}', held_out_from = {first_held} }}"
    )
    for days in ("weekdays", "saturdays"):
        choice = f"study.observations.days={days}"
        summary = study(folder / "city.toml", folder / days, choice, *settings)
        show(f"{data.name.title()}, {days}", summary)
        for name, error in summary["other_errors"].items():
            print(f"{'Calibrated, ' + name.replace('_', ' '):59} {error:9.1f}")
    if data.name == "muenster":
        closure(data / feed, folder, settings)


def closure(feed: Path, folder: Path, settings: list[str]) -> None:
    """Close the car parks in September's model, and compare with the weekday noons of the fair."""
    question = f"study={{ question = 'close', car_parks = {SHUT} }}"
    summary = study(folder / "weekdays" / "planned.toml", folder / "closed", question, *settings)
    rows = [row for row in rows_of(feed) if row["local_time"][11:13] in NOON]
    dates = np.array([row.pop("local_time")[:10] for row in rows], "datetime64[D]")
    free = np.array([[cell or "nan" for cell in row.values()] for row in rows], float)
    during = (dates >= FAIR[0]) & (dates <= FAIR[1])
    around = ~during & (dates >= FAIR[0] - FORTNIGHT) & (dates <= FAIR[1] + FORTNIGHT)
    usual, then = (np.nanmedian(free[np.is_busday(dates) & on], axis=0) for on in (around, during))
    observed = dict(zip(rows[0], usual - then, strict=True))
    print(f"\n{summary['headline']}\n{'':24} {'model: more a day':>18} {'seen: more at noon':>19}")
    for row in rows_of(folder / "closed" / "plan.csv"):
        if (name := row["Car park"]) in observed and name not in SHUT:
            print(f"{name:24} {float(row['Change']):18.0f} {observed[name]:19.0f}")


if __name__ == "__main__":
    given = arguments(__doc__, "roanoke manhattan muenster cologne")
    tests = {"roanoke": counts, "roanoke:fit": fitted_counts, "manhattan": taxis}
    for case in given.cases:
        with tempfile.TemporaryDirectory() as scratch:
            test, city = tests.get(case, car_parks), case.partition(":")[0]
            test(given.data / city, Path(scratch), given.settings)
