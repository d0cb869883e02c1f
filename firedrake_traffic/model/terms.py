"""The terms of the continuity and momentum equations, and the models that choose among them.

ε ρ_t + ∇·(ρu) = ∇·(diffusion ∇ρ) − parking + demand + source
u_t + (u·∇)u/ε = pressure + relaxation + drag + force + a ∇·(b ∇u),   (a, b) = viscosity
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.smooth import magnitude

#: Vehicles per km². Terms that divide by the density take an emptier street to be this full.
SPARSE = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Streets:
    """The traffic at one place and time, as UFL, whichever way it is heading."""

    time: Expr
    #: Of all groups of drivers together.
    density: Expr
    porosity: Expr
    #: The model's ``Traffic``, with UFL in place of its numbers and fields.
    traffic: Any

    @property
    def terms(self) -> Terms:
        return self.traffic.terms

    @property
    def desired_speed(self) -> Expr:
        """f(ρ). The law never sees a negative density."""
        traffic, density = self.traffic, ufl.max_value(self.density, 0)
        return ufl.as_ufl(traffic.speed_law(density, traffic.max_speed, traffic.max_density))


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow(Streets):
    """One group of drivers at one place and time, as UFL."""

    velocity: Expr
    #: The unit vector along the quickest route.
    heading: Expr
    #: ∇·u.
    divergence: Expr
    #: The scheme's gradient of a scalar. A term must use this, and not UFL's own.
    grad: Callable[[Expr], Expr]
    #: Where the Aw-Rascle pressure pushes: 𝟏 in the paper's scheme, and otherwise ê/ε.
    pressure_direction: Expr
    #: εμ/K and εF/√K.
    darcy: Expr
    forchheimer: Expr


def drag_coefficients(city: Any, viscosity: Expr) -> tuple[Expr, Expr]:
    """εμ/K and εF/√K, with the Kozeny-Carman K and Ergun's F unless the city gives its own."""
    porosity = city.porosity
    packing = ufl.sqrt(150 * porosity**3)
    if city.permeability is None:
        # 1/√K, for K itself is infinite where ε = 1.
        resistance = 150 * (1 - porosity) / (city.block_size * packing)
    else:
        resistance = 1 / ufl.sqrt(city.permeability)
    forchheimer = 1.75 / packing if city.forchheimer is None else city.forchheimer
    return porosity * viscosity * resistance**2, porosity * forchheimer * resistance


def no_force(flow: Flow) -> Expr:
    return ufl.zero(2)


def nothing(streets: Streets) -> Expr:
    return ufl.zero()


def aw_rascle_pressure(flow: Flow) -> Expr:
    """Drivers react to what is ahead of them alone."""
    return flow.traffic.pressure * flow.density * flow.divergence * flow.pressure_direction


def aw_rascle_wave_speed(streets: Streets) -> Expr:
    return streets.traffic.pressure * streets.density


def isotropic_pressure(flow: Flow) -> Expr:
    """−∇P/ρ for P = c₀²ρ, as the gradient of a logarithm so that it stays finite."""
    log_density = ufl.ln(ufl.max_value(flow.density, 0) + SPARSE)
    return -(flow.traffic.sound_speed**2) * flow.grad(log_density)


def isotropic_wave_speed(streets: Streets) -> Expr:
    return streets.traffic.sound_speed * ufl.sqrt(streets.porosity)


def relaxation(flow: Flow) -> Expr:
    """Drivers take a time τ to reach the velocity that they want."""
    return (flow.desired_speed * flow.heading - flow.velocity) / flow.traffic.relaxation_time


def porous_drag(flow: Flow) -> Expr:
    """Darcy's and Forchheimer's."""
    darcy = flow.darcy / ufl.max_value(flow.density, SPARSE)
    return -(darcy + flow.forchheimer * magnitude(flow.velocity)) * flow.velocity


def street_diffusion(streets: Streets) -> Expr:
    return streets.porosity * streets.traffic.diffusion


def brinkman_viscosity(streets: Streets) -> tuple[Expr, Expr]:
    porosity = streets.porosity
    return porosity / ufl.max_value(streets.density, SPARSE), streets.traffic.viscosity / porosity


def plain_viscosity(streets: Streets) -> tuple[Expr, Expr]:
    return ufl.as_ufl(1), streets.traffic.viscosity


def no_viscosity(streets: Streets) -> tuple[Expr, Expr]:
    return ufl.zero(), ufl.zero()


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Functions that return UFL. The defaults are the paper's porous model."""

    #: Accelerations, in km/h².
    pressure: Callable[[Flow], Expr] = aw_rascle_pressure
    relaxation: Callable[[Flow], Expr] = relaxation
    drag: Callable[[Flow], Expr] = porous_drag
    force: Callable[[Flow], Expr] = no_force
    #: How fast the pressure's waves run through the traffic, times ε. It sets the time step.
    wave_speed: Callable[[Streets], Expr] = aw_rascle_wave_speed
    diffusion: Callable[[Streets], Expr] = street_diffusion
    viscosity: Callable[[Streets], tuple[Expr, Expr]] = brinkman_viscosity
    #: Vehicles an hour per km² of land. They count as entered, and no bound holds them back.
    source: Callable[[Streets], Expr] = nothing
    #: A positive G in place of the destinations' own.
    attraction: Callable[[Streets], Expr] | None = None

    def acceleration(self, flow: Flow) -> Expr:
        """The sum of the terms that act at a point."""
        return self.pressure(flow) + self.relaxation(flow) + self.drag(flow) + self.force(flow)

    @staticmethod
    def named(name: str) -> Terms:
        """The terms of a built-in model, to be changed with ``dataclasses.replace``."""
        if name not in MODELS:
            raise InputError(f"traffic.model is {name!r}. Choose one of: {', '.join(MODELS)}.")
        return MODELS[name]


_RELAXED_AW_RASCLE = Terms(drag=no_force, diffusion=nothing, viscosity=no_viscosity)
_PAYNE_WHITHAM = Terms(
    pressure=isotropic_pressure,
    wave_speed=isotropic_wave_speed,
    drag=no_force,
    viscosity=no_viscosity,
)
MODELS = {
    "porous": Terms(),
    "aw-rascle": replace(_RELAXED_AW_RASCLE, relaxation=no_force),
    "aw-rascle-relaxed": _RELAXED_AW_RASCLE,
    "payne-whitham": _PAYNE_WHITHAM,
    "kerner-konhauser": replace(_PAYNE_WHITHAM, viscosity=plain_viscosity),
    "euler": replace(_PAYNE_WHITHAM, relaxation=no_force, diffusion=nothing),
}
