"""The tagged nodes, ways and relations of an extract, as shapes in degrees."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely

from firedrake_traffic.errors import InputError

Tags = dict[str, str]
_NOWHERE = (np.nan, np.nan)
_RINGS = ("outer", "inner", "")


@dataclass(frozen=True, eq=False)
class Element:
    """A node, a way or a relation."""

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
        is_pbf = b"OSMHeader" in stream.read(20)
    try:
        return list(_from_pbf(path, keys, wanted) if is_pbf else _from_xml(path, wanted))
    except (RuntimeError, ValueError, LookupError, ElementTree.ParseError) as error:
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
            yield Element(dict(way.tags), [positions(way)])
    relations = [
        (dict(each.tags), [m.ref for m in each.members if m.type == "w" and m.role in _RINGS])
        for each in objects(osmium.osm.RELATION, tagged)
        if wanted(each.tags)
    ]
    members = osmium.filter.IdFilter(ref for _, refs in relations for ref in refs if ref > 0)
    ways = {way.id: positions(way) for way in objects(osmium.osm.WAY, members, places)}
    store.clear()
    for tags, refs in relations:
        yield Element(tags, [ways[ref] for ref in dict.fromkeys(refs) if ref in ways])


def _from_xml(path: Path, wanted: Callable[[Any], bool]) -> Iterator[Element]:
    """Editors give new objects negative ids. Overpass may put the nodes last, or in the ways."""
    nodes: dict[int, Any] = {}
    ways: dict[int, list[Any]] = {}
    found: list[tuple[Tags, list[Any]]] = []

    def spot(item: ElementTree.Element) -> Any:
        if "lon" in item.attrib:
            return float(item.attrib["lon"]), float(item.attrib["lat"])
        return int(item.get("ref", 0))

    for _, item in ElementTree.iterparse(path):
        if item.tag not in ("node", "way", "relation"):
            continue
        if item.get("action") != "delete" and item.get("visible") != "false":
            number, shape = int(item.attrib["id"]), list[Any]()
            if item.tag == "node":
                nodes[number] = spot(item) if "lon" in item.attrib else _NOWHERE
                shape = [[number]]
            elif item.tag == "way":
                ways[number] = [spot(node) for node in item.findall("nd") or item.findall("center")]
                shape = [number]
            for member in item.iterfind("member"):
                if member.get("type") == "way" and member.get("role", "") in _RINGS:
                    shape.append([spot(node) for node in member] or int(member.attrib["ref"]))
            if len(item) and wanted(
                tags := {t.get("k", ""): t.get("v", "") for t in item.iter("tag")}
            ):
                found.append((tags, shape))
        item.clear()
    for tags, shape in found:
        lists = (ways.get(way, []) if isinstance(way, int) else way for way in shape)
        spots = (
            [nodes.get(s, _NOWHERE) if isinstance(s, int) else s for s in way] for way in lists
        )
        yield Element(tags, [np.array(way, dtype=float).reshape(-1, 2) for way in spots])
