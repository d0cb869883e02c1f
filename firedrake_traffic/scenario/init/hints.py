"""What a file's name and its cells' words suggest. That only settles what its shapes leave open."""

from __future__ import annotations

import re

from firedrake_traffic.data.tables.table import Table, words

_PARKING = (
    r"parking|car ?parks?\b|garage|parkh[aä]|parkpl|parkdeck|stellpl|aparca|estaciona|parcheg|"
    r"parke+r(?!\b)|stationnement|pysakoin|parkov|[kc]erb|curb|парков|駐車|停车|주차"
)
#: In the order that they are tried. "other" is what has counts or lines, and is none of ours.
_IN_NAMES = {
    "other": r"\b(bi(cy|ke|ci)|(motor)?cycl|velos?\b|fahrrad|radweg|fiets|rail|tram(way)?s?\b|"
    r"bus\b|transit\b|trails?\b|sidewalk|contour|charging|schools?\b|disabled|behinderten|pmr)",
    "car_parks": _PARKING,
    "bridges": r"\bbridges?\b|bridges\b|brue?cke|puente|\bpont[se]?\b|\bbrug|tunnel",
    "buildings": r"building|footprint|gebae?ude|edifici|batiment|rakennu",
    "boundary": r"boundar|(?<!speed )limit|border|outline|municip|grenze|stadtgebiet",
    "obstacles": r"obstacle|water|river|lake|hydro|wasser|agua|parks?\b|parque|parc(?!el)|green|"
    r"grue?n|verde|open ?space|forest|wald|cemeter|airport",
    "streets": r"street|road|cent(er|re) ?line|strasse|calle|carrer|voirie|vialidad",
}
_IN_CELLS = {
    "car_parks": _PARKING,
    "bridges": r"\b(bridge|pont|puente|ponte)\b|brue?cke",
    "obstacles": r"\b(water|river|lake|pond|reservoir|wasser\w*|wald|forest|park|cemetery)\b",
}


def hint_of(name: str, table: Table) -> str:
    """The role that the words suggest, or "" if they suggest none."""
    named = (role for role, pattern in _IN_NAMES.items() if re.search(pattern, words(name)))
    sample = table.take(range(0, len(table), 1 + len(table) // 50))
    rows = [words(" ; ".join(_short(row))) for row in zip(*sample.columns.values(), strict=True)]
    told = (
        role
        for role, pattern in _IN_CELLS.items()
        if 2 * sum(bool(re.search(pattern, row)) for row in rows) > len(rows)
    )
    return next(named, None) or next(told, "")


def _short(row: tuple[object, ...]) -> list[str]:
    return [cell for cell in row if isinstance(cell, str) and len(cell) < 80]
