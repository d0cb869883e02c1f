"""The tagged nodes, ways and relations of an extract, as shapes in degrees."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely

from firedrake_traffic.data.files.text import check_size, read_text
from firedrake_traffic.errors import InputError

#: An extract this large is a country's, and not a city's.
MAX_PBF_BYTES = 2**29

Tags = dict[str, str]
#: Its kind, its id, its tags, and a node's position, a way's nodes or a relation's ways.
_Object = tuple[str, int, Tags, Any]
_NOWHERE = (np.nan, np.nan)
_RINGS = ("outer", "inner", "")


@dataclass(frozen=True, eq=False)
class Element:
    """A node, a way or a relation."""

    #: With its "id", and a turn restriction with the ids of its "from" and "to" ways.
    tags: Tags
    #: The positions along each way. One that is not in the extract is NaN.
    ways: list[np.ndarray]

    @cached_property
    def line(self) -> Any:
        """As much of its ways as the extract holds, or None."""
        runs = [run for way in self.ways for run in _runs(way) if len(run) > 1]
        if len(runs) < 2:
            return shapely.linestrings(runs[0]) if runs else None
        return shapely.MultiLineString(runs)

    @cached_property
    def area(self) -> Any:
        """What its rings enclose, or None."""
        line = self.line
        if line is None or line.geom_type == "LineString":
            is_ring = line is not None and line.is_closed and len(line.coords) > 3
            return shapely.polygons(shapely.get_coordinates(line)) if is_ring else None
        area = shapely.build_area(shapely.node(line))
        return None if area.is_empty else area

    @cached_property
    def is_cut(self) -> bool:
        """Whether it has a ring that does not close."""
        return self.line is not None and not self.line.boundary.is_empty

    @property
    def is_node(self) -> bool:
        return list(map(len, self.ways)) == [1]

    @property
    def place(self) -> Any:
        """Its area, or else a point in the middle of what there is."""
        if self.area is not None:
            return self.area
        known = [run for way in self.ways for run in _runs(way)]
        return shapely.points(np.concatenate(known).mean(axis=0)) if known else None


def read_elements(
    path: Path, origin: str, keys: tuple[str, ...], wanted: Callable[[Any], bool]
) -> list[Element]:
    """Those that have one of the keys, and tags that are wanted."""
    with path.open("rb") as stream:
        start = stream.read(20)
    if is_pbf := b"OSMHeader" in start:
        check_size(origin, path.stat().st_size, MAX_PBF_BYTES)
    try:
        if is_pbf:
            return list(_from_pbf(path, keys, wanted))
        return list(_assembled(_in_json(path) if b"{" in start else _in_xml(path), wanted))
    except (RuntimeError, ValueError, TypeError, LookupError, ElementTree.ParseError) as error:
        raise InputError(f"{origin} cannot be read ({error}). Download it again.") from None


def _runs(way: np.ndarray) -> list[np.ndarray]:
    gaps = np.isnan(way[:, 0])
    if not gaps.any():
        return [way] if len(way) else []
    runs = (run[~np.isnan(run[:, 0])] for run in np.split(way, np.flatnonzero(gaps)))
    return [run for run in runs if len(run)]


def _from_pbf(
    path: Path, keys: tuple[str, ...], wanted: Callable[[Any], bool]
) -> Iterator[Element]:
    import osmium

    file, tagged = osmium.io.File(str(path), "pbf"), osmium.filter.KeyFilter(*keys)
    places = osmium.NodeLocationsForWays(store := osmium.index.create_map("flex_mem"))
    places.ignore_errors()

    def objects(kind: Any, *filters: Any) -> Any:
        processor = osmium.FileProcessor(file, kind)
        for each in filters:
            processor.with_filter(each)
        return processor

    def positions(way: Any) -> np.ndarray:
        spots = (node.location for node in way.nodes)
        return np.array([(s.lon, s.lat) if s.valid() else _NOWHERE for s in spots]).reshape(-1, 2)

    for node in objects(osmium.osm.NODE, places, tagged):
        if wanted(node.tags):
            yield Element(dict(node.tags), [np.array([[node.lon, node.lat]])])
    for way in objects(osmium.osm.WAY, tagged, places):
        if wanted(way.tags):
            yield Element(dict(way.tags, id=str(way.id)), [positions(way)])
    relations = []
    for each in objects(osmium.osm.RELATION, tagged):
        if not wanted(each.tags):
            continue
        tags = dict(each.tags)
        if tags.get("type", "").startswith("restriction"):
            via = _turn(tags, [(m.role, m.type, m.ref, m.ref) for m in each.members])
            spots = []
            with suppress(KeyError):
                spots = [(spot.lon, spot.lat) for spot in map(store.get, via)]
            yield Element(tags, [np.array(spots).reshape(-1, 2)])
        else:
            refs = [m.ref for m in each.members if m.type == "w" and m.role in _RINGS]
            relations.append((tags, refs))
    members = osmium.filter.IdFilter(ref for _, refs in relations for ref in refs if ref > 0)
    ways = {way.id: positions(way) for way in objects(osmium.osm.WAY, members, places)}
    store.clear()
    for tags, refs in relations:
        yield Element(tags, [ways[ref] for ref in dict.fromkeys(refs) if ref in ways])


def _assembled(objects: Iterable[_Object], wanted: Callable[[Any], bool]) -> Iterator[Element]:
    """From text, which osmium reads only in part: it places no node with an editor's negative id,
    and refuses the centres and the members' outlines that Overpass writes."""
    nodes: dict[int, Any] = {}
    ways: dict[int, list[Any]] = {}
    found: list[tuple[Tags, list[Any]]] = []
    for kind, number, tags, content in objects:
        if kind == "node":
            nodes[number], content = content, [[content]]
        elif kind == "way":
            ways[number], content = content, [content]
        if tags and wanted(tags):
            found.append((tags | {"id": str(number)}, content))
    for tags, shape in found:
        lists = (ways.get(way, []) if isinstance(way, int) else way for way in shape)
        spots = (
            [nodes.get(s, _NOWHERE) if isinstance(s, int) else s for s in way] for way in lists
        )
        yield Element(tags, [np.array(way, dtype=float).reshape(-1, 2) for way in spots])


