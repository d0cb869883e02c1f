"""What a city lacks for a fit to its free spaces: made-up streets, and guessed visitors."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.observations.feed import Feed, read_feed
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.tables.table import distinct, words
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.parallel import on_root
from firedrake_traffic.scenario import streets
from firedrake_traffic.scenario.built import BuiltScenario, MadeFiles
from firedrake_traffic.scenario.calibrating import VISITORS, observation_source
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.scenario.parking_schema import CarParkFile
from firedrake_traffic.scenario.planned import car_park_entry
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.studies.calibration import visitors

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

#: In km beyond the car parks: where the visitors set off, and where the made-up streets end.
ORIGINS, MARGIN = 1.0, 1.5
#: The made-up streets are wide enough never to jam, and have about this many cells.
STREET, CELLS = {"speed": 30, "lanes": 4, "capacity": 6000}, 30
#: Hours between the visitors' choices. A feed's hourly means need no more.
INTERVAL = 0.05
_SIDES = {"west": (-1, 0), "east": (1, 0), "south": (0, -1), "north": (0, 1)}
_KEPT = {"format_version", "parking", "emissions", "optimise", "study"}


def with_streets(settings: ScenarioFile, made: MadeFiles, comm: Comm) -> ScenarioFile:
    """The settings with a plain grid of streets round the car parks, if they have none."""
    if not settings.parking.car_parks:
        raise InputError(
            'study.quantity = "free-spaces" needs parking.car_parks, with their names.'
        )
    if settings.city.streets:
        return settings
    if settings.city.boundary is None:
        raise InputError('study.quantity = "free-spaces" needs city.streets, or a city.boundary.')
    with naming("parking.car_parks"):
        text, cell_size = on_root(comm, lambda: _grid(settings))
    warn(
        "There are no city.streets, so a plain grid of streets is MADE UP round the car parks, and "
        "the scenario's own city, traffic, demand and time are not used. Occupancy and walking "
        "can be studied on it, but not driving times or jams."
    )
    content = settings.model_dump(exclude_unset=True, include=_KEPT)
    content["optimise"] = {"objective": "door_to_door"} | content.get("optimise", {})
    content["name"] = f"{settings.name}, on made-up streets"
    content["city"] = {"streets": made.add("planned_streets.geojson", text), "cell_size": cell_size}
    return ScenarioFile.model_validate(content)


def _grid(settings: ScenarioFile) -> tuple[str, float]:
    """The text of the streets' file, and the size of a cell."""
    assert settings.city.boundary is not None
    outline = read_features(as_source(settings.city.boundary), "boundary").in_degrees()
    west, south, east, north = shapely.total_bounds(outline.shapes)
    projection = Projection((west + east) / 2, (south + north) / 2)
    places = [
        read_features(as_source(entry), "car_parks").in_km(projection).shapes
        if isinstance(entry, CarParkFile)
        else [shapely.Point(projection.to_km(entry.at))]
        for entry in settings.parking.car_parks
    ]
    points = shapely.get_coordinates(np.concatenate(places))
    corners = projection.to_km([[west, south], [east, north]]) + np.array([[-MARGIN], [MARGIN]])
    points = points[np.all((points > corners[0]) & (points < corners[1]), axis=1)]
    if not len(points):
        raise InputError("none of them is within city.boundary. Check the two files' coordinates.")
    low, high = points.min(axis=0) - MARGIN, points.max(axis=0) + MARGIN
    size = float(f"{np.sqrt(np.prod(high - low) / CELLS):.2g}")
    axes = (np.linspace(a, b, 2 + int(2 * (b - a) / size)) for a, b in zip(low, high, strict=True))
    junctions = projection.to_lonlat(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    junctions = junctions.round(6).reshape(-1, 2 + int(2 * (high - low)[0] / size), 2)
    features = [
        {
            "type": "Feature",
            "properties": STREET,
            "geometry": shapely.LineString(line).__geo_interface__,
        }
        for line in (*junctions, *junctions.transpose(1, 0, 2))
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}), size


