"""Find the columns of a table that say where its rows are, by their names and their values."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.files.geojson import FAULTS, shape_of
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.errors import InputError

_GLUED = "coord(?:inate|enada|onnee)?|koord(?:inate)?|utm|wgs|gps|geo|pos|point|map|etrs|[od]"


def _axis(anywhere: str, letter: str) -> re.Pattern[str]:
    """Words that may be part of a longer one, and a letter that must stand nearly alone."""
    return re.compile(rf"{anywhere}|\b(?:{_GLUED})?{letter}(?:{_GLUED}|km|m)?\b")


#: The names of each axis: first those that mean degrees, and then those that could be any unit.
_AXES = [
    (
        re.compile(
            r"long[ia]?t(?:it)?ud(?:ine|e|o)?|lon?g\b|\blon(?=wgs|gps|deg|dd)|lon\b|"
            r"lng|lae?nge(?:ngrad)?\b|lengtegraad|lengdegrad|længdegrad|pituus(?:aste)?|"
            r"boylam|д[оа]лгота|d[lł]ugosc|[経经經]度|경도"
        ),
        re.compile(
            r"latt?itud(?:ine|e|o)?|lat\b|\blat(?=wgs|gps|deg|dd)|breite(?:ngrad)?\b|breedtegraad|"
            r"breddegrad|leveys(?:aste)?|enlem|широта|szerokosc|[緯纬]度|위도"
        ),
    ),
    (
        _axis(r"eastings?|rechtswert|ostwert|\b(?:east|este|ost|e)\b", "x"),
        _axis(r"northings?|hochwert|nordwert|\b(?:north|norte|nord|n)\b", "y"),
    ),
]
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"([NSEWO])?\s*({_NUMBER})\s*[°º]?\s*(?:({_NUMBER})\s*['′’]\s*)?"
    rf"(?:({_NUMBER})\s*(?:[\"″”]|'')\s*)?([NSEWO])?"
)
#: Two numbers with decimals, alone or in brackets after an address, and perhaps a height.
_PAIR = re.compile(
    r"(?:^|[(\[])\s*\"?([-+]?\d+[.,]\d+)\"?(?:\s*[,;/|]\s*|\s+)\"?([-+]?\d+[.,]\d+)\"?"
    r"(?:[,\s]+[\d.]+)?\s*[)\]]?$"
)
_WKT = re.compile(
    r"(?:SRID=(\d+);)?\b((?:MULTI)?(?:POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)[ ZM]*\(.*\))",
    re.I | re.S,
)
_WKB = re.compile(r"(?:\\x|0x)?(0[01][0-9a-f]{40,})", re.I)


@dataclass(frozen=True, eq=False)
class Location:
    """A column of shapes, or the columns of x and y."""

    table: Sheet
    columns: tuple[str, ...]
    #: What else the names say, such as "pickup" or "origin".
    stem: str = ""
    #: Whether the names say longitude and latitude.
    in_degrees: bool = False
    #: Whether only the values suggest that these are coordinates.
    guessed: bool = False

    def features(self) -> Features:
        """The rows with their shapes, in the file's own coordinates."""
        code = re.search(r"(?:epsg|epgs|srid) (\d{4,5})", words(self.columns[0]))
        crs = f"EPSG:{code[1]}" if code else None
        if len(self.columns) == 1:
            shapes = _shapes(self.table.cells(self.columns[0]))
            if srid := shapely.get_srid(shapes).max(initial=0):
                crs = f"EPSG:{srid}"
            are_points = shapely.get_dimensions(shapes).max(initial=0) == 0
            return Features(shapes, self.table, crs, self.columns, either_order=are_points)
        points = np.column_stack([_ordinates(self.table, name) for name in self.columns])
        placed = np.isfinite(points).all(axis=1)
        reach = np.abs(points[placed & points.any(axis=1)]).max(axis=1, initial=0)
        # (0, 0) stands for a place that is not known, unless the others start from there.
        if self.in_degrees or (
            len(reach) and np.quantile(reach, 0.1) > 1e4 + np.ptp(np.quantile(reach, [0.1, 0.9]))
        ):
            placed &= points.any(axis=1)
        shapes = np.full(len(points), None)
        shapes[placed] = shapely.points(points[placed])
        crs = crs or (DEGREES if self.in_degrees else None)
        return Features(shapes, self.table, crs, self.columns, either_order=not self.in_degrees)


def locations(table: Sheet) -> list[Location]:
    """Every way in which the table places its rows, with the most useful first."""
    names = [name for name in table.columns if name not in table.repeated]
    found = [Location(table, (name,), words(name)) for name in names if _holds_shapes(table, name)]
    numeric = [name for name in names if table.is_numeric(name) or _holds_angles(table, name)]
    found += _named_pairs(table, numeric)
    return sorted(found, key=_rank) or list(_unnamed_pairs(table, numeric))


def location_in(table: Sheet, columns: Sequence[str]) -> Location:
    """The location in the columns that the user has named."""
    location = Location(table, tuple(columns))
    if len(table) and not location.features().has_shapes:
        example = ", ".join(next(filter(None, table.texts(name)), "") for name in columns)
        raise InputError(
            f'{table.origin}: "{example[:60]}", in {" and ".join(columns)}, is no place. Give '
            'numbers for x and y, or in one column WKT, WKB, GeoJSON or "latitude, longitude".'
        )
    return location


