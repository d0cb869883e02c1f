"""Named columns, from a CSV file as people save it or from a GIS file's attributes."""

from __future__ import annotations

import csv
import io
import math
import re
import statistics
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np

from firedrake_traffic.city.layout import listing, warn
from firedrake_traffic.city.readers.numerals import decimal_marks, readings
from firedrake_traffic.city.readers.text import MAX_FILE_BYTES, read_text
from firedrake_traffic.errors import InputError

_SAMPLE_ROWS = 100
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_SUMS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "insgesamt", "totale", "totaal")
_NAME_COLUMNS = ("name", "nombre", "nom", "nome", "naam", "nimi", "bezeichnung", "title", "label")


def plain(name: object) -> str:
    """A name without its case, accents, punctuation or a unit in brackets."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=.)[(\[].*", "", str(name))).casefold()
    return "".join(filter(str.isalnum, letters))


def is_blank(cell: object) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, with each row's number in the file."""

    origin: str
    columns: dict[str, Sequence[Any]]
    rows: Sequence[int]
    #: The separator of a CSV file, and nothing for a GIS file.
    separator: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        return f"{'line' if self.separator else 'feature'} {self.rows[row]}"

    def find(self, *names: str) -> str | None:
        """The column for the first of these names that has one."""
        return next((found for name in names for found in self._called(name)), None)

    def cells(self, name: str) -> Sequence[Any]:
        found = self._called(name)
        if not found:
            names = {plain(column): column for column in self.columns}
            near = get_close_matches(plain(name), names, 1)
            raise InputError(
                f'{self.origin} has no column "{name}". '
                + (f'Did you mean "{names[near[0]]}"? ' if near else "")
                + f"Its columns are: {listing(list(self.columns), 40) or 'none'}."
            )
        if len(found) == 1 or (self.separator and found[0] == name):
            return self.columns[found[0]]
        # The features of one GeoJSON file may spell a name in different ways.
        spellings = [column for column in found if column.casefold() == found[0].casefold()]
        rows = zip(*(self.columns[column] for column in spellings), strict=True)
        return [next((cell for cell in row if not is_blank(cell)), None) for row in rows]

    def texts(self, name: str) -> list[str]:
        return [_text(cell) for cell in self.cells(name)]

    def name_column(self) -> str | None:
        """The column that seems to name the rows."""
        hinted = (c for c in self.columns if re.search("name|^nom|^descri", plain(c)))
        return self.find(*_NAME_COLUMNS) or next(hinted, None) or self.find("id")

    def labels(self, column: str | None = None) -> list[str]:
        """Each row's name, or else where it is in the file."""
        column = column or self.name_column()
        names = self.texts(column) if column else [""] * len(self)
        return [name or self.where(row) for row, name in enumerate(names)]

    def numbers(self, name: str, counts: bool = False) -> np.ndarray:
        """A column's numbers, with NaN where there is none. ``counts`` are likely to be whole."""
        cells = self.cells(name)
        if not any(isinstance(cell, str) for cell in cells) or not (counts or "," in self._marks):
            with suppress(TypeError, ValueError, OverflowError):
                numbers = np.array(cells, dtype=float).reshape(len(cells))
                return np.where(np.isfinite(numbers), numbers, np.nan)
        options = [_readings(cell) for cell in cells]
        doubtful = [row for row, option in enumerate(options) if len(set(option.values())) > 1]
        mark = self._decimal_mark(name, options, doubtful, counts) if doubtful else "."
        return np.array(
            [option.get(mark, min(option.values(), default=np.nan)) for option in options]
        )

    def _decimal_mark(
        self, name: str, options: list[dict[str, float]], doubtful: list[int], counts: bool
    ) -> str:
        """Settle whether 1,234 or 1.234 is a little over one, or over a thousand."""
        cell = self.cells(name)[doubtful[0]]
        seen, other = ",." if "," in cell else ".,"
        marks = {mark for option in options if len(option) == 1 for mark in option}
        if not marks:
            usual = self.separator == "," or (self.separator != ";" and (counts or seen == "."))
            marks = self._marks or ({"."} if usual else set() if counts else {seen})
            whole_elsewhere = sum(map(bool, options)) > len(doubtful)
            if counts and whole_elsewhere:
                marks = marks - {seen}
        if len(marks) == 1:
            return next(iter(marks))
        small, large = options[doubtful[0]][seen], options[doubtful[0]][other]
        raise InputError(
            f'{self.origin}, {self.where(doubtful[0])}: "{cell}" in column "{name}" could mean '
            f"{small:g} or {large:g}. Save the numbers without thousands separators."
        )

    @cached_property
    def _marks(self) -> set[str]:
        columns = self.columns.values()
        return decimal_marks(cell for cells in columns for cell in cells[:_SAMPLE_ROWS])

    def _called(self, name: str) -> list[str]:
        found = [column for column in self.columns if plain(column) == plain(name)]
        return sorted(found, key=lambda column: (column != name, column.lower() != name.lower()))


