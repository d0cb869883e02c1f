"""The layers of an extract, each with its tags as columns."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.files.osm import tags as tagging
from firedrake_traffic.data.files.osm.land import Extract
from firedrake_traffic.data.files.osm.parsing import Element, Tags, read_elements
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError, listing, warn

_STREET_COLUMNS = (
    "id name highway oneway junction lanes maxspeed width bridge tunnel layer access vehicle "
    "motor_vehicle motorcar service area"
)
#: The further tags of a street that become columns, if any street has them.
_STREET_DETAILS = re.compile(
    r"(oneway|lanes|(bus|psv):lanes|(source:|zone:)?maxspeed|zone:traffic|impassable|access|"
    r"(motor_)?vehicle|motorcar)(:(forward|backward|both_ways|lanes|bus|psv|type|(motor_)?vehicle|"
    r"motorcar))*"
)
_DETAILS = {"streets": _STREET_DETAILS, "kerbs": re.compile("parking:.*")}
_PARKING_COLUMNS = (
    "name capacity capacity:disabled amenity parking access layer parking:levels building:levels "
    "building:levels:underground fee charge maxstay"
)
_COLUMNS = dict.fromkeys(("boundary", "water", "parks", "obstacles", "buildings"), "name")
_COLUMNS |= {"streets": _STREET_COLUMNS, "bridges": _STREET_COLUMNS, "car_parks": _PARKING_COLUMNS}
_COLUMNS |= {"controls": "highway barrier restriction from to", "kerbs": "name highway"}
#: In degrees: an entrance within about 20 m is a car park's own, as is one of its name in 300 m.
_AT, _NEAR = 2e-4, 3e-3

Rows = list[tuple[Any, Tags]]


@dataclass(frozen=True)
class _File:
    """Known by its content, since each reading unpacks a compressed file anew."""

    digest: str
    path: Path = field(compare=False)
    origin: str = field(compare=False)


def with_other_tags(table: Sheet) -> Sheet:
    """GDAL, and so QGIS, packs most of an extract's tags into one column as "key"=>"value"."""
    if "other_tags" not in table.columns:
        return table
    cells = table.columns["other_tags"]
    rows = [dict(re.findall(r'"([^"]+)"=>"([^"]*)"', str(cell))) for cell in cells]
    known = f"{_STREET_COLUMNS} {_PARKING_COLUMNS}".split()
    found = set().union(*rows)
    keys = found.intersection(known).union(
        *(filter(each.fullmatch, found) for each in _DETAILS.values())
    )
    unpacked = {key: [row.get(key) for row in rows] for key in sorted(keys - set(table.columns))}
    return replace(table, columns=table.columns | unpacked)


def read_osm(path: Path, origin: str, layer: str) -> Features:
    if layer not in _COLUMNS:
        raise InputError(f"{origin}: choose a layer of the extract, from {', '.join(_COLUMNS)}.")
    with path.open("rb") as stream:
        file = _File(hashlib.file_digest(stream, "sha256").hexdigest(), path, origin)
        stream.seek(max(stream.tell() - 2000, 0))
        if remark := re.search(rb"remark\W+runtime error: ([^<\n]*\w)", stream.read()):
            warn(
                f"{origin} is incomplete: Overpass stopped early ({remark[1].decode('latin-1')}). "
                "Download it again, with a longer timeout or a smaller area."
            )
    rows = [(shape, tags) for shape, tags in _rows(file, layer) if shape is not None]
    keys = _COLUMNS[layer].split()
    if layer in _DETAILS:
        keys += sorted(filter(_DETAILS[layer].fullmatch, set().union(*(tags for _, tags in rows))))
    columns: dict[str, Any] = {key: [tags.get(key) for _, tags in rows] for key in keys}
    shapes = np.array([shape for shape, _ in rows], dtype=object)
    return Features(shapes, Sheet(origin, columns, range(1, len(rows) + 1)), DEGREES)


@lru_cache(maxsize=1)
def _extract(file: _File) -> Extract:
    """A city takes several layers from one file."""
    return Extract(read_elements(file.path, file.origin, tagging.KEYS, tagging.matters))