def _rank(location: Location) -> tuple[bool, ...]:
    """Degrees need no coordinate system, and an outline says more than its centre."""
    sample = _sample(location.table)
    shapes = Location(sample, location.columns).features().shapes
    reach = np.abs(shapely.get_coordinates(shapes))
    filled = np.count_nonzero(~shapely.is_missing(shapes))
    is_outline = shapely.get_dimensions(shapes).max(initial=0) > 0
    in_degrees = bool(len(reach)) and np.median(reach.max(axis=1)) <= 180
    return bool(filled < len(sample) / 2), not in_degrees, not is_outline, not location.in_degrees


def _sample(table: Sheet) -> Sheet:
    return table.take(range(0, len(table), 1 + len(table) // 50))


def _named_pairs(table: Sheet, names: list[str]) -> Iterator[Location]:
    """Columns whose names differ only in the axis, or else the only two that name one."""
    left = list(names)
    for axes in _AXES:
        xs, ys = ({n: _stem(axis, n) for n in left if axis.search(words(n))} for axis in axes)
        pairs = [(x, y) for x in xs for y in ys if xs[x] == ys[y] and x != y]
        if not pairs and len(xs) == len(ys) == 1 and axes is _AXES[0] and xs.keys() != ys.keys():
            pairs = list(zip(xs, ys, strict=True))
        # X goes with Y, though a node's number may be called N.
        pairs.sort(key=lambda pair: ("x" in words(pair[0])) != ("y" in words(pair[1])))
        for x, y in pairs:
            if x in left and y in left and _could_be_place(table, x, y):
                left = [name for name in left if name not in (x, y)]
                yield Location(table, (x, y), xs[x], in_degrees=axes is _AXES[0])


def _could_be_place(table: Sheet, x: str, y: str) -> bool:
    """Words such as "Länge" and "north" also name lengths and counts, which are small and round."""
    if not re.search(r"\b(?:lae?nge|breite|east|ost|e|pituus|d[lł]ugosc)\b", words(x)):
        return True
    return all(_is_precise(table, name) or _median(table, name) > 10_000 for name in (x, y))


def _stem(axis: re.Pattern[str], name: str) -> str:
    def unglued(found: re.Match[str]) -> str:
        return f" {found[0][0]} " if re.fullmatch("[od][xy]", found[0]) else " "

    return " ".join(re.sub(r"\b[xy]\b", "", axis.sub(unglued, words(name), 1)).split())


def _unnamed_pairs(table: Sheet, names: list[str]) -> Iterator[Location]:
    """Neighbouring columns of precise numbers that stay within a degree or two."""

    def like_degrees(name: str) -> bool:
        values = _ordinates(_sample(table), name)
        near = np.abs(values - np.nanmedian(values)) < 1
        return np.nanmedian(np.abs(values)) <= 180 and near.sum() > 0.8 * np.isfinite(values).sum()

    used: set[str] = set()
    for pair in pairwise(name for name in names if _is_precise(table, name) and like_degrees(name)):
        if used.isdisjoint(pair) and max(_median(table, name) for name in pair) > 1:
            used.update(pair)
            yield Location(table, pair, guessed=True)


def _median(table: Sheet, name: str) -> float:
    return float(np.median(np.abs(np.nan_to_num(_ordinates(_sample(table), name)))))


def _is_precise(table: Sheet, name: str) -> bool:
    cells = table.sample(name)
    return 2 * sum(bool(re.search(r"\d[.,]\d{3}|°", str(cell))) for cell in cells) >= len(cells)


def _ordinates(table: Sheet, name: str) -> np.ndarray:
    """Numbers, or degrees, minutes and seconds with a point of the compass."""
    values, cells = table.numbers(name), table.cells(name)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if isinstance(cells[row], str) and (angle := _ANGLE.fullmatch(cells[row].strip())):
            parts = [float((part or "0").replace(",", ".")) for part in angle.group(2, 3, 4)]
            backwards = angle[2].startswith("-") or (angle[1] or angle[5] or "N") in "SW"
            values[row] = (-1 if backwards else 1) * np.abs(parts) @ [1, 1 / 60, 1 / 3600]
    return values


def _holds_angles(table: Sheet, name: str) -> bool:
    cells = table.sample(name)[:10]
    return bool(cells) and all(_ANGLE.fullmatch(str(cell).strip()) for cell in cells)


def _holds_shapes(table: Sheet, name: str) -> bool:
    shapes = [_shape(cell) for cell in table.sample(name)[:10]]
    return 2 * sum(shape is not None for shape in shapes) >= max(len(shapes), 1)


def _shapes(cells: Sequence[Any]) -> np.ndarray:
    """Plain WKT is read all at once, and whatever is left cell by cell."""
    texts = [cell if isinstance(cell, str) and cell.endswith(")") else None for cell in cells]
    shapes = np.full(len(cells), None)
    with suppress(NotImplementedError), np.errstate(invalid="ignore"):  # It has no curves.
        shapes = shapely.from_wkt(np.array(texts, dtype=object), on_invalid="ignore")
    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        shapes[row] = _shape(cells[row])
    return shapes


def _shape(cell: Any) -> Any:
    text = cell.strip() if isinstance(cell, str) else ""
    with suppress(*FAULTS, RecursionError):
        if text.startswith("{"):
            return shape_of(json.loads(text.replace("'", '"') if '"' not in text else text))
        if wkt := _WKT.search(text):
            return shapely.set_srid(shapely.from_wkt(wkt[2], "fix"), int(wkt[1] or 0))
        if wkb := _WKB.fullmatch(text):
            return shapely.from_wkb(wkb[1], "fix")
        if pair := _PAIR.search(text):
            # People write the latitude first.
            return shapely.Point([float(part.replace(",", ".")) for part in pair.group(2, 1)])
    return None
