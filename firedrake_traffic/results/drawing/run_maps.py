"""The maps that show any runs side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firedrake_traffic.results.content.quantities import QUANTITIES, quantities_of
from firedrake_traffic.results.content.wording import duration, moment
from firedrake_traffic.results.drawing.panel import Overlay, Panel, base_map, car_park_marks, stars
from firedrake_traffic.results.drawing.scales import Scale, value_range
from firedrake_traffic.results.run import Run


def frame_times(runs: Sequence[Run]) -> np.ndarray:
    """The times at which to show the runs together: those of the longest, or best recorded."""
    return max((run.times for run in runs), key=lambda times: (round(times[-1], 9), len(times)))


def busiest_time(run: Run) -> float:
    """The time of the frame, after the start, in which the traffic is at its worst."""
    column = "on_street" if run.triangles.streets else "jam_area_km2"
    crowding = np.interp(run.times, run.history["time_h"], run.history[column])
    if not crowding[1:].any():
        crowding = run.frames["density"].max(axis=1)
    crowding[0] = -np.inf
    return float(run.times[crowding.argmax()])


def panels_over_time(runs: Sequence[Run], name: str, times: Sequence[float]) -> list[Panel]:
    """A field in each run at these times, on a scale that holds for all times."""
    quantity = QUANTITIES[name]
    scale = _scale(runs, name)
    panels = []
    for run in runs:
        frames = quantity.factor * run.frames[name][[run.frame_at(time) for time in times]]
        if (frames == frames[0]).all():
            frames = frames[:1]
        title = run.titled(quantity.name)
        if run.times[-1] < 0.999 * times[-1]:
            title += f" (ends after {duration(run.times[-1])})"
        overlays = [*base_map(run.triangles), _car_parks(run, times), stars(run.destinations)]
        panels.append(Panel(title, run.triangles, overlays, scale, list(frames)))
    return panels


def overview(runs: Sequence[Run]) -> tuple[list[Panel], str]:
    """A row of maps for each run at the first one's busiest time, and their title."""
    time = busiest_time(runs[0])
    names = [name for name in quantities_of(runs) if name != "parked"]
    columns = [panels_over_time(runs, name, [time]) for name in names]
    return [panel for row in zip(*columns, strict=True) for panel in row], moment(time)


def choices(runs: Sequence[Run]) -> dict[str, list[Panel]]:
    """Rows of maps over time, by name: one run's by subject, and several runs' by quantity."""
    times = frame_times(runs).tolist()
    rows: dict[str, list[Panel]] = {}
    for name in quantities_of(runs):
        heading = QUANTITIES[name].name if len(runs) > 1 else QUANTITIES[name].subject
        rows.setdefault(heading, []).extend(panels_over_time(runs, name, times))
    return rows


def animated(runs: Sequence[Run]) -> tuple[list[Panel], list[str]]:
    """The traffic over time, and the title of each frame."""
    times, names = frame_times(runs).tolist(), quantities_of(runs)[: 2 if len(runs) == 1 else 1]
    panels = [panel for name in names for panel in panels_over_time(runs, name, times)]
    return panels, [moment(time) for time in times]


def _scale(runs: Sequence[Run], name: str) -> Scale:
    quantity = QUANTITIES[name]
    most = value_range([run.frames[name] for run in runs])[1] * quantity.factor
    high = 100.0 if name == "occupancy" else most if most > 0 else 1.0
    if name == "density":
        high = min(high, max(run.totals["jam_density"] for run in runs))
    return Scale(quantity.label, quantity.colours, 0.0, high, (False, most > 1.02 * high))


def _car_parks(run: Run, times: Sequence[float]) -> Overlay:
    taken = [np.interp(times, run.history["time_h"], each) for each in run.occupied]
    return replace(
        car_park_marks([park["at"] for park in run.car_parks]),
        label="Car park (black when full)",
        names=[park["name"] for park in run.car_parks],
        spaces=np.array([park["spaces"] for park in run.car_parks]),
        taken=np.reshape(taken, (-1, len(times))).T,
    )
