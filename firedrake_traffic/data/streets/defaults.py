"""Fill in the speeds, lanes, capacities and classes that a file lacks, and say so."""

from __future__ import annotations

import numpy as np

from firedrake_traffic.data.streets import tags
from firedrake_traffic.data.streets.roads import FASTEST, MOST_LANES, StreetTable
from firedrake_traffic.data.tables.columns import first_number
from firedrake_traffic.errors import listing
from firedrake_traffic.streets.network import ROAD_CLASSES

#: Vehicles an hour in a lane of each class. Off motorways a lane passes 1,400 in an hour of
#: green, of which the greater roads get more.
GREEN_FLOW = 1400.0
LANE_CAPACITY = np.array([2180.0, 900.0, 700.0, 600.0])


def completed(
    roads: StreetTable,
    km: np.ndarray,
    speed: np.ndarray,
    lanes: np.ndarray,
    capacity: np.ndarray,
    used: np.ndarray,
) -> dict[str, np.ndarray]:
    """The speed, lanes, capacity and class along each and against it, with no gaps."""
    speed = np.where(speed > 0, np.minimum(speed, FASTEST), np.nan)
    names, kind = np.unique(roads.kinds, return_inverse=True)
    usual = np.array([tags.KINDS.get(name, tags.KINDS["unknown"]) for name in names])
    for number in range(len(names)):
        # The city's own limits say more of a class than any table does.
        known = speed[0, used & (kind == number) & np.isfinite(speed[0])]
        if len(known) >= 10:
            usual[number, 1] = np.median(known)
    road_class = np.where(
        roads.kinds == "unknown", _class_of(speed[0], lanes[0], capacity[0]), usual[kind, 0]
    ).astype(int)

    def note(values: np.ndarray, what: str, assumed: str) -> None:
        if (lacking := used & np.isnan(values[0])).any():
            share = km[lacking].sum() / km[used].sum()
            roads.notes.append(f"{_those_without(share)} {what}: {assumed}.")

    lacking = np.unique(kind[used & np.isnan(speed[0])])
    guesses = [f"{names[k].replace('_', ' ')} {usual[k, 1]:.0f}" for k in lacking]
    classed = (roads.kinds != "unknown").any()
    by_class = f"by class, the km/h are {listing(guesses)}"
    note(speed, "speed", by_class if classed else f"{usual[0, 1]:.0f} km/h is assumed")
    basis = "capacity" if "capacity" in roads.columns else "class" if classed else None
    note(lanes, "lanes", f"their {basis} gives them" if basis else "one each way is assumed")
    full_lane = np.where(road_class == tags.MOTORWAY, LANE_CAPACITY[0], GREEN_FLOW)
    needed = np.clip(np.round(capacity / full_lane), 1, MOST_LANES)
    lanes = first_number(lanes, needed, usual[kind, 2])
    classes = np.unique(road_class[used & np.isnan(capacity[0])])
    flows = [f"{ROAD_CLASSES[number]} {LANE_CAPACITY[number]:,.0f}" for number in classes]
    note(capacity, "capacity", f"by class, a lane's vehicles an hour are {listing(flows)}")
    return {
        "speed": first_number(speed, usual[kind, 1]),
        "lanes": lanes,
        "capacity": first_number(capacity, lanes * LANE_CAPACITY[road_class]),
        "road_class": np.tile(road_class, (2, 1)),
    }


def _class_of(speed: np.ndarray, lanes: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The class that a road's figures suggest."""
    wide = (lanes >= 2) | (np.isnan(lanes) & (capacity >= 1.5 * GREEN_FLOW))
    tests = [wide & (speed >= 80), wide | (speed >= 55), speed < 35]
    return np.select(tests, [tags.MOTORWAY, tags.MAIN, tags.LOCAL], tags.COLLECTOR)


def _those_without(share: float) -> str:
    if share == 1:
        return "The streets have no"
    part = "Under 1%" if share < 0.01 else f"{min(share, 0.99):.0%}"
    return f"{part} of the streets have no"