def _rows(file: _File, layer: str) -> Rows:
    if layer == "buildings":
        found = read_elements(file.path, file.origin, ("building",), tagging.is_building)
        return [(building.area, building.tags) for building in found]
    extract = _extract(file)
    match layer:
        case "boundary":
            return [extract.boundary]
        case "streets" | "kerbs":
            return [(street.line, street.tags) for street in extract.streets]
        case "controls":
            return [
                (each.place or shapely.Point(), each.tags | {"restriction": rule, "barrier": bar})
                for each in extract.having(tagging.is_control)
                for rule, bar in [
                    (tagging.restriction(each.tags) or "", "yes" * tagging.is_barrier(each.tags))
                ]
                if not bar or each.is_node
            ]
        case "car_parks":
            return _car_parks(extract.having(tagging.is_parking))
        case "bridges":
            obstacles, _ = _obstacles(extract, "obstacles")
            return extract.crossings([shape for shape, _ in obstacles])
    rows, cut = _obstacles(extract, layer)
    for fate, names in cut.items():
        named = listing(list(dict.fromkeys(names)), 5)
        warn(
            f"{file.origin} holds only part of the outline of {named}. {fate} "
            "Check the picture, or download an extract with complete multipolygons."
        )
    return rows


def _obstacles(extract: Extract, layer: str) -> tuple[Rows, dict[str, list[str]]]:
    """The areas, and the names of those that the extract has cut, by what became of them."""
    tests = {"water": [tagging.is_water], "parks": [tagging.is_park]}
    wanted = tests.get(layer, [tagging.is_water, tagging.is_park])
    rows: Rows = []
    cut: dict[str, list[str]] = {}
    for element in extract.having(lambda tags: any(test(tags) for test in wanted)):
        area = element.area
        if element.is_cut and element.line.intersects(extract.frame):
            area = extract.completed(element)
            fate = "It is left out." if area is None else "The rest is a GUESS, from the streets."
            kind = "a body of water" if tagging.is_water(element.tags) else "a park"
            cut.setdefault(fate, []).append(element.tags.get("name", kind))
        rows.append((area, element.tags))
    if layer != "parks":
        rows += [(sea, {"name": "The sea"}) for sea in extract.sea]
    return rows, cut


def _car_parks(elements: list[Element]) -> Rows:
    """Each car park once, though it may be mapped as an area, as a node and by its entrances."""
    rows = [(element.place, dict(element.tags)) for element in elements]
    rows = [(place, tags) for place, tags in rows if place is not None]
    for _, tags in rows:
        tags["amenity"] = tags["amenity"].partition(";")[0]
        tags["access"] = tagging.access(tags) or ""
        digits = re.search(r"\d+", re.sub(r"(?<=\d)[ ,.](?=\d{3}\b)", "", tags.get("capacity", "")))
        tags["capacity"] = digits[0] if digits else ""
    rows.sort(key=lambda row: (row[0].area == 0, row[1]["amenity"] != "parking"))
    tree = shapely.STRtree([place for place, _ in rows])
    kept: dict[int, tuple[Any, Tags]] = {}
    for number, (place, tags) in enumerate(rows):
        near = [] if place.area else sorted(tree.query(place, "dwithin", _NEAR))
        others = (kept[other] for other in near if other in kept)
        whole = next((other[1] for other in others if _is_part_of((place, tags), other)), None)
        if whole is not None:
            whole |= {
                key: tags[key]
                for key in ("name", "capacity", "parking", "fee", "charge", "maxstay")
                if key in tags and not whole.get(key)
            }
        elif tags["amenity"] == "parking" or tags["capacity"] or "name" in tags:
            kept[number] = place, tags
    return list(kept.values())


def _is_part_of(node: tuple[Any, Tags], whole: tuple[Any, Tags]) -> bool:
    """Whether they share a name, or lie together and nothing says that they differ."""
    (place, ours), (area, theirs) = node, whole
    pairs = {key: (ours.get(key), theirs.get(key)) for key in ("name", "capacity", "parking")}
    same = {key: a == b for key, (a, b) in pairs.items() if a and b}
    if same.get("name") or (ours["amenity"] != "parking" and same.get("capacity")):
        return same.get("capacity", True)
    return all(same.values()) and place.dwithin(area, _AT)
