"""Maps, curves and the animation, drawn with Matplotlib from gathered fields."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from firedrake_traffic.results.content import run_sections as views
from firedrake_traffic.results.content.findings import Curves, Map
from firedrake_traffic.results.content.wording import moment
from firedrake_traffic.results.drawing import scales
from firedrake_traffic.results.run import Run

#: The width of a map in inches, and the pixels across its field.
PANEL = 4.0
PIXELS = 360
FRAME_MILLISECONDS = 160
STYLE: dict[Any, Any] = {
    # Users' names may hold dollar signs.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "figure.facecolor": "white",
    "font.size": 9.5,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949e",
    "legend.frameon": False,
}


@contextmanager
def _figure(width: float, height: float, title: str, dpi: int = 130) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((width, height + 0.35 * bool(title)), dpi=dpi, layout="constrained")
        FigureCanvasAgg(figure)
        if title:
            figure.suptitle(title, fontsize=13, fontweight="bold")
        yield figure


def _tick_labels() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))


def _save(figure: Figure, path: Path) -> None:
    if path.suffix == ".png":
        # savefig would draw the figure twice.
        figure.canvas.print_png(path, pil_kwargs={"compress_level": 3})  # type: ignore[attr-defined]
    else:
        figure.savefig(path, dpi="figure")


@contextmanager
def _map_figure(
    maps: Sequence[Map], columns: int | None, title: str, marks: Sequence[Any], dpi: int = 130
) -> Iterator[tuple[Figure, list[Any]]]:
    """A figure of maps, and the image of each. ``marks`` has each map's car parks."""
    columns = min(len(maps), columns or (2 if len(maps) == 4 else 3))
    rows = math.ceil(len(maps) / columns)
    width, height = np.ptp(maps[0].field.triangles.points, axis=0)
    panel_height = PANEL * min(max(height / width, 0.25), 1.5)
    size = columns * (PANEL + 0.2) + 0.5, rows * (panel_height + 0.45) + 0.6
    with _figure(*size, title, dpi) as figure:
        images = []
        sharing: dict[int, tuple[scales.Scale, list[int]]] = {}
        for place, (item, scale) in enumerate(zip(maps, scales.shared_scales(maps), strict=True)):
            axes = figure.add_subplot(rows, columns, place + 1)
            images.append(_draw_map(axes, item, scale, marks[place] if marks else ()))
            if images[-1] is not None:
                sharing.setdefault(id(scale), (scale, []))[1].append(place)
        for scale, places in sharing.values():
            _add_colour_bars(figure, scale, {place: images[place] for place in places}, columns)
        _add_key(figure, maps, any(marks))
        yield figure, images


def _outline(rings: Sequence[np.ndarray]) -> Outline:
    closed = (Outline(np.vstack([ring, ring[:1]]), closed=True) for ring in rings)
    return Outline.make_compound_path(*closed)


def _draw_map(axes: Any, item: Map, scale: scales.Scale, car_parks: Sequence[Any]) -> Any:
    triangles = item.field.triangles
    raster = triangles.raster(PIXELS)
    land, city = _outline(triangles.limits), _outline(triangles.rings)
    # add_artist leaves the limits alone, which add_patch is slow to work out.
    axes.add_artist(PathPatch(land, facecolor=scales.OBSTACLE_COLOUR, linewidth=0, zorder=0))
    axes.add_artist(PathPatch(city, facecolor="white", linewidth=0, zorder=0))
    edge = PathPatch(city, fill=False, edgecolor=scales.OUTLINE_COLOUR, linewidth=0.7, zorder=3)
    axes.add_artist(edge)
    image = None
    if item.field.values is None:
        thickness = min(0.5, 25 / math.sqrt(len(triangles.points)))
        axes.triplot(*triangles.points.T, triangles.cells, color="#1f4e79", linewidth=thickness)
    else:
        image = axes.imshow(
            raster(scales.magnitude(item.field)),
            cmap=scale.colour_map,
            vmin=scale.low,
            vmax=scale.high,
            extent=raster.extent,
            origin="lower",
            interpolation="nearest",
            interpolation_stage="data",
            zorder=1,
        )
        image.set_clip_path(edge)
    marker = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.6, "zorder": 4}
    if arrows := scales.arrows(item.field, scale):
        in_km = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
        axes.quiver(*arrows[0].T, *arrows[1].T, width=0.006, **in_km, **marker | {"linewidth": 0.3})
    if car_parks:
        axes.scatter(
            *np.transpose(car_parks), marker="s", s=12 if len(car_parks) <= 20 else 4, **marker
        )
    if item.places:
        axes.scatter(
            *np.transpose([place[1:] for place in item.places]), marker="*", s=90, **marker
        )
    for text, *at in item.notes:
        disc = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5, "alpha": 0.85}
        axes.text(*at, text, ha="center", va="center", fontsize=7, bbox=disc, zorder=5)
    _frame(axes, raster.extent, item.title)
    return image


