"""Maps and curves, drawn with Matplotlib. Maps do without its axes, which are slow to make."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D, Bbox, Transform, TransformedBbox

from firedrake_traffic.results.content.findings import TIME_OF_DAY, Curves
from firedrake_traffic.results.content.wording import clock
from firedrake_traffic.results.drawing import scales
from firedrake_traffic.results.drawing.panel import (
    FULL,
    OUTLINE_COLOUR,
    MapLayer,
    Panel,
    road_lines,
)
from firedrake_traffic.results.places import is_nameless

#: In inches: a map's usual width, the gap between maps, and the heights of a line of text, of a
#: scale bar and of a colour bar.
WIDTH, GAP, LINE, SCALE_BAR, COLOUR_BAR = 4.2, 0.3, 0.24, 0.25, 0.65
STREETS_WIDTH = 5.2
#: The pixels across a map's field.
PIXELS = 360
#: Areas are named if they are few, and wider than this share of the map.
MOST_NAMES, SMALLEST_NAMED = 15, 0.04
STYLE: dict[Any, Any] = {
    # Users' names may hold dollar signs.
    "text.parse_math": False,
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.facecolor": "white",
    "font.size": 9.5,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949e",
    "legend.frameon": False,
}


@contextmanager
def _figure(width: float, height: float, dpi: int = 130) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield FigureCanvasAgg(Figure((width, height), dpi=dpi)).figure


def _save(figure: Figure, path: Path | IO[bytes]) -> None:
    if isinstance(path, Path) and path.suffix.lower() != ".png":
        figure.savefig(path, dpi="figure")
    else:
        figure.savefig(path, dpi="figure", format="png", pil_kwargs={"compress_level": 3})


def save_maps(
    path: Path | IO[bytes],
    panels: Sequence[Panel],
    columns: int | None = None,
    title: str = "",
    width: float | None = None,
) -> None:
    """Draw the first frame of each panel, ``width`` inches across."""
    with map_figure(panels, columns, title, width) as (figure, _):
        _save(figure, path)


@contextmanager
def map_figure(
    panels: Sequence[Panel], columns: int | None, title: str, width: float | None, dpi: int = 130
) -> Iterator[tuple[Figure, list[tuple[Transform, Any]]]]:
    """A grid of maps above one key, and for each the transform from km and its field's image."""
    width = width or (STREETS_WIDTH if panels[0].triangles.streets else WIDTH)
    columns = min(len(panels), columns or (2 if len(panels) == 4 else 3))
    west, east, south, north = panels[0].window or panels[0].extent
    height = width * min(max((north - south) / (east - west), 0.25), 1.4)
    titles = [textwrap.fill(panel.title, int(11.5 * width)) for panel in panels]
    above = LINE * (1.5 + max(each.count("\n") for each in titles))
    below = SCALE_BAR + COLOUR_BAR * any(panel.scale for panel in panels)
    keyed = {each.label: each for panel in panels for each in panel.overlays if len(each.points)}
    key_labels = [label for label in keyed if label]
    across = columns * (width + GAP) + GAP
    key_columns = int(across / 2.2)
    key_height = LINE * (0.3 + math.ceil(len(key_labels) / key_columns))
    title = textwrap.fill(title, int(8.5 * across))
    top = key_height + math.ceil(len(panels) / columns) * (above + height + below)
    with _figure(across, top + 1.4 * LINE * len(title.splitlines()), dpi) as figure:
        figure.suptitle(title, y=1 - 0.1 / figure.get_figheight(), size=13, weight="bold")
        placed, handles = [], {}
        for place, panel in enumerate(panels):
            row, column = divmod(place, columns)
            left, bottom = GAP + column * (width + GAP), top - (row + 1) * (above + height + below)
            inches = Affine2D().translate(left, bottom + below) + figure.dpi_scale_trans
            heading = width / 2, height + 0.05, titles[place]
            figure.text(*heading, size=11, ha="center", va="bottom", transform=inches)
            km = _fitted(panel, width, height) + inches
            earlier = len(figure.artists)
            placed.append((km, _draw_field(figure, km, panel)))
            for overlay in (each for each in panel.overlays if len(each.points)):
                handles[overlay.label] = _draw(figure, km, overlay)
            _write_names(figure, km, panel)
            for artist in figure.artists[earlier:] if panel.window else ():
                artist.set_clip_box(_box(panel.window, km))
            _draw_scale_bar(figure, km, panel)
            if panel.scale:
                bar = Affine2D().scale(0.8 * width, 0.11).translate(0.1 * width, -SCALE_BAR - 0.15)
                _draw_colour_bar(figure, bar + inches, panel.scale)
        if key_labels:
            entries = [handles[label] for label in key_labels]
            figure.legend(entries, key_labels, loc="lower center", ncols=key_columns)
        yield figure, placed


def _fitted(panel: Panel, width: float, height: float) -> Transform:
    """From km to inches, in the middle of a box of this size."""
    west, east, south, north = panel.window or panel.extent
    centred = Affine2D().translate(-(west + east) / 2, -(south + north) / 2)
    factor = min(width / (east - west), height / (north - south))
    return centred.scale(factor).translate(width / 2, height / 2)


def _box(extent: Any, km: Transform) -> TransformedBbox:
    return TransformedBbox(Bbox(np.reshape(extent, (2, 2)).T), km)


def _rings(points: np.ndarray) -> Outline:
    is_point = ~np.isnan(points[:, 0])
    codes = np.where(np.roll(is_point, 1), Outline.LINETO, Outline.MOVETO)
    return Outline(points[is_point], codes[is_point])


