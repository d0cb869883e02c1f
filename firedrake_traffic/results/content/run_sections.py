"""The curves and tables that show any runs side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from firedrake_traffic.results.content.findings import TIME_OF_DAY, Block, Curves, Section, Table
from firedrake_traffic.results.content.wording import change, clock, count, number
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import Figures

CHARTED_CAR_PARKS = 6
#: Hours that are less than this share of those on the road get no row in a table.
NEGLIGIBLE = 1e-4
#: The name of each figure in a table.
MEASURES = {
    "door_to_door_hours": "Time door to door (hours)",
    "mean_trip_minutes": "Mean trip, door to door (minutes)",
    "queued_hours": "Time waiting to set off (hours)",
    "vehicle_hours": "Time on the road (vehicle-hours)",
    "delay_hours": "Of that, delay against free flow (hours)",
    "congested_hours": "Of that, in jams (hours)",
    "search_hours": "Of that, searching for a space (hours)",
    "onward_hours": "Onward trips, between the space and the door (hours)",
    "mean_onward_km": "Mean onward trip (km)",
    "vehicle_km": "Distance driven (km)",
    "co2_kg": "CO₂ (kg)",
    "spaces": "Parking spaces",
    "takings": "Takings from parking",
    "initial": "Vehicles on the road at the start",
    "entered": "Vehicles that set off",
    "parked": "Vehicles that parked",
    "left_city": "Vehicles that left the city",
    "on_street": "Vehicles on the road at the end",
    "queued": "Vehicles yet to set off at the end",
    "found_no_space": "Drivers still looking for a space at the end",
}
CAR_PARKS = {
    "spaces": "Spaces",
    "arrivals": "Arrivals",
    "peak_occupied": "Most taken",
    "turned_away": "Turned away",
    "search_hours": "Searching (hours)",
    "takings": "Takings",
}


def time_axis(runs: Sequence[Run]) -> tuple[float, str]:
    """The factor from hours, and the label, of a time axis for these runs."""
    if all(run.by_clock for run in runs):
        return 1.0, TIME_OF_DAY
    long = max(run.times[-1] for run in runs) >= 2
    return (1.0, "Time (hours)") if long else (60.0, "Time (minutes)")


def _over_time(runs: Sequence[Run], run: Run, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve of one of the runs, without the night before the first trip."""
    shown = run.history["time_h"] >= run.start * run.by_clock
    return time_axis(runs)[0] * run.history["time_h"][shown], values[shown]


def curves(runs: Sequence[Run]) -> list[Curves]:
    """City-wide figures over time."""
    x_label = time_axis(runs)[1]

    def chart(title: str, y_label: str, values: list[np.ndarray]) -> Curves:
        series = {run.label: _over_time(runs, run, y) for run, y in zip(runs, values, strict=True)}
        return Curves(series, x_label, y_label, title=title)

    def column(name: str) -> list[np.ndarray]:
        return [run.history[name] for run in runs]

    speed, speed_title = "mean_ground_speed", "Mean speed that drivers see"
    if not all(speed in run.history for run in runs):  # in format 1
        speed, speed_title = "mean_speed", "Mean speed over streets and buildings alike"
    speeds = [np.where(_is_empty(run), np.nan, run.history[speed]) for run in runs]
    charts = [
        chart("Vehicles on the road", "Vehicles", column("on_street")),
        chart(speed_title, "km/h", speeds),
    ]
    if max(map(np.max, column("jam_area_km2"))) > 0:
        charts.append(chart("Area jammed", "km²", column("jam_area_km2")))
    if max(map(np.max, column("queued"))) >= 1:
        charts.append(chart("Waiting to set off", "Vehicles", column("queued")))
    if all(run.totals.get("spaces") for run in runs):
        shares = [100 * run.history["occupied"] / run.totals["spaces"] for run in runs]
        charts.append(chart("Occupancy", "Spaces taken (%)", shares))
    journeys = [_journey_times(runs)] if all(run.journeys for run in runs) else []
    if len(charts + journeys) < 4:
        charts.append(chart("Trips that ended in the city", "Vehicles", column("parked")))
    return charts + journeys


