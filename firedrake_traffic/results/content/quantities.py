"""The fields of a run that are worth a map, and how each is shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from firedrake_traffic.results.run import Run


@dataclass(frozen=True)
class Quantity:
    """A field's title, the label of its colour bar, and its colours."""

    name: str
    label: str
    colours: str
    _: KW_ONLY
    subject: str = "Traffic"
    #: From the field's own unit to that of the label.
    factor: float = 1.0
    #: Whether it is summed from the start of the run.
    is_total: bool = False


_parking = partial(Quantity, colours="blues", subject="Parking")
QUANTITIES = {
    "flow": Quantity("Flow", "Vehicles an hour through each cell", "blues"),
    "density": Quantity("Density", "Vehicles per km² of street", "heat"),
    "ground_speed": Quantity("Speed", "Speed that a driver sees (km/h)", "viridis"),
    "speed": Quantity("Speed", "Speed over streets and buildings alike (km/h)", "viridis"),
    "delay_hours": Quantity("Delay so far", "Hours lost per km²", "heat", is_total=True),
    "parking_rate": _parking("Parking rate", "Parking rate κ (per hour)"),
    "occupancy": _parking("Spaces taken", "Spaces taken (%)", factor=100.0),
    "parked": _parking("Parked so far", "Vehicles per km² of land", is_total=True),
}


def quantities_of(runs: Sequence[Run]) -> list[str]:
    """The fields worth a map that all the runs have."""
    names = [name for name in QUANTITIES if all(name in run.frames for run in runs)]
    # Results of format 1 have only the speed |u|.
    if {"speed", "ground_speed"} <= set(names):
        names.remove("speed")
    if "flow" in names:
        names.remove("density")
    if "occupancy" in names and not any(np.ptp(run.final["parking_rate"]) for run in runs):
        names.remove("parking_rate")
    return names
