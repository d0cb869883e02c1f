"""Rewrite the tables of keys in docs/scenario.md from the schema.

Usage: ./run python tools/scenario_reference.py
"""

import inspect
import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from firedrake_traffic.scenario import declared, formula, reading
from firedrake_traffic.scenario.keys import Keys, tables_in
from firedrake_traffic.scenario.parking_schema import CarParkFile, CarParkTable
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.sources import Buildings, FieldFile, SourceTable, StreetCover
from firedrake_traffic.scenario.streets_schema import (
    ByClassTable,
    FactorsTable,
    GravityTable,
    ResidentsTable,
    StreetsTable,
    TripFile,
    WorkplacesTable,
)

PAGE = Path(__file__).parent.parent / "docs" / "scenario.md"
MARK = "<!-- tools/scenario_reference.py writes all that follows. -->"

#: The tables that stand as a key's value, which are described once, at the end.
VALUES: dict[type[Keys], str] = {
    SourceTable: "A source",
    FieldFile: "A field from a file",
    Buildings: "Porosity from buildings",
    StreetCover: "Porosity from streets",
    CarParkFile: "Car parks from a file",
    CarParkTable: "A single car park",
    StreetsTable: "Real streets",
    ByClassTable: "Factors by class of road",
    TripFile: "Trips from a file",
    GravityTable: "Trips from residents",
    ResidentsTable: "Residents",
    WorkplacesTable: "Workplaces",
    FactorsTable: "Factors for parts of the trips",
}


def page() -> str:
    """The page as it should be."""
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    parts = [limits(), "## Keys", *sections(ScenarioFile, "Top level", "")]
    for table, title in VALUES.items():
        parts += sections(table, title, "")
    return introduction + "\n\n".join([MARK, *parts]) + "\n"


def limits() -> str:
    text = (
        f"Formulas know the functions {', '.join(f'`{name}`' for name in formula.FUNCTIONS)}, and "
        f"the constants {' and '.join(f'`{name}`' for name in formula.CONSTANTS)}. A formula may "
        f"have {formula.MAX_LENGTH:,} characters and {formula.MAX_NESTING} levels of nesting. A "
        f"scenario file may have {reading.MAX_BYTES // 2**20} MiB."
    )
    return wrapped(text)


def wrapped(text: str) -> str:
    """A link that is broken at a hyphen leads nowhere."""
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def sections(table: type[Keys], title: str, prefix: str) -> Iterator[str]:
    """A table's heading, purpose and keys, and then those of the tables inside it."""
    yield f"### {title}"
    yield wrapped(inspect.getdoc(table) or "")
    # A table's own keys come before those that it has from the model.
    is_declared = table.__bases__[0].__module__ == declared.__name__
    own = inspect.get_annotations(table) if is_declared else {}
    names = dict.fromkeys([*own, *table.model_fields])
    rows = [row(name, table.model_fields[name]) for name in names]
    yield "\n".join(["| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows])
    for name, info in table.model_fields.items():
        for inner in tables_in(info.annotation):
            if inner not in VALUES:
                heading = "`[[{}]]`" if get_origin(info.annotation) is list else "`[{}]`"
                yield from sections(inner, heading.format(prefix + name), f"{prefix}{name}.")


def row(name: str, info: FieldInfo) -> str:
    extra: Any = info.json_schema_extra
    meaning = info.description or ""
    if choices := words_in(info.annotation):
        meaning += f" Choose from {', '.join(f'`{json.dumps(word)}`' for word in choices)}."
    if FieldFile in tables_in(info.annotation):
        meaning += " A field."
    if info.is_required():
        default = "required"
    else:
        default = "" if info.default in (None, "", [], {}) else f"`{json.dumps(info.default)}`"
    return f"| `{name}` | {extra['unit']} | {default} | {meaning} |"


def words_in(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in words_in(part)]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
