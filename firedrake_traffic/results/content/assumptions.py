"""What a reader must know of a model before trusting its results."""

from __future__ import annotations

from typing import TYPE_CHECKING

from firedrake_traffic.results.content.wording import duration

if TYPE_CHECKING:
    from firedrake_traffic.model.inputs import Model


def assumptions(model: Model) -> list[str]:
    """The model's assumptions, a sentence or two each."""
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
        "Long trips put some people off driving."
        if model.demand.elastic
        else "The number of trips is fixed: nobody changes to another mode or another time.",
        "CO₂ comes from a curve of emissions against speed, which counts idling, for one average "
        "vehicle.",
    ]


def _parking(model: Model) -> list[str]:
    parking = model.parking
    if not parking.limited:
        return [
            "Parking never fills. The parking rate says how quickly passing vehicles leave the "
            "road: at 12 per hour, a driver parks after 5 minutes on average."
        ]
    return [
        "Drivers know where spaces are free, and weigh the drive, the onward trip and the price."
        if parking.choice
        else "Drivers head for the destination whether or not spaces are free there.",
        "A parked vehicle stays until the end of the run."
        if parking.stay is None
        else f"A space is given up after {duration(float(parking.stay))} on average.",
    ]
