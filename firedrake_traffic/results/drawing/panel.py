"""The one description of a map. Matplotlib and the report's page each draw it as it stands."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal

import numpy as np
from matplotlib.colors import to_hex

from firedrake_traffic.results.content.findings import Map
from firedrake_traffic.results.drawing.scales import Scale, shared_scales
from firedrake_traffic.results.geometry import NodalField, Triangles, strokes
from firedrake_traffic.results.places import Landmark

OBSTACLE_COLOUR = "#c3c9cf"
WATER_COLOUR = "#c6e0f2"
UNBUILT_COLOUR = "#dfe9d8"
OUTLINE_COLOUR = "#3d4852"
#: The colour and width of each class of road, from the greatest.
ROADS = (("#59636e", 0.9), ("#59636ee0", 0.55), ("#6b7580c0", 0.35), ("#7d8790a0", 0.25))
#: The number of colours for roads with a value, and the colour of those without.
ROAD_LEVELS = 21
NO_VALUE_COLOUR = "#dde2e6"
#: A car park is drawn as full from this share of its spaces.
FULL = 0.95
ARROWS_ACROSS = 22
#: More cells than this would only paint the page grey, so their sizes are shown.
MOST_CELLS_DRAWN = 100_000
#: From the least used road to the busiest, in typographic points.
ROAD_WIDTHS = np.array([0.35, 0.6, 0.95, 1.4, 2.0])


@dataclass(frozen=True, eq=False)
class MapLayer:
    """Shapes of one kind and colour, drawn over a map's field."""

    kind: Literal["area", "line", "square", "star", "note"]
    #: In km. A row of NaN ends each line or ring. Rings that run the other way are holes.
    points: np.ndarray
    colour: str = "#ffffff"
    #: The width of a line or a mark, in typographic points.
    size: float = 0.0
    _: KW_ONLY
    #: Its entry in the key, if it has one.
    label: str = ""
    #: The name of each mark, or the text of each note.
    names: Sequence[str] = ()
    #: For car parks: the spaces of each, and those taken in each frame. Full ones are black.
    spaces: np.ndarray | None = None
    taken: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Panel:
    """A field in colour, on a mesh or on its roads, under overlays and above a scale bar."""

    title: str
    triangles: Triangles
    overlays: Sequence[MapLayer]
    scale: Scale | None = None
    #: The field at the mesh's points in each frame, or in one if it never changes.
    frames: Sequence[np.ndarray] = ()
    #: The width of each road, in typographic points. With these, the frames colour the roads.
    widths: np.ndarray | None = None
    #: The part of the ``extent`` that a picture shows, and that the page starts at.
    window: tuple[float, ...] | None = None
    _: KW_ONLY
    #: The districts that have a value, on a map that has no frames.
    areas: Sequence[Landmark] = ()
    #: What a reading calls this map's value beside those of its neighbours, if not by its title.
    series: str = ""
    #: On a map of a change: each run's figures for the roads. ``series`` then says what they are.
    compared: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def landmarks(self) -> list[Landmark]:
        """The areas that have a name or a value. The map's own districts replace the city's."""
        named = (each for each in self.triangles.landmarks if each.name)
        return [*self.areas, *(n for n in named if not (self.areas and n.kind == "district"))]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The west, east, south and north edges, which hold the mesh and every area."""
        areas = (each.points for each in self.overlays if each.kind == "area")
        points = np.vstack([self.triangles.outline, *areas])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        margin = 0.01 * (high - low).max()
        (west, south), (east, north) = (low - margin).tolist(), (high + margin).tolist()
        return west, east, south, north


def panels_of(maps: Sequence[Map], marks: Sequence[MapLayer] = ()) -> list[Panel]:
    """Gathered maps as panels, with these marks on each."""
    panels = []
    for item, scale in zip(maps, shared_scales(maps), strict=True):
        nodal, mesh = item.field, item.field.triangles
        notes = MapLayer("note", _points(item.notes), size=11, names=[n[0] for n in item.notes])
        overlays = [*base_map(mesh), *_arrows(nodal, scale), *marks, stars(item.places), notes]
        if item.areas:
            filled = [MapLayer("area", a.rings, _colour(scale, a.value)) for a in item.areas]
            edges = [MapLayer("line", a.rings, OUTLINE_COLOUR, 0.5) for a in item.areas]
            # A district's parks are part of it, and so take its colour.
            above = [*edges, *(each for each in overlays if each.colour != UNBUILT_COLOUR)]
            panels.append(Panel(item.title, mesh, [*filled, *above], scale, areas=item.areas))
        elif item.streets is not None and mesh.streets:
            widths = road_widths(mesh, np.abs(item.streets) / scale.high)
            panels.append(Panel(item.title, mesh, landscape(mesh), scale, [item.streets], widths))
        elif nodal.values is None and len(mesh.cells) <= MOST_CELLS_DRAWN:
            panels.append(Panel(item.title, mesh, [cell_edges(mesh), *overlays]))
        else:
            panels.append(Panel(item.title, mesh, overlays, scale, [nodal.magnitude()]))
    return panels


def _colour(scale: Scale, value: float | None) -> str:
    return NO_VALUE_COLOUR if value is None else to_hex(scale.colour_map(scale.share(value)))


def zoomed_in(panel: Panel) -> Panel:
    """The panel on the core of its city, where the streets reach far beyond the trips."""
    streets = panel.triangles.streets
    if streets is None or not len(streets.core):
        return panel
    # A plan's numbered sites stay in sight.
    notes = (each.points for each in panel.overlays if each.kind == "note")
    points = np.vstack([streets.core.reshape(2, 2).T, *notes])
    return replace(panel, window=tuple(np.c_[points.min(0), points.max(0)].ravel().tolist()))


def landscape(mesh: Triangles) -> list[MapLayer]:
    """Water and other land where nobody parks, which hide a field, and then the borders."""
    rings = defaultdict(lambda: np.empty((0, 2)), mesh.landmark_rings)
    return [
        MapLayer("area", rings["unbuilt"], UNBUILT_COLOUR, label="Park or other open land"),
        MapLayer("area", rings["water"], WATER_COLOUR, label="Water"),
        MapLayer("line", rings["district"], "#9a6fb080", 0.5, label="Edge of a district"),
        MapLayer("line", rings["border"], "#7b4a96", 0.9, label="City boundary"),
    ]


def base_map(mesh: Triangles) -> list[MapLayer]:
    """What lets people know their city: its streets, or else its outline and obstacles."""
    if mesh.streets is None:
        return [
            MapLayer("area", mesh.obstacles, OBSTACLE_COLOUR, label="Obstacle"),
            *landscape(mesh),
            MapLayer("line", mesh.outline, OUTLINE_COLOUR, 0.7),
        ]
    by_class = zip(mesh.streets.by_class, ROADS, strict=True)
    bold = mesh.streets.boldness
    roads = [MapLayer("line", points, colour, bold * width) for points, (colour, width) in by_class]
    return [*landscape(mesh), *reversed(roads)]


def road_widths(mesh: Triangles, share: np.ndarray) -> np.ndarray:
    """Of roads whose values are these shares of the largest."""
    assert mesh.streets
    steps = np.sqrt(np.fmax(share, 0)) * len(ROAD_WIDTHS)
    widths = mesh.streets.boldness * ROAD_WIDTHS
    return widths[np.minimum(steps, len(widths) - 1).astype(int)]


def road_lines(panel: Panel) -> Iterator[MapLayer]:
    """The roads in a panel's first frame, as a line for each width and colour, the widest last."""
    streets, scale, values = panel.triangles.streets, panel.scale, panel.frames[0]
    assert streets and scale and panel.widths is not None
    colours = [NO_VALUE_COLOUR, *("#" + rgb.tobytes().hex() for rgb in scale.rgb(ROAD_LEVELS))]
    level = np.isfinite(values) * (1 + scale.levels(values, ROAD_LEVELS))
    styles, style = np.unique(panel.widths + 1j * level, return_inverse=True)
    style = style[streets.road]
    groups = np.split(np.argsort(style, kind="stable"), np.cumsum(np.bincount(style))[:-1])
    for each, pieces in zip(styles, groups, strict=True):
        yield MapLayer("line", strokes(streets.ends[pieces]), colours[int(each.imag)], each.real)


