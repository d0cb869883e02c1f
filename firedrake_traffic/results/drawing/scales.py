"""Colour scales and arrows, the same in the pictures and in the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.findings import Map
from firedrake_traffic.results.geometry import NodalField

#: Matplotlib's names. Each changes steadily in lightness, so colour-blind readers can follow it.
COLOUR_MAPS = {
    "viridis": "viridis",
    "heat": "magma_r",
    "cividis": "cividis_r",
    "blues": "YlGnBu",
    "diverging": "RdBu",
}
#: For curves, from the Okabe-Ito palette. The dashes differ too.
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
OBSTACLE_COLOUR = "#c3c9cf"
OUTLINE_COLOUR = "#3d4852"
ARROWS_ACROSS = 22


@dataclass(frozen=True)
class Scale:
    """The values that a range of colours stands for."""

    label: str
    colour_map: str
    low: float
    high: float


def magnitude(field: NodalField) -> np.ndarray:
    """What colours a map: a scalar, the length of a vector, or a bare mesh's cell size."""
    if field.values is None:
        return field.triangles.cell_sizes()
    return field.values if field.values.ndim == 1 else np.hypot(*field.values.T)


def value_range(arrays: Sequence[np.ndarray]) -> tuple[float, float]:
    """The least and greatest finite values, moved apart if they are as good as equal."""
    low = min(float(np.min(each, where=np.isfinite(each), initial=np.inf)) for each in arrays)
    high = max(float(np.max(each, where=np.isfinite(each), initial=-np.inf)) for each in arrays)
    if low > high or low == high == 0:
        return 0.0, 1.0
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        return min(low, 0.0), max(high, 0.0)
    return low, high


def shared_scales(maps: Sequence[Map]) -> list[Scale]:
    """A scale for each map: the very same one for all that have the same label."""
    groups: dict[str | int, list[Map]] = {}
    keys = [item.label or place for place, item in enumerate(maps)]
    for key, item in zip(keys, maps, strict=True):
        groups.setdefault(key, []).append(item)
    scales = {key: _scale(group) for key, group in groups.items()}
    return [scales[key] for key in keys]


def _scale(maps: list[Map]) -> Scale:
    colours = maps[0].colours
    if colours not in COLOUR_MAPS:
        raise InputError(f"A map's colours are one of {', '.join(COLOUR_MAPS)}, not {colours!r}.")
    limits = next((item.limits for item in maps if item.limits), None)
    if limits is None:
        low, high = value_range([magnitude(item.field) for item in maps])
        reach = max(-low, high)
        if colours == "diverging":
            limits = (-reach, reach)
        else:
            # A scale that nearly starts at zero reads better if it does.
            limits = (0.0 if -1e-3 * high < low < 0.2 * high else low, high)
    return Scale(maps[0].label, COLOUR_MAPS[colours], *limits)


def round_down(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is not above a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= value)


def scale_bar(width: float) -> tuple[float, str]:
    """The length in km, and the label, of the scale bar for a map of this width."""
    km = round_down(width / 4)
    return km, f"{km:,g} km" if km >= 1 else f"{1000 * km:g} m"


def arrows(field: NodalField, scale: Scale) -> tuple[np.ndarray, np.ndarray] | None:
    """The middles and the extents in km of evenly spaced arrows, if the field is a vector."""
    if field.values is None or field.values.ndim == 1:
        return None
    raster = field.triangles.raster(ARROWS_ACROSS)
    vectors = np.column_stack([raster(component)[raster.inside] for component in field.values.T])
    return raster.centres(), vectors * 0.95 * raster.spacing / scale.high
