"""A step at which small differences between two runs mean something."""

from __future__ import annotations

from firedrake_traffic.model.inputs import streets_of
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.simulation import Simulation

#: In hours. With longer steps drivers swing between queues, which moves a city's cost by about a
#: hundredth at random: more than most schemes do.
STEADY_STEP = 0.0125
#: A city is congested if delays are over this share of its hours on the road.
CONGESTED = 0.05


def steadied(simulation: Simulation) -> Simulation:
    """With a shorter step if the city is congested, unless the step was given."""
    streets_of(simulation.model)
    is_given = simulation.settings.time_step or simulation.model.routing.interval
    if is_given or simulation.time_step <= STEADY_STEP:
        return simulation
    with quietly():
        today = simulation.run()
    is_congested = today.measures["delay_hours"] > CONGESTED * today.vehicle_hours
    return simulation.replace(time_step=STEADY_STEP) if is_congested else simulation