def _frame(axes: Any, extent: tuple[float, float, float, float], title: str) -> None:
    """Show the extent without axes, above a scale bar."""
    west, east, south, north = extent
    strip = 0.06 * max(east - west, north - south)
    km, label = scales.scale_bar(east - west)
    ends, y = (west + strip / 2, west + strip / 2 + km), south - strip / 2
    axes.plot(ends, (y, y), color=scales.OUTLINE_COLOUR, linewidth=2.5, solid_capstyle="butt")
    axes.text(ends[1] + strip / 4, y, label, verticalalignment="center")
    axes.set(xlim=(west, east), ylim=(south - strip, north), aspect="equal", xticks=[], yticks=[])
    axes.set_title(title, y=1)
    axes.set_axis_off()


def _add_key(figure: Figure, maps: Sequence[Map], has_car_parks: bool) -> None:
    meshes = [item.field.triangles for item in maps]
    has_obstacles = any(len(mesh.rings) > len(mesh.limits) for mesh in meshes)
    entries = [
        Line2D([], [], linestyle="", marker=marker, ms=size, mfc=fill, mec="k", mew=0.6, label=name)
        for present, name, marker, size, fill in (
            (any(item.places for item in maps), "Destination", "*", 10, "white"),
            (has_car_parks, "Car park", "s", 4, "white"),
            (has_obstacles, "Obstacle", "s", 9, scales.OBSTACLE_COLOUR),
        )
        if present
    ]
    if entries:
        figure.legend(handles=entries, loc="outside lower center", ncols=3, handletextpad=0.2)


def _add_colour_bars(
    figure: Figure, scale: scales.Scale, images: dict[int, Any], columns: int
) -> None:
    """One bar for maps that form a block, and one each for maps that are scattered."""
    rows, across = ({divmod(place, columns)[axis] for place in images} for axis in (0, 1))
    height, width = max(rows) - min(rows) + 1, max(across) - min(across) + 1
    shared = list(images.values())
    for group in [shared] if height * width == len(images) else [[image] for image in shared]:
        below = width == 1 and len(group) > 1
        low, high = scales.value_range([image.get_array().filled(np.nan) for image in group])
        slack = 0.02 * (scale.high - scale.low)
        beyond = (low < scale.low - slack) + 2 * (high > scale.high + slack)
        figure.colorbar(
            group[0],
            ax=[image.axes for image in group],
            label=scale.label,
            location="bottom" if below else "right",
            extend=("neither", "min", "max", "both")[beyond],
            format=_tick_labels(),
            ticks=MaxNLocator(5, steps=[1, 2, 5, 10]),
            shrink=0.8,
            aspect=25,
            pad=0.02,
        ).outline.set_visible(False)


def save_maps(
    path: Path,
    maps: Sequence[Map],
    columns: int | None = None,
    title: str = "",
    car_parks: Sequence[Any] = (),
) -> None:
    """Draw gathered maps. ``car_parks`` has the points to mark on each."""
    with _map_figure(maps, columns, title, car_parks) as (figure, _):
        _save(figure, path)


def save_overview(path: Path, runs: Sequence[Run]) -> None:
    """Draw the density, speed and parking of each run."""
    maps, title = views.overview(runs)
    columns = len(maps) // len(runs)
    save_maps(path, maps, columns, title, [_car_parks(run) for run in runs for _ in range(columns)])


def _car_parks(run: Run) -> list[Any]:
    return [park["at"] for park in run.car_parks]


def save_curves(path: Path, charts: Sequence[Curves]) -> None:
    """Draw charts, two to a row."""
    columns, rows = min(2, len(charts)), math.ceil(len(charts) / 2)
    with _figure(5.2 * columns, 3.3 * rows, "") as figure:
        for place, chart in enumerate(charts, 1):
            axes = figure.add_subplot(rows, columns, place)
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
            axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
            axes.yaxis.set_major_formatter(_tick_labels())
            axes.grid(alpha=0.25)
        _save(figure, path)


def save_animation(path: Path, runs: Sequence[Run]) -> None:
    """Write a GIF of the density in each run, or of the density and speed in a single one."""
    names = ["density", "speed"] if len(runs) == 1 else ["density"]
    panels = [(run, name) for name in names for run in runs]
    maps = [item for name in names for item in views.layer_maps(runs, name, 0.0)]
    marks = [_car_parks(run) for run, _ in panels]
    with _map_figure(maps, None, moment(0), marks, dpi=90) as (figure, images):
        # Draw what never changes once, and paint each frame's artists over it.
        clock = figure.texts[0]
        moving = [
            artist
            for image in images
            for artist in (image, image.axes.patches[-1], *image.axes.collections)
        ]
        clock.set_alpha(0)
        canvas: Any = figure.canvas
        for artist in moving:
            artist.set_visible(False)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        clock.set_alpha(1)
        frames = []
        for time in views.frame_times(runs):
            canvas.restore_region(background)
            clock.set_text(moment(time))
            for image, (run, name) in zip(images, panels, strict=True):
                image.set_data(run.triangles.raster(PIXELS)(run.frames[name][run.frame_at(time)]))
            for artist in (*moving, clock):
                artist.set_visible(True)
                figure.draw_artist(artist)
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # The colour bars hold every colour, so one palette serves all frames, without flicker.
    palette = frames[len(frames) // 2].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(
        path, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0, optimize=False
    )
