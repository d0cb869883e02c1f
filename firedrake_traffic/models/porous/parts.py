"""The fields, fluxes, sources and measures that the model's parts declare, as operations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.symbols import Bundle, as_expression
from firedrake_traffic.errors import InputError
from firedrake_traffic.model import smooth
from firedrake_traffic.model.part import Driver, Flux, Now, measures
from firedrake_traffic.models.porous.bounded import crossing
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.porous.state import GROUP_FIELDS, mean, outflow, rise, streets_of

#: The fields that every run has.
TAKEN = {*GROUP_FIELDS, "speed", "ground_speed", "porosity", "parking_rate", "occupancy"}
TAKEN |= {"travel_time", "desired_velocity", "searching"}


def named_once(tables: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Several tables of fields or measures as one."""
    merged: dict[str, Any] = {}
    for table in tables:
        if taken := sorted({*merged, *TAKEN} & table.keys()):
            raise InputError(f"parts: there is a field or measure {taken[0]!r} already. Rename it.")
        merged |= table
    return merged


def now_of(
    program: Program,
    p: Parameters,
    state: Bundle | Mapping[str, Any],
    time: Expr,
    free_speed: Expr,
    parked: Expr | float = 0.0,
    searching: Expr | float = 0.0,
) -> Now:
    """What the parts are shown of a state, and of the rate at which a group parks and searches."""
    porosity, speed = p.city.porosity, smooth.magnitude(state["velocity"])
    driver = Driver(
        speed=speed, free_speed=free_speed, ground_speed=speed / porosity, searching=searching
    )

    def sum_over_drivers(value: Callable[[Driver], Expr]) -> Expr:
        return program.over_groups(porosity * state["density"] * value(driver))

    return Now(
        **vars(streets_of(program, p, state, time)),
        fields={name: state[name] for part in p.parts for name in part.fields()},
        queued=program.over_groups(state["queued"]),
        parking=program.over_groups(parked),
        jam_threshold=p.jam_threshold,
        sum_over_drivers=sum_over_drivers,
    )


def first_fields(p: Parameters) -> dict[str, Expr]:
    """The parts' fields at the start."""
    return named_once(part.fields() for part in p.parts)


def slopes(program: Program, p: Parameters, now: Now) -> dict[str, Expr]:
    """The rate of change of each of the parts' fields."""
    found = dict.fromkeys(now.fields, ufl.zero()) | _declared(p, now, "sources")
    for name, flux in _declared(p, now, "fluxes").items():
        value, (net, mixing, lost) = now.fields[name], _crossing(p, flux)
        carried = net * mean(value) - mixing * rise(value)
        gain = program.over_edges(gain=(-carried, carried))["gain"]
        found[name] += (gain - lost * value) / p.grid.node["area"]
    return found


def courant_rates(program: Program, p: Parameters, now: Now) -> dict[str, Expr]:
    """How often in an hour each field can be carried off or used up, which limits the step."""
    now = replace(now, fields={name: ufl.variable(each) for name, each in now.fields.items()})
    found = dict.fromkeys(now.fields, ufl.zero())
    for name, source in _declared(p, now, "sources").items():
        found[name] += 2 * abs(ufl.diff(ufl.as_ufl(source), now.fields[name]))
    for name, flux in _declared(p, now, "fluxes").items():
        net, mixing, lost = _crossing(p, flux)
        sent = program.over_edges(sent=(mixing + net / 2, mixing - net / 2))["sent"]
        found[name] += (sent + lost) / p.grid.node["area"]
    return found


def measured(p: Parameters, now: Now) -> dict[str, Expr]:
    """The rate of each measure that applies."""
    rates = named_once(
        {name: method(part, now) for name, method in measures(type(part)).items()}
        for part in p.parts
    )
    return {name: rate for name, rate in rates.items() if rate is not None}


def _declared(p: Parameters, now: Now, what: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for part in p.parts:
        found |= (table := getattr(part, what)(now))
        if stray := sorted(table.keys() - part.fields().keys()):
            raise InputError(
                f"{type(part).__name__}.{what} names {stray[0]!r}, which is none of its fields()."
            )
    return found


def _crossing(p: Parameters, flux: Flux) -> tuple[Expr, Expr, Expr]:
    """In km² an hour: the net flow across an edge's face, the mixing there, and a node's outflow.

    The mixing is at least the upwind scheme's, so a field stays positive.
    """
    velocity = as_expression(flux.velocity)
    net, size = crossing(p, velocity)
    physical = p.grid.edge["conductance"] * mean(flux.diffusion)
    lost = outflow(p, velocity, p.places.bundle["boundary"])
    return net, ufl.sqrt(size**2 / 4 + physical**2), lost
