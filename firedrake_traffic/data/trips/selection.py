"""Choose the rows of a table of trips that are parts of one whole, and are made by car."""

from __future__ import annotations

import re
from collections import Counter
from itertools import compress

import numpy as np

from firedrake_traffic.data.streets.tags import OTHER_MODES
from firedrake_traffic.data.tables.columns import Role, meanings
from firedrake_traffic.data.tables.stacking import latest, rows_with, stacking_columns, usual_label
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.errors import listing, warn

_VEHICLES = re.compile(
    r"auto(?!bus)|\bcars?\b|carpool|driv|[sh]ov|shared|taxi|truck|freight|\b(van|[lh]gv)s?\b|"
    r"[pl]kw|miv|voiture|coche|private vehicle|\bfahrer"
)
#: Those who drive to a station do not drive to the trip's destination.
_RIDES = re.compile(r"passenger(?! (car|veh))|\bpax\b|mitfahr|transit|\b(loc|lrf|exp|hvy|com)$")
#: The words, in a column's name or labels, of rows that add up and of rows that exclude each other.
_PARTS = re.compile(
    r"purpose|zweck|motif|segment|class|income|\bage\b|\bsex|gender|vehicle|\buser|\bhb[wos]\b|"
    r"\bwork\b"
)
_ALTERNATIVES = re.compile(
    r"scenario|szenario|variant|alternative|version|\b(case|run|base|forecast|season|month)\b|"
    r"measure|variable|indicator|source|(?<!of )(?<!mid)day\b|\b(do (min|some|no)|week)"
)
_SUM = re.compile(r"[\d\W]*(all|total|daily|24 ?h)\b")


def is_driving(mode: str) -> bool:
    """Whether a trip's mode puts a vehicle on the road, as a passenger's does not."""
    return not mode or bool(_VEHICLES.search(words(mode)) and not _RIDES.search(words(mode)))


def _is_other_mode(text: str) -> bool:
    return not is_driving(text) and any(each.search(words(text)) for each in (OTHER_MODES, _RIDES))


_MODE = Role(
    "main_mode mode travel_mode trip_mode mode_type",
    "",
    r"access|egress|longest|owne|avail|licen|station|address",
    lambda text: len(text) < 80 and (is_driving(text) or _is_other_mode(text)),
)


def mode_column(table: Sheet, used: list[str]) -> str | None:
    """The column of modes: by its name, or else by its labels."""
    named = _MODE.usual(table)
    for name in [] if named else table.like("", _MODE.unless):
        labels = set() if name in used else {str(cell).casefold() for cell in table.sample(name)}
        if len(labels) >= 30 or not any(map(_is_other_mode, labels)):
            continue
        if any(map(is_driving, labels)) or _MODE.share(table, name) > 0.6:
            return name
    return named


def one_whole(table: Sheet, columns: dict[str, str], counts: np.ndarray) -> np.ndarray:
    """The rows to add up, in a table that may have each pair's trips several times over.

    The columns by which some are chosen join the ``columns``.
    """
    roles = [name for role, name in columns.items() if role not in ("trips", "purpose")]
    keys: list[tuple] = list(zip(*map(table.texts, roles), strict=True))
    kept = np.ones(len(table), dtype=bool)
    if not keys or len(set(keys)) > 0.9 * len(keys):
        return np.flatnonzero(kept)
    stacks = dict(stacking_columns(table, keys, [*roles, columns["trips"]]))
    mode = mode_column(table, roles)
    known = (columns.get("purpose"), mode)
    said = {name: words(" ".join([name, *set(texts.tolist())])) for name, texts in stacks.items()}
    parts = [
        name
        for name in stacks
        if _PARTS.search(said[name]) and not _ALTERNATIVES.search(said[name])
    ]
    parts = [name for name in parts if not latest(sorted(set(stacks[name])))] + [
        name for name in stacks if name in known
    ]
    for name in sorted(stacks, key=lambda name: (name not in known, name not in parts)):
        texts, labels = stacks[name], sorted(set(stacks[name][kept].tolist()))
        before, keys = keys, list(zip(keys, texts.tolist(), strict=True))
        if len(set(compress(keys, kept))) == len(set(compress(before, kept))):
            continue  # It only spells out another column.
        is_sum = meanings(table, name, lambda text: bool(_SUM.match(text)))
        label = None
        if (kept & is_sum).any() and (kept & ~is_sum).any():
            label = texts[is_sum][0]
            if name == mode or counts[kept & ~is_sum].sum() > 0.98 * counts[kept & is_sum].sum():
                warn(f'{table.origin}: the rows with "{name}" {label} are left out, as sums.')
                kept, label = kept & ~is_sum, None
        elif name not in parts and (latest(labels) or _ALTERNATIVES.search(said[name])):
            label = usual_label(texts[kept])
        elif name not in parts:
            warn(
                f'{table.origin} has a row for each "{name}": {listing(labels, 8)}. All are added '
                f"up, to {counts[kept].sum():,.0f} trips. If they are alternatives or periods, "
                f'choose one with where = {{ "{name}" = "{labels[0]}" }}. If they are parts of one '
                "whole, name the column as purpose_column."
            )
        if label is not None:
            columns[name] = name
            kept &= np.isin(np.arange(len(table)), rows_with(table, name, label))
    return np.intersect1d(np.flatnonzero(kept), _distinct_rows(table, counts))


def _distinct_rows(table: Sheet, counts: np.ndarray) -> np.ndarray:
    """All rows, unless the whole table was pasted in again."""
    copies = Counter(rows := list(zip(*table.columns.values(), strict=True)))
    if min(copies.values()) == 1 or not np.ptp(counts):
        return np.arange(len(table))
    warn(f"{table.origin} has every one of its rows more than once. Each is counted once.")
    return np.array(list({cells: row for row, cells in enumerate(rows)}.values()))


def by_car(table: Sheet, column: str | None, counts: np.ndarray, notes: list[str]) -> np.ndarray:
    """The counts, less those of the rows whose mode, in this column, is not driving."""
    drives = meanings(table, column, is_driving)
    if column is None or drives.all():
        return counts
    modes = listing(sorted(set(np.array(table.texts(column))[~drives])), 8)
    if not drives.any():
        warn(
            f'{table.origin}: no value in "{column}" is known to mean a car, so all are taken as '
            f'cars: {modes}. To choose, give where = {{ "{column}" = "..." }}.'
        )
        return counts
    notes.append(f"{counts[~drives].sum():,.0f} trips by other modes are left out: {modes}.")
    return counts * drives
