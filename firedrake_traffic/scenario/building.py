"""A scenario's settings as a meshed city and a model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import shapely

from firedrake_traffic import city
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.shapes import dissolve
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model import inputs
from firedrake_traffic.scenario import streets
from firedrake_traffic.scenario.declared import build
from firedrake_traffic.scenario.fields import FieldReader, as_source, kind_of
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.scenario.parking_schema import CarParkFile, ParkingTable
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.sources import SourceTable

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def build_domain(settings: ScenarioFile, comm: Comm) -> city.Domain:
    """Read or make the mesh."""
    given = settings.city
    if given.streets:
        return streets.build_street_domain(settings, comm)
    if given.mesh:
        with naming("city.mesh"):
            return city.read_mesh(
                given.mesh,
                limit=given.limit,
                walls=given.walls,
                exits=given.exits or (),
                origin=given.origin,
                unit=given.mesh_unit or "km",
                comm=comm,
            )
    size = given.model_dump(include={"cell_size"}, exclude_none=True)
    with naming("city"):
        if given.boundary is None:
            return city.guadalajara_domain(comm=comm, **size)
        return city.mesh_city(
            as_source(given.boundary),
            destinations=[place.at for place in settings.destinations],
            obstacles=[as_source(each) for each in given.obstacles or ()],
            bridges=[as_source(each) for each in given.bridges or ()],
            open_boundary=bool(given.open_boundary),
            comm=comm,
            **size,
        )


def build_model(settings: ScenarioFile, domain: city.Domain) -> inputs.Model:
    """Put every field and place on the mesh."""
    points = domain.destinations or [_in_km(settings, domain, p.at) for p in settings.destinations]
    read = FieldReader(domain, points[0] if settings.destinations else inputs.Destination.at)

    def table(kind: type, name: str, **own: Any) -> Any:
        return build(kind, getattr(settings, name), name, read, **own)

    destinations = [
        build(inputs.Destination, place, f"destinations.{number}", read, at=points[number])
        for number, place in enumerate(settings.destinations)
    ]
    if medium := streets.build_medium(settings, domain):
        streets.warn_of_idle_keys(settings)
    # These need no Firedrake, so a fault in their files is found before it has loaded.
    trips = streets.build_trips(settings, domain, destinations)
    places = {
        "car_parks": _car_parks(settings, read),
        "kerbs": streets.build_kerbs(settings, domain),
    }
    town = table(
        inputs.City,
        "city",
        mesh=domain.mesh,
        limit=domain.limit,
        exits=domain.exits,
        streets=medium,
    )
    _warn_of_idle_parking(settings)
    traffic, demand = settings.traffic, settings.demand
    room = {"porosity": town.porosity, "max_density": traffic.max_density}
    density = read("traffic.initial_density", traffic.initial_density, **room)
    per_land = demand.per_land or kind_of("demand.rate", demand.rate) == "counts"
    surcharges = [
        (period.start, read(f"parking.surcharges.{number}.price", period.price))
        for number, period in enumerate(settings.parking.surcharges)
    ]
    tariffs = [_tariff(settings, read, number) for number in range(len(settings.parking.tariffs))]
    parking = table(inputs.Parking, "parking", surcharges=surcharges, tariffs=tariffs, **places)
    if medium and not parking.limited and settings.parking.rate == 0:
        parking = replace(parking, rate=None)  # Trips then end at their destinations.
    return inputs.Model(
        town,
        destinations=destinations or [inputs.Destination()],
        traffic=table(inputs.Traffic, "traffic", model=traffic.model, initial_density=density),
        routing=table(inputs.Routing, "routing"),
        demand=table(inputs.Demand, "demand", per_land=per_land, trips=trips),
        parking=parking,
        driving=table(inputs.Driving, "driving"),
        emissions=table(inputs.Emissions, "emissions"),
    )


def _car_parks(settings: ScenarioFile, read: FieldReader) -> list[inputs.CarPark]:
    domain, parks = read.domain, list[inputs.CarPark]()
    for entry in settings.parking.car_parks:
        if isinstance(entry, CarParkFile):
            options = entry.model_dump(exclude=set(SourceTable.model_fields))
            with naming("parking.car_parks"):
                parks += city.read_car_parks(domain, as_source(entry), **options)
            continue
        at = _in_km(settings, domain, entry.at)
        name = entry.name or f"Car park {len(parks) + 1}"
        own: dict[str, Any] = {"name": name, "at": at}
        if ride := entry.ride:
            to = _in_km(settings, domain, ride.to)
            own["ride"] = build(inputs.Ride, ride, "parking.car_parks.ride", read, to=to)
        parks.append(build(inputs.CarPark, entry, "parking.car_parks", read, **own))
    return parks


def _tariff(settings: ScenarioFile, read: FieldReader, number: int) -> inputs.HourlyTariff:
    entry, key, area = settings.parking.tariffs[number], f"parking.tariffs.{number}", None
    with naming(key):
        if entry.area:
            area = read_area(read.domain, [entry.area])
        elif entry.outline:
            area = shapely.from_wkt(entry.outline, on_invalid="ignore")
            if area is None or not area.area > 0:
                raise InputError('outline must be a polygon, as "POLYGON ((x y, x y, ...))".')
            if projection := point_projection(settings, read.domain):
                area = shapely.transform(area, projection.to_km)
    return build(inputs.HourlyTariff, entry, key, read, area=area)


def read_area(domain: city.Domain, sources: Sequence[Any]) -> Any:
    """All the polygons of some files, as one shape in km."""

    def polygons(layout: Any) -> Any:
        shapes = []
        for source in map(as_source, sources):
            features = layout.place(read_features(source))
            shapes.append(dissolve(features.shapes))
            if shapes[-1].is_empty:
                raise InputError(f"{features} has no polygons.")
        return dissolve(shapes)

    return domain.on_root(polygons)


def point_projection(settings: ScenarioFile, domain: city.Domain) -> city.Projection | None:
    """What turns the scenario's points into km, unless they are given in km."""
    return domain.projection if settings.city.boundary or settings.city.streets else None


def _in_km(settings: ScenarioFile, domain: city.Domain, at: tuple[float, float]) -> Any:
    projection = point_projection(settings, domain)
    return tuple(projection.to_km(at).tolist()) if projection else at


def _warn_of_idle_parking(settings: ScenarioFile) -> None:
    given, usual = settings.parking, ParkingTable()
    if given.spaces is not None or given.private is not None or given.car_parks or given.kerbs:
        return
    changed = [name for name, value in given if value != getattr(usual, name)]
    if idle := [f"parking.{name}" for name in changed if name not in ("rate", "onward_speed")]:
        _warn(
            f"Parking is unlimited, so {' and '.join(idle)} will have no effect. "
            "Give parking.spaces or parking.car_parks."
        )
    if "rate" not in given.model_fields_set and not (settings.city.exits or settings.city.streets):
        _warn("There is no parking.rate, so nobody parks. Set it, to 0 if that is what you mean.")


def _warn(message: str) -> None:
    warnings.warn(message, TrafficWarning, stacklevel=2)
