"""What a study may change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf, isfinite
from typing import TYPE_CHECKING, TypeAlias

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Field, Model

if TYPE_CHECKING:
    from shapely import Geometry

    from firedrake_traffic.city.placing.places import Site

#: Part of a city: a shapely geometry in km, or a field that is 1 inside and 0 outside.
Area: TypeAlias = "Geometry | Field"


@dataclass(frozen=True, eq=False)
class Spaces:
    """New spaces, on top of today's: anywhere, by zone, or at candidate sites.

    Give their number, or a ``budget`` of money and the ``land_cost`` of one space. A negative
    number removes so many of today's, from the kerb and from car parks, at the least harm.
    """

    spaces: float | None = None
    _: KW_ONLY
    budget: float | None = None
    land_cost: Field | None = None
    #: Each zone's spaces are spread evenly over it.
    zones: Mapping[str, Area] | None = None
    #: A site's ``values`` may hold its own "max_spaces", "cost" of a space and "price" of a visit.
    sites: Sequence[Site] = ()
    forbidden: Area | None = None
    #: The most new spaces in one zone or at one site, and on a km² of a zone or the city.
    max_spaces: float = inf
    max_per_km2: float = 5000.0
    #: The distance in km over which spaces are spread, where there are no zones or sites.
    filter_length: float = 0.5

    @property
    def has_costs(self) -> bool:
        """Whether the budget is one of money."""
        return self.land_cost is not None or any("cost" in site.values for site in self.sites)


@dataclass(frozen=True, eq=False)
class Garages:
    """``count`` new car parks with ``spaces`` in all, whose places and sizes are free."""

    count: int
    spaces: float
    _: KW_ONLY
    forbidden: Area | None = None
    #: Of one garage.
    min_spaces: float = 0.0
    max_spaces: float = inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """The price of a visit in each car park, or in each zone, and in each period."""

    zones: Mapping[str, Area] | None = None
    #: The hours at which a new price may start.
    periods: Sequence[float] = (0.0,)
    min_price: float = 0.0
    max_price: float = 10.0
    #: The share of a car park's or zone's spaces that should never be exceeded.
    max_occupancy: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Tariffs(Prices):
    """On real streets: the price of an hour at each zone's kerb and in car parks, by period."""

    price_step: float = 0.5
    #: Those to price. If none is named, all are, unless the kerb has zones or an inventory.
    car_parks: Sequence[str] = ()
    #: For a year's accounts: how many runs make one, and what a charged space costs in it.
    days_a_year: float = 250.0
    cost_per_space: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ParkingRate:
    """The field κ, within the limits that ``ParkingProblem`` takes."""

    min_rate: float = 0.0
    max_rate: float = 60.0
    budget: float | None = None
    filter_length: float = 0.5


Options: TypeAlias = Spaces | Garages | Prices | ParkingRate


def require_positive(key: str, value: float, *, or_infinite: bool = False) -> None:
    if not (value > 0 and (or_infinite or isfinite(value))):
        raise InputError(f"study.{key} is {value:g}, but must be more than 0.")


def require_limited(model: Model) -> None:
    if not model.parking.limited:
        raise InputError(
            "this study needs parking that can fill. Give today's parking.car_parks, "
            "parking.kerbs or parking.spaces, which may be 0."
        )
