"""What OpenStreetMap's tags mean for drivers."""

from __future__ import annotations

import re
from typing import Any

_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_STREETS = {*_ROADS, *(f"{road}_link" for road in _ROADS)}
_STREETS |= {"residential", "unclassified", "living_street", "service", "road"}
_WATER = {"natural": ("water", "bay"), "landuse": ("reservoir", "basin")}
_WATER |= {"waterway": ("riverbank", "dock")}
_PARKS = {
    "leisure": ("park", "golf_course", "nature_reserve"),
    "natural": ("wood",),
    "landuse": ("forest", "cemetery"),
    "aeroway": ("aerodrome",),
}
#: The values of "access" that keep the public out. Customers are the public.
_PRIVATE = {"private", "no", "permit", "residents", "employees", "staff", "delivery", "military"}
_PRIVATE |= {"agricultural", "forestry", "emergency", "psv", "bus", "taxi", "official", "disabled"}
#: The keys that say whether a car may enter, from the most general to the most specific.
ACCESS = ("access", "vehicle", "motor_vehicle", "motorcar")
#: The barriers that let cars through unless they are tagged otherwise, as in OSRM's car profile.
_PASSABLE = {"cattle_grid", "border_control", "toll_booth", "sally_port", "gate", "lift_gate", "no"}
_PASSABLE |= {"entrance", "height_restrictor", "arch"}
_RESTRICTIONS = ("restriction:motorcar", "restriction:motor_vehicle", "restriction")
#: All that ``matters`` looks at.
KEYS = ("highway", "boundary", "amenity", "barrier", *_RESTRICTIONS, *(_WATER | _PARKS))


def matters(tags: Any) -> bool:
    tests = (is_street, is_control, is_water, is_park, is_coast, is_area, is_parking)
    return any(test(tags) for test in tests)


def is_control(tags: Any) -> bool:
    return tags.get("highway") == "traffic_signals" or bool(restriction(tags)) or is_barrier(tags)


def is_barrier(tags: Any) -> bool:
    """Whether it stops cars, if it is a node of a street."""
    if "barrier" not in tags or access(tags):
        return "barrier" in tags and is_private(access(tags) or "")
    is_flat = tags.get("kerb") in ("lowered", "flush") or tags.get("highway") == "crossing"
    is_flat = is_flat and tags.get("barrier") == "kerb"
    return not (tags.get("barrier") in _PASSABLE or is_flat or tags.get("bollard") == "rising")


def is_private(entry: str) -> bool:
    """Whether the value of an access tag, such as "bus;taxi", keeps the public's cars out."""
    return set(re.split(r"\s*;\s*", entry)) <= _PRIVATE


def restriction(tags: Any) -> str | None:
    """The turn restriction that holds for cars, such as "no_left_turn"."""
    rule = next((tags.get(key) for key in _RESTRICTIONS if key in tags), "")
    is_exempt = "motorcar" in tags.get("except", "")
    return rule if rule.startswith(("no_", "only_")) and not is_exempt else None


def is_street(tags: Any) -> bool:
    return tags.get("highway") in _STREETS


def is_through_street(tags: Any) -> bool:
    return (
        is_street(tags) and tags.get("highway") != "service" and not is_private(access(tags) or "")
    )


def is_off_the_ground(tags: Any) -> bool:
    """Whether it is any kind of bridge or tunnel."""
    return any(tags.get(key, "no") != "no" for key in ("bridge", "tunnel", "covered", "ford"))


def is_water(tags: Any) -> bool:
    hidden = tags.get("location") == "underground" or is_off_the_ground(tags)
    return not hidden and any(tags.get(key) in values for key, values in _WATER.items())


def is_park(tags: Any) -> bool:
    return any(tags.get(key) in values for key, values in _PARKS.items())


def is_coast(tags: Any) -> bool:
    return tags.get("natural") == "coastline"


def is_area(tags: Any) -> bool:
    """Whether it is an administrative area."""
    return tags.get("boundary") == "administrative"


def is_building(tags: Any) -> bool:
    return tags.get("building", "no") != "no"


def is_parking(tags: Any) -> bool:
    return tags.get("amenity", "").partition(";")[0] in ("parking", "parking_entrance")


def access(tags: Any) -> str | None:
    """For a car: the most specific tag holds."""
    return next((tags.get(key) for key in reversed(ACCESS) if key in tags), None)
