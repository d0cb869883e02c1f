"""What lets people know their city: its water, borders and districts, and its streets' names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import shapely

if TYPE_CHECKING:
    from firedrake_traffic.streets.network import Network

#: A street names a place within this many km, and a second one says where along it.
NEAR = 0.5
#: What a file's row is called if it has only an id, or not even that.
_NAMELESS = re.compile(
    r"(?:(?:feature|row|line|record|car park|site) \d+|(?P<id>(?:way/|node/)?[\d\W_]*\d))"
    r"(?: \(\d+\))?(?P<note> \(estimated\))?",
    re.IGNORECASE,
)

#: "unbuilt" is any other obstacle than water, such as a park.
LandmarkKind = Literal["unbuilt", "water", "district", "border"]


@dataclass(frozen=True, eq=False)
class Landmark:
    """An area that maps draw and name, in km."""

    kind: LandmarkKind
    name: str
    #: A row of NaN ends each ring. Those that run clockwise are holes.
    rings: np.ndarray
    #: Where its name is written.
    at: tuple[float, float]
    #: On a map of districts, what colours it.
    value: float | None = None

    @property
    def size(self) -> float:
        """The side of a square as large, in km."""
        (x, y), (next_x, next_y) = self.rings[:-1].T, self.rings[1:].T
        return float(np.sqrt(abs(np.nansum(x * next_y - y * next_x)) / 2))


def landmark(
    kind: LandmarkKind, name: str, shape: Any, value: float | None = None
) -> list[Landmark]:
    """A shapely geometry's polygons as one landmark, or as none if it has no area."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    if not len(parts := parts[shapely.area(parts) > 0]):
        return []
    rings = shapely.get_rings(shapely.reverse(shapely.normalize(parts)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    ends = np.flatnonzero(np.diff(ring, append=-1)) + 1
    x, y = parts[shapely.area(parts).argmax()].point_on_surface().coords[0][:2]
    return [Landmark(kind, name, np.insert(points, ends, np.nan, axis=0), (x, y), value)]


def shape_of(area: Landmark) -> Any:
    """A landmark as a shapely geometry."""
    is_gap = np.isnan(area.rings[:, 0])
    rings = shapely.linestrings(area.rings[~is_gap], indices=np.cumsum(is_gap)[~is_gap])
    return shapely.build_area(shapely.multilinestrings(rings))


def is_nameless(name: str) -> bool:
    """Whether a name, such as "77" or "feature 3", tells a reader nothing."""
    return bool(_NAMELESS.fullmatch(name))


class Gazetteer:
    """Names places by the streets near them."""

    def __init__(self, ends: np.ndarray, names: Sequence[str] | np.ndarray) -> None:
        """From both ends of each straight piece of street, and its name, which may be empty."""
        is_named = np.array([any(map(str.isalpha, name)) for name in names], dtype=bool)
        self._ends, self._names = ends[is_named], np.asarray(names)[is_named]

    @classmethod
    def of(cls, network: Network | None) -> Gazetteer:
        if network is None:
            return cls(np.empty((0, 2, 2)), [])
        return cls(network.points[np.c_[network.tail, network.head]], segment_names(network))

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self._ends))

    def near(self, point: Any) -> str:
        """Such as "High Street near Mill Lane". It is empty if no street with a name is near."""
        place = shapely.Point(point)
        found = self._tree.query(place, "dwithin", NEAR)
        # Rounded, so that the order of the file does not choose between two streets that meet.
        gaps = shapely.distance(self._tree.geometries[found], place).round(4)
        names = self._names[found[np.lexsort([self._names[found], gaps])]]
        return " near ".join([*dict.fromkeys(names.tolist())][:2])

    def name(self, name: str, point: Any) -> str:
        """The name as it is, unless it tells nothing and a street is near."""
        if not (found := _NAMELESS.fullmatch(name)) or not (street := self.near(point)):
            return name
        return street + f" (no. {found['id']})" * bool(found["id"]) + (found["note"] or "")


def segment_names(network: Network) -> np.ndarray:
    """The name of the street that each segment is part of."""
    if network.labels is None or network.row is None:
        return np.full(len(network.tail), "")
    return np.asarray(network.labels.name, dtype=str)[network.row]


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after any that came before: Station, Station (2)."""
    seen: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in seen:
            seen[name] += 1
            candidate = f"{name} ({seen[name]})"
        seen[candidate] = 1
    return list(seen)
