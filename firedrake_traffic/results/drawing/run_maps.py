"""The maps that show any runs side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from firedrake_traffic.results.content.quantities import quantities_of
from firedrake_traffic.results.content.wording import duration, moment
from firedrake_traffic.results.drawing.panel import (
    MapLayer,
    Panel,
    base_map,
    car_park_marks,
    landscape,
    road_widths,
    stars,
    zoomed_in,
)
from firedrake_traffic.results.drawing.scales import Scale, value_range
from firedrake_traffic.results.run import Run

#: The share of the roads' km that may lie beyond a scale, lest one bottleneck pale all else.
BEYOND_SCALE = 0.002
#: The top of the roads' scale of speed in km/h. It is fixed, so that red always means a crawl.
FAST = 60.0


def frame_times(runs: Sequence[Run]) -> np.ndarray:
    """The times at which to show the runs together: those of the longest, or best recorded."""
    return max((run.times for run in runs), key=lambda times: (round(times[-1], 9), len(times)))


def moments(runs: Sequence[Run], times: Iterable[float]) -> list[str]:
    """These times of the runs in words."""
    return [moment(time, all(run.by_clock for run in runs)) for time in times]


def busiest_time(run: Run) -> float:
    """The time of the frame, after the start, in which the traffic is at its worst."""
    # A city that starts full is at its worst when its vehicles have gathered into jams.
    column = "on_street" if run.history["on_street"].argmax() else "jam_area_km2"
    crowding = np.interp(run.times, run.history["time_h"], run.history[column])
    if not crowding[1:].any():
        crowding = run.frames["density"].max(axis=1)
    crowding[0] = -np.inf
    return float(run.times[crowding.argmax()])


def panels_over_time(runs: Sequence[Run], name: str, times: Sequence[float]) -> list[Panel]:
    """A field in each run at these times, on a scale that holds for all times."""
    quantity = quantities_of(runs)[name]
    on_roads = quantity.on_roads
    fields = [run.roads[name] if on_roads else _on_mesh(run, name) for run in runs]
    fields = [quantity.factor * each for each in fields]
    most = high = value_range(fields)[1]
    if on_roads and name == "ground_speed":
        high = FAST
    elif on_roads and name != "occupancy":
        high = _near_top(runs, [np.fmax.reduce(each) for each in fields])
    elif name == "density":
        high = min(high, max(run.totals["jam_density"] for run in runs))
    high = 100.0 if name == "occupancy" else high if high > 0 else 1.0
    scale = Scale(quantity.label, quantity.colours, 0.0, high, (False, most > 1.02 * high))
    panels, widths = [], _widths(runs) if on_roads else [None] * len(runs)
    for run, field, width in zip(runs, fields, widths, strict=True):
        frames = field[[run.frame_at(time) for time in times]]
        is_steady = np.array_equal(frames[1:], frames[:-1], equal_nan=True)
        title = run.titled(quantity.name)
        if run.times[-1] < 0.999 * times[-1]:
            title += f" (ends after {duration(run.times[-1])})"
        ground = (landscape if on_roads else base_map)(run.triangles)
        marks = [*ground, _car_parks(run, times), stars(run.destinations)]
        shown = list(frames[:1] if is_steady else frames)
        panel = Panel(title, run.triangles, marks, scale, shown, width, series=run.label)
        panels.append(zoomed_in(panel))
    return panels


def overview(runs: Sequence[Run]) -> tuple[list[Panel], str]:
    """A row of maps for each run at the first one's busiest time, and their title."""
    first, time, columns = runs[0], busiest_time(runs[0]), []
    for name, quantity in quantities_of(runs).items():
        when, title = time, quantity.name
        if name == "parked":
            continue
        if quantity.is_total:
            when, title = frame_times(runs)[-1], title.replace("so far", "in the whole run")
        elif name == "occupancy":
            # Car parks are fullest long after the roads are.
            when = first.history["time_h"][first.history["occupied"].argmax()]
            title += " at the peak"
        panels = panels_over_time(runs, name, [when])
        columns.append([replace(p, title=p.title.replace(quantity.name, title, 1)) for p in panels])
    title = moments(runs, [time])[0] + _guess(runs)
    return [panel for row in zip(*columns, strict=True) for panel in row], title


