"""Drive a rush hour through real streets, and find where more parking helps most, door to door.

It runs on Riverton, a made-up town with a river, two bridges and a ring road, unless it is given
the files of another city.
"""

import argparse
import sys
from pathlib import Path

from guadalajara import say

import firedrake_traffic as ft
from firedrake_traffic import city

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--streets", help="an OpenStreetMap extract, GIS lines, GMNS or TNTP")
parser.add_argument("--trips", help="between places or zones; guessed if absent")
parser.add_argument("--zones", help="points or polygons, if the trips name zones")
parser.add_argument("--car-parks", help="without them, trips end at their destinations")
parser.add_argument("--crs", help="of streets that are not in degrees, such as EPSG:25833")
parser.add_argument("--out", type=Path, default=Path("output", "real_streets"))
parser.add_argument("--quick", action="store_true", help="a rough run of a few seconds")
options = parser.parse_args()
del sys.argv[1:]  # PETSc would read them too


def without_traceback(kind, error, traceback):
    """A fault in one of the files needs only its message."""
    if isinstance(error, ft.InputError):
        parser.exit(2, f"error: {error}\n")
    usual_hook(kind, error, traceback)


usual_hook, sys.excepthook = sys.excepthook, without_traceback
name, cell_size = Path(options.streets or "Riverton").stem, None
if options.streets is None:
    town = Path(__file__).with_name("riverton")
    options.streets, options.zones = town / "streets.geojson", town / "districts.geojson"
    options.trips = options.trips or town / "trips.csv"
    options.car_parks = options.car_parks or town / "car_parks.csv"
    cell_size = 0.8 if options.quick else 0.3

streets = city.StreetSource(options.streets, crs=options.crs)
domain = city.city_from_streets(streets, cell_size=cell_size)
km = domain.account["streets"]["street_km"]
say(f"{name}: {km:,.0f} km of streets.")

if options.trips:
    trips = city.trips_from_file(domain, city.TripSource(options.trips, zones=options.zones))
else:
    trips = city.trips_from_residents(domain, residents=400 * km)
car_parks = city.read_car_parks(domain, options.car_parks) if options.car_parks else []
model = ft.Model(
    ft.City(domain.mesh, streets=domain.streets),
    demand=ft.Demand(trips=[trips]),
    parking=ft.Parking(car_parks=car_parks, spaces=400) if car_parks else ft.Parking(),
)
simulation = ft.Simulation(model, duration=trips.end.max() + (0.25 if options.quick else 1))


def folder(part):
    about = {"name": name, "projection": domain.projection, "account": domain.account}
    extras = ["report"] if options.quick else ["report", "pictures", "gis"]
    return ft.Output(options.out / part, extras=extras, overwrite=True, **about)


say(ft.save_result(simulation.run(), folder("today"))["headline"])
if car_parks:
    from firedrake_traffic.studies import Spaces

    limits = {"evaluations": 2, "finer_mesh": False} if options.quick else {"evaluations": 10}
    study = ft.Study(simulation, ft.Objective(door_to_door=1), **limits)
    answer = study.plan(Spaces(300))
    answer.save(folder("plan"))
    say(answer.headline)
say(f"Open report.html in each folder of {options.out}.")
