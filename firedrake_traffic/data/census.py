"""Keep one count for each place, where a census gives several years, or totals with their parts."""

from __future__ import annotations

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.delimited import SUMS
from firedrake_traffic.data.tables.counts import amounts
from firedrake_traffic.data.tables.stacking import latest, rows_with
from firedrake_traffic.data.tables.table import Sheet, plain
from firedrake_traffic.errors import InputError, listing, warn

_EVERYONE = SUMS | {"all", "both", "bothsexes", "allages", "allpersons", "alle", "ambossexos", "t"}


def one_edition(features: Features) -> dict[str, str]:
    """The values to select by, if the rows are stacked on one another: the latest, and totals."""
    places, place_of = distinct_places(features.shapes)
    inside, _ = _nested(places)
    stacked = (np.bincount(place_of)[place_of] > 1) | np.isin(place_of, inside)
    if 2 * stacked[~shapely.is_missing(features.shapes)].mean() < 1:
        return {}
    table, chosen, rows = features.table, {}, np.ones(len(place_of), dtype=bool)
    for name in (name for name in table.columns if name not in table.repeated):
        texts = np.array(table.texts(name))
        values = sorted(set(texts[rows].tolist()) - {""})
        if not 1 < len(values) <= rows.sum() / min(len(places), 2):
            continue
        value = latest(values) or next((v for v in values if plain(v) in _EVERYONE), None)
        # Each place has a row of that year or of all people. A year of building is another matter.
        kept = rows & (texts == value)
        if value and 2 * len(set(place_of[kept])) * _depth(places, inside) > len(places):
            chosen[name], rows = value, kept
    return chosen


def last_edition(features: Features) -> Features:
    """The features of ``one_edition``, with a warning of what was passed over."""
    for name, value in one_edition(features).items():
        features = features.take(rows_with(features.table, name, value))
    return features


def without_repeats(features: Features, column: str) -> Features:
    """The features that can be added up, with a warning of what was passed over."""
    features = last_edition(features)
    sums = _sums_of_others(features.shapes, features.table, column)
    if sums.any():
        labels = listing(np.array(features.table.labels())[sums].tolist())
        warn(f"{features}: left out, being the sum of the areas within: {labels}.")
        features = features.take(np.flatnonzero(~sums))
    return features


def distinct_places(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shape once, and for each row the number of its shape."""
    numbers: dict[object, int] = {}
    keys = np.column_stack([shapely.bounds(shapes), shapely.area(shapes), shapely.length(shapes)])
    place_of = np.array([numbers.setdefault(key.tobytes(), len(numbers)) for key in keys], int)
    return shapes[np.unique(place_of, return_index=True)[1]], place_of


def _nested(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs in which the first has its middle inside the second."""
    inner, outer = shapely.STRtree(shapes).query(shapely.point_on_surface(shapes))
    apart = inner != outer
    inner, outer = inner[apart], outer[apart]
    shapely.prepare(shapes[outer])
    within = shapely.contains(shapes[outer], shapely.point_on_surface(shapes)[inner])
    return inner[within], outer[within]


def _depth(places: np.ndarray, inside: np.ndarray) -> float:
    """How many outlines lie on one another, as when they were redrawn each year."""
    return 1 + len(inside) / len(places)


def _sums_of_others(shapes: np.ndarray, table: Sheet, column: str) -> np.ndarray:
    """Such as the whole city, in the file of its districts."""
    counts = np.maximum(np.nan_to_num(table.numbers(column, counts=True)), 0)
    places, place_of = distinct_places(shapes)
    counts, areas = np.bincount(place_of, counts), np.nan_to_num(shapely.area(places))
    inner, outer = _nested(places)
    smaller = areas[inner] < 0.99 * areas[outer]
    inner, outer = inner[smaller], outer[smaller]
    leaf = ~np.isin(inner, outer)
    parts = np.bincount(outer[leaf], counts[inner[leaf]], len(places))
    return ((np.abs(parts - counts) <= 0.02 * counts) & (parts > 0))[place_of]


def read_counts(features: Features, column: str) -> np.ndarray:
    """A column of counts, with 0 and a warning where one is missing."""
    counts = amounts(features.table, column)
    counts[[text.startswith("<") for text in features.table.texts(column)]] = np.nan
    # Censuses mark withheld counts with text or with a negative number.
    missing = ~(counts >= 0)
    if missing.all():
        example = next(filter(None, features.table.texts(column)), "")
        raise InputError(
            f'{features}: column "{column}" holds no counts, but "{example}" and such.'
        )
    missing &= ~shapely.is_missing(features.shapes) | (not features.has_shapes)
    if missing.any():
        labels, texts = features.table.labels(), features.table.texts(column)
        entries = [f'{labels[row]} ("{texts[row]}")' for row in np.flatnonzero(missing)]
        warn(f'{features}: taken as 0, having no count in "{column}": {listing(entries)}.')
    return np.where(counts >= 0, counts, 0)
