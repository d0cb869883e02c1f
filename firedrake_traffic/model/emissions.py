"""The CO₂ that vehicles emit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import parameter
from firedrake_traffic.model.part import Now, Part, measure

#: The average petrol car of the UK Department for Transport's TAG Data Book (table A1.3.8, litres
#: per km at 10 to 130 km/h), at 2,310 g of CO₂ a litre.
PETROL_CAR = (1044.0, 221.87, -2.5273, 0.016738)


def co2_kg(speed: Expr, coefficients: Sequence[Expr]) -> Expr:
    """What one vehicle emits in an hour, from a polynomial that gives grams."""
    grams = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        grams = grams * speed + coefficient
    return grams / 1000


@dataclass(frozen=True, kw_only=True)
class Emissions(Part):
    """The CO₂ that vehicles emit."""

    coefficients: Sequence[float] = parameter(
        PETROL_CAR,
        "g/h",
        "Of a polynomial in one vehicle's speed in km/h, from the idling term upwards.",
    )

    @measure("kg")
    def co2_kg(self, now: Now) -> Expr:
        """CO₂, at the speed over the ground."""
        return now.sum_over_drivers(lambda driver: co2_kg(driver.ground_speed, self.coefficients))
