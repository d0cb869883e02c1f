"""The CSV files."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.data.parking import RIDE_COLUMNS
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import plain

#: A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_MARKS = tuple("=+-@＝＋－＠")
#: A run writes those that it has.
CAR_PARK_COLUMNS = (
    "name spaces peak_occupied full_at_h arrivals x y lon lat price hourly_price radius_km "
    f"turned_away search_hours takings max_stay permit {' '.join(RIDE_COLUMNS)}"
)


def as_text(text: str) -> str:
    """Text that no spreadsheet will evaluate."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(FORMULA_MARKS)
    return f"'{text}" if risky else text


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows of text and numbers. None and NaN are empty cells."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        bare, quoted = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in (columns, *rows):
            cells = [as_text(cell) if isinstance(cell, str) else cell for cell in plain(row)]
            # Some spreadsheets split unquoted text at these, which could lay bare a formula.
            splits = any(mark in str(cell) for cell in cells for mark in ";\t")
            (quoted if splits else bare).writerow(cells)


def _write_numbers(
    path: Path, names: Sequence[str], columns: Iterable[np.ndarray], form: str = "%.15g"
) -> None:
    """As ``write_table``, but fast enough for a million rows."""
    line = ",".join([form] * len(names)) + "\r\n"
    write_table(path, names, [])
    with path.open("a", newline="") as file:
        rows = zip(*(values.tolist() for values in columns), strict=True)
        file.writelines((line % row).replace("nan", "") for row in rows)


def car_park_columns(run: Run, projection: Any) -> dict[str, list[Any]]:
    """What is exported of the car parks, under the names by which a scenario reads them back."""
    points = np.array([park["at"] for park in run.car_parks])
    found = {key: [park[key] for park in run.car_parks] for key in run.car_parks[0]}
    found["x"], found["y"] = points.T.tolist()
    if projection is not None:
        found["lon"], found["lat"] = projection.to_lonlat(points).round(8).T.tolist()
    absent = {key for key, cells in found.items() if set(cells) == {None}} - {"full_at_h"}
    return {key: found[key] for key in CAR_PARK_COLUMNS.split() if key in found.keys() - absent}


def write_run_tables(directory: Path, run: Run, suffix: str, projection: Any) -> None:
    """Write a run's history, last state, journeys, streets and car parks, named with ``suffix``."""
    x, y = run.triangles.points.T
    final = {"x": x, "y": y, **run.final}
    for name, table in ("timeseries", run.history), ("final", final), ("journeys", run.journeys):
        if table:
            _write_numbers(directory / f"{name}{suffix}.csv", list(table), table.values())
    for name, table in ("streets", run.streets), ("street_occupancy", run.street_occupancy):
        if table:
            cells = (c.round(6) if c.dtype == float else c for c in table.values())
            rows = zip(*(column.tolist() for column in cells), strict=True)
            write_table(directory / f"{name}{suffix}.csv", list(table), rows)
    if run.car_parks:
        columns = car_park_columns(run, projection)
        rows = zip(*columns.values(), strict=True)
        write_table(directory / f"car_parks{suffix}.csv", list(columns), rows)
        occupancy = [run.history["time_h"], *run.occupied]
        _write_numbers(
            directory / f"occupancy{suffix}.csv", ["time_h", *columns["name"]], occupancy, "%r"
        )
