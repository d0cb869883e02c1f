"""Read the sheets of Excel and OpenDocument workbooks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firedrake_traffic.data.files.delimited import table_in
from firedrake_traffic.data.files.text import RowLimit
from firedrake_traffic.data.tables.table import Table
from firedrake_traffic.errors import InputError


def sheet_names(path: Path, origin: str) -> list[str]:
    """The sheets with a table in them. A sheet of notes has one column."""
    with _workbook(path, origin) as book:
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        filled = [sheet for sheet in sheets if sheet.height > 1]
        return [sheet.name for sheet in [s for s in filled if s.width > 1] or filled]


def read_sheet(path: Path, origin: str, name: str, limit: RowLimit) -> Table:
    with _workbook(path, origin) as book:
        sheet = book.get_sheet_by_name(name)
        limit.check(origin, sheet.height - 1)
        rows = enumerate(sheet.to_python(), sheet.start[0] + 1)
        cells = {line: [_cell(value) for value in row] for line, row in rows}
    return table_in({n: row for n, row in cells.items() if row.count("") < len(row)}, origin)


@contextmanager
def _workbook(path: Path, origin: str) -> Iterator[Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        # From a stream, it goes by the content and not by the name.
        with path.open("rb") as stream:
            yield CalamineWorkbook.from_filelike(stream)
    except CalamineError as error:
        raise InputError(f"{origin} cannot be read ({error}). Save it as CSV.") from None


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if hasattr(value, "total_seconds"):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value if isinstance(value, int) else str(value).strip()
