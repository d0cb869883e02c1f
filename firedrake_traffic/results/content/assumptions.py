"""What a reader must know of a model before trusting its results."""

from __future__ import annotations

from typing import TYPE_CHECKING

from firedrake_traffic.results.content.wording import duration
from firedrake_traffic.results.run import has_parking

if TYPE_CHECKING:
    from firedrake_traffic.model.inputs import Model


def assumptions(model: Model) -> list[str]:
    """The model's assumptions, a sentence or two each."""
    return [
        *(_on_streets(model) if model.city.streets else _porous(model)),
        "Long trips put some people off driving."
        if model.demand.elastic
        else "The number of trips is fixed: nobody changes to another mode or another time.",
        "CO₂ comes from a curve of emissions against speed, which counts idling, for one average "
        "vehicle.",
    ]


def _on_streets(model: Model) -> list[str]:
    tables = model.demand.trips
    stays = [duration(float(table.stay)) for table in tables if table.stay is not None]
    guess = (
        "Trips that are a guess were made from where people live and work. Real ones may differ "
        "greatly, so get a table of trips before relying on the figures."
    )
    return [
        *([guess] if any(table.is_guess for table in tables) else []),
        "Traffic flows along each street and queues at its capacity. There are no single vehicles, "
        "and nobody gives way at a junction but by the streets' capacities and signals.",
        "Compare plans with the model. To use it as a forecast, first calibrate it to the city's "
        "own journey times or counts.",
        "Drivers learn of delays within minutes, and take the quickest way.",
        *(
            _parking(model)
            if has_parking(model)
            else ["Trips end at their destinations, with no search for a space and no walk."]
        ),
        f"Drivers go home after {' or '.join(dict.fromkeys(stays))} on average, and those "
        "journeys count as trips too."
        if stays
        else "No journeys home are added to the trips given.",
    ]


def _porous(model: Model) -> list[str]:
    shared = any(place.share is not None for place in model.destinations)
    if len(model.destinations) == 1:
        goal = "All drivers head for one destination"
    elif shared:
        goal = (
            f"Each of the {len(model.destinations)} destinations has its own share of the drivers"
        )
    else:
        goal = f"Drivers head for the best of {len(model.destinations)} destinations"
    if model.city.exits:
        goal = "Drivers head for the exits"
    return [
        "Traffic is treated as a continuous flow through the city's streets. The model shows "
        "districts, and not single roads, junctions or signals.",
        "The model is not validated against observed traffic. Use it to compare plans, and not "
        "as a forecast.",
        f"{goal}. They know the traffic ahead and take the quickest way.",
        *_parking(model),
    ]


def _parking(model: Model) -> list[str]:
    parking = model.parking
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
    if parking.stay is not None:
        return [choice, f"A space is given up after {duration(float(parking.stay))} on average."]
    stays_put = ["A parked vehicle stays until the end of the run."]
    return [choice] if model.city.streets else [choice, *stays_put]
