"""Programs that turn a state into the fields that users see."""

from __future__ import annotations

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import smooth
from firedrake_traffic.solver.engine.program import Program
from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.parameters import Parameters
from firedrake_traffic.solver.porous.loop import Loop
from firedrake_traffic.solver.porous.route import Router
from firedrake_traffic.solver.porous.state import streets_of

#: Keeps a share defined where there is nothing to share.
TRACE = 1e-9


def local_view(p: Parameters, loop: Loop) -> tuple[Program, Bundle]:
    """Fields that need no ψ solve. Counts are per km² of land, and of all groups together."""
    program, state, totals = Program(p.grid), loop.state, loop.totals
    density, distance = state["density"], p.places.bundle["distance"]
    ones = ufl.as_vector([1] * len(p.groups))
    velocities = [state["velocity"][g, :] for g in p.groups]
    under_way = p.city.porosity * density + state["queued"]
    lost = totals["left"] * (1 - p.places.bundle["is_exit"][0])
    # Groups that pass each other cancel in the velocity, but are not standing still.
    speed = _group_mean(p, state, [smooth.magnitude(each, TRACE) for each in velocities])
    fullness = ufl.dot(density, ones) / p.traffic.max_density
    gate = 1 - fullness**8 if loop.scheme == "bounded" else 1
    onward_hours = ufl.dot(totals["parked"], distance) / p.parking.onward_speed
    fields = {
        "density": ufl.dot(density, ones),
        "velocity": _group_mean(p, state, velocities),
        "speed": speed,
        "ground_speed": gate * speed / p.city.porosity,
        "porosity": p.city.porosity,
        "parking_rate": p.parking.rate,
        "parked": ufl.dot(totals["parked"], ones),
        "under_way": ufl.dot(under_way, ones),
        "lost": ufl.dot(lost, ones),
        "onward_km": ufl.dot(totals["parked"], distance),
        "onward_hours": onward_hours,
        "door_to_door_hours": totals["queued_hours"] + totals["vehicle_hours"] + onward_hours,
        "unfinished_onward_hours": ufl.dot(under_way + lost, distance) / p.parking.onward_speed,
        **{name: totals[name] for name, shape in totals.shapes.items() if not shape},
    }
    if p.limited:
        fields["spaces"], fields["occupied"] = p.spaces, state["occupied"]
        fields["occupancy"] = state["occupied"] / (p.spaces + TRACE)
    return program, program.returns(program.at_nodes(**fields))


def route_view(p: Parameters, loop: Loop) -> tuple[Program, Bundle]:
    """Fields that need a ψ solve."""
    program, state, time = Program(p.grid), loop.state, loop.times[0]
    router = Router(program, p, state, time, with_times=True)
    speed = streets_of(p, state, time).desired_speed
    fields = {
        "travel_time": _group_mean(p, state, router.travel_times()),
        "desired_velocity": speed * _group_mean(p, state, router.headings()),
    }
    if p.limited:
        searching = ufl.dot(ufl.as_vector(router.searching()), state["density"])
        fields["searching"] = p.city.porosity * searching
    return program, program.returns(program.at_nodes(**fields))


def _group_mean(p: Parameters, state: Bundle, values: list[Expr]) -> Expr:
    if len(values) == 1:
        return values[0]
    weights = [abs(state["density"][g]) + TRACE * p.shares[g] for g in p.groups]
    return sum((weights[g] * values[g] for g in p.groups[1:]), weights[0] * values[0]) / sum(
        weights
    )