def read_table(file: str | PathLike[str]) -> Table:
    """The columns of a CSV file."""
    return parse_table(read_text(file), str(file))


def parse_table(text: str, origin: str) -> Table:
    """Columns from text, whatever its separator, and whatever title lies above the header."""
    csv.field_size_limit(MAX_FILE_BYTES)  # A cell may hold a whole polygon.
    try:
        separator = next((mark for mark in "\t;|," if _separates(text, mark)), " ")
        rows = dict(_rows(text, separator))
    except csv.Error as error:
        raise InputError(f"{origin} is not a table ({error}). Save it as CSV.") from None
    filled = {line: sum(map(bool, row)) for line, row in islice(rows.items(), _SAMPLE_ROWS)}
    if not filled:
        raise InputError(f"{origin} is empty.")
    width = statistics.median_high(filled.values())
    start = next(line for line, count in filled.items() if count >= width)
    header = rows[start]
    body = {line: row for line, row in rows.items() if line > start and row != header}
    if body and any(plain(cell) in _SUMS for cell in body[max(body)][:2]):
        warn(f"{origin}: line {max(body)} is taken to be a sum of the others, and left out.")
        del body[max(body)]
    for line, row in body.items():
        if any(row[len(header) :]):
            raise InputError(
                f"{origin}, line {line}: there are {len(row)} cells, but {len(header)} names in "
                f'the header on line {start}. Put quotes round any cell that holds "{separator}".'
            )
        row += [""] * (len(header) - len(row))
    columns: dict[str, Sequence[Any]] = {}
    for place, name in enumerate(header):
        cells = [row[place] for row in body.values()]
        if name and columns.setdefault(name, cells) != cells:
            raise InputError(f'{origin} has two columns called "{name}". Rename one.')
    return Table(origin, columns, list(body), separator)


def _rows(text: str, separator: str) -> Any:
    """The rows that hold anything, each after the number of its last line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not (len(cells) == 1 and cells[0].startswith("#")):
            yield reader.line_num, cells


def _separates(text: str, separator: str) -> bool:
    """Whether the mark splits most rows, from the first that it splits."""
    split = [len(row) > 1 for _, row in islice(_rows(text, separator), _SAMPLE_ROWS)]
    split = split[split.index(True) :] if any(split) else [False]
    return sum(split) > len(split) / 2 and (len(split) > 1 or text.strip().count("\n") == 0)


def _readings(cell: object) -> dict[str, float]:
    if isinstance(cell, str):
        return readings(cell)
    if isinstance(cell, int | float) and abs(cell) < 1e308:
        return dict.fromkeys(".,", float(cell))
    return {}


def _text(cell: Any) -> str:
    if is_blank(cell):
        return ""
    whole = isinstance(cell, float) and math.isfinite(cell) and cell.is_integer()
    words = _CONTROL.sub(" ", str(int(cell) if whole else cell)).split()
    return unicodedata.normalize("NFC", " ".join(words))
