"""Open the networks of MATSim, SUMO and Visum as tables of links, nodes and turns.

The columns are named as in GMNS, so that all tables of links are then read in one way.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from firedrake_traffic.data.crs import known_crs
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.delimited import parse_table
from firedrake_traffic.data.files.records import table_of_records
from firedrake_traffic.data.files.text import read_text
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.errors import InputError

LAYERS = {
    "matsim": ["links", "nodes"],
    "sumo": ["links", "nodes", "movements"],
}
#: The rows of each layer, and the coordinate system.
_Network = tuple[dict[str, list[dict[str, Any]]], str | None]
_VISUM_TABLE = re.compile(r"^\$(\w+):.*?(?=^\$|\Z)", re.M | re.S)


def layer_names(path: Path, kind: str) -> list[str]:
    if kind != "visum":
        return LAYERS[kind]
    names = [table[1].lower() for table in _VISUM_TABLE.finditer(read_text(path))]
    usual = [name for name in names if name in ("link", "node", "zone")]
    return usual or [name for name in names if name != "version"]


def read_layer(path: Path, origin: str, kind: str, layer: str, limit: RowLimit) -> Features:
    if kind == "visum":
        text = read_text(path, name=origin)
        found = next(table for table in _VISUM_TABLE.finditer(text) if table[1].lower() == layer)
        limit.check(origin, found[0].count("\n") - 1)
        lines = "\n" * text.count("\n", 0, found.start()) + re.sub(r"(?m)^\*.*", "", found[0])
        return Features.without_shapes(parse_table(lines, origin))
    limit.check(origin, len(re.findall(rb"<(?:link|edge)\s(?!id=.:)", path.read_bytes())))
    try:
        layers, crs = (_matsim if kind == "matsim" else _sumo)(_elements(path))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{origin} cannot be read ({fault}). Export it again.") from None
    table = table_of_records(layers[layer], origin, "record")
    return replace(Features.without_shapes(table), crs=crs)


def _elements(path: Path) -> Iterator[ElementTree.Element]:
    """Each element once it is whole. Those that there are many of are then emptied."""
    for _, element in ElementTree.iterparse(path):
        yield element
        if element.tag in ("link", "node", "edge", "junction", "connection"):
            element.clear()


def _matsim(elements: Iterator[ElementTree.Element]) -> _Network:
    links, nodes, crs = list[dict[str, Any]](), list[dict[str, Any]](), None
    for element in elements:
        given = element.attrib
        if element.tag == "node":
            nodes.append({"node_id": given["id"], "x": float(given["x"]), "y": float(given["y"])})
        elif element.tag == "link":
            more = {each.get("name"): each.text for each in element.iter("attribute")}
            kind = more.get("osm:way:highway") or more.get("type") or given.get("type") or ""
            links.append(
                {"link_id": given["id"], "from": given["from"], "to": given["to"], "directed": 1}
                | {"name": more.get("osm:way:name"), "road_class": kind.removeprefix("highway.")}
                | {"length (m)": float(given["length"]), "speed (m/s)": float(given["freespeed"])}
                | {"lanes": float(given["permlanes"]), "capacity": float(given["capacity"])}
                | {"modes": given.get("modes", "car") or "none"}
            )
        elif element.tag == "links":
            clock = enumerate(given.get("capperiod", "1").split(":"))
            hours = sum(float(part) / 60**place for place, part in clock) or 1
            for link in links:
                link["capacity"] /= hours
        elif given.get("name") == "coordinateReferenceSystem":
            crs = known_crs(element.text or "")
    return {"links": links, "nodes": nodes}, crs


def _sumo(elements: Iterator[ElementTree.Element]) -> _Network:
    links: dict[str, dict[str, Any]] = {}
    nodes, connections, crs, offset = [], [], None, [0.0, 0.0]
    metres: dict[str, float] = {}  # Of each lane that cars may use.
    phases: dict[str, list[tuple[float, str]]] = {}
    for element in elements:
        given = dict(element.attrib)
        if element.tag == "location":
            offset = list(map(float, given.get("netOffset", "0,0").split(",")))
            crs = known_crs(given.get("projParameter", ""))
        elif element.tag == "edge":
            lanes = [lane.attrib for lane in element.iter("lane") if _admits_cars(lane.attrib)]
            metres |= {lane["id"]: float(lane["length"]) for lane in lanes}
            if given.get("function", "normal") == "normal":
                links[given["id"]] = _sumo_link(given, lanes)
        elif element.tag == "junction" and given.get("type") != "internal":
            x, y = float(given["x"]) - offset[0], float(given["y"]) - offset[1]
            nodes.append({"node_id": given["id"], "x": x, "y": y, "ctrl_type": given.get("type")})
        elif element.tag == "tlLogic":
            states = (phase.attrib for phase in element.iter("phase"))
            phases[given["id"]] = [(float(each["duration"]), each["state"]) for each in states]
        elif element.tag == "connection" and _admits_cars(given):
            connections.append(given)

    def lane(connection: dict[str, str], end: str) -> str:
        return f"{connection[end]}_{connection[f'{end}Lane']}"

    connections = [
        each for each in connections if {lane(each, "from"), lane(each, "to")} <= metres.keys()
    ]
    onward = {lane(each, "from"): each.get("via", "") for each in connections}
    movements, crossings = [], defaultdict(list)
    for each in (each for each in connections if each["from"] in links):
        link, via = links[each["from"]], each.get("via", "")
        movements.append(
            {"node_id": link["to"], "ib_link_id": each["from"], "ob_link_id": each["to"]}
        )
        crossings[each["from"]].append(metres.get(via, 0) + metres.get(onward.get(via, ""), 0))
        if program := phases.get(each.get("tl", "")):
            green = sum(time for time, state in program if state[int(each["linkIndex"])] in "Gg")
            link["cycle_time"] = sum(time for time, _ in program)
            link["green_time"] = max(green, link.get("green_time", 0))
    # An edge ends at the stop line, so the way across the junction is added to it.
    for name, across in crossings.items():
        links[name]["length (m)"] += sum(across) / len(across)
    return {"links": list(links.values()), "nodes": nodes, "movements": movements}, crs


def _sumo_link(edge: dict[str, str], lanes: list[dict[str, str]]) -> dict[str, Any]:
    def most(key: str) -> float | None:
        return max((float(lane[key]) for lane in lanes), default=None)

    kind = edge.get("type", "").partition("|")[0].removeprefix("highway.")
    return (
        {"link_id": edge["id"], "from": edge["from"], "to": edge["to"], "directed": 1}
        | {"name": edge.get("name"), "road_class": kind, "modes": "car" if lanes else "none"}
        | {"length (m)": most("length"), "speed (m/s)": most("speed"), "lanes": len(lanes)}
    )


def _admits_cars(lane: dict[str, str]) -> bool:
    cars = {"passenger", "all"}
    if "allow" in lane:
        return bool(cars.intersection(lane["allow"].split()))
    return cars.isdisjoint(lane.get("disallow", "").split())
