"""Named columns, from a table as people save it or from a GIS file's attributes."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError, listing

_SAMPLE_ROWS, _SHAPEFILE_NAME = 100, 10
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NAME_COLUMNS = "name nombre nom nome naam nimi bezeichnung bez title label"
_NAME_HINT = r"name|\bnom|naam|navn|namn|naz[ew]|denomina|^descri|\bdesc$|libelle|назв|名|명"
_DECORATION = re.compile(r"[\s'’€$£¥°]|\b(?:EUR|USD|GBP|CHF|MXN)\b")
#: Nearly every cell is a number that cannot have a thousands separator.
_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:([.,])(?:[0-9]{1,2}|[0-9]{4,30}))?")
#: For each decimal mark, the mark that may group the digits, and the form of a number.
_GROUPING = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?%?"
    )
    for mark, group in _GROUPING.items()
}


@lru_cache(maxsize=4096)
def plain(name: object) -> str:
    """A name without its case, accents, punctuation, a unit in brackets or Visum's "$LINK:"."""
    bare = re.sub(r"(?<=.)[(\[].*|^\$[A-Z]+:", "", str(name))
    letters = unicodedata.normalize("NFKD", bare).casefold()
    return "".join(filter(str.isalnum, letters))


def words(name: str) -> str:
    """A name as lower-case words without accents: "pickupLon_1" is "pickup lon 1"."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", spaced).casefold()))


def is_blank(cell: object) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of cells, each a text, a number or None, with each row's number in the file."""

    origin: str
    columns: dict[str, Sequence[Any]]
    rows: Sequence[int]
    #: The separator of a CSV file.
    separator: str = ""
    #: What the file calls a row: "line", "row" or "record", or "feature" in a GIS file.
    row_word: str = "feature"
    #: The names that stand above two columns with different cells.
    repeated: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        return f"{self.row_word} {self.rows[row]}"

    def take(self, rows: Sequence[int] | np.ndarray) -> Sheet:
        """The table of the rows with these indices."""
        chosen = np.asarray(rows, dtype=int).tolist()
        columns: dict[str, Sequence[Any]] = {
            name: [cells[row] for row in chosen] for name, cells in self.columns.items()
        }
        return replace(self, columns=columns, rows=[self.rows[row] for row in chosen])

    def find(self, *names: str) -> str | None:
        """The column for the first of these names that has one."""
        return next((found for name in names for found in self._called(name)), None)

    def like(self, pattern: str, unless: str = "(?!)") -> list[str]:
        """The columns whose ``words`` match one pattern and not the other."""
        named = (name for name in self.columns if re.search(pattern, words(name)))
        return [n for n in named if n not in self.repeated and not re.search(unless, words(n))]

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
        if found[0] in self.repeated:
            raise InputError(f'{self.origin} has two columns called "{name}". Rename one.')
        if len(found) == 1 or (self.separator and found[0] == name):
            return self.columns[found[0]]
        # The features of one GeoJSON file may spell a name in different ways.
        spellings = [column for column in found if column.casefold() == found[0].casefold()]
        rows = zip(*(self.columns[column] for column in spellings), strict=True)
        return [next((cell for cell in row if not is_blank(cell)), None) for row in rows]

    def texts(self, name: str) -> list[str]:
        cells = self.cells(name)
        texts = {cell: _text(cell) for cell in dict.fromkeys(cells)}
        return [texts[cell] for cell in cells]

    def sample(self, name: str) -> list[Any]:
        """Some of a column's cells that are not blank, from all along it."""
        cells = self.columns[name]
        spread = [c for c in cells[:: 1 + len(cells) // _SAMPLE_ROWS] if not is_blank(c)]
        return spread or [cell for cell in cells if not is_blank(cell)][:_SAMPLE_ROWS]

    def is_numeric(self, name: str) -> bool:
        """Whether most of what a column holds are numbers."""
        cells = [cell for cell in self.sample(name) if not isinstance(cell, bool)]
        return 2 * sum(bool(_readings(cell)) for cell in cells) >= max(len(cells), 1)

    def name_column(self) -> str | None:
        """The column that seems to name the rows."""
        if usual := self.find(*_NAME_COLUMNS.split()):
            return usual
        hinted = [name for name in self.like(_NAME_HINT, "type") if not self.is_numeric(name)]
        # An operator's or a district's name is shared by many rows.
        best = max(hinted, key=lambda name: len(set(self.sample(name))), default=None)
        return best or self.find("id")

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
        options = {cell: _readings(cell) for cell in dict.fromkeys(cells)}
        doubtful = [cell for cell, option in options.items() if len(set(option.values())) > 1]
        mark = self._decimal_mark(name, options, doubtful, counts) if doubtful else "."
        values = {
            cell: option.get(mark, min(option.values(), default=np.nan))
            for cell, option in options.items()
        }
        return np.array([values[cell] for cell in cells], dtype=float)

    def _decimal_mark(
        self, name: str, options: dict[Any, dict[str, float]], doubtful: list[str], counts: bool
    ) -> str:
        """Settle whether 1,234 or 1.234 is a little over one, or over a thousand."""
        cell = doubtful[0]
        seen, other = ",." if "," in cell else ".,"
        marks = {mark for option in options.values() if len(option) == 1 for mark in option}
        if not marks:
            usual = self.separator == "," or (self.separator != ";" and (counts or seen == "."))
            marks = self._marks or ({"."} if usual else set() if counts else {seen})
            whole_elsewhere = sum(map(bool, options.values())) > len(doubtful)
            if counts and whole_elsewhere:
                marks = marks - {seen}
        if len(marks) == 1:
            return next(iter(marks))
        small, large = options[cell][seen], options[cell][other]
        where = self.where(list(self.cells(name)).index(cell))
        raise InputError(
            f'{self.origin}, {where}: "{cell}" in column "{name}" could mean '
            f"{small:g} or {large:g}. Save the numbers without thousands separators."
        )

    @cached_property
    def _marks(self) -> set[str]:
        columns = self.columns.values()
        return decimal_marks(cell for cells in columns for cell in cells[:_SAMPLE_ROWS])

    @cached_property
    def _by_plain_name(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for column in self.columns:
            found.setdefault(plain(column), []).append(column)
        return found

    @cached_property
    def _has_cut_names(self) -> bool:
        """Whether it may have passed through a Shapefile."""
        return max(map(len, self.columns), default=0) == _SHAPEFILE_NAME

    def _called(self, name: str) -> list[str]:
        found = self._by_plain_name.get(plain(name), [])
        if not found and len(name) > _SHAPEFILE_NAME and self._has_cut_names:
            cut = self._by_plain_name.get(plain(name[:_SHAPEFILE_NAME]), [])
            found = [column for column in cut if column.lower() == name[:_SHAPEFILE_NAME].lower()]
        return sorted(found, key=lambda column: (column != name, column.lower() != name.lower()))


def _readings(cell: object) -> dict[str, float]:
    if isinstance(cell, str):
        return readings(cell)
    if isinstance(cell, int | float) and abs(cell) < 1e308:
        return dict.fromkeys(".,", float(cell))
    return {}


def _text(cell: Any) -> str:
    if isinstance(cell, str) and cell.isascii() and cell.isalnum():
        return cell
    if is_blank(cell):
        return ""
    whole = isinstance(cell, float) and math.isfinite(cell) and cell.is_integer()
    words = _CONTROL.sub(" ", str(int(cell) if whole else cell)).split()
    return unicodedata.normalize("NFC", " ".join(words))


def distinct(names: list[str]) -> list[str]:
    """The names, with a number after each that has been used before."""
    uses: Counter[str] = Counter()
    taken, unique = set(names), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name} ({uses[name]})" in taken:
            uses[name] += 1
        unique.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    return unique


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that makes sense of it."""
    if simple := _SIMPLE.fullmatch(text):
        return dict.fromkeys(simple[1] or ".,", float(text.replace(",", ".")))
    bare = _DECORATION.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-")
    found = {}
    for mark, group in _GROUPING.items():
        if len(bare) < 400 and _NUMBER[mark].fullmatch(bare):
            number = float(bare.replace(group, "").replace(mark, ".").rstrip("%"))
            if math.isfinite(number):
                found[mark] = number / 100 if bare.endswith("%") else number
    return found


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that these cells leave in no doubt."""
    options = (readings(cell) for cell in cells if isinstance(cell, str))
    return {mark for option in options if len(option) == 1 for mark in option}
