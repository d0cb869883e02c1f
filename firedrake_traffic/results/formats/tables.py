"""The CSV files."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import plain

#: A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_MARKS = tuple("=+-@＝＋－＠")
CAR_PARK_COLUMNS = ("name", "spaces", "peak_occupied", "full_at_h", "arrivals")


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


def _write_numbers(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    write_table(path, list(columns), [])
    with path.open("ab") as file:
        np.savetxt(file, np.column_stack(list(columns.values())), "%.15g", ",", newline="\r\n")


def write_run_tables(directory: Path, run: Run, suffix: str) -> None:
    """Write a run's history, last state and car parks, with ``suffix`` in each file's name."""
    _write_numbers(directory / f"timeseries{suffix}.csv", run.history)
    x, y = run.triangles.points.T
    _write_numbers(directory / f"final{suffix}.csv", {"x": x, "y": y, **run.final})
    if run.car_parks:
        write_table(
            directory / f"car_parks{suffix}.csv",
            [*CAR_PARK_COLUMNS, "x", "y"],
            ([*(park[key] for key in CAR_PARK_COLUMNS), *park["at"]] for park in run.car_parks),
        )
        write_table(
            directory / f"occupancy{suffix}.csv",
            ["time_h", *(park["name"] for park in run.car_parks)],
            np.column_stack([run.history["time_h"], run.occupied.T]),
        )
