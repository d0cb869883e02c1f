"""What OpenStreetMap's tags, and the like words in other files, say of a street."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

from firedrake_traffic.data.files.osm.tags import is_private
from firedrake_traffic.data.tables.table import words
from firedrake_traffic.data.tables.units import SPEEDS
from firedrake_traffic.streets.network import ROAD_CLASSES

MOTORWAY, MAIN, COLLECTOR, LOCAL = range(len(ROAD_CLASSES))


class RoadKind(NamedTuple):
    """A kind of road, with its usual km/h and lanes each way."""

    road_class: int
    speed: float
    lanes: float


KINDS = {
    "motorway": RoadKind(MOTORWAY, 100, 2),
    "motorway_link": RoadKind(MOTORWAY, 60, 1),
    "trunk": RoadKind(MAIN, 70, 2),
    "trunk_link": RoadKind(MAIN, 50, 1),
    "primary": RoadKind(MAIN, 50, 2),
    "primary_link": RoadKind(MAIN, 40, 1),
    "secondary": RoadKind(MAIN, 50, 1),
    "secondary_link": RoadKind(MAIN, 40, 1),
    "tertiary": RoadKind(COLLECTOR, 40, 1),
    "tertiary_link": RoadKind(COLLECTOR, 30, 1),
    "unclassified": RoadKind(LOCAL, 40, 1),
    "residential": RoadKind(LOCAL, 30, 1),
    "service": RoadKind(LOCAL, 20, 1),
    "living_street": RoadKind(LOCAL, 10, 1),
    "unknown": RoadKind(COLLECTOR, 40, 1),
}
CLOSED = "closed"
#: The kind that a class's name stands for. The first that matches counts. Codes such
#: as S1400 are those of the US census.
_NAMES = {
    CLOSED: r"foot|pedestrian|cycle|bike|path|steps|track|bridle|corridor|platform|busway|"
    r"guideway|rail|ferry|proposed|construction|abandoned|raceway|elevator|trail|walk|stair|gauge|"
    r"tram(way)?s?\b|subway|metro\b|funicular|bus.?(only|lane|way)|transit\b|"
    r"\briver|creek|shoreline|hydro|geostat|boundary|^s1(500|7[12]0|8[23]0)$",
    "motorway_link": r"ramp|slip|s1630",
    "motorway": r"motorway|freeway|interstate|expressway|autobahn|autoroute|autopista|s1100",
    "secondary": r"minor.?arterial|secondary",
    "primary": r"arterial|main|major(?!.?collector)|principal|highway|primary|s1200",
    "tertiary": r"collector|distributor",
    "residential": r"local|residential|minor|^road$|s1400",
    "service": r"alley|driveway|s1(640|7[348]0)",
}
#: The km/h that a country's code implies, as in "DE:urban". They are the commonest values.
_IMPLIED = {
    "living_street": 10.0,
    "walk": 7.0,
    "bicycle_road": 30.0,
    "urban": 50.0,
    "rural": 90.0,
    "trunk": 100.0,
    "motorway": 120.0,
    "none": 130.0,
    "nsl_restricted": 48.0,
    "nsl_single": 97.0,
    "nsl_dual": 113.0,
}
#: The countries and regions whose limits differ from those, by the limit.
_NATIONAL = {
    "urban": {30: "be-bru", 40: "ph", 60: "by ru za kz"},
    "rural": {70: "be-bru be-vlg se", 80: "ca-on ch dk fi fr nl no ph", 100: "at de za"},
    "trunk": {90: "es", 110: "cz fr hu it"},
    "motorway": {100: "ph", 110: "by no ru se", 113: "gb uk", 140: "bg pl"}
    | {130: "at cz de dk fr hu it ro sk ua"},
    "living_street": {7: "de", 20: "be by ch fi fr pl ru"},
}
_IMPLIED |= {
    f"{country}:{zone}": float(limit)
    for zone, limits in _NATIONAL.items()
    for limit, countries in limits.items()
    for country in countries.split()
}
#: AequilibraE and Emme run their modes' letters together, as in "ctw".
_CARS = re.compile(
    r"auto(?!bus)|\b(cars?|all|any|general|[cd])\b|[sh]ov|driv|pkw|kfz|\bmiv|voiture|"
    r"(?<!non)(?<!non )(?<!no )(motor(?! ?(cycle|bike))|veh)|^[^\Waeiouy]*c[^\Waeiouy]*$"
)
#: The ways of getting about that put no car on the road.
OTHER_MODES = re.compile(
    r"walk|foot|pedestr|\bped\b|bike|cycl|bus(es)?\b|coach|rail|tram|train\b|metro|subway|"
    r"underground|transit|\bpt\b|public transport|ferry|non ?motor|\bnone\b|fu(ss|ß)|rad\b|"
    r"\bo(e|pn)?v\b|marche|velo|\bpie\b|bici|fiets|lopen|^[tbw]+$"
)
_NO = ("", "no", "false", "0", "n", "f", "none")
#: The direction of a line on which no car may drive, in New York and in France.
NO_DIRECTION = ("nv", "sans objet")
#: 1 along the line, -1 against it, and 0 both ways.
_DIRECTION_WORDS = {
    1.0: "yes,true,1,y,t,ft,f,forward,with,oneway,one-way,one way,same direction,ja,h,oui,"
    "sens direct,si,único",
    -1.0: "-1,reverse,tf,backward,against,opposite direction,sens inverse",
    0.0: "no,false,0,n,b,both,both directions,tw,twoway,two-way,two way,2,reversible,alternating,"
    "nein,nee,non,double sens,doble",
}
_DIRECTIONS = {word: way for way, words in _DIRECTION_WORDS.items() for word in words.split(",")}
_DIRECTIONS |= dict.fromkeys(NO_DIRECTION, 0.0)


def kind(text: str) -> str:
    """A key of ``KINDS``, or ``CLOSED`` for a way that is not for cars."""
    first = re.sub(r"^\W+|[;,'\"].*", "", text.lstrip("['\""))
    if first in KINDS:
        return first
    return next((name for name, words in _NAMES.items() if re.search(words, text)), "unknown")


def speed(text: str, unit: str = "km/h") -> float:
    """The km/h of a limit such as "50", "25 mph", "30;50", "DE:zone30" or "FR:urban"."""
    if numbers := _numbers(text):
        in_miles = "mph" in text or text.startswith(("gb:", "uk:", "us:"))
        factor = SPEEDS["mph"] if in_miles else 1.852 if "knot" in text else SPEEDS[unit]
        factor = 1.0 if "km" in text else factor
        return factor * min(numbers)
    return _IMPLIED.get(text) or _IMPLIED.get(text.rpartition(":")[2], math.nan)


def implied_speed(text: str) -> float:
    """The km/h of a zone such as "GB:nsl_single". The same tags also hold "sign" or a survey."""
    return speed(text) if re.match(r"[a-z]{2}(-\w+)?:", text) else math.nan


def count(text: str) -> float:
    """The first number in a text such as "2" or "2;3"."""
    return next(iter(_numbers(text)), math.nan)


def _numbers(text: str) -> list[float]:
    text = unicodedata.normalize("NFKC", text)
    found = re.findall(r"(?<![\d.-])\d+(?:[.,]\d+)?(?:e[+-]?\d\d?\b)?", text)
    return [float(number.replace(",", ".")) for number in found]


def direction(text: str) -> float:
    text = text.removesuffix(".0")
    return _DIRECTIONS.get(text, math.nan)


def is_set(text: str) -> bool:
    return text not in _NO


def is_signal(text: str) -> bool:
    """Whether a node's kind of control, as in GMNS, SUMO or OpenStreetMap, is a traffic light."""
    return bool(
        re.search(r"(?<!un)(?<!no.)(?<!non.)signal|traffic.?light|actuated|pre.?timed", text)
    )


def carries_cars(modes: str) -> float:
    """1 if a list of modes has cars in it, 0 if it has others that are known, and else NaN."""
    said = words(modes)
    return 1.0 if _CARS.search(said) else 0.0 if OTHER_MODES.search(said) else math.nan


def reserved_lanes(text: str) -> float:
    """How many of the lanes in a text such as "yes|designated" are kept for buses."""
    return text.split("|").count("designated")


def closed_lanes(text: str) -> float:
    return sum(map(is_private, text.split("|")))