def choices(runs: Sequence[Run], times: Sequence[float]) -> dict[str, list[Panel]]:
    """Rows of maps over time, by name: one run's by subject, and several runs' by quantity."""
    rows: dict[str, list[Panel]] = {}
    for name, quantity in quantities_of(runs).items():
        # Roads need more room than a field does.
        is_alone = len(runs) > 1 or quantity.on_roads
        heading = quantity.name if is_alone else quantity.subject
        rows.setdefault(heading, []).extend(panels_over_time(runs, name, times))
    if all(run.roads for run in runs):
        rows["Whole run"] = whole_run(runs)
    return rows


def animated(runs: Sequence[Run]) -> tuple[list[Panel], list[str]]:
    """The traffic over time, and the title of each frame."""
    times, names = frame_times(runs).tolist(), [*quantities_of(runs)][: 2 if len(runs) == 1 else 1]
    panels = [panel for name in names for panel in panels_over_time(runs, name, times)]
    return panels, [title + _guess(runs) for title in moments(runs, times)]


def whole_run(runs: Sequence[Run]) -> list[Panel]:
    """The vehicles on each road, or for two runs on the same roads, what changes."""
    first, last, widths = runs[0], runs[-1], _widths(runs)
    if len(runs) == 2 and np.array_equal(first.roads["km"], last.roads["km"], equal_nan=True):
        changes = {
            ("Traffic", "Vehicles, both ways"): [r.roads["vehicles"] for r in runs],
            ("Delay", "Hours lost on each km"): [r.roads["delay_hours"][-1] for r in runs],
        }
        panels = []
        for (name, label), (old, new) in changes.items():
            # Rounding is no change.
            high = max(_near_top([last], [np.abs(new - old)]), 1e-4 * value_range([old])[1])
            is_cut = np.nanmin(new - old) < -1.02 * high, np.nanmax(new - old) > 1.02 * high
            scale = Scale(f"Change in {label.lower()}", "road change", -high, high, is_cut)
            title = f"{name}: {last.label} against {first.label}{_guess(runs)}"
            width = road_widths(last.triangles, np.abs(new - old) / high)
            ground, both = landscape(last.triangles), {first.label: old, last.label: new}
            panel = Panel(title, last.triangles, ground, scale, [new - old], width, compared=both)
            panels.append(zoomed_in(replace(panel, series=label)))
        return panels
    vehicles = [run.roads["vehicles"] for run in runs]
    scale = Scale("Vehicles, both ways", "road flow", 0.0, value_range(vehicles)[1])
    return [
        Panel(
            run.titled("Traffic in the whole run") + _guess([run]),
            run.triangles,
            landscape(run.triangles),
            scale,
            [values],
            width,
            series=run.label,
        )
        for run, values, width in zip(runs, vehicles, widths, strict=True)
    ]


def _guess(runs: Sequence[Run]) -> str:
    """A picture is passed on without its report, so it must say this itself."""
    return " (from guessed trips)" * any(run.totals["guessed_share"] for run in runs)


def _on_mesh(run: Run, name: str) -> np.ndarray:
    frames = run.triangles.where_streets(run.frames[name])
    if name == "occupancy" and "spaces" in run.final:
        return np.where(run.final["spaces"] > 1e-6 * run.final["spaces"].max(), frames, np.nan)
    return frames


def _near_top(runs: Sequence[Run], by_road: Sequence[np.ndarray]) -> float:
    values, km = np.concatenate(by_road), np.concatenate([run.roads["km"] for run in runs])
    order = np.argsort(-values)[: np.isfinite(values).sum()]
    above = np.cumsum(km[order])
    top = values[order[above >= BEYOND_SCALE * above[-1]][0]] if len(order) else 0.0
    return float(f"{top:.2g}")


def _widths(runs: Sequence[Run]) -> list[np.ndarray]:
    """Busier roads are wider."""
    vehicles = [run.roads["vehicles"] for run in runs]
    most = _near_top(runs, vehicles) or 1
    return [
        road_widths(run.triangles, each / most) for run, each in zip(runs, vehicles, strict=True)
    ]


def _car_parks(run: Run, times: Sequence[float]) -> MapLayer:
    taken = [np.interp(times, run.history["time_h"], each) for each in run.occupied]
    return replace(
        car_park_marks([park["at"] for park in run.car_parks]),
        label="Car park (black when full)",
        names=run.car_park_names,
        spaces=np.array([park["spaces"] for park in run.car_parks]),
        taken=np.reshape(taken, (-1, len(times))).T,
    )
