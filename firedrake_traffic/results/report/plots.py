"""The data of the report's maps and charts, which the scripts in ``page`` draw."""

from __future__ import annotations

import base64
import html
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from firedrake_traffic.results.content.findings import TIME_OF_DAY, Curves
from firedrake_traffic.results.drawing import run_maps, scales
from firedrake_traffic.results.drawing.panel import FULL, NO_VALUE_COLOUR, MapLayer, Panel
from firedrake_traffic.results.geometry import StreetLines, Triangles
from firedrake_traffic.results.places import Landmark, is_nameless
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import plain

#: A map's values are kept to about one part in this many of its colour scale. Roads' values
#: coarsen with the pixels, as far as the second.
LEVELS, FEWEST_LEVELS = 1000, 100
#: Roads' widths are kept to this many points.
WIDTH_STEP = 0.05
#: The level of a pixel that has no value.
GAP = -(2**15)
#: A shape's points are kept to one part in this many of its width.
POSITIONS = 20_000
#: How much each step of the zoom magnifies.
ZOOMS = (1, 2, 4, 8, 16, 32)


def _text(text: str) -> str:
    """Plotly reads tags and entities in its labels."""
    return html.escape(text, quote=False)


def _rounded(values: Any) -> list[float | None]:
    return plain([float(f"{value:.6g}") for value in np.asarray(values, dtype=float).tolist()])


def chart(curves: Curves) -> dict[str, Any]:
    """A chart's labels and series."""
    return {
        "x": _text(curves.x_label),
        "y": _text(curves.y_label),
        "clock": curves.x_label in (TIME_OF_DAY, "Hour of the day"),  # the second in format 2
        "lines": curves.lines,
        "markers": curves.markers,
        "series": [
            {"name": _text(name), "x": _rounded(x), "y": _rounded(y)}
            for name, (x, y) in curves.series.items()
        ],
    }


def pack(images: Any) -> str:
    """Images of 16-bit levels as text.

    A smooth image's differences along both axes are small, and with 128 added their high bytes
    are zero. So the low bytes, then the high bytes, are deflated. The page undoes each step.
    """
    levels = np.asarray(images)
    for axis in (1, 2):
        levels = np.diff(levels, axis=axis, prepend=np.int16(0))
    pairs = (levels + np.int16(128)).astype("<i2").view(np.uint8).reshape(-1, 2)
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(deflate.compress(pairs.T.tobytes()) + deflate.flush()).decode()


