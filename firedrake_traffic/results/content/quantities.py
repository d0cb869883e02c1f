"""The fields of a run that are worth a map, and how each is shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from firedrake_traffic.results.run import Run


@dataclass(frozen=True)
class Quantity:
    """A field's title, the label of its colour bar, and its colours."""

    name: str
    label: str
    colours: str
    _: KW_ONLY
    #: From the field's own unit to that of the label.
    factor: float = 1.0


QUANTITIES = {
    "density": Quantity("Density", "Vehicles per km² of street", "heat"),
    "speed": Quantity("Speed", "Speed (km/h)", "viridis"),
    "parking_rate": Quantity("Parking rate", "Parking rate κ (per hour)", "blues"),
    "occupancy": Quantity("Spaces taken", "Spaces taken (%)", "blues", factor=100.0),
    "parked": Quantity("Parked", "Parked vehicles per km² of land", "blues"),
}


def quantities_of(runs: Sequence[Run]) -> list[str]:
    """The fields worth a map that all the runs have."""
    names = [name for name in QUANTITIES if all(name in run.frames for run in runs)]
    if "occupancy" in names and not any(np.ptp(run.final["parking_rate"]) for run in runs):
        names.remove("parking_rate")
    return names
