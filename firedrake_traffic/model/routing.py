"""The Eikonal equation in its linear form, −η²Δψ + ψ/f² = G, and what follows from ψ."""

from __future__ import annotations

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import NOT_NEGATIVE, POSITIVE, parameter, setting
from firedrake_traffic.model.part import Part
from firedrake_traffic.model.smooth import magnitude, positive_part
from firedrake_traffic.model.terms import Streets

#: The share of the free speed at which drivers expect to get through a standing jam.
JAM_SPEED = 0.02
#: The share of its usual slope below which φ shows drivers no clear way.
TIE = 0.3


@dataclass(frozen=True, kw_only=True)
class Routing(Part):
    """How drivers find their way."""

    smoothing: float = parameter(0.02, "h", "η: routes that differ by less are blended.", POSITIVE)
    interval: float | None = setting(
        None,
        "h",
        "The time between updates of the routes; 0 is every stage. The scheme's own if absent.",
        NOT_NEGATIVE,
    )
    groups: int | None = setting(
        None,
        "",
        "The most destinations that drivers head for. Any more are merged; chosen if absent.",
        POSITIVE,
        streets_only=True,
    )


def squared_slowness(streets: Streets) -> Expr:
    """1/f², which stays finite in a jam."""
    crawl = JAM_SPEED * streets.traffic.max_speed
    return 1 / (ufl.max_value(streets.desired_speed, 0) ** 2 + crawl**2)


def heading(log_psi_gradient: Expr, smoothing: Expr, max_speed: Expr) -> Expr:
    """−∇φ/|∇φ|. It fades where the slope is under a tenth of that in free flow."""
    return log_psi_gradient / magnitude(log_psi_gradient, 0.1 / (smoothing * max_speed))


def steady_heading(log_psi_gradient: Expr, smoothing: Expr, squared_slowness: Expr) -> Expr:
    """−∇φ/|∇φ|, which fades where the slope is well below the Eikonal equation's 1/f.

    That is where two routes tie. A heading that flipped there at the least change in a jam
    would make drivers swing between them, and the gradient of a run grow without bound.
    """
    tie = TIE**2 * squared_slowness / smoothing**2
    return log_psi_gradient / ufl.sqrt(ufl.sqrt((log_psi_gradient**2) ** 2 + tie**2))


def travel_time(log_psi: Expr, at_destination: Expr, smoothing: Expr) -> Expr:
    """φ = −η ln ψ, with ψ scaled to 1 at the destination."""
    return smoothing * positive_part(at_destination - log_psi, 0.01)


def appetite(time: Expr, longest_time: Expr) -> Expr:
    """The share 1 − φ/φmax of people who are not put off their trip."""
    return positive_part(1 - time / longest_time, 0.01)
