"""Read CurbLR, in which several regulations may lie on one stretch of kerb."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.ops import substring

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.archives import kind_of, unpacked
from firedrake_traffic.data.files.text import read_text
from firedrake_traffic.data.parking import terms
from firedrake_traffic.data.parking.terms import DAY, NOON, Stretch
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError


class _Regulation(NamedTuple):
    """One that holds at noon, between two distances in metres along its street."""

    rank: tuple[float, ...]
    start: float
    end: float
    stretch: Stretch


def is_curblr(table: Sheet) -> bool:
    return "regulations" in table.columns and bool(table.like("^location"))


def stretches(features: Features, source: SourceLike) -> Iterator[Stretch]:
    """Each metre of kerb once, under the regulation that has priority there."""
    table, hierarchy = features.table, _hierarchy(source)
    names = [name for name in table.columns if name.startswith("location")]
    kerbs: dict[Any, list[_Regulation]] = defaultdict(list)
    for row in np.flatnonzero(shapely.get_type_id(features.shapes) == 1).tolist():
        line = features.shapes[row]
        try:
            place = {name.rpartition(".")[2]: table.columns[name][row] for name in names}
            place |= json.loads(place.get("location") or "{}")
            start, end = (place.get(f"shstLocation{end}") for end in ("Start", "End"))
            kerb = place.get("shstRefId"), place.get("sideOfStreet")
            if kerb[0] is None or start is None or end is None:
                kerb, start, end = (line.wkb, kerb[1]), 0, 1000 * line.length
            start, end = sorted([float(start), float(end)])
            each = terms.metres_each(place.get("baysAngle") or "")
            each = (end - start) / float(place["baysCount"]) if place.get("baysCount") else each
            for regulation in _listed(json.loads(table.columns["regulations"][row] or "[]")):
                if stretch := _stretch(regulation):
                    stretch.shape, stretch.metres_each = line, each
                    rank = _rank(regulation, stretch, hierarchy)
                    kerbs[kerb].append(_Regulation(rank, start, end, stretch))
        except (AttributeError, TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(
                f"{table.origin}, {table.where(row)}: its location or regulations are not "
                f"CurbLR's ({error}). Mend or remove it."
            ) from None
    for regulations in kerbs.values():
        yield from _governing(regulations)


def _governing(regulations: list[_Regulation]) -> Iterator[Stretch]:
    regulations.sort(key=lambda each: each[:3])
    for start, end in pairwise(sorted({at for each in regulations for at in each[1:3]})):
        for _, first, last, stretch in regulations:
            if first <= start and end <= last:
                shares = ((at - first) / (last - first) for at in (start, end))
                part = substring(stretch.shape, *shares, normalized=True)
                spaces = (end - start) / stretch.metres_each
                yield replace(stretch, shape=part, spaces=spaces)
                break


def _hierarchy(source: SourceLike) -> list[str]:
    """The manifest's categories, with the one that overrules all others first."""
    with unpacked(source) as plain:
        text = read_text(plain.path) if kind_of(plain.path) == "text" else ""
    listed = re.search(r'"priorityHierarchy"\s*:\s*\[(.*?)\]', text, re.S)
    return re.findall(r'"(.*?)"', listed[1].casefold()) if listed else []


def _rank(regulation: dict[str, Any], stretch: Stretch, hierarchy: list[str]) -> tuple[float, ...]:
    """With no priorities a ban comes first. Among equals, one that lets anyone park does."""
    category = str(regulation.get("rule", {}).get("priorityCategory")).casefold()
    stated = hierarchy.index(category) if category in hierarchy else regulation.get("priority")
    order = float(not stretch.fault) + len(hierarchy) if stated is None else float(stated)
    is_free = stretch.hourly_price == 0 and "paid" not in category
    return order, bool(stretch.fault), bool(stretch.permit), is_free


def _stretch(regulation: dict[str, Any]) -> Stretch | None:
    """The terms that a regulation sets for cars at noon on a weekday, if it sets any."""
    rule, minutes = regulation.get("rule", {}), _minutes(regulation.get("timeSpans"))
    activity = str(rule.get("activity")).casefold()
    classes = " ".join(
        str(name)
        for users in _listed(regulation.get("userClasses"))
        for name in _listed(users.get("classes") or users.get("class"))
    )
    if not minutes[NOON] or activity == "no loading" or (classes and activity.startswith("no ")):
        return None
    if activity != "parking":
        return Stretch(shape=None, fault="no parking by day")
    users = classes and (terms.users(classes) or "others")
    is_paid = rule.get("payment") or "paid" in str(rule.get("priorityCategory")).casefold()
    hourly = np.nan if is_paid else 0.0
    for rate in _listed((regulation.get("payment") or {}).get("rates")):
        if rate.get("fees") and rate.get("durations") and _minutes(rate.get("timeSpans"))[NOON]:
            hourly = 60 * sum(map(float, rate["fees"])) / sum(map(float, rate["durations"]))
    return Stretch(
        shape=None,
        hourly_price=hourly,
        max_stay=float(rule.get("maxStay") or np.inf) / 60,
        permit="residents" * (users == "residents"),
        charged=terms.first_and_last(minutes),
        fault="not for the public" * (users == "others"),
    )


def _minutes(spans: Any) -> np.ndarray:
    """Those of an ordinary Wednesday that are in any of the spans, or all if there is none."""
    found = np.full(len(DAY), not _listed(spans))
    for span in _listed(spans):
        weeks = _listed(span.get("daysOfWeek"))
        is_rare = span.get("effectiveDates") or span.get("daysOfMonth")
        is_rare = is_rare or any(week.get("occurrencesInMonth") for week in weeks)
        is_rare = is_rare or "only during" in str(span.get("designatedPeriods")).casefold()
        days = [str(day)[:2].casefold() for week in weeks for day in _listed(week.get("days"))]
        if not is_rare and (not days or "we" in days):
            times = _listed(span.get("timesOfDay") or span.get("timeOfDay"))
            texts = [f"{each.get('from')}-{each.get('to') or each.get('until')}" for each in times]
            found |= terms.minutes_of(",".join(texts).replace("23:59", "24:00") or "24/7")
    return found


def _listed(value: Any) -> list[Any]:
    """Feeds give one object where the specification has a list, and the reverse."""
    return [each for each in (value if isinstance(value, list) else [value]) if each]
