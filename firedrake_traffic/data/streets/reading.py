"""Read a file of streets, whatever its form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from firedrake_traffic.data.features import DEGREES
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.shapes import dissolve, filled
from firedrake_traffic.data.source import SourceLike, as_source
from firedrake_traffic.data.streets import control_files, tntp
from firedrake_traffic.data.streets.controls import Controls, with_controls
from firedrake_traffic.data.streets.defaults import completed
from firedrake_traffic.data.streets.directions import directions
from firedrake_traffic.data.streets.frame import Drawing, Frame, find_frame
from firedrake_traffic.data.streets.lines import draw_lines
from firedrake_traffic.data.streets.links import (
    Nodes,
    draw_links,
    have_only_connectors,
    read_config,
)
from firedrake_traffic.data.streets.roads import Roads
from firedrake_traffic.data.streets.source import MOST_LINKS, StreetSource
from firedrake_traffic.data.streets.street_columns import COLUMNS
from firedrake_traffic.data.streets.street_map import (
    StreetMap,
    largest_piece,
    separate_parallel,
    split_at,
    without_repeats,
)
from firedrake_traffic.data.streets.zones import Access, Zones
from firedrake_traffic.data.tables import units
from firedrake_traffic.data.tables.columns import find_columns
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.streets.graphs import subdivided
from firedrake_traffic.streets.network import Network

_SHORTEST_KM, _WIDEST_RIVER_KM = 1e-3, 1.0
_STRAIGHT_KM, _DOOR_KM = 1.1, 0.2


def read_streets(source: SourceLike, boundary: SourceLike | None = None) -> StreetMap:
    """The streets in a file, cut to the polygons of ``boundary`` if it is given."""
    if not isinstance(source, StreetSource):
        source = StreetSource(**vars(as_source(source)))
    origin = str(source)
    roads, drawing, nodes, controls = _read(source)
    lengths = roads.numbers("length")
    unit = roads.unit("length", units.LENGTHS)
    frame, unit = find_frame(drawing, lengths, unit, source, roads.notes)
    points = frame.to_km(drawing.points, origin, drawing.crs)
    controls = _in_km(controls, partial(frame.to_km, origin=origin, crs=drawing.crs))
    placed = np.isfinite(drawing.lengths(points))
    drawing = Drawing(
        np.nan_to_num(points), drawing.tail[placed], drawing.head[placed], drawing.row[placed], None
    )
    if unit is None and (lengths > 0).any():
        _pass_over_lengths(roads, frame)
    is_centroid = nodes.is_centroid if nodes else np.zeros(len(points), dtype=bool)
    links, guessed = _segments(roads, drawing, lengths, unit, is_centroid, frame)
    is_connector = is_centroid[links.tail] | is_centroid[links.head]
    if is_connector.all():
        raise InputError(f"{origin} has no streets, but only the connectors of zones.")
    whole = without_repeats(links.take(~is_connector), roads.has_links, origin)
    if roads.form == "lines":
        # Trips end at junctions, so a long straight line is given some along its way.
        whole = subdivided(whole, _DOOR_KM, over=_STRAIGHT_KM)[0]
    outline = None if boundary is None else _read_boundary(boundary, frame)
    if outline is not None:
        whole = split_at(whole, outline)
    first_middle, whole = len(whole.points), separate_parallel(whole)
    kept, account = largest_piece(whole, outline, origin)
    whole = with_controls(whole, kept, controls, guessed, roads.notes)
    zones = _zones(nodes, links.take(is_connector), source, roads.notes) if nodes else None
    account = {
        "file": origin,
        "form": roads.form,
        "columns": roads.columns | roads.tags_read,
    } | account
    return StreetMap(
        whole=whole,
        kept=kept,
        first_middle=first_middle,
        frame=frame,
        boundary=outline,
        zones=zones,
        nodes=Zones.at(points, nodes.ids) if nodes else None,
        account=account | {"zones": len(zones.ids) if zones else 0, "assumed": roads.notes},
    )


def _read(source: StreetSource) -> tuple[Roads, Drawing, Nodes | None, Controls]:
    origin = str(source)
    if (content := tntp.content_of(source)) == "links":
        text = tntp.text_of(source, MOST_LINKS)
        roads = Roads(tntp.parse_links(text, origin), source, "TNTP", tntp.stated_units(text))
        drawing, nodes = draw_links(roads, roads.are_open(), source.crs)
        numbers = np.array([int(name) if name.isdecimal() else np.inf for name in nodes.ids])
        is_zone = numbers <= tntp.stated(text, "NUMBER OF ZONES", 0)
        zones = np.where(is_zone, nodes.ids, "").tolist()
        is_centroid = numbers < tntp.stated(text, "FIRST THRU NODE", 1)
        is_centroid = is_zone & (is_centroid | have_only_connectors(roads, drawing))
        return roads, drawing, replace(nodes, zones=zones, is_centroid=is_centroid), Controls()
    if content:
        raise InputError(f"{origin} holds a network's {content}. Name its file of links.")
    features = read_features(source, "streets", needed=False, limit=MOST_LINKS)
    columns = find_columns(features.table, COLUMNS, source.columns)
    is_gmns = features.table.find("from_node_id") is not None
    is_drawn = (shapely.get_dimensions(features.shapes) == 1).any()
    has_nodes = source.nodes is not None or (is_gmns and features.table.row_word != "feature")
    if {"from", "to"} <= set(columns) and (has_nodes or not is_drawn):
        stated, crs = read_config(source.path) if is_gmns else ({}, None)
        roads = Roads(features.table, source, "GMNS" if is_gmns else "links", stated)
        drawing, nodes = draw_links(roads, roads.are_open(), source.crs or crs)
        return roads, drawing, nodes, control_files.of_links(roads, nodes, drawing.points)
    roads = Roads(features.table, source, "lines")
    drawing = draw_lines(features.only(roads.are_open()), roads.levels())
    return roads, drawing, None, control_files.of_lines(roads, features)


def _in_km(controls: Controls, to_km: Callable[[np.ndarray], np.ndarray]) -> Controls:
    places = to_km(np.array([turns.at for turns in controls.turns]).reshape(-1, 2))
    turns = [replace(each, at=tuple(at)) for each, at in zip(controls.turns, places, strict=True)]
    return replace(controls, signals=to_km(controls.signals), turns=turns)


def _pass_over_lengths(roads: Roads, frame: Frame) -> None:
    """Lengths in no known unit give way to those on the map, if the map can be trusted."""
    column = roads.columns.pop("length")
    if roads.form != "lines" or "length" in roads.source.columns:
        message = (
            f'{roads.table.origin}: the unit of "{column}" is unknown, since none fits the '
            'coordinates. Give length_unit as "km", "m", "mi" or "ft", and check crs.'
        )
        if frame.projection is None or frame.crs != DEGREES or "length" in roads.source.columns:
            raise InputError(message)
        warn(f"{message} Until then, each link is as long as a straight line.")
    roads.notes.append(f'Lengths are measured on the map, since no unit fits "{column}".')


def _segments(
    roads: Roads,
    drawing: Drawing,
    lengths: np.ndarray,
    unit: str | None,
    is_centroid: np.ndarray,
    frame: Frame,
) -> tuple[Network, np.ndarray]:
    """A segment for each way that each part of each row may be driven, and the ways of the rows
    whose capacity is a guess."""
    tail, head, row = drawing.tail, drawing.head, drawing.row
    if not len(row):
        raise InputError(f"{roads.table.origin} has no links on which cars may drive.")
    straight = np.maximum(drawing.lengths(drawing.points), 1e-9)
    drawn = np.bincount(row, straight, len(lengths))
    km = np.where(lengths > 0, lengths * units.LENGTHS[unit], drawn) if unit else drawn
    km = np.maximum(km, _SHORTEST_KM)
    if unit and "length" in roads.columns and (lacking := np.sum(np.isnan(lengths) & (drawn > 0))):
        roads.notes.append(f"Streets with no length are measured on the map: {lacking:,}.")
    ways, two_way = directions(roads, drawing)
    is_connector = is_centroid[tail] | is_centroid[head]
    used = np.bincount(row, ~is_connector, len(km)) > 0
    given = roads.speeds(km, unit, frame.projection)
    lanes = roads.lanes(two_way)
    stated = roads.capacities(lanes)
    values = completed(roads, km, given, lanes, stated, used)
    tolls, curves = roads.tolls_per_km(km), roads.delay_curves(stated)
    # A connector may take no time at all, where a street may not.
    connectors = row[is_connector]
    instant = (lengths == 0) & ("time" not in roads.columns) | np.isinf(given[0])
    values["speed"][:, connectors[instant[connectors]]] = np.inf

    against, part = np.nonzero([ways[row] >= 0, ways[row] <= 0])
    row = row[part]
    km = km[row] * straight[part] / drawn[row]
    speed, lanes, capacity, road_class = (array[against, row] for array in values.values())
    network = Network(
        points=drawing.points,
        tail=np.where(against, head[part], tail[part]),
        head=np.where(against, tail[part], head[part]),
        km=km,
        hours=km / speed,
        capacity=capacity,
        lanes=lanes,
        road_class=road_class,
        level=roads.levels()[row],
        row=row,
        is_reversed=against == 1,
        toll_per_km=None if tolls is None else tolls[against, row],
        delay_curve=None if curves is None else curves[against, row],
        labels=roads.labels(),
    )
    return network, np.isnan(stated)


def _zones(
    nodes: Nodes, connectors: Network, source: StreetSource, notes: list[str]
) -> Zones | None:
    """Each zone with the connectors of its centroid, and the junctions that carry its id."""
    members = np.flatnonzero(np.array(nodes.zones) != "")
    if not len(members):
        return None
    ids, zone = np.unique(np.array(nodes.zones)[members], return_inverse=True)
    is_centroid = nodes.is_centroid
    zone_of = np.full(len(is_centroid), -1)
    zone_of[members] = zone
    has_centroid = (np.bincount(zone, is_centroid[members]) > 0)[zone]
    on_street = ~is_centroid[members]
    if source.zone_nodes == "centroids":
        on_street &= ~has_centroid
    elif (on_street & has_centroid).any():
        notes.append(
            "Trips may start and end at any node that has their zone's id, as in DTALite. For the "
            'longer trips between centroids alone, give zone_nodes = "centroids".'
        )
    junctions = Access.of(zone[on_street], members[on_street])

    def access(centroid: np.ndarray, junction: np.ndarray) -> Access:
        own = is_centroid[centroid] & ~is_centroid[junction]
        return junctions + Access.of(zone_of[centroid[own]], junction[own], connectors.hours[own])

    counted = is_centroid[members] == has_centroid
    sums = [np.bincount(zone, counted * values) for values in connectors.points[members].T]
    return Zones(
        ids.tolist(),
        np.column_stack(sums) / np.bincount(zone, counted)[:, None],
        access(connectors.tail, connectors.head),
        access(connectors.head, connectors.tail),
        np.ones(len(ids), dtype=bool),
    )


def _read_boundary(source: SourceLike, frame: Frame) -> shapely.MultiPolygon:
    # Holes are filled, since a street through an enclave still serves the city.
    outline = dissolve(filled(dissolve(frame.place(read_features(source, "boundary")))))
    if outline.is_empty:
        raise InputError(f"{source} has no polygons, which a boundary needs.")
    # A boundary may leave out the rivers, whose bridges must stay.
    grown = outline.simplify(0.01).buffer(_WIDEST_RIVER_KM / 2, join_style="mitre")
    gaps = grown.buffer(-_WIDEST_RIVER_KM / 2, join_style="mitre")
    return dissolve(filled(dissolve([outline, gaps])))
