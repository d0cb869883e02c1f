"""What a report says and draws of a scenario's files: its guesses, water, border and districts."""

from __future__ import annotations

import re
import tomllib
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.files.text import read_text
from firedrake_traffic.data.shapes import dissolve
from firedrake_traffic.errors import InputError
from firedrake_traffic.results.places import Landmark, LandmarkKind, landmark
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.reading import MAX_BYTES
from firedrake_traffic.scenario.sources import SourceTable

if TYPE_CHECKING:
    from firedrake_traffic.city.layout import Layout
    from firedrake_traffic.scenario.built import BuiltScenario

#: In the name of an obstacle's file or layer, these say that it is water.
_WATER = re.compile(
    r"water|river|lake|canal|\bsea\b|harbou?r|hydro|w[aä]e?sser|fluss|\b(?:agua|eaux?|r[ií]os?)\b",
    re.IGNORECASE,
)
#: A name has a letter, and is not what a GIS writes for none.
_NAME = re.compile(r"(?!<?(?:null|none|unnamed)>?$).*[^\W\d_].*", re.IGNORECASE)
#: Outlines are kept to one part in this many of the city's width.
_DETAIL = 5000
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.]+)\s*\]")
#: A key with GUESS in the comment after it, or a comment that gives a whole key after "GUESS:".
_GUESS = re.compile(
    r"\s*(?P<key>[\w.]+)\s*=(?P<value>.*?)#.*GUESS|# GUESS: (?P<whole>[\w.]+) =(?P<given>.*)"
)


def guesses_in(path: Path, resolved: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that a scenario's file marks as a GUESS, with their values, unless since set."""
    found, table, repeats = {}, "", Counter[str]()
    for line in read_text(path, MAX_BYTES).replace("\xa0", " ").splitlines():
        if header := _HEADER.match(line):
            table = f"{header[2]}."
            if header[1] == "[[":
                table += f"{repeats[header[2]]}."
                repeats[header[2]] += 1
        elif marked := _GUESS.match(line):
            key = marked["whole"] or table + marked["key"]
            with suppress(LookupError, tomllib.TOMLDecodeError):
                value = tomllib.loads(f"value ={marked['value'] or marked['given']}")["value"]
                if _agree(value, _look_up(resolved, key)):
                    found[key] = value
    return found


def _look_up(content: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(content, list) and not part.isdigit():  # One table stood for a list of them.
            content = content[0]
        content = content[int(part) if isinstance(content, list) else part]
    return content


def _agree(given: Any, used: Any) -> bool:
    """Whether a value was used as it is written. A path may have become a table since."""
    if isinstance(given, dict) and isinstance(used, dict):
        return all(key == "file" or _agree(item, used.get(key)) for key, item in given.items())
    if isinstance(given, str) and isinstance(used, dict):
        return Path(given).name == Path(used.get("file", "")).name
    return bool(given == used)


def landmarks_of(scenario: BuiltScenario, districts: Mapping[str, Any] | None) -> list[Landmark]:
    """The obstacles and the boundary in a scenario's files, and its districts. It is collective."""
    given = scenario.settings.city

    def read(layout: Layout) -> list[Landmark]:
        low, high = layout.mesh.points.min(axis=0), layout.mesh.points.max(axis=0)
        least = (high - low).max() / _DETAIL
        shapes = [each for source in given.obstacles or () for each in _obstacles(layout, source)]
        if given.boundary:
            features = layout.place(read_features(as_source(given.boundary), "boundary"))
            shapes.append(("border", "", dissolve(features.shapes)))
        shapes += [("district", name, zone.polygon) for name, zone in (districts or {}).items()]
        return [
            each
            for kind, name, shape in shapes
            for each in landmark(
                kind, name, shapely.clip_by_rect(shape, *low, *high).simplify(least)
            )
        ]

    # The city has been made from these files, so all their warnings have been given.
    with warnings.catch_warnings(action="ignore"):
        return scenario.domain.on_root(read)


def _obstacles(layout: Layout, table: SourceTable) -> Iterator[tuple[LandmarkKind, str, Any]]:
    """One shape for each name. An OpenStreetMap extract has a layer of each kind."""
    source = as_source(table)
    is_water = _WATER.search(re.sub(r"[\W_]", " ", table.layer or source.path.name))
    layers: dict[LandmarkKind, str] = {"water" if is_water else "unbuilt": "obstacles"}
    if not table.layer and re.search(r"\.(osm|pbf)\b", source.path.name, re.IGNORECASE):
        layers = {"unbuilt": "parks", "water": "water"}
    for kind, layer in layers.items():
        # An extract may have nothing in one of its layers.
        with suppress(InputError):
            features = layout.place(read_features(source, layer))
            column = features.table.name_column()
            texts = features.table.texts(column) if column else [""] * len(features.shapes)
            names = np.array([text * bool(_NAME.fullmatch(text)) for text in texts])
            for name in dict.fromkeys(names.tolist()):
                yield kind, name, dissolve(features.shapes[names == name])
