"""Read signals and turns: OpenStreetMap's nodes and relations, and GMNS's tables."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.osm.tags import ACCESS, is_barrier
from firedrake_traffic.data.files.reading import companion, is_extract, read_features, read_table
from firedrake_traffic.data.source import MOST_LINKS
from firedrake_traffic.data.streets import tags
from firedrake_traffic.data.streets.controls import Controls, Turns
from firedrake_traffic.data.streets.frame import coordinates
from firedrake_traffic.data.streets.links import NodeTable
from firedrake_traffic.data.streets.roads import StreetTable
from firedrake_traffic.data.tables.columns import identifiers, meanings
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError


def of_lines(roads: StreetTable, features: Features) -> Controls:
    """Those of an extract, or the points that a GIS file has among its lines."""
    if is_extract(roads.source) and (roads.source.layer or "streets") == "streets":
        source = replace(roads.source, layer=None, where=None, join=None)
        features = read_features(source, "controls", needed=False)
    table = features.table
    is_point = shapely.get_type_id(features.shapes) == 0
    places = coordinates(np.where(is_point, features.shapes, np.array(None)))
    is_signal = meanings(table, table.find("highway"), "traffic_signals".__eq__)
    turns, lost = [], 0
    if all(map(table.find, ("restriction", "from", "to"))) and "id" in roads.columns:
        row_of = {name: row for row, name in enumerate(roads.table.texts(roads.columns["id"]))}
        cells = zip(*map(table.texts, ("restriction", "from", "to")), places, strict=True)
        for rule, starts, ends, at in cells:
            is_only = rule.startswith("only_")
            if rule and np.isnan(at[0]):
                lost += 1
            elif rule and (rows := [row_of[way] for way in ends.split() if way in row_of]):
                hours = dict.fromkeys(rows, 0.0 if is_only else np.inf)
                ways = (way for way in starts.split() if way in row_of)
                turns += [Turns(row_of[way], tuple(at), hours, is_only) for way in ways]
    if lost:
        roads.notes.append(
            f"Turn restrictions that span several junctions, or lie beyond the extract, are left "
            f"out: {lost:,}."
        )
    barriers = places[is_point & _are_barriers(table)]
    return Controls(places[is_point & is_signal], None, turns, True, barriers)


def _are_barriers(table: Sheet) -> np.ndarray:
    keys = [key for key in ("barrier", "bollard", "kerb", *ACCESS) if table.find(key)]
    if "barrier" not in keys:
        return np.zeros(len(table), dtype=bool)
    rows = (zip(keys, row, strict=True) for row in zip(*map(table.texts, keys), strict=True))
    return np.array([is_barrier({key: text for key, text in row if text}) for row in rows], bool)


def of_links(roads: StreetTable, nodes: NodeTable, points: np.ndarray) -> Controls:
    """Those of a table of nodes, and of any table of movements beside the links."""
    is_signal, turns = nodes.is_signal.copy(), []
    if (file := companion(roads.source, "movements?")) and len(
        table := read_table(file, MOST_LINKS)
    ):
        keys = ("node_id", "ib_link_id", "ob_link_id")
        if "id" not in roads.columns or not all(map(table.find, keys)):
            raise InputError(
                f"{file} needs the columns {', '.join(keys)}, and {roads.source} a column "
                "link_id. Add them, or move the movements to another folder."
            )
        row_of = {name: n for n, name in enumerate(identifiers(roads.table, roads.columns["id"]))}
        node_of = {name: n for n, name in enumerate(nodes.ids)}
        seconds = table.numbers("penalty") if table.find("penalty") else np.zeros(len(table))
        is_open = meanings(table, table.find("allowed_uses"), tags.carries_cars) != 0
        hours = np.where(is_open, np.nan_to_num(seconds).clip(0) / 3600, np.inf)
        lights = meanings(table, table.find("ctrl_type"), tags.is_signal)
        listed: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        ids = (identifiers(table, key) for key in keys)
        for node, start, end, time, light in zip(*ids, hours, lights, strict=True):
            if node in node_of and start in row_of and end in row_of:
                own = listed[row_of[start], node_of[node]]
                own[row_of[end]] = min(time, own.get(row_of[end], np.inf))
                is_signal[node_of[node]] |= light
        turns = [Turns(row, tuple(points[node]), own, True) for (row, node), own in listed.items()]
        roads.notes.append(f"From each link in {file}, the turns that it does not list are banned.")
    elif roads.source.layer and (file := companion(roads.source, "turn_restrictions")):
        turns = _by_nodes(roads, nodes, points, read_table(file, MOST_LINKS))
    timing = np.array([roads.numbers("cycle"), roads.numbers("green")])
    return Controls(points[is_signal], timing, turns)


def _by_nodes(
    roads: StreetTable, nodes: NodeTable, points: np.ndarray, table: Sheet
) -> list[Turns]:
    """AequilibraE names a turn by its three nodes. Its penalty is minutes, or blank for a ban."""
    keys = ("from_node", "via_node", "to_node")
    if not len(table) or not all(map(table.find, (*keys, "penalty"))):
        return []
    rows = defaultdict(list)
    ends = (identifiers(roads.table, roads.columns[end]) for end in ("from", "to"))
    for row, pair in enumerate(zip(*ends, strict=True)):
        rows[frozenset(pair)].append(row)
    place = dict(zip(nodes.ids, map(tuple, points), strict=True))
    hours = np.nan_to_num(table.numbers("penalty") / 60, nan=np.inf, posinf=np.inf)
    for_cars = meanings(table, table.find("modes"), tags.carries_cars) != 0
    turns = zip(*(identifiers(table, key) for key in keys), hours, for_cars, strict=True)
    return [
        Turns(row, place[via], dict.fromkeys(rows[frozenset((via, end))], time), False)
        for start, via, end, time, applies in turns
        for row in rows[frozenset((start, via))]
        if applies and via in place
    ]
