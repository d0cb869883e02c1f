"""A plan or a study's answer as a scenario of its own."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely

from firedrake_traffic.model.inputs import HourlyTariff
from firedrake_traffic.scenario.built import BuiltScenario
from firedrake_traffic.scenario.writing import nodal_csv, nodal_table, scenario_toml

if TYPE_CHECKING:
    from firedrake_traffic.optimise.problem import Plan
    from firedrake_traffic.studies import Answer

PLANNED = "planned.toml"
OPTIMISED, OPTIMISED_RATE = "optimised.toml", "optimised_rate.csv"
COMMENT = (
    "The study's scenario with its answer carried out. Simulate it, or ask it another question.\n"
    "Remove any time.step if you change the mesh or the traffic."
)
RESPONSE = (
    "\nEach table's factor includes the trips that the plan puts off or draws. That is even over"
    "\nplaces and hours here, so a run is only near to the study's."
)


def optimised_files(
    scenario: BuiltScenario, plan: Plan, folder: Path
) -> tuple[dict[str, Any], dict[str, str]]:
    """The keys of the scenario that reproduces a plan, and the text of its files."""
    content, columns = scenario.settings.model_dump(exclude_none=True), {}

    def written(column: str, field: Any) -> dict[str, str]:
        columns[column] = field
        return {"file": OPTIMISED_RATE, "column": column, "kind": "nodes"}

    content["parking"]["rate"] = (
        [[hour, written(f"parking_rate_{n}", rate)] for n, (hour, rate) in enumerate(plan.rate, 1)]
        if isinstance(plan.rate, list)
        else written("parking_rate", plan.rate)
    )
    for key, field in plan.controls.items():
        table, name = key.split(".")
        content[table][name] = written(f"{table}_{name}", field)
    content["demand"]["per_land"] = plan.simulation.model.demand.per_land
    content["time"]["step"] = float(plan.simulation.time_step)
    content["demand"]["frozen"] = plan.simulation.model.demand.frozen
    content["optimise"]["budget"] = float(plan.budget)
    comment = (
        f"The optimised parking, which is in {OPTIMISED_RATE}. Simulate this file to get the\n"
        "run after the optimisation. Remove time.step if you change the mesh or the traffic."
    )
    text = scenario_toml(content, comment + _guessed(scenario), folder, scenario.project)
    return content, {OPTIMISED: text, OPTIMISED_RATE: nodal_table(columns)}


def planned_files(scenario: BuiltScenario, answer: Answer, folder: Path) -> dict[str, str]:
    """The scenario's text and that of its new fields, by their files' names."""
    today, planned = scenario.model, answer.apply(scenario.model)
    # A scheme is in the scenario already, which has no other way to change a street.
    if planned is today or "schemes" in answer.figures:
        return {}
    from firedrake_traffic.scenario.calibrating import Calibration, write_calibration
    from firedrake_traffic.studies.takings import trips_by_table

    content = scenario.settings.model_dump(exclude_none=True, exclude={"study"})
    content = scenario.made.beside(content)
    files = {Path(path).name: text for path, text in scenario.made.texts.items()}
    if isinstance(answer, Calibration):
        files |= write_calibration(scenario, answer, content)

    def written(name: str, value: Any) -> Any:
        if isinstance(value, float):
            return float(value)
        files[f"planned_{name}.csv"] = nodal_csv(value, name)
        return {"file": f"planned_{name}.csv", "column": name, "kind": "nodes"}

    for table in ("city", "traffic", "demand", "parking"):
        old, new = getattr(today, table), getattr(planned, table)
        for name in (each.name for each in fields(new)):
            if (value := getattr(new, name)) is getattr(old, name) or name in ("streets", "trips"):
                continue
            if name == "car_parks":
                same = all(a is b for a, b in zip(old.car_parks, value, strict=False))
                kept, first = (content[table][name], len(old.car_parks)) if same else ([], 0)
                content[table][name] = [
                    *kept,
                    *(car_park_entry(scenario, p) for p in value[first:]),
                ]
            elif name == "tariffs":
                content[table][name] = [_tariff_entry(scenario, tariff) for tariff in value]
            elif name == "surcharges":
                content[table][name] = [
                    {"start": float(start), "price": written(f"surcharge_{number}", price)}
                    for number, (start, price) in enumerate(value, start=1)
                ]
            else:
                content[table][name] = written(name, value)
    content["demand"] |= {"frozen": answer.model.demand.frozen, "per_land": today.demand.per_land}
    if answer.after is not None and not scenario.settings.days:
        content["time"]["step"] = float(answer.after.time_step)
    comment = COMMENT + _guessed(scenario)
    if today.demand.responds and not isinstance(answer, Calibration):
        comment += RESPONSE
        made = (trips_by_table(run) for run in (answer.before, answer.after))
        for table, old, new in zip(content["demand"]["trips"], *made, strict=True):
            table["factor"] *= round(float(new / old), 6) if old else 1
    return {PLANNED: scenario_toml(content, comment, folder, scenario.project), **files}


def _guessed(scenario: BuiltScenario) -> str:
    """Lines for a comment, so that the reports of the new scenario still own up to the guesses."""
    plain = {key: value for key, value in scenario.guesses.items() if not isinstance(value, dict)}
    return "".join(f"\nGUESS: {key} = {json.dumps(value)}" for key, value in plain.items())


def _tariff_entry(scenario: BuiltScenario, tariff: HourlyTariff) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": tariff.name, "car_park": tariff.car_park}
    entry["hourly_prices"] = [[*map(float, pair)] for pair in tariff.hourly_prices]
    if (area := tariff.area) is not None:
        if projection := scenario.point_projection:
            area = shapely.transform(area, projection.to_lonlat)
        entry["outline"] = shapely.to_wkt(area, rounding_precision=8)
    return {name: value for name, value in entry.items() if value}


def car_park_entry(scenario: BuiltScenario, park: Any) -> dict[str, Any]:
    projection = scenario.point_projection

    def point(at: tuple[float, float]) -> list[float]:
        return projection.to_lonlat(at).tolist() if projection else list(at)

    entry = {name: value for name, value in asdict(park).items() if value is not None}
    if park.ride is not None:
        entry["ride"]["to"] = point(park.ride.to)
    return entry | {"at": point(park.at)}
