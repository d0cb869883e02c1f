"""Which ways each street may be driven: 1 along it, -1 against it and 0 both."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.data.files.osm.tags import ACCESS
from firedrake_traffic.data.streets import tags
from firedrake_traffic.data.streets.frame import Drawing
from firedrake_traffic.data.streets.roads import Roads
from firedrake_traffic.data.streets.street_columns import direction_columns
from firedrake_traffic.data.streets.street_map import has_opposite
from firedrake_traffic.data.tables.columns import first_number, meanings
from firedrake_traffic.data.tables.table import plain
from firedrake_traffic.errors import listing, warn

#: If this share of the rows have an opposite, the file has a row for each way.
_MANY_PAIRS = 0.4


def directions(roads: Roads, drawing: Drawing) -> tuple[np.ndarray, np.ndarray]:
    """Each row's direction, and whether it is of a two-way street, as far as the file tells."""
    ways = _stated(roads)
    paired = has_opposite(drawing.tail, drawing.head)
    if ways is None:
        ways = _from_shape(roads, drawing, paired)
        return ways, ways == 0
    two_way = ways == 0
    is_twice = two_way[drawing.row] & paired
    if roads.form != "lines" and is_twice.sum() > _MANY_PAIRS * two_way[drawing.row].sum():
        # As OSMnx saves them: a two-way street says so, and yet has a row for each way.
        ways[drawing.row[is_twice]] = 1
        if two_way.all() and not is_twice.all():
            ways[:] = 1
            roads.notes.append(
                f'"{roads.columns.get("oneway")}" calls all links two-way, but they have a row for '
                "each way. So a link with no row for the way back is taken to be one-way."
            )
    return ways, two_way


def _from_shape(roads: Roads, drawing: Drawing, paired: np.ndarray) -> np.ndarray:
    tail, head = drawing.tail, drawing.head
    if roads.pairs and paired.mean() <= _MANY_PAIRS:  # Each row has figures for both ways.
        return np.zeros(len(roads.table))
    directed = roads.form == "TNTP" or paired.mean() > _MANY_PAIRS
    if not directed and roads.has_links:
        size = len(drawing.points)
        graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
        piece = csgraph.connected_components(graph, connection="strong")[1]
        directed = np.mean(piece[tail] == piece[head]) > 0.9
    if not directed and (unread := direction_columns(roads.table)):
        values = listing(sorted(set(roads.table.texts(unread[0])) - {""}), 8)
        warn(
            f'{roads.table.origin}: all streets are taken to be two-way, since "{unread[0]}" holds '
            f'{values}. To keep one-way streets, give "oneway" as "yes", "no" or -1.'
        )
    elif not directed:
        roads.notes.append("No column tells of one-way streets, so all are taken to be two-way.")
    elif roads.form == "lines":
        roads.notes.append("The streets seem to be drawn once each way, so each line is one-way.")
    return np.full(len(roads.table), float(directed))


def _stated(roads: Roads) -> np.ndarray | None:
    table, column = roads.table, roads.columns.get("oneway")
    found = meanings(table, column, tags.direction)
    if column:
        texts = meanings(table, column, str)
        letters = set(texts.tolist())
        if letters & {"w", "a"} and letters <= {"w", "a", "t", "p", "", "nv"}:
            found = np.select([texts == "w", texts == "a"], [1.0, -1.0])  # With, Against, Two-way.
        elif "b" in letters or (letters == {"t", "f", ""} and np.mean(texts == "") > 0.3):
            found[texts == "t"] = -1  # From and To, with Both or a blank for the rest.
        elif letters <= {"t", "f", ""}:
            found = np.where(texts == "", np.nan, texts == "t")
        if "f" in letters:
            found[texts == "r"] = -1  # Forward and Reverse.
        if roads.form == "GMNS" and plain(column) == "dirflag":
            found = np.abs(found)  # Its sign only says which way the shape is drawn.
        unknown = np.isnan(found) & (texts != "")
        if unknown.mean() > 0.1:
            roads.pass_over("oneway", '"yes", "no" or -1')
            found[:] = np.nan
        elif unknown.any():
            values = listing(sorted(set(texts[unknown].tolist())), 8)
            roads.notes.append(f'{unknown.sum():,} rows have an unknown "{column}": {values}.')
    if roads.is_gmns and roads.form == "lines" and plain(column) != "dirflag":
        found[meanings(table, roads.tag("dir_flag"), tags.direction) < 0] *= -1
    if roads.is_tagged:
        for key in ACCESS[1:]:
            found = first_number(meanings(table, roads.tag(f"oneway:{key}"), tags.direction), found)
        circles = meanings(table, roads.tag("junction"), ("roundabout", "circular").__contains__)
        return first_number(found, (circles | (roads.kinds == "motorway")).astype(float))
    return None if np.isnan(found).all() else first_number(found, float(roads.form != "lines"))
