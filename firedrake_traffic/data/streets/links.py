"""Join a table of links to its file of nodes, and find the zones among the nodes."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely

from firedrake_traffic.data.crs import known_crs
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import companion, read_features, read_table
from firedrake_traffic.data.shapes import line_ends
from firedrake_traffic.data.source import MOST_LINKS, Source, StreetSource, as_source
from firedrake_traffic.data.streets import tags, tntp
from firedrake_traffic.data.streets.access import open_ways
from firedrake_traffic.data.streets.frame import Drawing, coordinates
from firedrake_traffic.data.streets.roads import StreetTable
from firedrake_traffic.data.streets.street_columns import NODE_COLUMNS
from firedrake_traffic.data.tables import units
from firedrake_traffic.data.tables.columns import best_key, find_columns, identifiers, meanings
from firedrake_traffic.data.tables.table import plain
from firedrake_traffic.errors import InputError, listing, warn

_BITS = {"0", "1", ""}


@dataclass(frozen=True, eq=False)
class NodeTable:
    """What a file of nodes says besides their places, in the order of a drawing's points."""

    ids: list[str]
    #: The zone that each is in, or nothing.
    zones: list[str]
    #: Centroids stand for their zones, and no trip passes through one.
    is_centroid: np.ndarray
    is_signal: np.ndarray


def node_file(source: StreetSource) -> Source:
    """The file of nodes that was given, or else the one beside the links."""
    if found := source.nodes or companion(source, "nodes?"):
        return as_source(found)
    raise InputError(
        f"{source} is a table of links, and no file of nodes lies beside it to say where they "
        'are. Name one, as in { file = "...", nodes = "node.csv" }.'
    )


def read_config(links: Source) -> tuple[dict[str, str | None], str | None]:
    """The units and the coordinate system in the config table of a GMNS network."""
    file = companion(links, "config")
    if not file or not (file.layer or ".csv" in file.path.name.lower()):
        return {}, None
    table = read_table(file)

    def entry(name: str) -> str | None:
        return (table.texts(name)[0] or None) if len(table) and table.find(name) else None

    stated = {
        "length": units.given_unit(entry("long_length"), units.LENGTHS, f"{file}: long_length"),
        "speed": units.given_unit(entry("speed"), units.SPEEDS, f"{file}: speed"),
    }
    crs = known_crs(entry("crs") or "")
    if entry("crs") and not crs and not links.crs:
        warn(f'{file}: the crs "{entry("crs")}" is not known. Give it as in crs = "EPSG:25832".')
    return stated, crs


def draw_links(
    roads: StreetTable, features: Features, crs: str | None
) -> tuple[Drawing, NodeTable]:
    """A segment for each link that cars may use. ``features`` has any shapes of the links."""
    names = [identifiers(roads.table, roads.columns[end]) for end in ("from", "to")]
    places, columns, ids = _read_nodes(roads.source, set(names[0] + names[1]))
    table, points = places.table, coordinates(shapely.centroid(places.shapes))
    number: dict[str, int] = {}
    for row in np.flatnonzero(np.isfinite(points).all(axis=1)).tolist():
        if (first := number.setdefault(ids[row], row)) != row and any(points[first] != points[row]):
            raise InputError(
                f'{places}: the node "{ids[row]}" is in two places, on {table.where(first)} and '
                f"{table.where(row)}. Give each node its own id."
            )
    ends = np.array([[number.get(name, -1) for name in end] for end in names], dtype=int)
    is_zone = meanings(table, columns.get("type"), lambda text: "centroid" in text)
    is_zone |= meanings(table, columns.get("centroid"), tags.is_set)
    is_centroid = without_junctions(is_zone, ends, roads.notes)
    roads.is_open = open_ways(roads, is_centroid[ends].any(axis=0))
    used = roads.is_open.any(axis=0)

    lost = used & (ends < 0).any(axis=0)
    if lost.any():
        row = int(lost.argmax())
        message = (
            f"{roads.table.origin}: {lost.sum():,} of its links end at nodes that have no place "
            f'in {places}, such as "{names[ends[:, row].argmin()][row]}" on '
            f"{roads.table.where(row)}."
        )
        if lost.sum() > 0.1 * used.sum():
            raise InputError(f"{message} Check that the two files belong together.")
        warn(f"{message} They are left out.")
    rows = np.flatnonzero(used & ~lost)
    drawing = Drawing(points, ends[0, rows], ends[1, rows], rows, crs or places.crs)
    drawing = _with_shapes(drawing, roads, features, places)

    zones = identifiers(table, columns["zone"]) if "zone" in columns else [""] * len(ids)
    is_centroid |= have_only_connectors(roads, drawing) & (np.array(zones) != "")
    zones = [
        zone or name * bool(own)
        for zone, name, own in zip(zones, ids, is_zone | is_centroid, strict=True)
    ]
    control = columns.get("control")
    is_signal = meanings(table, control, tags.is_signal)
    is_signal |= meanings(table, columns.get("type"), tags.is_signal)
    is_signal |= meanings(table, columns.get("signal"), tags.is_set)
    if control and plain(control) == "ctrltype" and set(table.texts(control)) <= _BITS:
        is_signal |= meanings(table, control, "1".__eq__)  # As osm2gmns wrote it.
    return drawing, NodeTable(ids, zones, is_centroid, is_signal)


