"""A part of the model: its parameters, fields, fluxes, sources and measures, in one class."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import Field
from firedrake_traffic.model.terms import Streets

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False, kw_only=True)
class Driver:
    """One vehicle on the road, as UFL."""

    #: |u| in km/h, and what it would be in the same streets if they were empty.
    speed: Expr
    free_speed: Expr
    #: |u|/ε, at which the vehicle covers ground.
    ground_speed: Expr
    #: The chance that it would park here if it found a space. It is 0 where parking is unlimited.
    searching: Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class Now(Streets):
    """The whole model at one place and time, as UFL. Counts are per km² of land."""

    #: The value of each part's fields.
    fields: Mapping[str, Expr]
    #: Vehicles that wait to set off, and vehicles an hour that park.
    queued: Expr
    parking: Expr
    #: The share of the jam density from which a street counts as congested.
    jam_threshold: Expr
    #: Adds up a function of a ``Driver`` over the vehicles here, whichever their group.
    sum_over_drivers: Callable[[Callable[[Driver], Expr]], Expr]

    @property
    def vehicles(self) -> Expr:
        return self.porosity * self.density


class Flux(NamedTuple):
    """The flux velocity × c − diffusion × ∇c of a field c, in km/h and km²/h.

    What is carried across the mesh's boundary is lost, and nothing comes in.
    """

    velocity: Any = (0.0, 0.0)
    diffusion: Field = 0.0


def measure(unit: str) -> Callable[[Method], Method]:
    """Declare a part's method as a measure, whose name and meaning are the method's.

    Given ``Now``, it returns a rate per hour and km², or None if it does not apply. A run adds
    that up over time and over the city, which gives ``unit``.
    """

    def declare(method: Any) -> Any:
        method.unit = unit
        return method

    return declare


class Part:
    """Derive a frozen dataclass from this, and declare its inputs with ``parameter``.

    Each of its fields c obeys c_t + ∇·flux = source. The methods are called on a copy of the part
    that has UFL in place of its parameters.
    """

    def fields(self) -> dict[str, Field]:
        """The scalar fields that this part evolves, with their values at the start."""
        return {}

    def fluxes(self, now: Now) -> dict[str, Flux]:
        """Of the fields that move."""
        return {}

    def sources(self, now: Now) -> dict[str, Expr]:
        """What each field gains in an hour."""
        return {}


def measures(kind: type[Part]) -> dict[str, Any]:
    """The methods that a kind of part declares as measures."""
    members = {name: each for base in kind.__mro__[::-1] for name, each in vars(base).items()}
    return {
        name: each for name, each in members.items() if callable(each) and hasattr(each, "unit")
    }


def table_name(kind: type[Part]) -> str:
    """What a scenario and an error call a kind of part."""
    return kind.__name__.lower()
