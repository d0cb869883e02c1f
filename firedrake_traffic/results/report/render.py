"""Fill the report's template. Jinja escapes every text that goes into it."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from typing import Any

import jinja2
import tomli_w
from plotly.offline import get_plotlyjs

from firedrake_traffic.results.content.checks import all_checks, guesses, observations
from firedrake_traffic.results.content.comparison import flatten, is_list_of_tables
from firedrake_traffic.results.content.findings import Block, Curves, Maps, Saved, Section, Table
from firedrake_traffic.results.content.run_sections import run_sections
from firedrake_traffic.results.content.streets import ACCOUNT_KEYS
from firedrake_traffic.results.content.wording import NO_VALUE, number
from firedrake_traffic.results.drawing import scales
from firedrake_traffic.results.drawing.panel import panels_of, zoomed_in
from firedrake_traffic.results.report import plots
from firedrake_traffic.results.report.paths import ShortPaths
from firedrake_traffic.results.totals import plain

#: The pixels across a map, unless the page's data would then take more than ``MOST_BYTES``.
PIXELS = 200
FEWEST_PIXELS = 60
MOST_BYTES = 4_000_000
#: Beyond this, frames are left out too.
MOST_BYTES_EVER = 9_000_000
KINDS = {
    "simulation": "Traffic simulation",
    "plan": "Parking plan",
    "gradient check": "Gradient check",
    "study": "Parking study",
    "comparison": "Comparison of runs",
}
PLACE_COLUMNS = "Car park", "District", "Place", "Site", "Zone"
LOOKS_NUMERIC = re.compile(rf"[-+−]?\d[\d,.:e+-]*(%| \w+)?|{NO_VALUE}|never")


def render(saved: Saved) -> bytes:
    """The whole page."""
    summary, findings = saved.summary, saved.findings
    sections = [
        *(section for section in findings.sections if section.leads),
        *run_sections(saved.runs, summary.get("completed")),
        *(section for section in findings.sections if not section.leads),
    ]
    pixels, stride = PIXELS, 1
    while True:
        content, data = _content(saved, sections, plots.Atlas(pixels, stride))
        size = len(json.dumps(data, separators=(",", ":")))
        if size > MOST_BYTES and pixels > FEWEST_PIXELS:
            pixels = max(FEWEST_PIXELS, int(0.9 * pixels * math.sqrt(MOST_BYTES / size)))
        elif size > MOST_BYTES_EVER and data["player"] and len(data["player"]["times"]) > 3:
            stride = math.ceil(stride * size / MOST_BYTES_EVER)
        else:
            break
    shortened = ShortPaths(summary)
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=shortened,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.from_string(_asset("report.html")).render(
        name=summary["name"],
        kind=KINDS.get(summary.get("kind", ""), "Report"),
        findings=findings,
        headline=_first_sentence(findings.headline),
        observations=observations(summary),
        guesses=guesses(saved),
        sections=content,
        data=data,
        checks=all_checks(saved.runs, findings.checks),
        warnings=summary["warnings"],
        account=_account(summary.get("city") or {}),
        scenarios=_scenarios(shortened(summary)),
        versions=summary["versions"],
        style=_asset("report.css"),
        scripts=[get_plotlyjs(), *map(_asset, ("shapes.js", "names.js", "maps.js", "report.js"))],
    )
    return page.encode(errors="replace")


def _first_sentence(text: str) -> tuple[str, str]:
    """And the rest. A full stop after a short name, as in "St. Mary", ends none."""
    end = re.search(r"(?<=[\d%)”]|(?<=[a-z]{3})[a-z])\.(?= [A-Z“\d])", text)
    return (text[: end.end()], text[end.end() :]) if end else (text, "")


def _asset(name: str) -> str:
    return (resources.files(__package__) / "page" / name).read_text(encoding="utf-8")


def _content(
    saved: Saved, sections: Sequence[Section], atlas: plots.Atlas
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The sections for the template, and the data for the page's scripts."""
    data: dict[str, Any] = {"charts": [], "maps": [], "player": None, "where": None}

    def prepared(block: Block) -> dict[str, Any]:
        if isinstance(block, Table):
            return _table(_with_street_names(block, saved))
        if isinstance(block, Curves):
            data["charts"].append(plots.chart(block))
            return {"type": "chart", "title": block.title, "number": len(data["charts"]) - 1}
        if isinstance(block, Maps):
            data["maps"].append(atlas.row([*map(zoomed_in, panels_of(block.maps))]))
            return {"type": "maps", "title": block.title, "number": len(data["maps"]) - 1}
        return {"type": "text", "text": block}

    content = [
        {"title": each.title, "blocks": [prepared(b) for b in each.blocks if _is_shown(b)]}
        for each in sections
    ]
    leading = (block for section in sections if section.leads for block in section.blocks)
    if plan := next((block for block in leading if isinstance(block, Maps)), None):
        # Of today's map, the plan's and the change, the first screen shows the change.
        shown = max(plan.maps, key=lambda item: item.colours == "diverging")
        data["where"] = len(data["maps"])
        data["maps"].append(atlas.row([*map(zoomed_in, panels_of([shown]))]))
    if saved.runs:
        data["player"] = atlas.player(saved.runs)
        place = sum(section.leads for section in sections)
        content.insert(place, {"title": "Maps", "blocks": [{"type": "player"}]})
    return content, data | atlas.shared() | {"lineColours": scales.LINE_COLOURS}


