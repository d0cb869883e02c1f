"""The maps that show any runs side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from firedrake_traffic.results.content.quantities import QUANTITIES, quantities_of
from firedrake_traffic.results.content.wording import duration, moment
from firedrake_traffic.results.drawing.panel import Overlay, Panel, base_map, car_park_marks, stars
from firedrake_traffic.results.drawing.scales import Scale, value_range
from firedrake_traffic.results.geometry import strokes
from firedrake_traffic.results.run import Run

#: The number of colours and widths that the roads are drawn in.
ROAD_LEVELS = 24


def frame_times(runs: Sequence[Run]) -> np.ndarray:
    """The times at which to show the runs together: those of the longest, or best recorded."""
    return max((run.times for run in runs), key=lambda times: (round(times[-1], 9), len(times)))


def busiest_time(run: Run) -> float:
    """The time of the frame, after the start, in which the traffic is at its worst."""
    column = "on_street" if run.on_streets else "jam_area_km2"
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
        frames = run.triangles.where_streets(frames[:1] if (frames == frames[0]).all() else frames)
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
    end = frame_times(runs)[-1]
    columns = [
        panels_over_time(runs, name, [end if QUANTITIES[name].is_total else time]) for name in names
    ]
    return [panel for row in zip(*columns, strict=True) for panel in row], moment(time)


def choices(runs: Sequence[Run]) -> dict[str, list[Panel]]:
    """Rows of maps over time, by name: one run's by subject, and several runs' by quantity."""
    times = frame_times(runs).tolist()
    rows: dict[str, list[Panel]] = {}
    for name in quantities_of(runs):
        heading = QUANTITIES[name].name if len(runs) > 1 else QUANTITIES[name].subject
        rows.setdefault(heading, []).extend(panels_over_time(runs, name, times))
    if all(run.on_streets for run in runs):
        rows["Roads, whole run"] = road_panels(runs)
    return rows


def animated(runs: Sequence[Run]) -> tuple[list[Panel], list[str]]:
    """The traffic over time, and the title of each frame."""
    times, names = frame_times(runs).tolist(), quantities_of(runs)[: 2 if len(runs) == 1 else 1]
    panels = [panel for name in names for panel in panels_over_time(runs, name, times)]
    return panels, [moment(time) for time in times]


def road_panels(runs: Sequence[Run]) -> list[Panel]:
    """Each run's streets, coloured and widened by the vehicles that use them."""
    most = value_range([run.street_use["vehicles"] for run in runs])[1]
    scale = Scale("Vehicles in the whole run, both ways (estimate)", "traffic", 0.0, most)
    panels = []
    for run in runs:
        assert run.triangles.streets is not None
        levels = np.rint((ROAD_LEVELS - 1) * scale.share(np.nan_to_num(run.street_use["vehicles"])))
        lines = [
            Overlay("line", strokes(run.triangles.streets.ends[levels == level]), colour, width)
            for level, (colour, width) in enumerate(_road_styles(scale))
        ]
        panels.append(Panel(run.titled("Traffic by road"), run.triangles, lines, scale))
    return panels


def _road_styles(scale: Scale) -> Iterator[tuple[str, float]]:
    colours = ("#" + rgb.tobytes().hex() for rgb in scale.rgb(ROAD_LEVELS))
    return zip(colours, 0.3 + 2.2 * np.linspace(0, 1, ROAD_LEVELS) ** 0.7, strict=True)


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
