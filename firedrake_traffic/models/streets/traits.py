"""What the model of real streets says of itself."""

from __future__ import annotations

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.models.streets.departures import is_elastic
from firedrake_traffic.models.streets.places import has_parking
from firedrake_traffic.solver.traits import Traits, demand_assumption, parking_assumptions

GUESSED = (
    "Trips that are a guess were made from where people live and work. Real ones may differ "
    "greatly, so get a table of trips before relying on the figures."
)


def street_traits(model: Model) -> Traits:
    parking, tables = model.parking, model.demand.trips
    parks = parking.limited or parking.rate is not None
    shared = [*["parking_rate", "parked"] * parks, *["occupancy"] * parking.limited]
    traffic = ["density", "speed", "ground_speed", "flow", "delay_hours"]
    stays = dict.fromkeys(f"{float(each.stay):.3g} h" for each in tables if each.stay is not None)
    return Traits(
        frame_fields=["flow", "ground_speed", "delay_hours", "density", *shared],
        final_fields=[*traffic, *shared, *["spaces"] * parking.limited],
        idle_figures=["near_destination"],
        density_unit="km of lane",
        has_groups=False,
        may_leave=True,
        parks_at_junctions=True,
        follows_trips=True,
        fitted_keys=("parking.",),
        assumptions=[
            *[GUESSED] * any(table.is_guess for table in tables),
            "Traffic flows along each street and queues at its capacity. There are no single "
            "vehicles, and nobody gives way at a junction but by the streets' capacities and "
            "signals.",
            "Compare plans with the model. To use it as a forecast, first calibrate it to the "
            "city's own journey times or counts.",
            "Drivers learn of delays within minutes, and take the quickest way.",
            *(
                parking_assumptions(parking)
                if has_parking(parking)
                else ["Trips end at their destinations, with no search for a space and no walk."]
            ),
            f"Drivers go home after {' or '.join(stays)} on average, and those journeys count as "
            "trips too."
            if stays
            else "No journeys home are added to the trips given.",
            demand_assumption(is_elastic(model)),
        ],
    )
