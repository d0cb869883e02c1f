"""Who sets off, from where, when and to where."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from ufl.core.expr import Expr

from firedrake_traffic.model.parameters import (
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Field,
    parameter,
    setting,
)
from firedrake_traffic.model.part import Now, Part, measure

if TYPE_CHECKING:
    from firedrake_traffic.streets.trips import TripCosts, Trips


@dataclass(frozen=True)
class Destination:
    """Where drivers want to be. They go to the best of several, unless the destinations have
    shares, origins or profiles: then each has its own group of drivers."""

    at: tuple[float, float] = setting((0.0, 0.0), "point", "Where it is.", FINITE)
    _: KW_ONLY
    radius: float = setting(0.3, "km", "The width σ of its Gaussian.", POSITIVE)
    share: float | None = parameter(
        None, "share", "Its part of the drivers. All sum to 1, and are equal if absent.", SHARE
    )
    name: str = setting("", "", "Its name in the results.")
    origins: Field | None = parameter(
        None,
        "vehicles/h/km² of land",
        "Where its drivers set off, or counts; its share of `demand.rate` if absent.",
        NOT_NEGATIVE,
    )
    profile: Sequence[tuple[float, float]] | None = parameter(
        None,
        "[[h, factor], ...]",
        "When its drivers set off; `demand.profile` if absent.",
        NOT_NEGATIVE,
        in_time=True,
    )

    @property
    def has_own_group(self) -> bool:
        """Whether it has drivers of its own, and is no mere alternative to the others."""
        return any(value is not None for value in (self.share, self.origins, self.profile))


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand(Part):
    """Vehicles that set off during the run."""

    rate: Field = parameter(
        0.0,
        "vehicles/h/km² of buildings",
        "qmax, or counts. It is per km² of land if the city has no buildings.",
        NOT_NEGATIVE,
    )
    per_land: bool = setting(False, "", "Whether `rate` is per km² of all land. Counts always are.")
    profile: Sequence[tuple[float, float]] = parameter(
        ((0.0, 1.0),),
        "[[h, factor], ...]",
        "g: joined by straight lines, and level beyond the ends.",
        NOT_NEGATIVE,
        in_time=True,
    )
    elastic: bool = setting(False, "", "Whether long trips put people off, by 1 − φ/φmax.")
    frozen: bool = setting(
        False, "", "Whether that factor keeps its first value, as it does in `optimise`."
    )
    #: On real streets: a table of trips for each purpose.
    trips: Sequence[Trips] = ()
    #: What those trips cost today. Where it is given, elastic tables respond to any change.
    today: TripCosts | None = None

    @property
    def responds(self) -> bool:
        """Whether a study changes the number of some table's trips."""
        return any(table.elasticity for table in self.trips)

    @measure("vehicle-hours")
    def queued_hours(self, now: Now) -> Expr:
        """Time spent waiting to enter a full street."""
        return now.queued
