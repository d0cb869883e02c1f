"""Which streets the public may drive on, and which ways: 1 along, -1 against and 0 both."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.data.files.osm.tags import ACCESS, is_private
from firedrake_traffic.data.files.reading import companion, read_table
from firedrake_traffic.data.streets import tags
from firedrake_traffic.data.streets.frame import Drawing
from firedrake_traffic.data.streets.roads import StreetTable
from firedrake_traffic.data.streets.street_columns import class_columns, direction_columns
from firedrake_traffic.data.streets.street_map import has_opposite
from firedrake_traffic.data.tables.columns import STATUS, Role, are_gone, first_number, meanings
from firedrake_traffic.data.tables.table import plain
from firedrake_traffic.errors import listing, warn

_FLAGS = {"yes": 1.0, "true": 1.0, "1": 1.0, "y": 1.0, "t": 1.0}
_FLAGS |= {"no": 0.0, "false": 0.0, "0": 0.0, "n": 0.0, "f": 0.0}
_CARS = r"(cars?|autos?|drive|driving|motor vehicles?|pkw|kfz)"
_SHORT_MODES = r"cars?|auto|walk|bike|bus|trucks?|rail|tram"
_MAY = r"(access|allow(ed)?|permitted|open|ok)"
#: Columns of yes and no that let cars in, and that keep them out.
_LETS_IN = Role(
    "",
    rf"^({_CARS} {_MAY}|{_MAY}( to)? {_CARS}|cars?|auto|(is )?drive?able)$",
    fits=_FLAGS.__contains__,
)
_KEEPS_OUT = Role(
    "",
    rf"^(is )?((bus|transit|rail|ped\w*|walk|bike|truck|trk) only|closed|no {_CARS})$",
    fits=_FLAGS.__contains__,
)
#: If this share of the rows have an opposite, the file has a row for each way.
_MANY_PAIRS = 0.4


def open_ways(roads: StreetTable, at_centroid: np.ndarray | bool = False) -> np.ndarray:
    """Whether cars may go along each row, and against it, if its direction allows."""
    is_open, causes = np.ones((2, len(roads.table)), dtype=bool), []
    for column, is_closed in _closures(roads, roads.is_connector | at_centroid):
        if column and np.any(is_closed):
            is_open &= ~is_closed
            roads.tag(column)
            causes.append(f'"{column}"')
    if closed := np.count_nonzero(~is_open.any(axis=0)):
        roads.notes.append(
            f"{closed:,} {'lines' if roads.form == 'lines' else 'links'} are left out, as private "
            f"or not for cars, going by {listing(list(dict.fromkeys(causes)))}."
        )
    return is_open


def _closures(
    roads: StreetTable, is_connector: np.ndarray
) -> Iterator[tuple[str | None, np.ndarray]]:
    """Each column that may close streets, with the rows or the ways that it closes."""
    table, columns = roads.table, roads.columns
    yield columns.get("class"), roads.kinds == tags.CLOSED
    yield columns.get("modes"), _other_modes(roads)
    yield (
        columns.get("oneway"),
        meanings(table, columns.get("oneway"), tags.NO_DIRECTION.__contains__),
    )
    if roads.is_tagged:
        yield from _tagged_closures(roads)
    else:
        for name in class_columns(table) * ("class" not in roads.source.columns):
            is_closed = meanings(table, name, tags.kind) == tags.CLOSED
            yield name, is_closed & ~is_closed.all()
        for name in table.like("^access$"):
            yield name, meanings(table, name, lambda text: text != "no" and is_private(text))
    for role, closing in ((_LETS_IN, 0), (_KEEPS_OUT, 1)):
        for name in role.columns(table):
            is_closed = meanings(table, name, lambda text: _FLAGS.get(text, np.nan)) == closing
            yield name, is_closed & ~is_closed.all()
    for name in STATUS.columns(table):
        yield name, are_gone(table, name)
    # Models list the shut side of a street, and paths, with zeros for their figures.
    is_street = ~is_connector & (roads.numbers("length") != 0)
    lanes, capacity = roads.each_way("lanes"), roads.each_way("capacity")
    is_told = "modes" not in columns and (roads.has_links or "lanes" in roads.pairs)
    if is_told and np.sum(lanes > 0) >= np.sum(lanes == 0):
        yield columns.get("lanes"), is_street & (lanes == 0) & (roads.is_gmns | ~(capacity > 0))
    if roads.has_links and np.mean(capacity > 0) > 0.5:
        moves = (roads.each_way("speed") > 0) | (roads.each_way("time") > 0)
        yield columns.get("capacity"), is_street & (capacity == 0) & ~moves


def _tagged_closures(roads: StreetTable) -> Iterator[tuple[str | None, np.ndarray]]:
    """By OpenStreetMap's tags, of which the most specific holds."""

    def private(key: str) -> np.ndarray:
        return meanings(
            roads.table, roads.tag(key), lambda text: is_private(text) if text else np.nan
        )

    is_closed = np.zeros((2, len(roads.table)))
    for key in ACCESS:
        ways = np.array([private(f"{key}:forward"), private(f"{key}:backward")])
        is_closed = first_number(ways, private(key), is_closed)
    yield roads.table.find(*ACCESS) or "access", is_closed > 0
    yield "area", roads.flag("area")
    yield "impassable", roads.flag("impassable")
    yield "service", (roads.kinds == "service") & roads.flag("service")
    if roads.table.find("waterway", "railway", "barrier"):  # It has all kinds of line.
        yield "highway", ~roads.flag("highway")


