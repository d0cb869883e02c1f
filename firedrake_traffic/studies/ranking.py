"""The places that gain or lose the most spaces, as a table, in words and as marks on a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from firedrake_traffic.results import Table
from firedrake_traffic.results.content.wording import count
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.siting import peaks

#: The table of a field lists the spaces within this many km of this many of its peaks.
NEIGHBOURHOOD, MOST_PEAKS = 1.0, 20
#: A name, a position and a number of spaces.
Place = tuple[str, Any, float]


def neighbourhoods(context: StudyContext, density: np.ndarray) -> list[Place]:
    """The peaks of a field of spaces per km² that hold at least 1% of them."""
    points, spaces = context.nodes.points, density * context.nodes.area
    return [
        (context.bearing(points[node]).removeprefix("on "), points[node], spaces[near].sum())
        for node, near in peaks(context.nodes, density, NEIGHBOURHOOD, MOST_PEAKS)
        if spaces[near].sum() >= 0.01 * spaces.sum()
    ]


def ranked_places(
    context: StudyContext,
    places: Sequence[Place],
    total: float,
    heading: str,
    label: str,
    lists_all: bool = False,
) -> tuple[Table, str, list[tuple[str, float, float]]]:
    """The table of a plan, its first three places in words, and marks for its first five."""
    places = sorted(places, key=lambda place: -place[2])
    rows: list[list[Any]] = [
        [n, name, round(spaces), round(100 * spaces / (total or 1), 1), *context.place_cells(at)]
        for n, (name, at, spaces) in enumerate(places, start=1)
        if spaces >= 0.5 or lists_all
    ]
    if (rest := total - sum(spaces for *_, spaces in places)) >= 0.5:
        blanks = [None] * len(context.place_columns())
        rows.append([None, "Elsewhere", round(rest), round(100 * rest / total, 1), *blanks])
    leading = [place for place in places if place[2] >= 0.5]
    return (
        Table(["Rank", heading, label, "Share (%)", *context.place_columns()], rows, name="plan"),
        "; ".join(f"{context.gazetteer.name(name, at)}, {count(n)}" for name, at, n in leading[:3]),
        [(str(n), at[0], at[1]) for n, (_, at, _) in enumerate(leading[:5], start=1)],
    )
