"""What the demos share: their options, the paper's city, and a way to compare runs."""

import argparse
import sys
from pathlib import Path

from ufl import SpatialCoordinate, dot, exp, sqrt

import firedrake_traffic as ft
from firedrake_traffic.results import Findings, Section, Table, save_study

CITY = "Guadalajara (approximate outline)"


def read_options(description):
    """Read the command line. Do so before Firedrake is imported, for PETSc reads it too."""
    folder = Path("output", Path(sys.argv[0]).stem)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=folder, help=f"by default, {folder}")
    parser.add_argument("--quick", action="store_true", help="a rough run of a few seconds")
    parser.add_argument("--scheme", choices=["bounded", "paper"], default="bounded")
    options = parser.parse_args()
    del sys.argv[1:]
    options.cell_size = 1.0 if options.quick else 0.195
    return options


def say(text):
    """Print once, however many MPI ranks there are."""
    from firedrake import COMM_WORLD

    if COMM_WORLD.rank == 0:
        print(text, flush=True)


def bell(mesh, centre, far, width, radius=0):
    """A Gaussian about the city centre, or about a circle of this radius in km."""
    x = SpatialCoordinate(mesh)
    return far + (centre - far) * exp(-((sqrt(dot(x, x)) - radius) ** 2) / (2 * width**2))


def paper_city(mesh, *, central_porosity=0.38, top_parking_rate=18, **traffic):
    """The paper's dense city. Every value that is not given here is the package's default."""
    return ft.Model(
        ft.City(mesh, porosity=bell(mesh, central_porosity, 0.82, width=4)),
        traffic=ft.Traffic(initial_density=bell(mesh, 50, 1000, width=4), **traffic),
        parking=ft.Parking(rate=bell(mesh, top_parking_rate, 0, width=2.5)),
    )


def output(options, title):
    """The folder for a demo's results, which replace those of its last run."""
    say(f"{title}: {CITY}. The results go to {options.out}.")
    extras = ["report", "pictures"] + ([] if options.quick else ["animation", "paraview"])
    folder = ft.Output(options.out, name=f"{title}: {CITY}", extras=extras, overwrite=True)
    folder.check()
    return folder


def compare(models, options, folder, *, duration=0.25, figures=()):
    """Run each model, and save maps of their last states side by side, with curves and a report."""
    results, rows, failures = {}, [], []
    for name, model in models.items():
        try:
            results[name] = ft.Simulation(model, duration=duration, scheme=options.scheme).run()
        except ft.DivergedError as error:
            failures.append(f"{name} gives no answer. {error}")
            say(failures[-1])
            continue
        last = results[name].final.sample
        rows.append([name, last.mean_speed, last.near_destination, last.jam_area_km2])
        say("{:>22}: {:4.1f} km/h, {:6,.0f} near the centre, {:3.0f} km² jammed".format(*rows[-1]))
    columns = ["Case", "Mean speed (km/h)", "Vehicles within 2 km", "Jam area (km²)"]
    section = Section(f"After {duration} h", [Table(columns, rows, name="comparison"), *figures])
    speeds = "; ".join(f"{name}, {speed:.1f} km/h" for name, speed, *_ in rows)
    hours = "; ".join(f"{result.door_to_door_hours:,.0f}" for result in results.values())
    headline = f"Mean speeds |u| after {duration} h: {speeds}. Hours door to door so far: {hours}."
    headline = " ".join([*failures, headline])
    save_study(Findings(headline, sections=[section]), folder, results=results)
