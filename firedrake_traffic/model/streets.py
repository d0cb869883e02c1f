"""The laws of traffic on real streets.

The unknowns are the one-way streets, and a turn a → b has the weight w = p exp(−t̃/η). For each
group of drivers, whose goal is G, a step solves

    ψₐ − Σ w ψ_b = Gₐ                           (routing)
    (1 + τ_b/Δt) z_b − Σ w zₐ = present_b/ψ_b   (continuity)

Then z ψ vehicles leave each street, and τ/Δt times as many are still on it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    POSITIVE_SHARE,
    Range,
    parameter,
)
from firedrake_traffic.model.smooth import ramp

#: A street's time as a multiple of its free time, from flow/capacity and the curve's two numbers.
VolumeDelay: TypeAlias = Callable[[Expr, Expr, Expr], Expr]

#: Vehicles an hour. It keeps shares and ratios defined on an empty street.
TRICKLE = 1e-9
#: A street stores at least this many times the vehicles that keep it at capacity in free flow.
LEAST_STORAGE = 1.5
#: A queue sets in gradually: over this share of the vehicles that are on a street at capacity, and
#: this share of the queue that already stands there.
ONSET, CLEARING = 0.05, 0.5
#: With this share of the vehicles in queues, η has gained half of `queue_smoothing`.
UNSETTLING = 0.1
#: That gain is at most this share of the time between two choices of route.
WANDERING = 0.5
#: In hours: at a merge, a queue that takes this long to serve doubles its approach's claim.
TURN_TAKING = 10 / 3600
#: The share by which traffic may exceed what a full street admits before it is held back in full.
LENIENCE = 0.02


def bureau_of_public_roads(load: Expr, factor: Expr, power: Expr) -> Expr:
    """The usual volume-delay function."""
    return 1 + factor * load**power


def _law(default: float, unit: str, meaning: str, allowed: Range = POSITIVE) -> float:
    return parameter(default, unit, meaning, allowed, streets_only=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Driving:
    """How drivers choose their routes, queue and search on real streets."""

    volume_delay: VolumeDelay = bureau_of_public_roads
    delay_factor: float = _law(
        0.15, "", "b of the volume-delay function t₀ (1 + b (flow/capacity)ᵖ).", NOT_NEGATIVE
    )
    delay_power: float = _law(4.0, "", "p of that function.", Range("1 or more", 1))
    route_smoothing: float = _law(
        2.5 / 3600, "h", "η: routes that differ by less are blended. Long trips may need more."
    )
    learning_time: float = _law(0.15, "h", "The lag with which drivers learn of slow traffic.")
    queue_learning_time: float = _law(0.05, "h", "The lag with which they learn of queues.")
    slowest_queue: float = _law(
        200.0, "vehicles/h", "Drivers expect any queue to move about this fast, or faster."
    )
    queue_smoothing: float = _law(
        30 / 3600, "h", "The most that η gains as queues make times uncertain.", NOT_NEGATIVE
    )
    u_turn_time: float = _law(1 / 60, "h", "What drivers would give to avoid a U-turn.")
    distance_cost: float = _law(0.0, "money/km", "What distance adds to a route.", NOT_NEGATIVE)
    jam_density: float = _law(133.0, "vehicles/km of lane", "A standing queue.")
    wave_speed: float = _law(18.0, "km/h", "How fast a gap travels back through a queue.")
    creep: float = _law(
        0.05,
        "share",
        "Of its capacity, what a full street still admits, so that no ring locks for ever.",
        POSITIVE_SHARE,
    )
    cruising_speed: float = _law(16.0, "km/h", "That of a driver who looks for a kerb's space.")
    longest_search: float = _law(0.1, "h", "What a space takes to find as a place nears full.")
    patience: float = _law(0.03, "h", "The mean time until a driver gives up at a full place.")


def queue_smoothing(most: Expr, queued: Expr, driving: Expr, between_choices: Expr) -> Expr:
    """What η gains in a city where so many of the vehicles that are driving stand in queues.

    With a sharp choice among queues, drivers would swing between routes, and gradients blow up. The
    gain stays small beside the hours between two choices of route, or drivers would wander.
    """
    wandering = WANDERING * between_choices
    gain = most * wandering / ufl.sqrt(most**2 + wandering**2 + 1e-20)
    return gain * queued / (queued + UNSETTLING * driving + 1)


def expected_wait(queue: Expr, flow: Expr, slowest: Expr) -> Expr:
    """The hours that a queue seems to take.

    On a side street that is nearly blocked, one more car would add a minute to the true wait.
    Routes would then flip at every step, and gradients be noise.
    """
    return queue / ufl.sqrt(ufl.sqrt(flow**4 + slowest**4))


def u_turn_cost(hours: Expr, smoothing: Expr) -> Expr:
    """It grows with η, so that a blunt choice of route sends nobody back and forth."""
    return hours + 10 * smoothing


def opening(cost: Expr, smoothing: Expr) -> Expr:
    """The square root of exp(−t̃/η), for a turn that costs t̃ hours with the street beyond it."""
    return ufl.exp(-ufl.min_value(cost / (2 * smoothing), 100))


def log_turn_weight(cost: Expr, crowding: Expr, smoothing: Expr) -> Expr:
    """ln w. ``crowding`` sums the ``opening`` of all turns out of the same street.

    So the prior p is 1, but where streets are so short that drivers could circle for free.
    """
    return -cost / smoothing - ufl.ln(1 + ramp(crowding - 1, 0.1))


def signal_delay(load: Expr, cycle: Expr, green: Expr) -> Expr:
    """Webster's mean wait at a signal, while no queue is left over from the cycle before."""
    return cycle * (1 - green) ** 2 / (2 * (1 - ufl.min_value(load * green, 0.95)))


def queued_flow(wanted: Expr, limit: Expr, free_hours: Expr, queue: Expr, step: Expr) -> Expr:
    """Of the vehicles an hour that want to leave a street, those that its limit holds back."""
    blur = (ONSET * free_hours * limit + CLEARING * queue) / step + TRICKLE
    return ramp(wanted - limit, blur * limit / (2 * blur + limit))


def receiving(limit: Expr, room: Expr, least: Expr, step: Expr) -> Expr:
    """The vehicles an hour that a street admits: those that can leave it, and those that fit."""
    return least + ramp(limit + room / step - least, least)


def backlog(queue: Expr, behind: Expr) -> Expr:
    """The vehicles that wait to leave a street: its own, and if it has a queue those behind it."""
    return queue + behind * queue / (queue + 1)


def priority(capacity: Expr, backlog: Expr) -> Expr:
    """An approach's claim on a full street. A longer queue is served faster, so waits even out."""
    return capacity + backlog / TURN_TAKING


def hindrance(excess: Expr) -> Expr:
    """By what share the streets ahead lengthen the time between two vehicles.

    ``excess`` sums the fourth power of each turn's, so the worst turn holds up all behind it.
    """
    return ufl.sqrt(ufl.sqrt(excess + LENIENCE**4)) - LENIENCE
