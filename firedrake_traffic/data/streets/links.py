"""Join a table of links to its file of nodes, and find the zones among the nodes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import layers_of, read_features, read_table
from firedrake_traffic.data.source import Source, as_source
from firedrake_traffic.data.streets import tags, tntp
from firedrake_traffic.data.streets.frame import Drawing, coordinates
from firedrake_traffic.data.streets.roads import Roads
from firedrake_traffic.data.streets.source import MOST_LINKS, StreetSource
from firedrake_traffic.data.tables import units
from firedrake_traffic.data.tables.columns import identifiers, meanings
from firedrake_traffic.data.tables.table import plain
from firedrake_traffic.errors import InputError, listing, warn

NODE_IDS = ("node_id", "node", "id", "n", "osmid", "no", "number", "name")
_BITS = {"0", "1", ""}


@dataclass(frozen=True, eq=False)
class Nodes:
    """What a file of nodes says besides their places, in the order of a drawing's points."""

    ids: list[str]
    #: The zone that each is in, or nothing.
    zones: list[str]
    #: Centroids stand for their zones, and no trip passes through one.
    is_centroid: np.ndarray
    is_signal: np.ndarray


def companion(source: Source, name: str) -> Source | None:
    """The table with a name like this that lies beside the links, or in the same file."""
    if source.layer:  # A workbook or a zip file may hold both.
        for layer in layers_of(source.path):
            if re.search(rf"{name}$", layer.casefold()):
                return Source(source.file, layer=layer)
    own = source.path.name.casefold().partition(".")[0]
    stem = re.sub(r"(links?|edges?|net(work)?)(?!.*(link|edge|net))", "\0", own)
    for pattern in (re.escape(stem).replace("\0", name), name):
        found = [
            file
            for file in sorted(source.path.parent.iterdir())
            if re.fullmatch(rf"{pattern}\.(?!dbf|shx|prj|cpg|qmd).*", file.name.casefold())
            and file.name != source.path.name
            and ("\0" in stem or pattern == name)
        ]
        if found:
            return Source(min(found, key=lambda file: file.suffix != source.path.suffix))
    return None


def node_file(source: StreetSource) -> Source:
    """The file of nodes that was given, or else the one beside the links."""
    if found := source.nodes or companion(source, "nodes?"):
        return as_source(found)
    raise InputError(
        f"{source} is a table of links, and no file of nodes lies beside it to say where they "
        'are. Name one, as in { file = "...", nodes = "node.csv" }.'
    )


def read_config(links: Path) -> tuple[dict[str, str | None], str | None]:
    """The units and the coordinate system in the config.csv of a GMNS network."""
    found = [file for file in links.parent.iterdir() if file.name.casefold() == "config.csv"]
    if not found:
        return {}, None
    table = read_table(found[0])

    def entry(name: str) -> str | None:
        return (table.texts(name)[0] or None) if len(table) and table.find(name) else None

    stated = {
        "length": units.given_unit(entry("long_length"), units.LENGTHS, f"{found[0]}: long_length"),
        "speed": units.given_unit(entry("speed"), units.SPEEDS, f"{found[0]}: speed"),
    }
    code = re.search(r"\d{4,6}", entry("crs") or "")
    return stated, code and f"EPSG:{code[0]}"


def draw_links(roads: Roads, used: np.ndarray, crs: str | None) -> tuple[Drawing, Nodes]:
    """A segment for each of the ``used`` links."""
    features = _read_nodes(node_file(roads.source))
    table = features.table
    if not (column := table.find(*NODE_IDS)):
        raise InputError(
            f'{features} needs a column "node_id". It has: {listing(list(table.columns))}.'
        )
    ids = identifiers(table, column)
    # The order of the junctions shapes the mesh, and that of the rows must not.
    order = sorted(range(len(ids)), key=lambda row: _natural(ids[row]))
    features, ids = features.take(np.array(order, dtype=int)), [ids[row] for row in order]
    table, points = features.table, coordinates(shapely.centroid(features.shapes))
    number: dict[str, int] = {}
    for row in np.flatnonzero(np.isfinite(points).all(axis=1)).tolist():
        if (first := number.setdefault(ids[row], row)) != row and any(points[first] != points[row]):
            raise InputError(
                f'{features}: the node "{ids[row]}" is in two places, on {table.where(first)} and '
                f"{table.where(row)}. Give each node its own id."
            )
    names = [identifiers(roads.table, roads.columns[end]) for end in ("from", "to")]
    ends = np.array([[number.get(name, -1) for name in end] for end in names], dtype=int)
    lost = used & (ends < 0).any(axis=0)
    if lost.any():
        row = int(lost.argmax())
        message = (
            f"{roads.table.origin}: {lost.sum():,} of its links end at nodes that have no place "
            f'in {features}, such as "{names[ends[:, row].argmin()][row]}" on '
            f"{roads.table.where(row)}."
        )
        if lost.sum() > 0.1 * used.sum():
            raise InputError(f"{message} Check that the two files belong together.")
        warn(f"{message} They are left out.")
    rows = np.flatnonzero(used & ~lost)
    tail, head = ends[:, rows]

    column = table.find("zone_id", "zone", "taz")
    zones = identifiers(table, column) if column else [""] * len(ids)
    is_centroid = meanings(table, table.find("node_type", "type"), lambda text: "centroid" in text)
    is_centroid |= meanings(table, table.find("is_centroid", "centroid"), tags.is_set)
    drawing = Drawing(points, tail, head, rows, crs or features.crs)
    is_centroid |= have_only_connectors(roads, drawing) & (np.array(zones) != "")
    zones = [
        zone or name * bool(own) for zone, name, own in zip(zones, ids, is_centroid, strict=True)
    ]
    control = table.find("ctrl_type", "control_type", "control", "highway", "osm_highway")
    is_signal = meanings(table, control, tags.is_signal)
    is_signal |= meanings(table, table.find("node_type", "type"), tags.is_signal)
    is_signal |= meanings(table, table.find("signal", "is_signal", "signalized"), tags.is_set)
    if plain(control or "") == "ctrltype":  # osm2gmns wrote 1 for a signal, and 0 for the rest.
        is_signal |= meanings(table, control, "1".__eq__) & (
            set(table.texts(control or "")) <= _BITS
        )
    return drawing, Nodes(ids, zones, is_centroid, is_signal)


def _natural(name: str) -> list[tuple[int, str]]:
    """A key that puts "2" before "10", and "n2" before "n10"."""
    return [(len(run) if run.isdecimal() else 99, run) for run in re.findall(r"\d+|\D+", name)]


def have_only_connectors(roads: Roads, drawing: Drawing) -> np.ndarray:
    """Whether each node has links, and none of them is a street."""
    ends, size = np.r_[drawing.tail, drawing.head], len(drawing.points)
    is_street = np.tile(~roads.are_connectors()[drawing.row], 2)
    if not is_street.any():  # The capacities are then a day's.
        return np.zeros(size, dtype=bool)
    return (np.bincount(ends, minlength=size) > 0) & (np.bincount(ends, is_street, size) == 0)


def _read_nodes(source: Source) -> Features:
    if tntp.content_of(source):
        table = tntp.parse_nodes(tntp.text_of(source, MOST_LINKS), str(source))
        points = shapely.points(table.numbers("x"), table.numbers("y"))
        return Features(points, table, source.crs)
    return read_features(source, limit=MOST_LINKS)
