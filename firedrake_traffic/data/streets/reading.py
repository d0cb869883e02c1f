"""Read a file of streets, whatever its form."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.files.reading import companion, layers_of, read_features
from firedrake_traffic.data.shapes import dissolve, filled
from firedrake_traffic.data.source import MOST_LINKS, SourceLike, StreetSource, as_source
from firedrake_traffic.data.streets import control_files, tntp
from firedrake_traffic.data.streets.access import directions, open_ways
from firedrake_traffic.data.streets.controls import Controls, with_controls
from firedrake_traffic.data.streets.defaults import completed
from firedrake_traffic.data.streets.frame import Drawing, Frame, find_frame
from firedrake_traffic.data.streets.lines import draw_lines
from firedrake_traffic.data.streets.links import (
    NodeTable,
    draw_links,
    have_only_connectors,
    read_config,
    without_junctions,
)
from firedrake_traffic.data.streets.roads import StreetTable
from firedrake_traffic.data.streets.street_columns import (
    direction_columns,
    is_aequilibrae,
    street_columns,
)
from firedrake_traffic.data.streets.street_map import (
    StreetMap,
    largest_piece,
    separate_parallel,
    split_at,
    without_repeats,
)
from firedrake_traffic.data.streets.zones import Access, Zones
from firedrake_traffic.data.tables import units
from firedrake_traffic.data.tables.stacking import latest, rows_with, stacking_columns, usual_label
from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.streets.graphs import subdivided
from firedrake_traffic.streets.network import Network

_SHORTEST_KM, _WIDEST_RIVER_KM = 1e-3, 1.0
_EDITIONS = "scenario|period|version|variant|hour"
_STRAIGHT_KM, _DOOR_KM = 1.1, 0.2


def read_streets(source: SourceLike, boundary: SourceLike | None = None) -> StreetMap:
    """The streets in a file, cut to the polygons of ``boundary`` if it is given."""
    if not isinstance(source, StreetSource):
        source = StreetSource(**vars(as_source(source)))
    source = _with_layer(source)
    origin = str(source)
    roads, drawing, nodes, controls = _read(source)
    lengths = roads.numbers("length")
    unit = roads.unit("length")
    frame, unit = find_frame(drawing, lengths, unit, source, roads.notes)
    points = frame.to_km(drawing.points, origin, drawing.crs)
    to_km = partial(frame.to_km, origin=origin, crs=drawing.crs)
    controls = _in_km(controls, to_km)
    _check_agreement(drawing.lengths(points), lengths[drawing.row], roads)
    lines = None if drawing.lines is None else shapely.transform(drawing.lines, to_km)
    placed = np.isfinite(drawing.lengths(points))
    drawing = Drawing(
        np.nan_to_num(points),
        drawing.tail[placed],
        drawing.head[placed],
        drawing.row[placed],
        None,
        lines,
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
        "columns": roads.columns_read,
    } | account
    return StreetMap(
        whole=whole,
        kept=kept,
        first_middle=first_middle,
        frame=frame,
        boundary=outline,
        zones=zones,
        nodes=Zones.at(points, nodes.ids) if nodes else None,
        connectors=links.take(is_connector),
        centroids=_centroids(nodes, zones, source) if nodes and zones else None,
        account=account | {"zones": len(zones.ids) if zones else 0, "assumed": roads.notes},
    )


def _read(source: StreetSource) -> tuple[StreetTable, Drawing, NodeTable | None, Controls]:
    if (content := tntp.content_of(source)) == "links":
        return _read_tntp(source)
    if content:
        raise InputError(f"{source} holds a network's {content}. Name its file of links.")
    features = read_features(source, "streets", needed=False, limit=MOST_LINKS)
    if not len(features.table):
        raise InputError(f"{source} has no streets.")
    features = _one_edition(features, source)
    roads = StreetTable(features.table, source, "lines")
    is_drawn = (shapely.get_dimensions(features.shapes) == 1).any()
    # A model's lines have nodes of their own, which hold its zones.
    is_model = roads.is_gmns and features.table.row_word != "feature"
    is_model |= is_aequilibrae(features.table)
    has_nodes = source.nodes is not None or (is_model and companion(source, "nodes?"))
    if {"from", "to"} <= set(street_columns(features.table, source.columns)) and (
        has_nodes or not is_drawn
    ):
        stated, crs = read_config(source) if roads.is_gmns else ({}, None)
        roads = StreetTable(features.table, source, "GMNS" if roads.is_gmns else "links", stated)
        drawing, nodes = draw_links(roads, features, source.crs or crs)
        return roads, drawing, nodes, control_files.of_links(roads, nodes, drawing.points)
    if roads.is_gmns:
        roads.stated, crs = read_config(source)
        features = replace(features, crs=features.crs or crs)
    roads.is_open = open_ways(roads)
    controls = control_files.of_lines(roads, features)
    features = features.only(roads.is_open.any(axis=0))
    return roads, draw_lines(features, roads.levels(), controls.barriers), None, controls


def _read_tntp(source: StreetSource) -> tuple[StreetTable, Drawing, NodeTable, Controls]:
    text = tntp.text_of(source, MOST_LINKS)
    roads = StreetTable(
        tntp.parse_links(text, str(source)), source, "TNTP", tntp.stated_units(text)
    )
    drawing, nodes = draw_links(roads, Features.without_shapes(roads.table), source.crs)
    numbers = np.array([int(name) if name.isdecimal() else np.inf for name in nodes.ids])
    is_zone = numbers <= tntp.stated(text, "NUMBER OF ZONES", 0)
    zones = np.where(is_zone, nodes.ids, "").tolist()
    is_centroid = numbers < tntp.stated(text, "FIRST THRU NODE", 1)
    is_centroid = is_zone & (is_centroid | have_only_connectors(roads, drawing))
    is_centroid = without_junctions(
        is_centroid, np.array([drawing.tail, drawing.head]), roads.notes
    )
    return roads, drawing, replace(nodes, zones=zones, is_centroid=is_centroid), Controls()


def _with_layer(source: StreetSource) -> StreetSource:
    """In a file of several tables, such as a project of AequilibraE's, that of the links."""
    if (project := source.path / "project_database.sqlite").is_file():
        source = replace(source, file=project)
    if source.layer or len(layers := layers_of(source.path)) < 2:
        return source
    links = [name for name in layers if re.search(r"(link|edge|_net)s?(\.\w+)?$", name.casefold())]
    return replace(source, layer=links[0]) if len(links) == 1 else source


