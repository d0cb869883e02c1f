"""A scenario's real streets and trips as a city and its demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from firedrake_traffic import city
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.keys import Keys
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.sources import SourceTable
from firedrake_traffic.scenario.streets_schema import ByClassTable, GravityTable, KerbFile, TripFile
from firedrake_traffic.streets.clearing import clearing_time, tightest_screenline

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from firedrake_traffic.model.inputs import Destination, Model
    from firedrake_traffic.streets.kerbs import Kerbs
    from firedrake_traffic.streets.medium import ByClass, StreetMedium
    from firedrake_traffic.streets.trips import Trips


def build_street_domain(settings: ScenarioFile, comm: Comm) -> city.Domain:
    given = settings.city
    assert given.streets is not None
    with naming("city.streets"):
        return city.city_from_streets(
            detailed_source(city.StreetSource, given.streets),
            boundary=as_source(given.boundary) if given.boundary else None,
            obstacles=[as_source(each) for each in given.obstacles or ()],
            cell_size=given.cell_size,
            comm=comm,
        )


def detailed_source(kind: type, table: SourceTable) -> Any:
    """A ``StreetSource`` or a ``TripSource``, from the keys that are named as its fields are."""
    names = {each.name for each in fields(kind)}
    options, columns = dict(vars(as_source(table))), {}
    for name, value in table:
        if name in names - options.keys():
            options[name] = as_source(value) if isinstance(value, SourceTable) else value
        elif name.endswith("_column") and name not in names and value is not None:
            columns[name.removesuffix("_column")] = value
    return kind(**options, columns=columns)


def build_medium(settings: ScenarioFile, domain: city.Domain) -> StreetMedium | None:
    if domain.streets is None:
        return None
    given = settings.traffic
    periods = sorted(given.speed_factors or (), key=lambda period: period.start)
    return replace(
        domain.streets,
        speed_factors=[(period.start, _by_class(period.factor)) for period in periods],
        capacity_factor=_by_class(given.capacity_factor or 1.0),
    )


def build_trips(
    settings: ScenarioFile, domain: city.Domain, destinations: Sequence[Destination]
) -> list[Trips]:
    tables, found = settings.demand.trips or [], []
    for number, table in enumerate(tables):
        with naming("demand.trips" if len(tables) == 1 else f"demand.trips.{number}"):
            if isinstance(table, TripFile):
                source = detailed_source(city.TripSource, table)
                trips = city.trips_from_file(domain, source, factor=table.factor, stay=table.stay)
            else:
                trips = _guess(table, domain, destinations)
            if table.factors is not None:
                trips = trips.with_factors(table.factors.model_dump(exclude_none=True))
        found.append(
            replace(
                trips,
                name=table.name or trips.name,
                overnight=table.overnight,
                permits=tuple(table.permits),
                value_of_time=table.value_of_time,
                elasticity=table.elasticity,
                is_guess=trips.is_guess or table.guess,
            )
        )
    return found


def build_kerbs(settings: ScenarioFile, domain: city.Domain) -> Kerbs | None:
    if (table := settings.parking.kerbs) is None:
        return None
    with naming("parking.kerbs"):
        if not isinstance(table, KerbFile):
            return city.read_kerbs(domain, hourly_price=table.hourly_price)
        options: dict[str, Any] = {"columns": table.columns, "hourly_price": table.hourly_price}
        return city.read_kerbs(domain, as_source(table), **options)


def warn_of_idle_keys(settings: ScenarioFile) -> None:
    """The simulation itself refuses the other keys of the porous models."""
    tables = settings.demand.trips or []
    if settings.destinations and not any(
        isinstance(table, GravityTable) and table.workplaces is None for table in tables
    ):
        warn("On real streets the trips say where people go, so destinations have no effect.")
    for prefix, name in (("demand", "rate"), ("traffic", "initial_density")):
        if _is_changed(getattr(settings, prefix), name):
            raise InputError(
                f"{prefix}.{name} does not say where its vehicles go, so real streets cannot use "
                "it. Give demand.trips: a file, or { residents = { file = ..., column = ... } }."
            )
    if not tables and settings.study is None:
        warn("There are no demand.trips, so the streets stay empty.")


def with_duration(settings: ScenarioFile, model: Model, domain: city.Domain) -> ScenarioFile:
    """The settings with time for the trips to end, unless they give a duration of their own."""
    medium, tables = model.city.streets, model.demand.trips
    if medium is None or not tables:
        return settings
    line = tightest_screenline(medium, tables)
    if line.cleared > line.last + 0.25:
        x, y = domain.projection.to_lonlat(line.at) if domain.projection else line.at
        warn(
            f"There are more trips than the streets can carry. {line.trips:,.0f} that set off "
            f"within {line.last - line.first:.3g} h must cross a line through [{x:.4f}, {y:.4f}], "
            f"where the streets carry {line.capacity:,.0f} an hour, so they need "
            f"{line.trips / line.capacity:.3g} h. Check the trips' period and factor, and the "
            "streets' lanes and capacities."
        )
    if "duration" not in settings.time.model_fields_set:
        time = settings.time.model_copy(update={"duration": clearing_time(medium, tables, line)})
        return settings.model_copy(update={"time": time})
    _check_trips_set_off(tables, settings.time.duration)
    return settings


def _check_trips_set_off(tables: Sequence[Trips], duration: float) -> None:
    total = sum(table.scaled_count.sum() for table in tables)
    late = sum(
        table.scaled_count @ ((table.end - duration) / (table.end - table.start + 1e-12)).clip(0, 1)
        for table in tables
    )
    if late > 1e-9 * total:
        message = (
            f"time.duration is {duration:g} h, and {late:,.0f} of the {total:,.0f} trips set off "
            f"later, up to {max(table.end.max() for table in tables):.4g} h. The run starts at 0, "
            "which is midnight for times of day. Remove time.duration to cover them all."
        )
        if late > (1 - 1e-9) * total:
            raise InputError(message)
        warn(message)


def _guess(table: GravityTable, domain: city.Domain, destinations: Sequence[Destination]) -> Trips:
    options = table.model_dump(
        include={"share", "deterrence", "period", "factor", "stay", "from_outside"}
    )
    homes, jobs = table.residents, table.workplaces
    if jobs:
        options |= {
            "workplaces": as_source(jobs),
            "workplaces_column": jobs.column,
            "radius": jobs.radius,
        }
    return city.trips_from_residents(
        domain,
        as_source(homes) if isinstance(homes, SourceTable) else homes,
        homes.column if isinstance(homes, SourceTable) else None,
        destinations=destinations,
        **{name: value for name, value in options.items() if value is not None},
    )


def _by_class(factor: float | ByClassTable) -> ByClass:
    return dict(factor) if isinstance(factor, ByClassTable) else factor


def _is_changed(table: Keys, name: str) -> bool:
    """Whether a key differs from its default. A recorded scenario spells out every default."""
    default = type(table).model_fields[name].default
    value = getattr(table, name)
    return (tuple(value) if isinstance(value, list) else value) != default
