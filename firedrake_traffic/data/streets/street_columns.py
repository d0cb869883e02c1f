"""Find the columns of a file of streets: by their usual names, or else by words and values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from firedrake_traffic.data.streets import tags
from firedrake_traffic.data.tables.columns import Role, find_columns, sampled
from firedrake_traffic.data.tables.table import Sheet, plain
from firedrake_traffic.data.tables.units import LENGTHS, SPEEDS, TIMES

_COMPASS = {"e", "s", "w", "o", "east", "south", "west", "eb", "sb", "wb", "ne", "se", "sw", "nw"}
_ONE_SIDE = r"ward$|^r |\b(ab|ba|ft|tf)\b"
COLUMNS = {
    "from": Role(
        "from_node_id init_node from_node from from_id a_node a source start_node start u tail "
        "from_node_no i_node node_a von_knot_nr"
    ),
    "to": Role(
        "to_node_id term_node to_node to to_id b_node b target end_node end v head to_node_no "
        "j_node node_b nach_knot_nr"
    ),
    "length": Role(
        "length length_m length_meters length_km length_mi length_ft length_in_mile distance len "
        "miles km",
        units=LENGTHS,
    ),
    "speed": Role(
        "speed free_speed speed_kph speed_kmh speed_mph free_flow_speed maxspeed speed_limit "
        "posted_speed speed_limit_mph maxspeed_mph speed_limit_in_mph spd_lim kph kmh mph v0_prt",
        r"speed|\bspd|vitesse|geschwindig|\btempo\b|veloci[dt]a|snelheid|maxshd|hastighe|nopeus",
        rf"{_ONE_SIDE}|\bid\b|[hb]ump|advis|school|truck|hgv|conditional|cat\b|class|code",
        lambda text: len(text) < 20 and 10 <= tags.count(text) <= 130,
        SPEEDS,
    ),
    "time": Role(
        "free_flow_time t0_prt fftt vdf_fftt vdf_fftt1 travel_time time minutes seconds",
        units=TIMES,
    ),
    "lanes": Role(
        "lanes permlanes num_lanes number_of_lanes lane_count n_lanes",
        r"lanes\b|\bvoies\b|fahrstreifen|spuren|carriles|corsie|rijstroken",
        rf"{_ONE_SIDE}|bi[kc]|cycl|bus|psv|park|turn|hov|aux|width|ways",
        lambda text: len(text) < 20 and 1 <= tags.count(text) <= 12,
    ),
    "capacity": Role(
        "capacity cap link_capacity capacity_vph lane_capacity capacity_per_lane lane_cap "
        "lane_capacity_in_vhc_per_hour cap_prt vdf_cap vdf_cap1"
    ),
    "oneway": Role(
        "oneway directed is_oneway dir_flag direction dir traf_dir dir_travel",
        r"one ?way|einbahn|\bsens\b|sentido|senso|richt|suunta|dir\b|direction|traf\w* flow",
        r"bi[kc]|cycl|bus|pre|suf|post|lanes|streifen|vehicle|motorcar",
        lambda text: not np.isnan(tags.direction(text)),
    ),
    "class": Role(
        "highway road_class class facility_type fclass functional_class link_type_name road_type "
        "link_type type mtfcc",
        r"class|categor|function|hierarch|type|desc",
        r"bi[kc]|cycl|surf|speed|\b(from|to)\b",
        lambda text: tags.kind(text) != "unknown",
    ),
    "modes": Role(
        "allowed_uses allowed_use modes tsys_set vsys_set",
        r"\b(modes?|uses|allow(ed)?|users|tsys|verkehrsmittel)\b",
        r"^r |\b(dis|not?)\b|\b(ab|ba)\b",
        lambda text: not np.isnan(tags.carries_cars(text)),
    ),
    "id": Role(
        "link_id model_link_id id osm_id osmid way_id edge_id segment_id street_id no objectid fid "
        "feature_id"
    ),
    "name": Role("name street_name road_name street full_name link_name st_name"),
    "toll": Role("toll toll_per_km toll_per_mile vdf_toll vdf_toll1 toll_cents"),
    "alpha": Role("vdf_alpha vdf_alpha1 bpr_alpha bpr_alpha1 alpha b"),
    "beta": Role("vdf_beta vdf_beta1 bpr_beta bpr_beta1 beta power"),
    "cycle": Role("cycle_length cycle_time"),
    "green": Role("effective_green_time green_time"),
}
NODE_COLUMNS = {
    "id": Role("node_id node id n osmid no number name", r"node.*\b(id|no|nr|num\w*)$"),
    "zone": Role("zone_id zone taz"),
    "type": Role("node_type type"),
    "centroid": Role("is_centroid centroid"),
    "control": Role("ctrl_type control_type control highway osm_highway"),
    "signal": Role("signal is_signal signalized"),
}
#: A street's "type" is often the end of its name, and a Trail or a Walk is then a street too.
_SUFFIXES = {"st", "av", "ave", "avenue", "dr", "blvd", "rd", "ct", "drive", "court", "parade"}


def street_columns(table: Sheet, given: Mapping[str, str]) -> dict[str, str]:
    """The column for each role that has one."""
    found = find_columns(table, COLUMNS, {role: given[role] for role in given if role != "node"})
    if table.find("kappa") and table.find("u") and "speed" not in found:  # As in UXsim.
        found["speed"] = table.find("u") or ""
    if "beta" not in found and plain(found.get("alpha", "")) == "b":
        del found["alpha"]
    # The usual names of these two often hold something else.
    for role in {"oneway", "class"} & set(found) - set(given):
        rule, usual = COLUMNS[role], found.pop(role)
        others = [name for name in rule.columns(table) if name not in found.values()]
        if role == "oneway":
            fitting = [name for name in direction_columns(table) if name in others]
            is_named = usual in Role(rule.names).columns(table)
            is_sound = is_named and rule.share(table, usual) > 0.5
        else:
            fitting = [name for name in class_columns(table) if name in others]
            is_named = usual in fitting
            is_sound = is_named and (rule.share(table, usual) > 0 or plain(usual) == "highway")
        fitting = [name for name in fitting if rule.share(table, name) > 0.6]
        if best := [usual] * is_sound + fitting + [usual] * is_named:
            found[role] = best[0]
    name = table.name_column()
    if name and name not in found.values() and not table.is_numeric(name):
        found.setdefault("name", name)
    if "name" in found and "name" not in given:
        found["name"] = _whole_name(table, found["name"])
    unclear = {role for role in {"id", "name"} - set(given) if found.get(role) in table.repeated}
    return {role: column for role, column in found.items() if role not in unclear}


def _whole_name(table: Sheet, column: str) -> str:
    """Where one column has "Harvard" and another "Harvard St", the second."""
    short = table.texts(column)
    for other in COLUMNS["name"].columns(table):
        pairs = zip(short, table.texts(other), strict=True)
        if sum(whole.startswith(f"{part} ") for part, whole in pairs) > len(short) / 2:
            return other
    return column


def direction_columns(table: Sheet) -> list[str]:
    """Those that may tell of one-way streets: a few codes that are not points of the compass."""
    named = table.like(COLUMNS["oneway"].words, COLUMNS["oneway"].unless)
    codes = {name: set(sampled(table, name)) for name in named}
    found = [name for name, own in codes.items() if 0 < len(own) < 7 and not own & _COMPASS]
    return sorted(found, key=lambda name: ("oneway" not in plain(name), len(codes[name]) == 1))


def class_columns(table: Sheet) -> list[str]:
    """Those that may give each road's class."""
    named = COLUMNS["class"].columns(table)
    return [name for name in named if not _SUFFIXES & set(map(plain, sampled(table, name)))]


def is_aequilibrae(table: Sheet) -> bool:
    return all(map(table.find, ("a_node", "b_node", "modes")))
