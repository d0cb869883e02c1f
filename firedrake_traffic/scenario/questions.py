"""A scenario's [study] table as a call of a ``Study``."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import shapely
from pydantic import ValidationError

from firedrake_traffic import city
from firedrake_traffic.city.placing.places import Site
from firedrake_traffic.data.shapes import dissolve
from firedrake_traffic.errors import InputError, TrafficWarning, warn
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.optimise.objective import Objective
from firedrake_traffic.parallel import on_root
from firedrake_traffic.scenario.building import build_model, read_area
from firedrake_traffic.scenario.built import BuiltScenario
from firedrake_traffic.scenario.calibrating import calibrate
from firedrake_traffic.scenario.fields import FieldReader, as_source
from firedrake_traffic.scenario.keys import dotted
from firedrake_traffic.scenario.messages import explain, naming
from firedrake_traffic.scenario.reading import apply_override, locate
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.sources import SourceTable
from firedrake_traffic.scenario.streets_schema import TripFile
from firedrake_traffic.scenario.study_schema import (
    HOURLY,
    QUESTIONS,
    DayTable,
    SiteFile,
    StudyTable,
)
from firedrake_traffic.studies import (
    Answer,
    Day,
    Garages,
    ParkingRate,
    Prices,
    Spaces,
    Study,
    Tariffs,
)
from firedrake_traffic.studies.hourly import has_hourly_prices

if TYPE_CHECKING:
    from firedrake_traffic.model.inputs import Field, Model

#: What a day may change. The rest is what the plan is laid out on.
DAILY = "traffic.", "demand.", "parking.", "routing.", "emissions."
#: Further from the centre, in km, than any city reaches.
FAR = 1e5
#: A file with fewer polygons is an outline in pieces, and one with more is of blocks.
DISTRICT_COUNTS = range(3, 201)


class Asking(NamedTuple):
    """What the function that answers a question is given."""

    scenario: BuiltScenario
    given: StudyTable
    #: Makes the study, which compiles a simulation.
    study: Callable[[], Study]
    say: Callable[[str], object] | None


def answer_question(
    scenario: BuiltScenario, make_study: Callable[[], Study], say: Callable[[str], object] | None
) -> Answer:
    """Answer the scenario's question."""
    given = scenario.settings.study
    if given is None:
        raise InputError(
            'there is no [study] table. Add one, or try --set study.question="marginal".'
        )
    if idle := [f"study.{name}" for name in given.idle_keys()]:
        message = f'With question = "{given.question}", {" and ".join(idle)} will have no effect.'
        warnings.warn(message, TrafficWarning, stacklevel=2)
    module, name = QUESTIONS[given.question].answered_by.split(":")
    answer = getattr(import_module(f"{__package__}.{module}"), name)
    return answer(Asking(scenario, given, make_study, say))


def marginal(asking: Asking) -> Answer:
    return asking.study().marginal_values(**_places(asking.scenario, asking.given))


def close(asking: Asking) -> Answer:
    return asking.study().close(asking.given.car_parks)


def plan(asking: Asking) -> Answer:
    given, study = asking.given, asking.study()
    options = _options(asking.scenario, given)
    if given.trade_off:
        return study.trade_off(options, Objective(**dict(given.trade_off)), given.points)
    is_sweep = given.budgets and given.reads("budgets")
    return study.sweep(options, given.budgets) if is_sweep else study.plan(options)


def fit(asking: Asking) -> Answer:
    return calibrate(asking.scenario, asking.study, asking.say)


def days_of(scenario: BuiltScenario) -> list[Day]:
    """Each of the study's days, on the scenario's mesh."""
    settings, days = scenario.settings, []
    for number, day in enumerate(settings.days):
        with naming(f"study.days.{number}"):
            model = (
                with_keys(scenario, dotted(day.set), DAILY, "a day") if day.set else scenario.model
            )
        traffic = replace(
            model.traffic, initial_density=_scaled(model.traffic.initial_density, day)
        )
        trips = [replace(each, count=day.factor * each.count) for each in model.demand.trips]
        demand = replace(model.demand, rate=_scaled(model.demand.rate, day), trips=trips)
        model = replace(model, traffic=traffic, demand=demand)
        days.append(Day(day.name or f"Day {number + 1}", model, day.weight))
    return days


def districts_of(scenario: BuiltScenario) -> dict[str, Any] | None:
    """The study's districts or zones, or else those of a file that the city was made from."""
    settings, domain = scenario.settings, scenario.domain
    if settings.study and (given := settings.study.districts):
        with naming("study.districts"):
            return city.read_zones(domain, as_source(given), given.name_column)
    if settings.study and settings.study.zones:
        with quietly():
            return _zones(domain, settings.study)
    sources = [settings.city.boundary, settings.traffic.initial_density, settings.demand.rate]
    for trips in settings.demand.trips or ():
        sources.append(trips.zones if isinstance(trips, TripFile) else trips.residents)
    for source in sources:
        if isinstance(source, SourceTable):
            with quietly(), suppress(InputError):
                if len(found := city.read_zones(domain, as_source(source))) in DISTRICT_COUNTS:
                    return found
    return None


