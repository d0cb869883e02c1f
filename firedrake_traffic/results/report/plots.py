"""The data of the report's maps and charts, which ``page/report.js`` draws with Plotly."""

from __future__ import annotations

import base64
import html
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps

from firedrake_traffic.results.content import run_sections as views
from firedrake_traffic.results.content.findings import Curves, Map
from firedrake_traffic.results.content.wording import duration, moment
from firedrake_traffic.results.drawing import scales
from firedrake_traffic.results.geometry import Triangles
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import plain

#: A map's values are kept to about one part in this many of its colour scale.
LEVELS = 1000
#: The level of a pixel that has no value.
GAP = -(2**15)
#: How much the maps over time magnify: the whole city, and round its first destination.
ZOOMS = (1, 4)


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
        "lines": curves.lines,
        "markers": curves.markers,
        "series": [
            {"name": _text(name), "x": _rounded(x), "y": _rounded(y)}
            for name, (x, y) in curves.series.items()
        ],
    }


def pack(levels: np.ndarray) -> str:
    """Images of 16-bit levels as text.

    A smooth image's differences along both axes are small, and with 128 added their high bytes
    are zero. So the low bytes, then the high bytes, are deflated. The page undoes each step.
    """
    for axis in (1, 2):
        levels = np.diff(levels, axis=axis, prepend=np.int16(0))
    pairs = (levels + np.int16(128)).astype("<i2").view(np.uint8).reshape(-1, 2)
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(deflate.compress(pairs.T.tobytes()) + deflate.flush()).decode()


class Atlas:
    """The maps of one page, as images about ``pixels`` wide. Each mesh's outline is kept once."""

    def __init__(self, pixels: int) -> None:
        self._pixels = pixels
        self._meshes: list[Triangles] = []

    def still(self, maps: Sequence[Map]) -> list[dict[str, Any]]:
        """Maps that do not change."""
        return [
            self._panel(item, scale, scales.magnitude(item.field)[None])
            for item, scale in zip(maps, scales.shared_scales(maps), strict=True)
        ]

    def player(self, runs: Sequence[Run]) -> dict[str, Any]:
        """The runs' maps over time, in views that the reader chooses between."""
        times = views.frame_times(runs)
        panels = {name: self._moving(runs, name, times) for name in views.quantities_of(runs)}
        if len(runs) == 1:
            alone = [
                panel | {"title": views.QUANTITIES[name].name} for name, (panel,) in panels.items()
            ]
            choices = {"Traffic": alone[:2], "Parking": alone[2:]}
        else:
            choices = {views.QUANTITIES[name].name: row for name, row in panels.items()}
        return {
            "times": [moment(time) for time in times],
            "start": int(np.abs(times - views.busiest_time(runs[0])).argmin()),
            "views": [{"name": name, "panels": row} for name, row in choices.items() if row],
        }

    def grids(self) -> list[dict[str, Any]]:
        """The pixels and the outline of each mesh that the maps so far lie on."""
        grids = []
        for mesh in self._meshes:
            raster = mesh.raster(self._pixels)
            digits = 2 - math.floor(math.log10(raster.spacing))
            inner = [ring for ring in mesh.rings if not any(ring is each for each in mesh.limits)]
            grids.append(
                {
                    "shape": raster.shape,
                    "extent": raster.extent,
                    "spacing": raster.spacing,
                    "scaleBars": [
                        scales.scale_bar((raster.extent[1] - raster.extent[0]) / zoom)
                        for zoom in ZOOMS
                    ],
                    "limits": [ring.round(digits).tolist() for ring in mesh.limits],
                    "obstacles": [ring.round(digits).tolist() for ring in inner],
                }
            )
        return grids

    def _moving(self, runs: Sequence[Run], name: str, times: np.ndarray) -> list[dict[str, Any]]:
        maps = views.layer_maps(runs, name, 0.0)
        scale, panels = scales.shared_scales(maps)[0], []
        for run, item in zip(runs, maps, strict=True):
            frames, shown = run.frames[name], [run.frame_at(time) for time in times]
            if (frames == frames[0]).all():
                frames, shown = frames[:1], [0] * len(times)
            if run.times[-1] < 0.999 * times[-1]:
                item = replace(item, title=f"{item.title} (ends after {duration(run.times[-1])})")
            panel = self._panel(item, scale, views.QUANTITIES[name].factor * frames)
            panels.append(panel | {"frameAt": shown, "carParks": _car_parks(run, times)})
        return panels

    def _panel(self, item: Map, scale: scales.Scale, frames: np.ndarray) -> dict[str, Any]:
        mesh = item.field.triangles
        if mesh not in self._meshes:
            self._meshes.append(mesh)
        low, high = scales.value_range([frames])
        step = scales.round_down(max((scale.high - scale.low) / LEVELS, max(-low, high) / 10_000))
        raster = mesh.raster(self._pixels)
        with np.errstate(invalid="ignore", over="ignore"):
            images = (np.rint(raster(frame) / step) for frame in frames)
            levels = [np.where(np.isfinite(each), each, GAP).astype(np.int16) for each in images]
        colours = colormaps[scale.colour_map](np.linspace(0, 1, 17), bytes=True)
        arrows = scales.arrows(item.field, scale)
        return {
            "title": item.title,
            "label": _text(scale.label),
            "grid": self._meshes.index(mesh),
            "limits": [float(scale.low), float(scale.high)],
            "colours": [f"rgb({red},{green},{blue})" for red, green, blue, _ in colours],
            "step": step,
            "images": pack(np.array(levels)),
            "places": [{"name": _text(name), "at": plain(at)} for name, *at in item.places],
            "notes": [{"name": _text(text), "at": plain(at)} for text, *at in item.notes],
            "arrows": [_rounded(row) for row in np.hstack(arrows)] if arrows else [],
            "carParks": [],
        }


def _car_parks(run: Run, times: np.ndarray) -> list[dict[str, Any]]:
    return [
        {
            "name": _text(park["name"]),
            "at": plain(park["at"]),
            "spaces": round(park["spaces"]),
            "taken": plain(np.interp(times, run.history["time_h"], occupied).round()),
        }
        for park, occupied in zip(run.car_parks, run.occupied, strict=True)
    ]
