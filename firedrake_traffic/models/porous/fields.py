"""Programs that turn a state into the fields that users see."""

from __future__ import annotations

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import PerGroup, Program
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.model import smooth
from firedrake_traffic.models.porous.loop import Loop
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.porous.parts import named_once
from firedrake_traffic.models.porous.route import Router
from firedrake_traffic.models.porous.state import GROUP_FIELDS

#: Keeps a share defined where there is nothing to share.
TRACE = 1e-9


def counts(p: Parameters, loop: Loop) -> tuple[Program, Bundle]:
    """What results and objectives add up, per km² of land and of all groups together."""
    program, state, totals, porosity = p.program(), loop.state, loop.totals, p.city.porosity
    distance, walk = p.places.bundle["distance"], p.parking.onward_speed
    under_way = porosity * state["density"] + state["queued"]
    lost = totals["left"] * (1 - p.places.bundle["is_exit"])
    sums = {
        "parked": totals["parked"],
        "under_way": under_way,
        "lost": lost,
        "onward_km": totals["parked"] * distance,
        "onward_hours": totals["parked"] * distance / walk,
        "unfinished_onward_hours": (under_way + lost) * distance / walk,
    }
    fields = dict(zip(sums, program.over_groups([*sums.values()]), strict=True))
    in_cars = totals["queued_hours"] + totals["vehicle_hours"]
    fields["door_to_door_hours"] = in_cars + fields["onward_hours"]
    if p.limited:
        fields["spaces"] = p.parking.spaces
    evolved = {name: state[name] for name in state.shapes if name not in GROUP_FIELDS}
    fields = named_once([fields, evolved, {name: totals[name] for name in loop.measures}])
    return program, program.returns(program.at_nodes(**fields))


def vehicles(p: Parameters, loop: Loop) -> tuple[Program, Bundle]:
    """Where each group's vehicles are, per km² of land, by the names of ``VehicleCount``."""
    program, state, totals = p.program(), loop.state, loop.totals
    counts = {
        "entered": totals["entered"],
        "parked": totals["parked"],
        "left_city": totals["left"],
        "on_street": p.city.porosity * state["density"],
        "queued": state["queued"],
    }
    fields = {name: PerGroup(count) for name, count in counts.items()}
    if p.parking.car_parks:
        fields["parked_per_space"] = program.over_groups(totals["parked"]) / (
            p.parking.spaces + 1e-30
        )
    return program, program.returns(program.at_nodes(**fields))


def traffic(p: Parameters, loop: Loop) -> tuple[Program, Bundle]:
    """The state of the streets."""
    program, state, porosity = p.program(), loop.state, p.city.porosity
    density = program.over_groups(state["density"])
    # Groups that pass each other cancel in the velocity, but are not standing still.
    speed = smooth.magnitude(state["velocity"], TRACE)
    speed, *velocity = _group_mean(program, p, state, [speed, *state["velocity"]])
    gate = 1 - (density / p.traffic.max_density) ** 8 if loop.scheme == "bounded" else 1
    fields = {
        "density": density,
        "velocity": velocity,
        "speed": speed,
        "ground_speed": gate * speed / porosity,
        "porosity": porosity,
        "parking_rate": p.parking.rate_at(loop.times[0]),
    }
    if p.limited:
        fields["occupancy"] = state["occupied"] / (p.parking.spaces + TRACE)
    return program, program.returns(program.at_nodes(**fields))


def routes(p: Parameters, loop: Loop) -> tuple[Program, Bundle]:
    """Fields that need a ψ solve."""
    program, state = p.program(), loop.state
    router = Router(program, p, state, loop.times[0], with_times=True)
    time, *heading = _group_mean(program, p, state, [router.travel_time(), *router.heading()])
    desired = router.streets.desired_speed * ufl.as_vector(heading)
    fields = {"travel_time": time, "desired_velocity": desired}
    if p.limited:
        searching = program.over_groups(router.searching() * state["density"])
        fields["searching"] = p.city.porosity * searching
    return program, program.returns(program.at_nodes(**fields))


#: Each is compiled when one of its fields is first asked for.
FIELD_PROGRAMS = counts, traffic, routes


def _group_mean(program: Program, p: Parameters, state: Bundle, values: list[Expr]) -> list[Expr]:
    if p.groups == 1:
        return values
    weight = abs(state["density"]) + TRACE * p.share
    total, *sums = program.over_groups([weight * each for each in (1, *values)])
    return [each / total for each in sums]
