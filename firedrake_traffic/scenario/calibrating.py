"""A scenario's calibration: its observations as evidence, and its answer as keys."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from firedrake_traffic import city
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.observations.counts import read_counts
from firedrake_traffic.data.observations.journeys import read_journeys
from firedrake_traffic.data.observations.source import ObservationSource
from firedrake_traffic.errors import InputError
from firedrake_traffic.parallel import on_root
from firedrake_traffic.scenario.built import BuiltScenario
from firedrake_traffic.scenario.calibration_schema import AT_POINTS, ObservationFile
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.studies import Observation, Study
from firedrake_traffic.studies.calibration.answer import Calibration
from firedrake_traffic.studies.calibration.counts import CountEvidence
from firedrake_traffic.studies.calibration.evidence import Evidence
from firedrake_traffic.studies.calibration.families import TRIPS
from firedrake_traffic.studies.calibration.fit import calibrate_free_flow
from firedrake_traffic.studies.calibration.free_spaces import FeedEvidence
from firedrake_traffic.studies.calibration.journeys import JourneyEvidence
from firedrake_traffic.studies.calibration.uncertainty import Uncertainty

if TYPE_CHECKING:
    from firedrake_traffic.city.layout import Layout

UNCERTAINTY, VISITORS = "planned_uncertainty.json", "planned_visitors.csv"


def calibrate(
    scenario: BuiltScenario, study: Callable[[], Study], say: Callable[[str], object] | None
) -> Calibration:
    """``study`` is only made if there is traffic to run."""
    given, model = scenario.settings.study, scenario.model
    assert given is not None and given.observations is not None
    bounds: Any = {name: tuple(ends) or None for name, ends in given.parameters.items()}
    observed: Evidence | list[Observation]
    if given.quantity in AT_POINTS:
        observed = _at_points(scenario.domain, given.observations, given.quantity)
    else:
        observed = _evidence(scenario, given.observations, given.quantity, given.held_out)
    if isinstance(observed, JourneyEvidence) and not model.demand.trips:
        return calibrate_free_flow(model, bounds, observed, say or (lambda text: None))
    return study().calibrate(bounds, observed, quantity=given.quantity, held_out=given.held_out)


def observation_source(table: ObservationFile) -> ObservationSource:
    return ObservationSource(**dict(table))


def _evidence(
    scenario: BuiltScenario, table: ObservationFile, quantity: str, held_out: float
) -> Evidence:
    model, duration = scenario.model, scenario.settings.time.duration
    if scenario.feed is not None:
        is_guess = any(path.endswith(VISITORS) for path in scenario.made.texts)
        return FeedEvidence(model, duration, scenario.feed, table.start, is_guess)
    if table.held_out_from or table.taken:
        raise InputError('study.observations: held_out_from and taken go with "free-spaces" alone.')

    def read(reader: Callable[[Layout, ObservationSource], Any]) -> Any:
        with naming("study.observations"):
            return scenario.domain.on_root(lambda layout: reader(layout, observation_source(table)))

    if quantity == "journey-time":
        return JourneyEvidence(model, duration, read(read_journeys), held_out)
    counts = read(read_counts)
    if not model.demand.trips:
        raise InputError("a fit to counts scales the city's trips. Give demand.trips.")
    return CountEvidence(model, duration, counts, held_out)


def _at_points(domain: city.Domain, table: ObservationFile, quantity: str) -> list[Observation]:
    if idle := [n for n in ("days", "time_zone", "held_out_from", "taken") if getattr(table, n)]:
        raise InputError(f'study.observations.{idle[0]} does not go with "{quantity}". Remove it.')
    source = as_source(table)

    def usual_column(layout: Layout) -> str:
        columns = read_features(source, needed=False).table
        return columns.find(quantity, quantity.removeprefix("ground-")) or "value"

    with naming("study.observations"):
        column = table.column or domain.on_root(usual_column)
        found = city.read_observations(domain, source, column, time_column=table.time_column)
    return [
        replace(
            o, value=table.factor * o.value, time=None if o.time is None else o.time - table.start
        )
        for o in found
    ]


def uncertainty_of(scenario: BuiltScenario) -> Uncertainty | None:
    if (path := scenario.settings.optimise.uncertainty) is None:
        return None
    with naming("optimise.uncertainty"):
        return on_root(scenario.domain.mesh.comm, lambda: Uncertainty.read(path))


def write_calibration(
    scenario: BuiltScenario, answer: Calibration, content: dict[str, Any]
) -> dict[str, str]:
    """Put the streets' and the trips' factors in a scenario's keys. Gives its further files."""
    old, new = scenario.model.city.streets, answer.model.city.streets
    if old is not None and new is not None:
        if new.speed_factors is not old.speed_factors:
            periods = [{"start": start, "factor": factor} for start, factor in new.speed_factors]
            content["traffic"]["speed_factors"] = periods
        if new.capacity_factor is not old.capacity_factor:
            content["traffic"]["capacity_factor"] = new.capacity_factor
    for name, factor in answer.factors().items():
        if name.startswith(TRIPS):
            number, _, by, part = name.removeprefix(f"{TRIPS}.").split(".", 3)
            given = content["demand"]["trips"][int(number)].setdefault("factors", {})
            named = given.setdefault(by, {})
            part = next((each for each in named if each.casefold() == part.casefold()), part)
            named[part] = factor * named.get(part, 1.0)
    if answer.after is None and "duration" not in scenario.settings.time.model_fields_set:
        del content["time"]  # Trips that are added later then get the time that they need.
    content["optimise"]["uncertainty"] = UNCERTAINTY
    return {UNCERTAINTY: answer.uncertainty.after(uncertainty_of(scenario)).text()}
