"""How drivers move, and what is measured of their driving."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import NOT_NEGATIVE, POSITIVE, Field, parameter
from firedrake_traffic.model.part import Now, Part, measure
from firedrake_traffic.model.smooth import step
from firedrake_traffic.model.terms import Terms

#: The desired speed, from the density, the free speed and the jam density.
SpeedLaw: TypeAlias = Callable[[Expr, Expr, Expr], Expr]

#: The share of the jam density over which a street turns from clear to congested.
CONGESTION_BLUR = 0.2


def greenshields(density: Expr, max_speed: Expr, max_density: Expr) -> Expr:
    """The paper's law: speed falls linearly to zero at the jam density."""
    return max_speed * (1 - density / max_density)


def congestion(fullness: Expr, threshold: Expr) -> Expr:
    """1 above the threshold and 0 below it, both as shares of the jam density."""
    return step(fullness - threshold, CONGESTION_BLUR)


@dataclass(frozen=True, eq=False, kw_only=True)
class Traffic(Part):
    """How drivers move, and how many are on the road at the start."""

    #: The name of one of ``terms.MODELS``, or one's own choice of terms.
    model: str | Terms = "porous"
    speed_law: SpeedLaw = greenshields
    max_speed: Field = parameter(50.0, "km/h", "U: the desired speed on empty streets.", POSITIVE)
    max_density: float = parameter(
        2000.0, "vehicles/km² of street", "ρmax: a standing jam.", POSITIVE
    )
    diffusion: Field = parameter(1.25, "km²/h", "ν: how fast vehicles spread.", NOT_NEGATIVE)
    viscosity: Field = parameter(
        3.6e-8, "vehicles/h", "μ: the viscosity of the flow.", NOT_NEGATIVE
    )
    relaxation_time: Field = parameter(
        0.009, "h", "τ: the time to take up the desired velocity.", POSITIVE
    )
    pressure: Field = parameter(
        0.01, "km³/(vehicle h)", "c², of Aw-Rascle's P = c²ρ.", NOT_NEGATIVE
    )
    sound_speed: Field = parameter(15.0, "km/h", "c₀, of the isotropic P = c₀²ρ.", NOT_NEGATIVE)
    initial_density: Field = parameter(0.0, "vehicles/km² of street", "ρ at the start, or counts.")
    initial_velocity: tuple[Field, Field] = parameter(
        (0.0, 0.0), "km/h", "u at the start: eastward and northward."
    )

    def __post_init__(self) -> None:
        if getattr(self.initial_velocity, "ufl_shape", None) == (2,):
            # A vector field, such as the velocity at the end of another run.
            object.__setattr__(self, "initial_velocity", tuple(self.initial_velocity))

    @property
    def terms(self) -> Terms:
        return Terms.named(self.model) if isinstance(self.model, str) else self.model

    @measure("vehicle-hours")
    def vehicle_hours(self, now: Now) -> Expr:
        """Time on the road."""
        return now.vehicles

    @measure("vehicle-hours")
    def delay_hours(self, now: Now) -> Expr:
        """Time lost against the speed that the same streets allow when empty."""
        return now.sum_over_drivers(lambda driver: 1 - driver.speed / driver.free_speed)

    @measure("vehicle-hours")
    def congested_hours(self, now: Now) -> Expr:
        """Time above `traffic.jam_threshold`, blurred over a tenth of ρmax either side."""
        return now.vehicles * congestion(now.density / self.max_density, now.jam_threshold)

    @measure("km")
    def vehicle_km(self, now: Now) -> Expr:
        """Distance driven."""
        return now.sum_over_drivers(lambda driver: driver.ground_speed)
