"""What the porous models say of themselves."""

from __future__ import annotations

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.traits import Traits, demand_assumption, parking_assumptions


def porous_traits(model: Model) -> Traits:
    parking, places = model.parking, model.destinations
    shared = ["parked", *["occupancy"] * parking.limited, "ground_speed"]
    stays_put = parking.limited and parking.stay is None
    return Traits(
        frame_fields=["density", "speed", "velocity", "parking_rate", *shared],
        final_fields=["density", "speed", "travel_time", "parking_rate", "porosity", *shared],
        density_unit="km² of street",
        destinations=[(each.name or "Destination", each.at[0], each.at[1]) for each in places],
        has_groups=True,
        may_leave=bool(model.city.exits),
        parks_at_junctions=False,
        follows_trips=False,
        fitted_keys=("city.", "demand.", "parking.", "traffic."),
        assumptions=[
            "Traffic is treated as a continuous flow through the city's streets. The model shows "
            "districts, and not single roads, junctions or signals.",
            "The model is not validated against observed traffic. Use it to compare plans, and not "
            "as a forecast.",
            f"{_goal(model)}. They know the traffic ahead and take the quickest way.",
            *parking_assumptions(parking),
            *["A parked vehicle stays until the end of the run."] * stays_put,
            demand_assumption(bool(model.demand.elastic)),
        ],
    )


def _goal(model: Model) -> str:
    count = len(model.destinations)
    if model.city.exits:
        return "Drivers head for the exits"
    if count == 1:
        return "All drivers head for one destination"
    if any(place.share is not None for place in model.destinations):
        return f"Each of the {count} destinations has its own share of the drivers"
    return f"Drivers head for the best of {count} destinations"
