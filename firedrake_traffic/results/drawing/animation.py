"""Maps over time as a GIF."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from firedrake_traffic.results.drawing.panel import (
    NO_VALUE_COLOUR,
    OBSTACLE_COLOUR,
    UNBUILT_COLOUR,
    WATER_COLOUR,
    MapLayer,
    Panel,
)
from firedrake_traffic.results.drawing.pictures import PIXELS, map_figure
from firedrake_traffic.streets.graphs import numbered

FRAME_MILLISECONDS = 160
DPI = 90
TITLE_ROWS = 30
#: The palette begins with so many greys, and has so many colours for each of up to two scales.
GREYS, LEVELS = 16, 100

#: Some of the picture's pixels, and the function from a field's values to their colours' levels.
Painter = tuple[tuple[np.ndarray, np.ndarray], Callable[[np.ndarray], np.ndarray]]


def save_animation(path: Path, panels: Sequence[Panel], titles: Sequence[str]) -> None:
    """Write a frame for each title. Matplotlib draws only what does not change."""
    still, painters = _still(panels)
    scales = list(dict.fromkeys(panel.scale for panel in panels if panel.scale))
    greys = np.linspace(0, 255, GREYS).repeat(3).reshape(-1, 3)
    others = (
        255 * to_rgba_array([OBSTACLE_COLOUR, NO_VALUE_COLOUR, UNBUILT_COLOUR, WATER_COLOUR])[:, :3]
    )
    palette = Image.new("P", (1, 1))
    colours = np.vstack([greys, *(scale.rgb(LEVELS) for scale in scales), others])
    palette.putpalette(colours.astype(np.uint8).tobytes())
    pixels = np.array(Image.fromarray(still).quantize(palette=palette, dither=Image.Dither.NONE))
    font, frames = ImageFont.truetype(findfont("DejaVu Sans:bold"), 16), []
    for number, title in enumerate(titles):
        for panel, (where, levels) in zip(panels, painters, strict=True):
            first = GREYS + LEVELS * scales.index(panel.scale)  # type: ignore[arg-type]
            pixels[where] = first + levels(panel.frames[number % len(panel.frames)])
        strip = Image.new("L", (pixels.shape[1], TITLE_ROWS), GREYS - 1)
        ImageDraw.Draw(strip).text((strip.width / 2, 9), title, 0, font, "ma")
        pixels[:TITLE_ROWS] = strip
        frames.append(Image.fromarray(pixels.copy()))
        frames[-1].putpalette(colours.astype(np.uint8).tobytes())
    timing: dict[str, Any] = {"duration": FRAME_MILLISECONDS, "loop": 0}
    frames[0].save(path, save_all=True, append_images=frames[1:], optimize=False, **timing)


def _still(panels: Sequence[Panel]) -> tuple[np.ndarray, list[Painter]]:
    """The picture with grey fields and no roads, and how to paint each panel into it."""
    bare = [
        replace(
            each,
            overlays=[*map(_unchanging, each.overlays)],
            frames=each.frames if each.widths is None else (),
        )
        for each in panels
    ]
    with map_figure(bare, None, "The time", None, DPI) as (figure, placed):
        # What differs between black fields and white ones is not hidden by an overlay.
        images = [image for _, image in placed if image]
        black = _with_fields_in("black", figure, images)
        white = _with_fields_in("white", figure, images) if images else black
        shows = white[..., 0] - black[..., 0] > 190
        painters = [
            _field_painter(panel, image, shows) if image else _road_painter(panel, km, shows.shape)
            for panel, (km, image) in zip(panels, placed, strict=True)
        ]
    return white - (white - black) // 2, painters


def _unchanging(overlay: MapLayer) -> MapLayer:
    return overlay if overlay.taken is None else replace(overlay, taken=None, label="Car park")


def _with_fields_in(colour: str, figure: Any, images: Sequence[Any]) -> np.ndarray:
    for image in images:
        image.set_cmap(ListedColormap([colour]))
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[..., :3]


def _field_painter(panel: Panel, image: Any, shows: np.ndarray) -> Painter:
    assert panel.scale
    scale, raster, box = panel.scale, panel.triangles.raster(PIXELS), image.get_window_extent()
    rows, columns = np.nonzero(shows)
    up = (len(shows) - rows - 0.5 - box.y0) / box.height
    across = (columns + 0.5 - box.x0) / box.width
    mine = (np.minimum(up, across) >= 0) & (np.maximum(up, across) < 1)
    cell = (np.c_[up, across][mine] * raster.shape).astype(int)
    source = np.ravel_multi_index(tuple(cell.T), raster.shape)
    return (rows[mine], columns[mine]), lambda v: scale.levels(raster(v).take(source), LEVELS)


def _road_painter(panel: Panel, km: Any, shape: tuple[int, ...]) -> Painter:
    streets, scale = panel.triangles.streets, panel.scale
    assert streets and scale and panel.widths is not None
    west, east, south, north = panel.window or panel.extent
    is_inside = ((streets.ends > (west, south)) & (streets.ends < (east, north))).all(axis=(1, 2))
    pieces = np.flatnonzero(is_inside & np.isfinite(panel.frames[0])[streets.road])
    pieces = pieces[np.argsort(panel.widths[streets.road[pieces]])]
    start, end = (km.transform(streets.ends[pieces, place]) for place in (0, 1))
    steps = np.ceil(np.abs(end - start).max(axis=1)).astype(int) + 1
    piece, step = numbered(steps)
    x, y = (start[piece] + (end - start)[piece] * (step / steps[piece])[:, None]).astype(int).T
    road, owner = streets.road[pieces[piece]], np.full(shape, -1)
    for least, right, down in (0, 0, 0), (1.2, 1, 0), (1.2, 0, 1), (2, 1, 1):
        wide = panel.widths[road] > least
        owner[shape[0] - 1 - y[wide] + down, x[wide] + right] = road[wide]
    where = np.nonzero(owner >= 0)
    return (where[0], where[1]), lambda values: scale.levels(values, LEVELS)[owner[where]]