def _spot(item: Any) -> Any:
    """A position, or else the id of the node that has it."""
    if item is None or item.get("lon") is None:
        return int(item.get("ref")) if item is not None and item.get("ref") else _NOWHERE
    return float(item.get("lon")), float(item.get("lat"))


def _turn(tags: Tags, members: list[tuple[str, str, Any, Any]]) -> list[Any]:
    """A restriction's via node, from members' roles, kinds, ids and spots. Its ways become tags."""
    for end in ("from", "to"):
        tags[end] = " ".join(str(ref) for role, _, ref, _ in members if role == end)
    return [spot for role, kind, _, spot in members if role == "via" and kind.startswith("n")]


def _ways_of(tags: Tags, members: list[tuple[Any, Iterable[Any]]]) -> list[Any]:
    """A relation's ways as ids or lists of spots, from its members and any outlines they have."""
    if tags.get("type", "").startswith("restriction"):
        roles = [(m.get("role"), m.get("type"), m.get("ref"), _spot(m)) for m, _ in members]
        return [_turn(tags, roles)]
    return [
        list(map(_spot, outline)) or int(member.get("ref"))
        for member, outline in members
        if member.get("type") == "way" and member.get("role", "") in _RINGS
    ]


def _in_xml(path: Path) -> Iterator[_Object]:
    for _, item in ElementTree.iterparse(path):
        if item.tag not in ("node", "way", "relation"):
            continue
        tags = {tag.get("k", ""): tag.get("v", "") for tag in item.iter("tag")}
        content: Any = [_spot(centre) for centre in item.findall("center")]
        if item.tag == "node":
            content = _spot(item)
        elif item.tag == "way":
            content = content or [_spot(node) for node in item.findall("nd")]
        else:
            content = (
                [content] if content else _ways_of(tags, [(m, m) for m in item.iter("member")])
            )
        if item.get("action") != "delete" and item.get("visible") != "false":
            yield item.tag, int(item.attrib["id"]), tags, content
        item.clear()


def _in_json(path: Path) -> Iterator[_Object]:
    for item in json.loads(read_text(path))["elements"]:
        tags = item.get("tags", {})
        content: Any = [_spot(item["center"])] if "center" in item else []
        if item["type"] == "node":
            content = _spot(item)
        elif item["type"] == "way":
            content = list(map(_spot, item.get("geometry", ()))) or content or item.get("nodes", [])
        else:
            members = [(member, member.get("geometry", ())) for member in item.get("members", ())]
            content = [content] if content else _ways_of(tags, members)
        yield item["type"], item["id"], tags, content
