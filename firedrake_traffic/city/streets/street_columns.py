"""Find the columns of a file of streets: by their usual names, or else by words and values."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from firedrake_traffic.city.readers.table import Table, plain
from firedrake_traffic.city.streets import tags
from firedrake_traffic.city.streets.columns import find_columns

_NAMES = {
    "from": "from_node_id init_node from_node from from_id a_node a source u start_node tail "
    "from_node_no",
    "to": "to_node_id term_node to_node to to_id b_node b target v end_node head to_node_no",
    "length": "length length_m length_meters length_km length_mi length_ft length_in_mile "
    "distance len miles km",
    "speed": "speed free_speed speed_kph speed_kmh speed_mph free_flow_speed maxspeed "
    "speed_limit posted_speed speed_limit_mph maxspeed_mph speed_limit_in_mph spd_lim kph "
    "kmh mph v0_prt",
    "time": "free_flow_time fftt vdf_fftt vdf_fftt1 travel_time time minutes seconds",
    "lanes": "lanes permlanes num_lanes number_of_lanes lane_count n_lanes",
    "capacity": "capacity cap link_capacity capacity_vph lane_capacity capacity_per_lane "
    "lane_cap lane_capacity_in_vhc_per_hour cap_prt vdf_cap vdf_cap1",
    "oneway": "oneway directed is_oneway dir_flag direction dir traf_dir dir_travel",
    "class": "highway road_class class facility_type fclass functional_class link_type_name "
    "road_type link_type type mtfcc",
    "id": "link_id id osm_id osmid @id way_id edge_id segment_id street_id no objectid fid",
    "name": "name street_name road_name street full_name link_name st_name",
    "toll": "toll toll_per_km toll_per_mile vdf_toll vdf_toll1 toll_cents",
    "alpha": "vdf_alpha vdf_alpha1 bpr_alpha bpr_alpha1 alpha b",
    "beta": "vdf_beta vdf_beta1 bpr_beta bpr_beta1 beta power",
    "cycle": "cycle_length cycle_time",
    "green": "effective_green_time green_time",
}
COLUMNS = {role: names.split() for role, names in _NAMES.items()}
_ONE_WAY = r"one ?way|einbahn|\bsens\b|sentido|senso|richt|suunta|dir\b|direction|traf\w* flow"
_COMPASS = {"e", "s", "w", "o", "east", "south", "west", "eb", "sb", "wb", "ne", "se", "sw", "nw"}
#: The words of other names, and those that rule one out.
_WORDS = {
    "speed": (
        r"speed|\bspd|vitesse|geschwindig|\btempo\b|veloci[dt]a|snelheid|maxshd|hastighe|nopeus",
        r"\bid\b|[hb]ump|advis|school|truck|hgv|conditional|ward$|\b(ab|ba)\b|cat\b|class|code",
    ),
    "lanes": (
        r"lanes\b|\bvoies\b|fahrstreifen|spuren|carriles|corsie|rijstroken",
        r"bi[kc]|cycl|bus|park|turn|hov|aux|width|ward$|\b(ab|ba|ft|tf)\b",
    ),
    "oneway": (_ONE_WAY, r"bi[kc]|cycl|bus|pre|suf|post|lanes|streifen"),
    "class": (r"class|categor|function|hierarch|type|desc", r"bi[kc]|cycl|surf|\b(from|to)\b"),
}
_IS_KNOWN: dict[str, Callable[[str], bool]] = {
    "speed": lambda text: len(text) < 20 and 10 <= tags.count(text) <= 130,
    "lanes": lambda text: len(text) < 20 and 1 <= tags.count(text) <= 12,
    "oneway": lambda text: not np.isnan(tags.direction(text)),
    "class": lambda text: tags.kind(text) != "unknown",
}
#: A street's "type" is often the end of its name, and a Trail or a Walk is then a street too.
_SUFFIXES = {"st", "av", "ave", "avenue", "dr", "blvd", "rd", "ct", "drive", "court", "parade"}


def street_columns(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """The column for each role that has one."""
    found = find_columns(table, given, COLUMNS)
    if "beta" not in found and plain(found.get("alpha", "")) == "b":
        del found["alpha"]
    for role in _WORDS:
        usual = found.get(role)
        if role in given or (usual and role in ("speed", "lanes")):
            continue
        if role == "class" and usual and _SUFFIXES & set(map(plain, set(table.texts(usual)))):
            del found[role]
        elif usual and _known_share(table, usual, role) > 0.5 * (role == "oneway"):
            continue
        others = direction_columns(table) if role == "oneway" else table.like(*_WORDS[role])
        others = [name for name in others if name not in found.values()]
        others = [name for name in others if _known_share(table, name, role) > 0.6]
        if others and not (role == "class" and table.find("highway")):
            found[role] = others[0]
    name = table.name_column()
    if name and name not in found.values() and not table.is_numeric(name):
        found.setdefault("name", name)
    for role in {"id", "name"} - set(given):
        if found.get(role) in table.repeated:
            del found[role]
    return found


def direction_columns(table: Table) -> list[str]:
    """Those that may tell of one-way streets: a few codes that are not points of the compass."""
    codes = {name: set(_texts(table, name)) for name in table.like(*_WORDS["oneway"])}
    found = [name for name, own in codes.items() if 0 < len(own) < 7 and not own & _COMPASS]
    return sorted(found, key=lambda name: ("oneway" not in plain(name), len(codes[name]) == 1))


def _texts(table: Table, column: str) -> list[str]:
    return [str(cell).strip().casefold() for cell in table.sample(column)]


def _known_share(table: Table, column: str, role: str) -> float:
    texts = _texts(table, column)
    return sum(map(_IS_KNOWN[role], texts)) / max(len(texts), 1)
