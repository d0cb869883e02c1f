"""Colour scales and scale bars, the same in the pictures and in the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.findings import Map
from firedrake_traffic.results.content.wording import number

#: Matplotlib's names. Each changes steadily in lightness, so colour-blind readers can follow it.
COLOUR_MAPS = {
    "viridis": "viridis",
    "heat": "magma_r",
    "cividis": "cividis_r",
    "blues": "YlGnBu",
    "diverging": "RdBu",
}
#: For roads, which must show on white at any value. None sets red against green.
ROAD_COLOURS = {
    "road flow": ("#c5ccd3", "#5bb8c9", "#2478b4", "#253494", "#081040"),
    "road speed": ("#67000d", "#e0402a", "#f7b35c", "#a9cfe5", "#5ba3d0", "#2b7bba", "#08408a"),
    "road delay": ("#c5ccd3", "#f7b35c", "#f1692f", "#c1121f", "#4a0008"),
    "road change": ("#08306b", "#3f93cf", "#c5ccd3", "#f1692f", "#7f0000"),
}
#: For curves, from the Okabe-Ito palette. The dashes differ too.
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")


@dataclass(frozen=True)
class Scale:
    """The values that a range of colours stands for."""

    label: str
    colours: str
    low: float
    high: float
    #: Whether some values lie beyond each end.
    is_cut: tuple[bool, bool] = (False, False)

    def __post_init__(self) -> None:
        if self.colours not in COLOUR_MAPS | ROAD_COLOURS:
            names = ", ".join(COLOUR_MAPS)
            raise InputError(f"A map's colours are one of {names}, not {self.colours!r}.")

    @property
    def colour_map(self) -> Colormap:
        if self.colours in ROAD_COLOURS:
            return LinearSegmentedColormap.from_list(self.colours, ROAD_COLOURS[self.colours])
        return colormaps[COLOUR_MAPS[self.colours]]

    @property
    def ticks(self) -> dict[float, str]:
        """Round values with their labels. An end at which the scale is cut says so."""
        reach = self.high - self.low
        values = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
        low, high = np.array([self.low, self.high]) + np.where(self.is_cut, 0.15, -1e-9) * [
            reach,
            -reach,
        ]
        ticks = {float(value): tick_label(value) for value in values if low <= value <= high}
        ends = (self.low, "≤ "), (self.high, "≥ ")
        return ticks | {end: sign + number(end) for end, sign in compress(ends, self.is_cut)}

    def share(self, values: Any) -> np.ndarray:
        """How far along the scale each value is, from 0 to 1."""
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def levels(self, values: np.ndarray, count: int) -> np.ndarray:
        """The nearest of so many evenly spaced colours to each value, and the first to NaN."""
        return np.fmax((count - 1) * self.share(values) + 0.5, 0).astype(np.uint8)

    def rgb(self, levels: int) -> np.ndarray:
        """Evenly spaced colours as rows of three bytes."""
        return self.colour_map(np.linspace(0, 1, levels), bytes=True)[:, :3]


def tick_label(value: float) -> str:
    return f"{value + 0.0:,.10g}".replace("-", "−")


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


def _values(item: Map) -> np.ndarray:
    if item.areas:
        return np.array([area.value for area in item.areas], dtype=float)
    return item.field.magnitude() if item.streets is None else item.streets


def _scale(maps: list[Map]) -> Scale:
    label, colours = maps[0].label, maps[0].colours
    low, high = value_range([_values(item) for item in maps])
    if limits := next((item.limits for item in maps if item.limits), None):
        slack = 0.02 * (limits[1] - limits[0])
        return Scale(label, colours, *limits, (low < limits[0] - slack, high > limits[1] + slack))
    if maps[0].streets is not None:
        return Scale(label, "road change", -max(-low, high), max(-low, high))
    if colours == "diverging":
        return Scale(label, colours, -max(-low, high), max(-low, high))
    # A scale that nearly starts at zero reads better if it does.
    return Scale(label, colours, 0.0 if -1e-3 * high < low < 0.2 * high else low, high)


def round_down(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is not above a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= value)


def scale_bar(width: float) -> tuple[float, str]:
    """The length in km, and the label, of the scale bar for a map of this width."""
    km = round_down(width / 4)
    return km, f"{km:,g} km" if km >= 1 else f"{1000 * km:g} m"
