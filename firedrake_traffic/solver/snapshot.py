"""A run at one time."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake as fd
from pyadjoint import AdjFloat, no_annotations

from firedrake_traffic.solver.log import Log
from firedrake_traffic.solver.records import LinkTraffic
from firedrake_traffic.solver.stepper import Moment, Stepper, Values


def _field(name: str, description: str) -> Any:
    return property(lambda snapshot: snapshot.field(name), doc=description)


class Snapshot:
    """Fields are P1 Functions that are computed when asked for, and taped if the tape is on.

    A snapshot stays valid after the run has moved on.
    """

    density = _field("density", "Vehicles per km² of street; on real streets, per km of lane.")
    velocity = _field("velocity", "u in km/h; with groups of drivers, their mean.")
    speed = _field("speed", "|u| in km/h; with groups of drivers, the mean of their speeds.")
    ground_speed = _field("ground_speed", "The speed that a driver sees, in km/h.")
    travel_time = _field("travel_time", "Hours of driving to the destination.")
    desired_velocity = _field("desired_velocity", "v in km/h.")
    parking_rate = _field("parking_rate", "κ per hour.")
    porosity = _field("porosity", "ε.")
    parked = _field("parked", "Vehicles that have parked so far, per km².")

    def __init__(self, stepper: Stepper, step: int, values: Values, log: Log) -> None:
        self.model, self.time = stepper.model, stepper.timeline.time(step)
        self.sample = log.history[-1]
        self.stepper, self.moment = stepper, Moment(step, dict(values), log)

    @property
    def occupancy(self) -> fd.Function | None:
        """The share of the spaces that is taken, or None where parking is unlimited."""
        return self.field("occupancy") if self.model.parking.limited else None

    @cached_property
    def links(self) -> LinkTraffic | None:
        """On real streets: the traffic on each link of ``city.streets``, off the tape."""
        return self.stepper.links(self.moment)

    def field(self, name: str) -> fd.Function:
        """A field by name: one of the properties, or a total per km² such as "vehicle_hours"."""
        return self.stepper.field(self.moment, name)

    @no_annotations
    def without_state(self) -> Snapshot:
        """A copy with only the fields and the links, off the tape. It is collective."""
        for _, bundle in self.stepper.field_programs():
            self.integral(next(iter(bundle.shapes)))
        light = copy(self)
        light.links, light.moment = self.links, replace(self.moment, values={})
        return light

    def integral(self, name: str) -> AdjFloat:
        """The integral of a scalar field over the city, by the rule that counts vehicles."""
        return self.stepper.integral(self.moment, name)