def _with_shapes(
    drawing: Drawing, roads: StreetTable, features: Features, nodes: Features
) -> Drawing:
    """The drawing with the links' own lines, which overrule nodes that lie elsewhere."""
    shapes = features.shapes
    if roads.table.find("geometry_id") and (file := companion(roads.source, "geometry")):
        listed = read_features(file, limit=MOST_LINKS)
        shape_of = dict(zip(identifiers(listed.table, "geometry_id"), listed.shapes, strict=True))
        shapes = np.array([shape_of.get(name) for name in identifiers(roads.table, "geometry_id")])
    is_drawn = shapely.get_dimensions(shapes[drawing.row]) == 1
    if not is_drawn.any():
        return drawing
    drawn = line_ends(shapes[drawing.row[is_drawn]])
    is_turned = meanings(roads.table, roads.table.find("dir_flag"), tags.direction) < 0
    drawn = np.where(is_turned[drawing.row[is_drawn], None], drawn[::-1], drawn)
    ends, points = np.array([drawing.tail, drawing.head])[:, is_drawn], drawing.points.copy()
    gaps = [np.linalg.norm(way - points[ends], axis=2).sum(axis=0) for way in (drawn, drawn[::-1])]
    if np.median(np.min(gaps, axis=0)) > np.median(shapely.length(shapes[drawing.row[is_drawn]])):
        if np.median(gaps) > 4 * np.ptp(drawn, axis=(0, 1)).max():  # They are in another system.
            return drawing
        warn(
            f"{nodes} and {roads.table.origin} disagree: the nodes do not lie at the ends of their "
            "links' lines. They are moved there. Check that the two files belong together."
        )
        points[ends] = drawn
    return replace(drawing, points=points, lines=shapes)


def _natural(name: str) -> list[tuple[int, str]]:
    """A key that puts "2" before "10", and "n2" before "n10"."""
    return [(len(run) if run.isdecimal() else 99, run) for run in re.findall(r"\d+|\D+", name)]


def have_only_connectors(roads: StreetTable, drawing: Drawing) -> np.ndarray:
    """Whether each node has links, and none of them is a street."""
    ends, size = np.r_[drawing.tail, drawing.head], len(drawing.points)
    is_street = np.tile(~roads.is_connector[drawing.row], 2)
    if not is_street.any():  # The capacities are then a day's.
        return np.zeros(size, dtype=bool)
    return (np.bincount(ends, minlength=size) > 0) & (np.bincount(ends, is_street, size) == 0)


def without_junctions(is_centroid: np.ndarray, ends: np.ndarray, notes: list[str]) -> np.ndarray:
    """The centroids, or none if many links join two of them, which makes them junctions."""
    if is_centroid[ends].all(axis=0).sum() <= 0.25 * ends.shape[1]:
        return is_centroid
    notes.append("The centroids are joined by streets, so trips may pass through them.")
    return np.zeros_like(is_centroid)


def _read_nodes(
    links: StreetSource, wanted: set[str]
) -> tuple[Features, dict[str, str], list[str]]:
    """The nodes in the order of their ids, their columns, and those ids."""
    source = node_file(links)
    if tntp.content_of(source):
        table = tntp.parse_nodes(tntp.text_of(source, MOST_LINKS), str(source))
        features = Features(
            shapely.points(table.numbers("x"), table.numbers("y")), table, source.crs
        )
    else:
        features = read_features(source, limit=MOST_LINKS)
    table = features.table
    given = {"id": links.columns["node"]} if "node" in links.columns else {}
    columns = find_columns(table, NODE_COLUMNS, given)
    ids = identifiers(table, columns["id"]) if "id" in columns else []
    if (
        not given
        and not wanted.issubset(ids)
        and (found := best_key(table, NODE_COLUMNS["id"], wanted))
    ):
        ids = identifiers(table, found[0])
    if not ids:
        raise InputError(
            f'{features} needs a column "node_id". It has: {listing(list(table.columns))}. Name '
            "the one with the nodes' ids as node_column."
        )
    # The order of the junctions shapes the mesh, and that of the rows must not.
    order = sorted(range(len(ids)), key=lambda row: _natural(ids[row]))
    return features.take(np.array(order, dtype=int)), columns, [ids[row] for row in order]