def _scaled(field: Any, day: DayTable) -> Field:
    if isinstance(field, int | float):
        return day.factor * field
    scaled = field.copy(deepcopy=True, annotate=False)
    scaled.dat.data[:] *= day.factor
    return scaled


def with_keys(
    scenario: BuiltScenario, keys: Mapping[str, Any], allowed: tuple[str, ...], setter: str
) -> Model:
    """The scenario's model with other values for keys of the ``allowed`` tables, on its mesh."""

    def settings() -> ScenarioFile:
        content = scenario.settings.model_dump(mode="json", exclude_none=True, exclude={"study"})
        for name, value in keys.items():
            is_share = name.startswith("destinations.") and name.endswith(".share")
            if not (name.startswith(allowed) or is_share):
                tables = ", ".join(table.rstrip(".") for table in allowed)
                raise InputError(f"{setter} may set destinations' shares and {tables}, not {name}.")
            apply_override(content, name, value)
        folders = [scenario.project, Path.cwd()]
        try:
            context = {"locate": lambda text: locate(text, folders)}
            return ScenarioFile.model_validate(content, context=context)
        except ValidationError as failure:
            raise InputError(explain(failure, ScenarioFile, [])) from None

    return build_model(on_root(scenario.domain.mesh.comm, settings), scenario.domain)


def _options(scenario: BuiltScenario, given: StudyTable) -> Spaces | Garages | Prices | ParkingRate:
    def keys(names: str) -> dict[str, Any]:
        return given.model_dump(include=set(names.split()), exclude_none=True)

    if given.question == "rate":
        return ParkingRate(**scenario.rate_limits)
    if given.question == "prices":
        limits = keys("periods min_price max_price max_occupancy")
        limits["zones"] = _zones(scenario.domain, given)
        if given.per == "hour" or (not given.per and has_hourly_prices(scenario.model)):
            return Tariffs(**limits, **keys(HOURLY))
        if idle := [*given.model_dump(include=set(HOURLY.split()), exclude_defaults=True)]:
            warn(f'study.{idle[0]} has no effect on the price of a visit. Set study.per = "hour".')
        return Prices(**limits)
    if given.question == "garages":
        forbidden, spaces = _forbidden(scenario.domain, given), given.spaces or given.budgets[0]
        limits = keys("min_spaces max_spaces")
        return Garages(given.garages or 0, spaces, forbidden=forbidden, **limits)
    read = FieldReader(scenario.domain, scenario.model.destinations[0].at)
    return Spaces(
        land_cost=read("study.land_cost", given.land_cost),
        filter_length=scenario.settings.optimise.filter_length,
        **keys("spaces budget max_spaces max_per_km2"),
        **_places(scenario, given),
    )


def _places(scenario: BuiltScenario, given: StudyTable) -> dict[str, Any]:
    return {
        "zones": _zones(scenario.domain, given),
        "sites": _sites(scenario, given),
        "forbidden": _forbidden(scenario.domain, given),
    }


def _zones(domain: city.Domain, given: StudyTable) -> dict[str, Any] | None:
    with naming("study.zones"):
        zones = given.zones
        return city.read_zones(domain, as_source(zones), zones.name_column) if zones else None


def _sites(scenario: BuiltScenario, given: StudyTable) -> list[Site]:
    sites, domain, names = list[Site](), scenario.domain, ("max_spaces", "cost", "price")
    for entry in given.sites:
        if isinstance(entry, SiteFile):
            columns = {n: column for n in names if (column := getattr(entry, f"{n}_column"))}
            with naming("study.sites"):
                found = city.read_sites(
                    domain, as_source(entry), entry.name_column, [*columns.values()]
                )
            sites += [replace(s, values={n: s.values[columns[n]] for n in columns}) for s in found]
            continue
        x, y = entry.at
        if projection := scenario.point_projection:
            x, y = projection.to_km(entry.at).tolist()
        values = entry.model_dump(include=set(names), exclude_none=True)
        sites.append(Site(entry.name or f"Site {len(sites) + 1}", (x, y), values))
    return sites


def _forbidden(domain: city.Domain, given: StudyTable) -> Any:
    def read(key: str) -> Any:
        with naming(f"study.{key}"):
            return read_area(domain, getattr(given, key))

    barred = [read("forbidden")] if given.forbidden else []
    if given.allowed:
        barred.append(shapely.box(-FAR, -FAR, FAR, FAR).difference(read("allowed")))
    return dissolve(barred) if barred else None