def _is_empty(run: Run) -> np.ndarray:
    """When the roads have no speed to show: that of the last few cars would look like a jam."""
    on_street = run.history["on_street"]
    return on_street < max(1, 0.02 * on_street.max())


def _journey_times(runs: Sequence[Run]) -> Curves:
    """The share of the trips that take up to each time, against the same with empty roads."""
    columns = {run.label or "In traffic": (run, "minutes") for run in runs}
    columns |= {"With empty roads": (runs[0], "free_flow_minutes")}
    series, shares = {}, np.arange(100)
    for label, (run, column) in columns.items():
        minutes, trips = run.journeys[column], run.journeys["trips"]
        if len(rows := np.flatnonzero(np.isfinite(minutes) & (trips > 0))):
            rows = rows[minutes[rows].argsort()]
            below = 100 * np.cumsum(trips[rows]) / trips[rows].sum()
            series[label] = minutes[rows[np.searchsorted(below, shares)]], shares
    return Curves(series, "Minutes", "Trips that take no longer (%)", title="Time to drive there")


def measures_table(runs: Sequence[Run], completed: Mapping[str, Figures] | None) -> Table:
    """Every figure of every run, with the change where there are two.

    If the headline is of the runs carried on to their ends, then so is the table.
    """
    rows, figures = [], [*completed.values()] if completed else [run.figures for run in runs]
    for key, name in MEASURES.items():
        values = [each.get(key) for each in figures]
        write = number if "(" in name else count
        cells = [write(value if value is None else round(value, 6)) for value in values]
        least = NEGLIGIBLE * runs[0].figures.get("vehicle_hours", 0) * key.endswith("_hours")
        if any(abs(value or 0) > least for value in values) and set(cells) != {"0"}:
            rows.append([name, *cells, *([change(*values)] if len(runs) == 2 else [])])
    labels = [run.label or "Value" for run in runs]
    title = "With every trip followed to its end" * bool(completed)
    return Table(["Measure", *labels, *(["Change"] if len(runs) == 2 else [])], rows, title=title)


def _groups_table(run: Run) -> Table:
    keys = ("initial", "entered", "parked", "left_city", "on_street")
    return Table(
        ["Destination", "At the start", "Set off later", "Parked", "Left", "Still driving"],
        [
            [group["name"] or f"Group {place}", *(count(group[key]) for key in keys)]
            for place, group in enumerate(run.totals["groups"], 1)
        ],
        title=run.titled("Vehicles by group of drivers"),
    )


def _car_park_blocks(run: Run) -> list[Block]:
    x_label = time_axis([run])[1]
    parks = sorted(
        zip(run.car_parks, run.occupied, run.car_park_names, strict=True),
        key=lambda each: -each[0]["arrivals"],
    )
    series = {
        name: _over_time([run], run, 100 * occupied / park["spaces"])
        for park, occupied, name in parks[:CHARTED_CAR_PARKS]
        if park["spaces"] > 0
    }
    columns = {key: name for key, name in CAR_PARKS.items() if parks[0][0].get(key) is not None}
    rows = [
        [
            label,
            *(
                (number if "(" in name else count)(round(park[key], 1))
                for key, name in columns.items()
            ),
            "never" if park["full_at_h"] is None else clock(park["full_at_h"]),
        ]
        for park, _, label in parks
    ]
    title = "How the busiest car parks fill" if len(parks) > len(series) else "How they fill"
    return [
        Curves(series, x_label, "Spaces taken (%)", title=run.titled(title)),
        Table(
            ["Car park", *columns.values(), "Full at" if run.by_clock else "Full after (h:min)"],
            rows,
            title=run.label,
        ),
    ]


def run_sections(runs: Sequence[Run], completed: Mapping[str, Figures] | None) -> list[Section]:
    """The report's sections on the runs, apart from their maps."""
    if not runs:
        return []
    groups = [_groups_table(run) for run in runs if len(run.totals["groups"]) > 1]
    sections = [
        Section("Over time", curves(runs)),
        Section("In numbers", [measures_table(runs, completed), *groups]),
    ]
    if blocks := [block for run in runs if run.car_parks for block in _car_park_blocks(run)]:
        sections.append(Section("Car parks", blocks))
    return sections