def _is_shown(block: Block) -> bool:
    return not isinstance(block, Table) or block.in_report


def _with_street_names(table: Table, saved: Saved) -> Table:
    """The table as readers see it: a place that has only a number is called after its street."""
    columns = list(table.columns)
    heading = next((column for column in columns if column in PLACE_COLUMNS), None)
    if heading is None or not saved.runs:
        return table
    mesh, column = saved.runs[0].triangles, columns.index(heading)
    maps = (
        item for each in saved.findings.blocks() if isinstance(each, Maps) for item in each.maps
    )
    places = {area.name: area.at for item in maps for area in item.areas}
    places |= {area.name: area.at for area in mesh.landmarks if area.kind == "district"}
    if heading not in ("District", "Zone"):
        places |= {park["name"]: park["at"] for run in saved.runs for park in run.car_parks}

    def named(row: list[Any]) -> list[Any]:
        name, cells = str(row[column]), dict(zip(columns, row, strict=False))
        own = cells.get("x (km)"), cells.get("y (km)")
        at = places.get(name) if None in own or (heading == "Zone" and name in places) else own
        if at is not None:
            row[column] = mesh.gazetteer.name(name, at)
        return row

    return replace(table, rows=[named(list(row)) for row in table.rows])


def _cell(value: Any, column: str) -> str:
    if column in ("Longitude", "Latitude") and isinstance(value, float):
        return f"{value:.5f}"
    return value if isinstance(value, str) else number(value)


def _table(table: Table) -> dict[str, Any]:
    rows = [[*map(_cell, plain(row), table.columns)] for row in table.rows]
    numeric = [
        all(LOOKS_NUMERIC.fullmatch(cell) for row in rows for cell in row[place : place + 1])
        for place in range(len(table.columns))
    ]
    return {
        "type": "table",
        "title": table.title,
        "columns": table.columns,
        "rows": rows,
        "numeric": numeric,
        "names": numeric.index(False) if False in numeric[:2] else 0,
    }


def _account(account: dict[str, Any]) -> list[dict[str, Any]]:
    """A table of what became of the city's land, and one for each kind of file read."""
    account = {key: value for key, value in account.items() if key not in ACCOUNT_KEYS}
    files = {key: value for key, value in account.items() if is_list_of_tables(value)}
    land = {key: value for key, value in account.items() if key not in files}
    rows = [[_in_words(key), value] for key, value in flatten(land) if not isinstance(value, list)]
    tables = [Table(["Item", "Amount"], rows, title="The city as meshed")]
    for heading, entries in files.items():
        keys = list(dict.fromkeys(key for entry in entries for key in entry))
        keys = [
            key for key in keys if not any(isinstance(e.get(key), list | dict) for e in entries)
        ]
        rows = [[entry.get(key) for key in keys] for entry in entries]
        tables.append(Table(list(map(_in_words, keys)), rows, title=_in_words(heading)))
    return [_table(table) for table in tables if table.rows]


def _in_words(key: str) -> str:
    words = re.sub(r"_km(2?)$", lambda unit: " (km²)" if unit[1] else " (km)", key)
    return (words[:1].upper() + words[1:]).replace("_", " ").replace(".", ": ")


def _scenarios(summary: dict[str, Any]) -> dict[str, str]:
    """The text of each scenario, by its title."""
    scenarios = summary.get("scenarios") or {
        "Every setting, with the defaults filled in": summary["scenario"],
        "The model's inputs, from a Python script": summary.get("model"),
    }
    return {title: tomli_w.dumps(_without_none(each)) for title, each in scenarios.items() if each}


def _without_none(value: Any) -> Any:
    """TOML has no null."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_none(item) for item in value if item is not None]
    return value
