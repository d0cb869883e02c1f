"""Maps over time as a GIF."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from firedrake_traffic.results.drawing.panel import Overlay, Panel
from firedrake_traffic.results.drawing.pictures import PIXELS, WIDTH, map_figure

FRAME_MILLISECONDS = 160


def save_animation(path: Path, panels: Sequence[Panel], titles: Sequence[str]) -> None:
    """Write a frame for each title.

    Matplotlib draws only twice, with black fields and with white. The difference says how much
    of each pixel is field, so the streets above it cost nothing in the frames.
    """
    panels = [replace(each, overlays=[*map(_unchanging, each.overlays)]) for each in panels]
    with map_figure(panels, None, titles[0], WIDTH, dpi=90) as (figure, images):
        figure.suptitle("")
        black, white = (_with_fields_in(colour, figure, images) for colour in ("black", "white"))
        share = (white[..., 0] - black[..., 0].astype(np.float32)) / 255
        painters = [_painter(*each, black, share) for each in zip(panels, images, strict=True)]
    font, frames = ImageFont.truetype(findfont("DejaVu Sans:bold"), 16), []
    for number, title in enumerate(titles):
        pixels = black.copy()
        for paint in painters:
            paint(pixels, number)
        frames.append(Image.fromarray(pixels))
        ImageDraw.Draw(frames[-1]).text((pixels.shape[1] / 2, 9), title, "black", font, "ma")
    # The colour bars hold every colour, so one palette serves all frames, without flicker.
    palette = frames[len(frames) // 2].quantize(255, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(
        path, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0, optimize=False
    )


def _unchanging(overlay: Overlay) -> Overlay:
    return overlay if overlay.taken is None else replace(overlay, taken=None, label="Car park")


def _with_fields_in(colour: str, figure: Any, images: Sequence[Any]) -> np.ndarray:
    for image in images:
        image.set_cmap(ListedColormap([colour]))
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[..., :3]


def _painter(
    panel: Panel, image: Any, black: np.ndarray, share: np.ndarray
) -> Callable[[np.ndarray, int], None]:
    """The function that paints a frame of this panel's field into the picture's pixels."""
    assert panel.scale is not None
    scale, raster = panel.scale, panel.triangles.raster(PIXELS)
    box = image.get_window_extent()
    rows, columns = np.nonzero(share > 0)
    up, across = (
        (len(share) - rows - 0.5 - box.y0) / box.height,
        (columns + 0.5 - box.x0) / box.width,
    )
    mine = (np.minimum(up, across) >= 0) & (np.maximum(up, across) < 1)
    where = rows[mine], columns[mine]
    source = tuple((np.c_[up, across][mine] * raster.shape).astype(int).T)
    under, weight, colours = black[where], share[where][:, None], scale.rgb(256)

    def paint(pixels: np.ndarray, number: int) -> None:
        values = raster(panel.frames[number % len(panel.frames)])[source]
        levels = np.nan_to_num(255 * scale.share(values)).astype(np.uint8)
        pixels[where] = under + (weight * colours.take(levels, axis=0)).astype(np.uint8)

    return paint