def _other_modes(roads: StreetTable) -> np.ndarray:
    """The ways whose list of modes has no car in it."""
    table, column = roads.table, roads.columns.get("modes")
    if column is None:
        return np.zeros(len(table), dtype=bool)
    # In Visum a blank shuts a link, and P is a car in German.
    is_visum = plain(column).endswith("sysset")
    groups = {"p": "car"} if is_visum else _use_groups(roads)

    # Emme has a letter for each mode, of which only the c is the same in most models.
    texts = set(table.texts(column)) - {""}
    are_letters = all(text.isalpha() and len(set(text)) == len(text) for text in texts)
    are_letters &= not any(re.fullmatch(_SHORT_MODES, text.casefold()) for text in texts)

    def carries(text: str) -> float:
        if are_letters and "c" in text:
            return 1.0
        for _ in range(3):  # A group may list other groups.
            text = re.sub(r"[^,;|\s]+", lambda name: groups.get(name[0], name[0]), text)
        return tags.carries_cars(text) if text else 0.0 if is_visum else -1.0

    found = np.array(
        [meanings(table, way, carries) for way in roads.pairs.get("modes", [column] * 2)]
    )
    if np.isnan(found).any() and not (found == 1).any():
        unknown = listing(sorted(set(np.array(table.texts(column))[np.isnan(found[0])])), 8)
        warn(
            f'{table.origin}: no value in "{column}" is known to mean cars, so all these are taken '
            f'to: {unknown}. To choose, give where = {{ "{column}" = "..." }}.'
        )
        return found == 0
    return (found == 0) | np.isnan(found)


def _use_groups(roads: StreetTable) -> dict[str, str]:
    """The uses for which each name stands, in GMNS."""
    if not roads.is_gmns or not (file := companion(roads.source, "use_groups?")):
        return {}
    table = read_table(file)
    names, uses = (meanings(table, name, str).tolist() for name in ("use_group", "uses"))
    return dict(zip(names, uses, strict=True))


def directions(roads: StreetTable, drawing: Drawing) -> tuple[np.ndarray, np.ndarray]:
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


def _from_shape(roads: StreetTable, drawing: Drawing, paired: np.ndarray) -> np.ndarray:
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


def _stated(roads: StreetTable) -> np.ndarray | None:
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