def with_feed(scenario: BuiltScenario) -> BuiltScenario:
    """The scenario with the spaces that its feed shows, and with visitors if it has no trips."""
    settings, domain, model = scenario.settings, scenario.domain, scenario.model
    assert settings.study is not None and settings.study.observations is not None
    source, share = observation_source(settings.study.observations), settings.study.held_out
    with naming("study.observations"):
        feed = domain.on_root(lambda _: read_feed(source, model.parking.car_parks, share))
    offer = dict(zip(feed.names, visitors.spaces_on_offer(feed).tolist(), strict=True))
    parks = {
        p.name: replace(p, spaces=offer.get(p.name, p.spaces)) for p in model.parking.car_parks
    }
    content = settings.model_dump(exclude_unset=True)
    if is_guess := not model.demand.trips:
        if source.start:
            raise InputError("study.observations.start needs demand.trips. A made day starts at 0.")
        stay, seen = settings.parking.stay or visitors.STAY, [parks[name] for name in feed.names]
        trips, appeal = visitors.guess_visitors(feed, seen, model.parking, stay)
        parks |= {p.name: replace(p, appeal=a) for p, a in zip(seen, appeal.tolist(), strict=True)}
        points = np.array([park.at for park in seen])
        files = domain.on_root(lambda layout: _visitor_files(layout, feed, points, trips))
        table: dict[str, Any] = {"name": "Visitors, guessed from the free spaces", "stay": stay}
        table |= {key: scenario.made.add(*file) for key, file in files.items()}
        content["demand"] = {"trips": table}
        content["time"] = {"duration": 24} | content.get("time", {})
        content["routing"] = {"interval": INTERVAL} | content.get("routing", {})
        warn(
            f"There are no demand.trips, so {trips.sum():,.0f} visits a day are GUESSED from the "
            f"feed. Each is to a car park's own door, and lasts {stay:g} h (parking.stay)."
        )
    content["parking"]["car_parks"] = [car_park_entry(scenario, p) for p in parks.values()]
    settings = ScenarioFile.model_validate(content)
    model = with_parking(model, car_parks=list(parks.values()))
    if is_guess:
        demand = replace(model.demand, trips=streets.build_trips(settings, domain, ()))
        routing = replace(model.routing, interval=settings.routing.interval)
        model = replace(model, demand=demand, routing=routing)
    return replace(scenario, settings=settings, model=model, feed=feed)


def _visitor_files(
    layout: Layout, feed: Feed, points: np.ndarray, trips: np.ndarray
) -> dict[str, tuple[str, str]]:
    """The name and the text of the files of trips and of zones. They come from four sides."""
    assert layout.streets is not None and layout.street_map is not None
    junctions, middle = layout.streets.network.points, (points.min(0) + points.max(0)) / 2
    sides = middle + np.array([*_SIDES.values()]) * (np.ptp(points, axis=0) / 2 + ORIGINS)
    places = np.vstack([junctions[KDTree(junctions).query(sides)[1]], points])
    if layout.projection:
        header, places = "zone,lon,lat", layout.projection.to_lonlat(places)
    else:
        header, places = "zone,x,y", places / layout.street_map.frame.km
    names = distinct(
        [*(f"from the {side}" for side in _SIDES), *(f"at {words(n)}" for n in feed.names)]
    )
    zones = [f"{name},{x:.8f},{y:.8f}" for name, (x, y) in zip(names, places, strict=True)]
    rows = [
        f"{origin},{name},{hour},{count / len(_SIDES):.3f}"
        for name, by_hour in zip(names[len(_SIDES) :], trips, strict=True)
        for hour, count in enumerate(by_hour)
        for origin in names[: len(_SIDES)]
    ]
    return {
        "file": (
            VISITORS,
            "\n".join(["origin,destination,depart_hour,trips", *rows, ""]),
        ),
        "zones": ("planned_zones.csv", "\n".join([header, *zones, ""])),
    }
