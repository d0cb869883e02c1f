"""What a report says of a city's real streets and trips, from the account of reading them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from firedrake_traffic.results.content.findings import Block, Check, Findings, Section, Table
from firedrake_traffic.results.content.wording import count, number
from firedrake_traffic.results.places import distinct

#: The keys of a city's account that are shown here.
ACCOUNT_KEYS = ("streets", "upscaling")
#: The mean km by which merging destinations may move them before the totals mislead.
MOST_MOVED = 1.0
#: The share of a table's trips that may be left out before its totals mislead.
MOST_LOST = 0.01
FIT = "Fit to the streets"
STREET_KM = {
    "street_km": "Streets modelled",
    "lane_km": "Their lanes",
    "one_way_km": "One-way streets",
    "bridge_km": "Bridges",
    "tunnel_km": "Tunnels",
    "cut_off_km": "Left out: cut off from the rest",
    "beyond_boundary_km": "Left out: beyond the boundary",
}
TRIP_COUNTS = {
    "total": "Trips in the table",
    "placed": "Modelled",
    "from_outside": "Of those, from outside the city",
    "to_outside": "Of those, to outside the city",
    "within_a_zone": "Within one zone",
    "no_place": "Left out: an end has no place",
    "cut_off": "Left out: an end is cut off",
    "passing_by": "Left out: they never enter the city",
}


def street_findings(account: Mapping[str, Any], moved_km: float = 0.0) -> Findings:
    """How well the model fits the streets, what was left out, and what was assumed."""
    streets = account.get("streets", {})
    tables = streets.get("trips", [])
    rows = [[name, streets[key]] for key, name in STREET_KM.items() if streets.get(key)]
    blocks: list[Block] = [Table(["Streets", "km"], rows)] if rows else []
    blocks += [_trips_table(tables)] if tables else []
    return Findings(
        checks=[_fit(moved_km), *([_placed(tables)] if tables else [])],
        sections=[Section("Streets and trips", blocks)] if blocks else [],
        assumptions=[
            f"{_name(source)}: {text}" if "file" in source else text
            for source in (streets, *tables)
            for text in source.get("assumed", ())
        ],
    )


def in_brief(account: Mapping[str, Any]) -> list[str]:
    """The same for the terminal, in a few lines. A city without streets has none."""
    if "upscaling" not in account:
        return []
    streets, findings = account.get("streets", {}), street_findings(account)
    lines = []
    if cut_off := streets.get("cut_off_km"):
        kept = number(streets["street_km"])
        lines.append(f"{kept} km of streets are modelled, and {number(cut_off)} km are cut off.")
    return [*lines, *(f"Assumed: {text}" for text in findings.assumptions)]


def _name(source: Mapping[str, Any]) -> str:
    return PurePath(source.get("file", "Guessed")).name


def _fit(moved_km: float) -> Check:
    detail = "Every trip is driven to its own junction, along the streets themselves."
    if moved_km:
        detail = (
            f"There are too many destinations to route each alone, so near ones are merged. That "
            f"moves the end of a drive by {number(1000 * moved_km)} m on average, and makes the "
            "traffic on minor streets an estimate. Raise routing.groups to move them less."
        )
    return Check(FIT, moved_km <= MOST_MOVED, detail)


def _placed(tables: Sequence[Mapping[str, Any]]) -> Check:
    total, lost = (
        sum(table.get(key, 0) for table in tables for key in keys)
        for keys in (["total"], ["no_place", "cut_off"])
    )
    detail = (
        f"{number(lost)} of {count(total)} trips have an end that the streets do not reach, and "
        "are in none of the figures."
    )
    passed = lost <= MOST_LOST * total
    return Check(
        "Trips placed", passed, detail if lost else "No trip lacks a place on the streets."
    )


def _trips_table(tables: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        [name, *(count(table.get(key)) for table in tables)]
        for key, name in TRIP_COUNTS.items()
        if any(table.get(key) for table in tables)
    ]
    return Table(["Trips, before any factor", *distinct(map(_name, tables))], rows)
