"""What a model says of itself, so that results need not ask which model it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from firedrake_traffic.model.parking import Parking


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Each model's ``traits.py`` gives them."""

    #: The fields that are worth saving, of each frame and of the last state.
    frame_fields: Sequence[str]
    final_fields: Sequence[str]
    #: The figures of a ``Sample`` that mean nothing in this model.
    idle_figures: Sequence[str] = ()
    #: What the density counts vehicles on.
    density_unit: str
    #: The places that all drivers head for, as (name, x, y).
    destinations: Sequence[tuple[str, float, float]] = ()
    #: Whether the groups are kinds of driver, and not merely a means of routing.
    has_groups: bool
    #: Whether a vehicle that leaves the city has finished its trip.
    may_leave: bool
    #: Whether a car park is at a junction, and not spread over the land round it.
    parks_at_junctions: bool
    #: Whether it knows where each trip ends, so that costs can be counted there.
    follows_trips: bool
    #: How the keys begin whose single numbers a calibration can fit.
    fitted_keys: tuple[str, ...]
    #: What a reader must know before trusting its results, a sentence or two each.
    assumptions: Sequence[str]


def parking_assumptions(parking: Parking) -> list[str]:
    """Those that both models make, wherever drivers have to find a place."""
    if not parking.limited:
        return [
            "Parking never fills. The parking rate says how quickly passing vehicles leave the "
            "road: at 12 per hour, a driver parks after 5 minutes on average."
        ]
    choice = (
        "Drivers know where spaces are free, and weigh the drive, the onward trip and the price."
        if parking.choice
        else "Drivers head for the destination whether or not spaces are free there."
    )
    if parking.stay is None:
        return [choice]
    return [choice, f"A space is given up after {float(parking.stay):.3g} h on average."]


def demand_assumption(is_elastic: bool) -> str:
    if is_elastic:
        return "Slow or costly trips put some people off driving."
    return "The number of trips is fixed: nobody changes to another mode or another time."
