"""How drivers answer prices in the weekday that init drafts, beside the observed figures.

DATA has the folders helsinki, aachen, seattle and searches. docs/parking.md gives the results.

Usage: tariffs.py DATA [helsinki] [aachen] [seattle] [--set KEY=VALUE]...
"""

import csv
import sys
import tempfile
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from product import arguments, command

FILES = {
    "helsinki": ("centre.osm.pbf", "population_grid_2020.gpkg"),
    "aachen": ("streets.osm.pbf", "car_parks.csv"),
    "seattle": ("arterials_2017.geojson", "block_faces.csv"),
}
#: The price of an hour everywhere today, and the radii in km of a centre and of a district.
TARIFF, CENTRE, DISTRICT = 2.0, 1.0, 0.3


class Weekday:
    """A city as init drafts it, with one tariff at every public place."""

    def __init__(self, data: Path, city: str, settings: list[str]) -> None:
        import firedrake_traffic as ft
        from firedrake_traffic.optimise.functional import pivoted

        pairs = (setting.split("=", 1) for setting in settings)
        keys = {key: tomllib.loads(f"v = {value}")["v"] for key, value in pairs}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "city.toml")
            command("init", *(data / city / name for name in FILES[city]), "--out", path)
            self.scenario = ft.load_scenario(path, keys)
            self._today = self.scenario.simulation()
        self._today = pivoted(self._today.replace(self._priced(shapely.Point(), TARIFF)))
        self.before = self._today.run()
        self._points = self.before.final.stepper.layout.places.columns["points"]

    def busiest(self, radius: float) -> Any:
        """The circle in which most cars park."""
        points, cars = self._points, self._arrivals(self.before)
        middles = points[np.argsort(-cars)[:300]]
        totals = [cars @ (np.hypot(*(points - at).T) < radius) for at in middles]
        return shapely.Point(middles[np.argmax(totals)]).buffer(radius)

    def elasticity(self, area: Any, ratio: float) -> float:
        """Of the cars that park in an area, to its price alone."""
        from firedrake_traffic.optimise.functional import with_model

        after = with_model(self._today, self._priced(area, ratio * TARIFF)).run()
        inside = shapely.intersects_xy(area, *self._points.T)
        old, new = (self._arrivals(run) @ inside for run in (self.before, after))
        return float(np.log(new / old) / np.log(ratio))

    def seconds(self, measure: str, legs: int = 1) -> float:
        return 3600 * self.before.measures[measure] / legs / self._arrivals(self.before).sum()

    def _priced(self, area: Any, price: float) -> Any:
        import firedrake_traffic as ft

        model = self.scenario.model
        tariffs = [ft.HourlyTariff([(0, TARIFF)])]
        tariffs += [] if area.is_empty else [ft.HourlyTariff([(0, price)], area=area)]
        for park in model.parking.car_parks:
            own = price if shapely.intersects_xy(area, *park.at) else TARIFF
            tariffs.append(ft.HourlyTariff([(0, own)], car_park=park.name))
        return replace(model, parking=replace(model.parking, tariffs=tariffs))

    def _arrivals(self, result: Any) -> np.ndarray:
        from firedrake_traffic.models.streets.places import Kind

        stepper = result.final.stepper
        return stepper.arrivals(result.final.moment) * (stepper.layout.places.kind <= Kind.KERB)


def rows_of(file: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))


def seattle(day: Weekday, data: Path) -> None:
    """Each area's first change, as a share of the price, but for the whole day."""
    faces, changes = (rows_of(data / name) for name in ("block_faces.csv", "price_changes.csv"))
    for name in ("Belltown North", "Denny Triangle North"):
        degrees = [(float(row["lon"]), float(row["lat"])) for row in faces if row["area"] == name]
        area = shapely.MultiPoint(day.scenario.projection.to_km(degrees)).convex_hull.buffer(0.03)
        rows = [row for row in changes if row["area"] == name]
        ratio = float(rows[0]["price_after"]) / float(rows[0]["price_before"])
        seen = "; ".join(f"{row['did']} ± {row['did_se']} ({row['window']})" for row in rows)
        print(f"  {name}, price × {ratio:.2f}: {day.elasticity(area, ratio):.2f}. Observed: {seen}")


def main() -> None:
    given = arguments(__doc__, "helsinki aachen seattle")
    del sys.argv[1:]  # PETSc would read them too
    warnings.simplefilter("ignore")
    searches = rows_of(given.data / "searches" / "searches.csv")
    search, walk = (
        np.mean([float(row[name]) for row in searches if row[name]])
        for name in ("search_seconds", "walk_seconds")
    )
    print(f"Observed: a search of {search:.0f} s, and a walk of {walk:.0f} s")
    for city in given.cases:
        day = Weekday(given.data, city, given.settings)
        search, walk = day.seconds("search_hours"), day.seconds("onward_hours", legs=2)
        print(f"{city}: a search of {search:.0f} s, and a walk of {walk:.0f} s", flush=True)
        for name, radius in ("the centre", CENTRE), ("one district", DISTRICT):
            found = day.elasticity(day.busiest(radius), 1.1)
            print(f"  10% more in {name}, within {radius:g} km: {found:.2f}", flush=True)
        if city == "seattle":
            seattle(day, given.data / city)


if __name__ == "__main__":
    main()
