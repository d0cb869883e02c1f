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
    #: Whether it colours the roads, and not the land.
    on_roads: bool = False


_parking = partial(Quantity, colours="blues", subject="Parking")
QUANTITIES = {
    "density": Quantity("Density", "Vehicles per km² of street", "heat"),
    "ground_speed": Quantity("Speed", "Speed that a driver sees (km/h)", "viridis"),
    "speed": Quantity("Speed", "Speed over streets and buildings alike (km/h)", "viridis"),
    "parking_rate": _parking("Parking rate", "Parking rate κ (per hour)"),
    "occupancy": _parking("Spaces taken", "Spaces taken (%)", factor=100.0),
    "parked": _parking("Parked so far", "Vehicles per km² of land", is_total=True),
}
#: Where runs have these, they stand for the fields of the same name.
_road = partial(Quantity, on_roads=True)
ON_ROADS = {
    "flow": _road("Flow", "Vehicles an hour, both ways", "road flow"),
    "ground_speed": _road("Speed", "Speed that a driver sees (km/h)", "road speed"),
    "delay_hours": _road("Delay so far", "Hours lost on each km", "road delay", is_total=True),
    "occupancy": _road("Kerb taken", "Kerbside spaces taken (%)", "road delay", factor=100.0),
}


def quantities_of(runs: Sequence[Run]) -> dict[str, Quantity]:
    """The fields worth a map that all the runs have."""
    found = {name: each for name, each in QUANTITIES.items() if all(name in r.frames for r in runs)}
    # Results of format 1 have only the speed |u|.
    if "ground_speed" in found:
        found.pop("speed", None)
    if "occupancy" in found and not any(np.ptp(run.final["parking_rate"]) for run in runs):
        del found["parking_rate"]
    if any(run.totals["density_unit"] not in QUANTITIES["density"].label for run in runs):
        del found["density"]
    roads = {name: each for name, each in ON_ROADS.items() if all(name in r.roads for r in runs)}
    return roads | {name: each for name, each in found.items() if name not in roads}
