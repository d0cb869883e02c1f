"""Find the table in a CSV file or a sheet: under any title, and above any sum or footnote."""

from __future__ import annotations

import csv
import io
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

from firedrake_traffic.data.files.text import MAX_FILE_BYTES
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.data.tables.table import Sheet, plain, readings
from firedrake_traffic.errors import InputError, warn

_SAMPLE_ROWS = 100
_QUOTED = re.compile(r'(?<![^,;\t|\n ])"(?:[^"]|"")*+"(?![^,;\t|\n ])')
#: What a row that adds up the others is called.
_SUM_WORDS = (
    "total totals totales grandtotal sum summe gesamt gesamtsumme insgesamt zusammen totale totaal "
    "totalt ensemble razem ogółem celkem yhteensä toplam итого всего 合計 合计 総数 합계"
)
SUMS = frozenset(map(plain, _SUM_WORDS.split()))
_UNKNOWN = {"na", "nan", "nd", "null", "none", "unknown", "x"}


def parse_table(text: str, origin: str) -> Sheet:
    """Columns from text, whatever its separator."""
    csv.field_size_limit(MAX_FILE_BYTES)  # A cell may hold a whole polygon.
    try:
        separator = _separator(text[:4_000_000])
        rows = dict(_rows(text, separator))
    except csv.Error as error:
        raise InputError(f"{origin} is not a table ({error}). Save it as CSV.") from None
    return table_in(rows, origin, separator)


def table_in(rows: dict[int, list[Any]], origin: str, separator: str = "") -> Sheet:
    """The table among rows that are given by their numbers. An empty cell is ""."""
    if not rows:
        raise InputError(f"{origin} is empty.")
    word = "line" if separator else "row"
    start = _header_line(dict(islice(rows.items(), _SAMPLE_ROWS)))
    header = rows[start]
    body = {line: row for line, row in rows.items() if line > start and row != header}
    for line in _closing_lines(body, _filled(header), f"{origin}: {word}"):
        del body[line]
    if _has_units(list(islice(body.values(), _SAMPLE_ROWS))):
        line = next(iter(body))
        warn(f"{origin}: {word} {line} is taken to hold units or labels, and left out.")
        del body[line]
    for line, row in body.items():
        if len(row) != len(header):
            if _filled(row[len(header) :]):
                raise InputError(
                    f"{origin}, line {line}: there are {len(row)} cells, but {len(header)} names "
                    f"in the header on line {start}. Put quotes round any cell that holds "
                    f'"{separator}".'
                )
            row += [""] * (len(header) - len(row))
    columns: dict[str, Sequence[Any]] = {}
    repeated = set()
    for place, title in enumerate(header):
        cells = [row[place] for row in body.values()]
        name = " ".join(str(title).split()) or f"column {place + 1}"
        if (title != "" or _filled(cells)) and columns.setdefault(name, cells) != cells:
            repeated.add(name)
    return Sheet(origin, columns, list(body), separator, word, frozenset(repeated))


def _filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _has_numbers(row: list[Any]) -> bool:
    return any(not isinstance(cell, str) or readings(cell) for cell in row)


def _has_units(rows: list[list[Any]]) -> bool:
    """Whether the first row has no digit, and has words where all the rest have numbers."""
    if len(rows) < 3 or any(re.search(r"(?<!m)\d", str(cell)) for cell in rows[0]):
        return False
    if set(rows[0]) <= {"", "-"}:
        return True
    columns = zip(*rows, strict=False)
    return any(
        len(plain(first)) > 0
        and plain(first) not in _UNKNOWN
        and all(_has_numbers([c]) for c in rest)
        for first, *rest in columns
    )


def _header_line(rows: dict[int, list[Any]]) -> int:
    """The first row as full as most, or the one above it if that only lacks a name or two."""
    lines = list(rows)
    counts = [_filled(row) for row in rows.values()]
    width = statistics.median_high([count for count in counts if count > 1] or [1])
    width = 1 if sum(count > 1 for count in counts) < min(2, len(counts) - 1) else width
    first = next(place for place, count in enumerate(counts) if count >= width)
    if first:
        above, row = rows[lines[first - 1]], rows[lines[first]]
        # As pandas writes it, with no name above its index.
        indexed = above[0] == "" and len(above) == len(row) and counts[first - 1] == width - 1
        nearly = counts[first - 1] >= max(2, 0.7 * width) and not _has_numbers(above)
        if (indexed or nearly) and _has_numbers(row):
            return lines[first - 1]
    return lines[first]


def _closing_lines(body: dict[int, list[Any]], width: int, where: str) -> list[int]:
    """Footnotes under the table, and a last row that adds up the others."""
    closing: list[int] = []
    for line in reversed(body):
        row = body[line]
        if any(plain(cell) in SUMS for cell in row[:2]) and _adds_up(line, body):
            warn(f"{where} {line} is taken to be a sum of the others, and left out.")
            return [*closing, line]
        # A blank row or a colon tells a footnote from a row that has only its name.
        is_note = width > 1 and _filled(row) == 1 and not _has_numbers(row) and row[0] != ""
        if not (is_note and (line - 1 not in body or ":" in row[0] or len(row[0]) > 40)):
            break
        closing.append(line)
    return closing


def _adds_up(line: int, body: dict[int, list[Any]]) -> bool:
    """Whether a row has gaps or a column's sum, as one that is merely called Total has not."""
    row, above = body[line], [row for number, row in body.items() if number < line]
    if _filled(row) < min(map(_filled, above), default=len(row) + 1) or not _has_numbers(row):
        return True
    for place, cell in enumerate(row):
        for mark, total in readings(str(cell)).items():
            cells = Counter(str(other[place]) for other in above if place < len(other))
            parts = sum(count * readings(text).get(mark, 0) for text, count in cells.items())
            # Some of the parts may be withheld.
            if parts > 0 and 0.98 * parts <= total <= 1.2 * parts:
                return True
    return False


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, each after the number of its last line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not (len(cells) == 1 and cells[0].startswith("#")):
            yield reader.line_num, cells


def _separator(text: str) -> str:
    """The mark that splits all rows alike, or else most rows from the first that it splits."""
    bare = _QUOTED.sub("x", text)
    widths = {
        mark: [len(row) for _, row in islice(_rows(bare, mark), _SAMPLE_ROWS)] for mark in "\t;|,"
    }
    for mark, counts in widths.items():
        if len(set(counts)) == 1 and counts[0] > 1:
            return mark
    for mark, counts in widths.items():
        split = list(dropwhile(lambda count: count == 1, counts))
        if len(split) > 1 and 2 * split.count(1) < len(split):
            return mark
    return " "


def sheet_names(path: Path, origin: str) -> list[str]:
    """The sheets with a table in them. A sheet of notes has one column."""
    with _workbook(path, origin) as book:
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        filled = [sheet for sheet in sheets if sheet.height > 1]
        return [sheet.name for sheet in [s for s in filled if s.width > 1] or filled]


def read_sheet(path: Path, origin: str, name: str, limit: RowLimit) -> Sheet:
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
