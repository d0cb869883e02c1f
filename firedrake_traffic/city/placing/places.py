"""Candidate sites and observations: rows of a file, each at one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.shapes import filled
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.data.tables import times as clocks
from firedrake_traffic.data.tables.table import distinct
from firedrake_traffic.errors import InputError, listing, warn

#: A place this many km, or one cell, off the mesh still belongs to the city.
_NEARBY = 0.5


@dataclass(frozen=True)
class Site:
    """A named place on the mesh, in km, with the numbers asked for."""

    name: str
    at: tuple[float, float]
    values: dict[str, float]


@dataclass(frozen=True)
class Observation:
    """A measured value at a place in km, or at a named car park, and at a time in hours."""

    name: str
    at: tuple[float, float] | None
    time: float | None
    value: float


def read_sites(
    domain: Domain, source: SourceLike, name_column: str | None = None, columns: Sequence[str] = ()
) -> list[Site]:
    """Named places, each with its numbers in ``columns``."""

    def sites(layout: Layout) -> list[Site]:
        features = layout.place(read_features(source))
        names = distinct(features.table.labels(name_column))
        numbers = {column: features.table.numbers(column, counts=True) for column in columns}
        points, faults, _ = settle(layout, features, names)
        faults |= {f'no number in "{name}"': np.isnan(cells) for name, cells in numbers.items()}
        return [
            Site(names[row], points[row], {name: float(numbers[name][row]) for name in numbers})
            for row in sound_rows(features, names, faults)
        ]

    return domain.on_root(sites)


def read_observations(
    domain: Domain, source: SourceLike, column: str = "value", *, time_column: str | None = None
) -> list[Observation]:
    """Measurements with a place or a name, and the time of day if the file has one."""

    def observations(layout: Layout) -> list[Observation]:
        features = read_features(source, needed=False)
        table = features.table
        name_column = table.find("car_park", "place") or table.name_column()
        names = table.labels(name_column)
        values = table.numbers(column)
        clock, _ = (time_column, None) if time_column else clocks.time_column(table) or ("", None)
        times = clocks.read_times(table, clock).hours if clock else np.zeros(len(table))
        faults = {
            f'no number in "{column}"': np.isnan(values),
        }
        faults[f"no time in a form such as {clocks.FORMS}"] = np.isnan(times)
        points: Sequence[tuple[float, float] | None] = [None] * len(table)
        if features.has_shapes:
            points, misplaced, _ = settle(layout, layout.place(features), names)
            faults |= misplaced
        elif not name_column:
            raise InputError(f"{features} needs columns of longitude and latitude, or of names.")
        return [
            Observation(
                names[row], points[row], float(times[row]) if clock else None, float(values[row])
            )
            for row in sound_rows(features, names, faults)
        ]

    return domain.on_root(observations)


def settle(
    layout: Layout, features: Features, names: list[str], ignored: np.ndarray | bool = False
) -> tuple[list[tuple[float, float]], dict[str, np.ndarray], np.ndarray]:
    """Each row's place on the mesh, the rows that have none, and the rows that were moved."""
    placeless = shapely.is_missing(features.shapes)
    centres = shapely.centroid(features.shapes)
    points, distances = np.zeros((len(names), 2)), np.zeros(len(names))
    points[~placeless], distances[~placeless] = layout.mesh.move_inside(
        shapely.get_coordinates(centres)
    )
    enclosed = shapely.intersects(filled([layout.mesh.outline, layout.obstacles]), centres)
    far = (distances > max(_NEARBY, layout.cell_size)) & ~enclosed
    cut_off = shapely.intersects(layout.dropped, centres) & (distances > layout.cell_size)
    moved = (distances > 0) & ~(far | cut_off | ignored)
    if moved.any():
        moves = [f"{names[row]} ({1000 * distances[row]:,.0f} m)" for row in np.flatnonzero(moved)]
        warn(f"{features}: moved onto the nearest street: {listing(moves)}.")
    faults = {"no place": placeless, "on land that is cut off": cut_off, "outside the city": far}
    return [(x, y) for x, y in points.tolist()], faults, moved


def sound_rows(features: Features, labels: list[str], faults: dict[str, np.ndarray]) -> list[int]:
    """The rows with none of the faults. The others are listed, each under its first fault."""
    sound, lists = np.ones(len(labels), dtype=bool), []
    for fault, rows in faults.items():
        if found := [labels[row] for row in np.flatnonzero(rows & sound)]:
            lists.append(f"{fault[0].upper()}{fault[1:]}: {listing(found, 30)}.")
        sound &= ~rows
    if not sound.any():
        raise InputError(f"{features} has no entry that can be used. {' '.join(lists)}")
    if lists:
        warn(
            f"{features}: {np.sum(~sound)} of {len(sound)} entries are left out. {' '.join(lists)}"
        )
    return np.flatnonzero(sound).tolist()