def _one_edition(features: Features, source: StreetSource) -> Features:
    """One row for each street, where a file has one for each year, period or scenario."""
    table = features.table
    columns = street_columns(table, source.columns)
    ways = [columns[role] for role in ("from", "to", "oneway") if role in columns]
    keys = list(zip(shapely.to_wkb(features.shapes), *map(table.texts, ways), strict=True))
    used = [*columns.values(), *direction_columns(table)]
    for name, texts in stacking_columns(table, keys, used):
        if (
            name in table.like(_EDITIONS)
            or not table.is_numeric(name)
            or latest(sorted(set(texts)))
        ):
            rows = texts == usual_label(texts)
            if len({key for key, kept in zip(keys, rows, strict=True) if kept}) > 0.8 * len(
                set(keys)
            ):
                return _one_edition(
                    features.take(rows_with(table, name, usual_label(texts))), source
                )
    return features


def _in_km(controls: Controls, to_km: Callable[[np.ndarray], np.ndarray]) -> Controls:
    places = to_km(np.array([turns.at for turns in controls.turns]).reshape(-1, 2))
    turns = [replace(each, at=tuple(at)) for each, at in zip(controls.turns, places, strict=True)]
    return replace(controls, signals=to_km(controls.signals), turns=turns)


def _check_agreement(drawn: np.ndarray, lengths: np.ndarray, roads: StreetTable) -> None:
    """In any unit, and however roughly the nodes are placed, longer links are drawn longer."""
    known = (drawn > 0) & (lengths > 0)
    if roads.form != "lines" and known.sum() >= 20:
        (variance, covariance), _ = np.cov(np.log([drawn[known], lengths[known]]))
        if variance > 0.1 and covariance < 0.1 * variance:
            warn(
                f"{roads.table.origin} and its nodes disagree: the links' lengths do not follow "
                "the distances between their ends. Check that the two files belong together."
            )


def _pass_over_lengths(roads: StreetTable, frame: Frame) -> None:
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
    roads: StreetTable,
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
    km = drawn if drawing.lines is None else np.fmax(drawn, shapely.length(drawing.lines))
    km = np.where(lengths > 0, lengths * units.LENGTHS[unit], km) if unit else km
    km = np.maximum(km, _SHORTEST_KM)
    if unit and "length" in roads.columns and (lacking := np.sum(np.isnan(lengths) & (drawn > 0))):
        roads.notes.append(f"Streets with no length are measured on the map: {lacking:,}.")
    ways, two_way = directions(roads, drawing)
    is_connector = is_centroid[tail] | is_centroid[head]
    used = np.bincount(row, ~is_connector, len(km)) > 0
    is_open = roads.is_open & [ways >= 0, ways <= 0]
    lanes = roads.lanes(two_way)
    # A shut way has no figures of its own, and must not count as a gap in the data.
    given, lanes, stated = (
        np.where(is_open, figures, figures[::-1])
        for figures in (roads.speeds(km, unit, frame.projection), lanes, roads.capacities(lanes))
    )
    values = completed(roads, km, given, lanes, stated, used)
    tolls, curves = roads.tolls_per_km(km), roads.delay_curves(stated)
    # A connector may take no time at all, where a street may not.
    connectors = row[is_connector]
    instant = (lengths == 0) & ("time" not in roads.columns) | np.isinf(given[0])
    values["speed"][:, connectors[instant[connectors]]] = np.inf

    against, part = np.nonzero(is_open[:, row])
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
    nodes: NodeTable, connectors: Network, source: StreetSource, notes: list[str]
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


def _centroids(nodes: NodeTable, zones: Zones, source: StreetSource) -> np.ndarray:
    members = np.flatnonzero(np.array(nodes.zones) != "")
    if source.zone_nodes == "centroids":
        members = members[nodes.is_centroid[members]]
    zone = np.searchsorted(zones.ids, np.array(nodes.zones)[members])
    is_whole = nodes.is_centroid[members] & (np.bincount(zone)[zone] == 1)
    found = np.full(len(zones.ids), -1)
    found[zone[is_whole]] = members[is_whole]
    return found


def _read_boundary(source: SourceLike, frame: Frame) -> shapely.MultiPolygon:
    # Holes are filled, since a street through an enclave still serves the city.
    outline = dissolve(filled(dissolve(frame.place(read_features(source, "boundary")))))
    if outline.is_empty:
        raise InputError(f"{source} has no polygons, which a boundary needs.")
    # A boundary may leave out the rivers, whose bridges must stay.
    grown = outline.simplify(0.01).buffer(_WIDEST_RIVER_KM / 2, join_style="mitre")
    gaps = grown.buffer(-_WIDEST_RIVER_KM / 2, join_style="mitre")
    return dissolve(filled(dissolve([outline, gaps])))