def _draw_image(figure: Figure, box: Any, values: np.ndarray, scale: scales.Scale) -> Any:
    norm = Normalize(scale.low, scale.high)
    image = BboxImage(
        box, cmap=scale.colour_map, norm=norm, origin="lower", interpolation="nearest"
    )
    image.set(data=values, interpolation_stage="data")
    return figure.add_artist(image)


def _draw_field(figure: Figure, km: Transform, panel: Panel) -> Any:
    if not (panel.frames and panel.scale):
        return None
    if panel.widths is not None:
        for overlay in road_lines(panel):
            _draw(figure, km, overlay)
        return None
    raster = panel.triangles.raster(PIXELS)
    image = _draw_image(figure, _box(raster.extent, km), raster(panel.frames[0]), panel.scale)
    image.set_clip_path(_rings(panel.triangles.outline), km)
    return image


def _draw(figure: Figure, km: Transform, overlay: MapLayer) -> Any:
    """Draw an overlay, and return the artist that stands for it in the key."""
    points, colour, size = overlay.points, overlay.colour, overlay.size

    def plot(points: np.ndarray, **style: Any) -> Any:
        return figure.add_artist(Line2D(*points.T, transform=km, **style))

    if overlay.kind == "area":
        return figure.add_artist(PathPatch(_rings(points), fc=colour, lw=0, transform=km))
    if overlay.kind == "line":
        return plot(points, color=colour, linewidth=size, solid_capstyle="round")
    if overlay.kind == "note":
        disc = {"boxstyle": "round,pad=0.15", "facecolor": colour, "linewidth": 0.5, "alpha": 0.85}
        for text, (x, y) in zip(overlay.names, points, strict=True):
            figure.text(x, y, text, ha="center", va="center", size=7, bbox=disc, transform=km)
        return None
    mark = {"marker": "s" if overlay.kind == "square" else "*", "ms": size, "mew": 0.5, "ls": ""}
    marks = plot(points, mfc=colour, mec="black", **mark)
    if overlay.taken is not None and overlay.spaces is not None:
        plot(points[overlay.taken[0] >= FULL * overlay.spaces], mfc="black", mec="white", **mark)
    return marks


def _write_names(figure: Figure, km: Transform, panel: Panel) -> None:
    """Those of the districts and the water, if there is room for them all."""
    west, east, south, north = panel.window or panel.extent
    named = [
        each
        for each in panel.landmarks
        if each.kind in ("district", "water") and not is_nameless(each.name)
        if each.size > SMALLEST_NAMED * (east - west)
        if west < each.at[0] < east and south < each.at[1] < north
    ]
    halo = [withStroke(linewidth=2, foreground="#ffffffd0")]
    for each in named * (len(named) <= MOST_NAMES):
        text, style = textwrap.fill(each.name, 16), "italic" if each.kind == "water" else "normal"
        figure.text(
            *each.at, text, ha="center", va="bottom", size=7, style=style, path_effects=halo
        ).set_transform(km)


def _draw_scale_bar(figure: Figure, km: Transform, panel: Panel) -> None:
    west, east, south, north = panel.window or panel.extent
    length, label = scales.scale_bar(east - west)
    y = south - 0.02 * max(east - west, north - south)
    _draw(
        figure, km, MapLayer("line", np.array([[west, y], [west + length, y]]), OUTLINE_COLOUR, 2)
    )
    figure.text(west + length, y, f"  {label}", va="center", transform=km)


def _draw_colour_bar(figure: Figure, bar: Transform, scale: scales.Scale) -> None:
    """``bar`` takes the unit square to the bar's place."""
    values = np.linspace(scale.low, scale.high, 256)[None]
    _draw_image(figure, TransformedBbox(Bbox.unit(), bar), values, scale)
    for value, label in scale.ticks.items():
        x = float(scale.share(value))
        _draw(figure, bar, MapLayer("line", np.array([[x, 0], [x, -0.3]]), OUTLINE_COLOUR, 0.7))
        figure.text(x, -0.5, label, ha="center", va="top", transform=bar)
    figure.text(0.5, -2.1, scale.label, ha="center", va="top", transform=bar)


def save_curves(path: Path, charts: Sequence[Curves]) -> None:
    """Draw charts, two to a row."""
    columns, rows = min(2, len(charts)), math.ceil(len(charts) / 2)
    with _figure(5.4 * columns, 3.3 * rows) as figure:
        for place, chart in enumerate(charts):
            row, column = divmod(place, columns)
            left, bottom = (column + 0.18) / columns, (rows - row - 0.83) / rows
            axes = figure.add_axes((left, bottom, 0.78 / columns, 0.71 / rows))
            styles = zip(cycle(scales.LINE_COLOURS), cycle(("-", "--", "-.", ":")))
            lines = [
                axes.plot(
                    *(np.asarray(values, dtype=float) for values in xy),
                    color=colour,
                    linestyle=dash if chart.lines else "",
                    marker="o" if chart.markers else "",
                    markersize=4,
                )[0]
                for xy, (colour, dash) in zip(chart.series.values(), styles, strict=False)
            ]
            if len(lines) > 1:
                axes.legend(lines, list(chart.series))
            axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
            axes.set_title(chart.title, y=1)
            axes.yaxis.set_major_formatter(lambda value, _: scales.tick_label(value))
            if chart.x_label == TIME_OF_DAY:
                axes.xaxis.set_major_formatter(lambda hours, _: clock(hours))
            axes.grid(alpha=0.25)
        _save(figure, path)