class Atlas:
    """The maps of one page, with fields about ``pixels`` wide, at every ``stride``th frame."""

    def __init__(self, pixels: int, stride: int = 1) -> None:
        self._pixels, self._stride = pixels, stride
        self._meshes: list[Triangles] = []
        self._shapes: dict[int, tuple[int, np.ndarray]] = {}

    def row(self, panels: Sequence[Panel]) -> list[dict[str, Any]]:
        """Maps side by side."""
        return [self._panel(panel) for panel in panels]

    def player(self, runs: Sequence[Run]) -> dict[str, Any]:
        """The runs' maps over time, in rows that the reader chooses between."""
        times = run_maps.frame_times(runs)[:: -self._stride][::-1]
        return {
            "times": run_maps.moments(runs, times),
            "start": int(np.abs(times - run_maps.busiest_time(runs[0])).argmin()),
            "views": [
                {"name": name, "panels": self.row(panels)}
                for name, panels in run_maps.choices(runs, times.tolist()).items()
            ],
        }

    def shared(self) -> dict[str, Any]:
        """What the maps so far have in common: their grids of pixels, and their shapes."""
        rasters = [(mesh, mesh.raster(self._pixels)) for mesh in self._meshes]
        return {
            "grids": [
                {"shape": each.shape, "extent": each.extent, "outline": self._shape(mesh.outline)}
                | self._roads(mesh)
                for mesh, each in rasters
            ],
            "shapes": [_packed_points(points) for _, points in self._shapes.values()],
            "gap": GAP,
            "gapColour": NO_VALUE_COLOUR,
            "widthStep": WIDTH_STEP,
            "full": FULL,
            "zooms": ZOOMS,
        }

    def _roads(self, mesh: Triangles) -> dict[str, Any]:
        """Both ends of each piece of street, and the number of pieces in each road."""
        if mesh.streets is None:
            return {}
        pieces = np.bincount(mesh.streets.road).astype(np.int16)
        ends = self._shape(mesh.streets.ends.reshape(-1, 2))
        roads = {"shape": ends, "count": len(pieces), "pieces": pack([[pieces]])}
        return {"roads": roads | _street_names(mesh.streets, len(pieces))}

    def _shape(self, points: np.ndarray) -> int:
        return self._shapes.setdefault(id(points), (len(self._shapes), points))[0]

    def _panel(self, panel: Panel) -> dict[str, Any]:
        if panel.triangles not in self._meshes:
            self._meshes.append(panel.triangles)
        west, east, _, _ = extent = panel.extent
        return {
            "title": panel.title,
            "series": panel.series or panel.title,
            "landmarks": [self._landmark(panel.triangles, each) for each in panel.landmarks],
            "compared": {name: _packed_roads(each) for name, each in panel.compared.items()},
            "extent": extent,
            "view": _view(panel),
            "grid": self._meshes.index(panel.triangles),
            "scale": panel.scale and _colour_bar(panel.scale),
            "scaleBars": [scales.scale_bar((east - west) / zoom) for zoom in ZOOMS],
            "overlays": [self._overlay(each) for each in panel.overlays if len(each.points)],
            **self._field(panel),
        }

    def _landmark(self, mesh: Triangles, area: Landmark) -> dict[str, Any]:
        return {
            "kind": area.kind,
            "name": mesh.gazetteer.name(area.name, area.at),
            "isWritten": not is_nameless(area.name),
            "at": _rounded(area.at),
            "km": round(float(np.ptp(area.rings[np.isfinite(area.rings[:, 0])], axis=0).max()), 3),
            "size": round(area.size, 3),
            "value": None if area.value is None else _rounded([area.value])[0],
            "shape": self._shape(area.rings),
        }

    def _overlay(self, overlay: MapLayer) -> dict[str, Any]:
        entries = vars(overlay) | {"shape": self._shape(overlay.points)}
        del entries["points"]
        if overlay.taken is not None:
            entries["taken"] = overlay.taken.round(1)
        return plain(entries)

    def _field(self, panel: Panel) -> dict[str, Any]:
        if not (panel.frames and (scale := panel.scale)):
            return {}
        low, high = scales.value_range(panel.frames)
        levels = LEVELS if panel.widths is None else max(self._pixels**2 / 40, FEWEST_LEVELS)
        step = scales.round_down(max((scale.high - scale.low) / levels, max(-low, high) / 10_000))
        if panel.widths is None:
            raster = panel.triangles.raster(self._pixels)
            return {"step": step, "images": pack([_levels(raster(f), step) for f in panel.frames])}
        widths = pack([_levels(panel.widths[None], WIDTH_STEP)])
        images = pack([_levels(np.array(panel.frames), step)])
        return {"step": step, "images": images, "frames": len(panel.frames), "widths": widths}


def _street_names(streets: StreetLines, count: int) -> dict[str, Any]:
    """The names, those of long main roads first, and the place of each road's among them."""
    given = np.full(count, "") if streets.names is None else streets.names
    names, name = np.unique(given, return_inverse=True)
    km = np.linalg.norm(streets.ends[:, 1] - streets.ends[:, 0], axis=1)
    order = np.argsort(-np.bincount(name[streets.road], km / 2.0**streets.road_class), stable=True)
    return {"names": names[order].tolist(), "name": order.argsort()[name].tolist()}


def _packed_roads(values: np.ndarray) -> dict[str, Any]:
    step = scales.round_down(scales.value_range([np.abs(values)])[1] / 5000)
    return {"step": step, "images": pack([_levels(values[None], step)])}


def _view(panel: Panel) -> dict[str, Any]:
    """The step of the zoom and the centre at which a map starts."""
    if panel.window is None:
        return {"zoom": 0, "centre": None}
    whole, part = (np.reshape(each, (2, 2)) for each in (panel.extent, panel.window))
    ratio = np.ptp(whole, axis=1).max() / np.ptp(part, axis=1).max()
    return plain({"zoom": np.abs(np.log(ZOOMS / ratio)).argmin(), "centre": part.mean(axis=1)})


def _levels(values: np.ndarray, step: float) -> np.ndarray:
    return np.where(np.isfinite(values), np.rint(values / step), GAP).astype(np.int16)


def _colour_bar(scale: scales.Scale) -> dict[str, Any]:
    ticks = [(scale.share(value), text) for value, text in scale.ticks.items()]
    return plain(vars(scale) | {"colours": scale.rgb(121), "ticks": ticks})


def _packed_points(points: np.ndarray) -> dict[str, Any]:
    """The points' levels east and north of an origin, and whether each starts a line."""
    is_point = np.isfinite(points).all(axis=1)
    starts, points = ~np.roll(is_point, 1)[is_point], points[is_point]
    origin, step = points.min(axis=0), float(np.ptp(points, axis=0).max() or 1) / POSITIONS
    levels = np.vstack([np.rint((points - origin) / step).T, starts]).astype(np.int16)
    return plain(
        {"origin": origin, "step": step, "count": len(points), "levels": pack(levels[:, None])}
    )
