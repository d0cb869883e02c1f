"""Notice rows that repeat one another for each year, scenario or the like, and keep one set."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from datetime import date

import numpy as np

from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.data.tables.times import parse_times
from firedrake_traffic.errors import listing, warn

_YEAR = re.compile(r"(?:[A-Z]{1,2} ?)?((?:19|20)\d\d)(?:[.,]0+|[-/]\d\d(?:\d\d)?)?")
_TODAY = r"\b(base|existing|current|today|observed|actual|bestand|ist|weekday|werktag|wed|trips)"


def stacking_columns(
    table: Sheet, keys: Sequence[Hashable], used: Collection[str]
) -> Iterator[tuple[str, np.ndarray]]:
    """The columns that tell apart the rows with one key by a few labels, with their texts."""
    distinct = len(set(keys))
    if distinct > 0.9 * len(table):
        return
    for name in (name for name in table.like("") if name not in used):
        texts = table.texts(name)
        labels, pairs = set(texts), len(set(zip(keys, texts, strict=True)))
        # Each label has many of the keys, where each value of a measure has a few.
        share = 0.5 if table.is_numeric(name) and not latest(sorted(labels)) else 0.05
        if pairs >= 1.1 * distinct and pairs / len(labels) >= max(
            share * distinct, min(distinct, 2)
        ):
            yield name, np.array(texts)


def usual_label(texts: np.ndarray) -> str:
    """The latest year or date, or the label that stands for today, or else the first in order."""
    labels = sorted(set(texts.tolist()) - {""})
    today = (label for label in labels if re.search(_TODAY, words(label)))
    return latest(labels) or next(today, labels[0])


def rows_with(table: Sheet, column: str, label: str) -> np.ndarray:
    """The rows with one label, and a warning of the others."""
    texts = np.array(table.texts(column))
    warn(
        f'{table.origin} has a row for each "{column}": {listing(sorted(set(texts.tolist())), 8)}. '
        f'Only {label} is used. To choose, give where = {{ "{column}" = "{label}" }}.'
    )
    return np.flatnonzero(texts == label)


def latest(values: list[str]) -> str | None:
    """If they are years or dates, the last that is no forecast."""
    years = {value: int(year[1]) for value in values if (year := _YEAR.fullmatch(value))}
    if len(years) == len(values):
        return max(values, key=lambda value: (years[value] <= date.today().year, value))
    if not any(re.search(r"\d\D.*\d|\d{8}", value) for value in values):
        return None
    times = parse_times(values)
    dates = np.where(np.isnat(times.day_first), times.month_first, times.day_first)
    last = np.lexsort((np.nan_to_num(times.hours), dates))[-1]
    return None if np.isnat(dates).any() else values[last]