def cell_edges(mesh: Triangles, colour: str = "#1f4e79") -> MapLayer:
    edges = np.sort(mesh.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    width = min(0.5, 25 / math.sqrt(len(mesh.points)))
    return MapLayer("line", strokes(mesh.points[np.unique(edges, axis=0)]), colour, width)


def stars(places: Sequence[tuple[str, float, float]]) -> MapLayer:
    """Marks for destinations, given as (name, x, y)."""
    names = [place[0] for place in places]
    label = "Centre" if names == ["Centre"] else "Destination"
    return MapLayer("star", _points(places), size=10, label=label, names=names)


def car_park_marks(points: Sequence[Sequence[float]]) -> MapLayer:
    size = 4.0 if len(points) <= 20 else 2.8 if len(points) <= 300 else 1.6
    return MapLayer("square", np.reshape(points, (-1, 2)), size=size, label="Car park")


def _points(named: Sequence[tuple[str, float, float]]) -> np.ndarray:
    return np.reshape([each[1:] for each in named], (-1, 2))


def _arrows(nodal: NodalField, scale: Scale) -> list[MapLayer]:
    """Evenly spaced arrows, white with a black edge, if the field is a vector."""
    if nodal.values is None or nodal.values.ndim == 1:
        return []
    raster = nodal.triangles.raster(ARROWS_ACROSS)
    east, north = (raster(component)[raster.inside] for component in nodal.values.T)
    arrow = np.array([-0.5, 0.5, np.nan, 0.2 + 0.2j, 0.5, 0.2 - 0.2j, np.nan])
    turned = np.outer((east + 1j * north) * 0.95 * raster.spacing / scale.high, arrow)
    points = (raster.centres()[:, None] + np.dstack([turned.real, turned.imag])).reshape(-1, 2)
    return [MapLayer("line", points, "#000000", 1.5), MapLayer("line", points, "#ffffff", 0.7)]
