"""The scenario's table on a study."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, ValidationInfo, model_validator

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.calibration_schema import AT_POINTS, ObservationFile, Quantity
from firedrake_traffic.scenario.keys import (
    Count,
    Keys,
    Number,
    OneOrMore,
    Pair,
    Text,
    Word,
    chosen_by,
    dotted,
    key,
)
from firedrake_traffic.scenario.optimise_schema import ObjectiveTable
from firedrake_traffic.scenario.parking_schema import RideTable
from firedrake_traffic.scenario.sources import Field, Source, SourceTable

_SERIES = "trade_off points days risk"
_BUILDING = f"spaces max_spaces forbidden allowed budgets {_SERIES}"
#: The keys that only prices by the hour read.
HOURLY = "price_step car_parks days_a_year cost_per_space"
#: The endings by which `streets` tells a file from a name.
_FILE = re.compile(
    r"\.(geojson|json|geojsonl|gpkg|shp|zip|kml|kmz|gml|fgb|gpx|csv|xlsx|parquet|gz)$", re.I
)


class Question(NamedTuple):
    #: The function that is given an ``Asking``, as "module:name" in this folder. It is imported
    #: only when asked, so that a scenario is checked without Firedrake.
    answered_by: str
    #: The keys of [study] that it reads, and those that it must have.
    reads: str
    needs: Sequence[str] = ()


#: The one place where a question is registered.
QUESTIONS = {
    "compare": Question("schemes:compare", "schemes cut_off_hours", ["schemes"]),
    "worth": Question("schemes:worth", "streets days risk"),
    "marginal": Question("questions:marginal", "zones sites forbidden allowed days risk"),
    "spaces": Question(
        "questions:plan",
        f"budget land_cost zones sites max_per_km2 {_BUILDING}",
        ["spaces or budget or budgets"],
    ),
    "garages": Question(
        "questions:plan", f"garages min_spaces {_BUILDING}", ["garages", "spaces or budgets"]
    ),
    "prices": Question(
        "questions:plan", f"zones periods min_price max_price max_occupancy per {HOURLY} {_SERIES}"
    ),
    "close": Question("questions:close", "car_parks days risk", ["car_parks"]),
    "rate": Question("questions:plan", f"budgets {_SERIES}"),
    "calibrate": Question(
        "questions:fit", "parameters observations quantity held_out", ["observations"]
    ),
}
_QuestionName = Literal[*QUESTIONS]  # type: ignore[valid-type]

_PathAlone = BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value)


class ZoneFile(SourceTable):
    """Zones from a file of polygons. Those with one name make one zone."""

    name_column: Text | None = key(None, "", "The column with the names; guessed if absent.")


class SiteFile(SourceTable):
    """Candidate sites from a file of points or polygons."""

    name_column: Text | None = key(None, "", "The column with the names; guessed if absent.")
    max_spaces_column: Text | None = key(None, "", "The column with the most that each can hold.")
    cost_column: Text | None = key(None, "", "The column with the cost of building one space.")
    price_column: Text | None = key(None, "", "The column with the price of a visit.")


class SiteTable(Keys):
    """One candidate site, in place of a file."""

    name: Text = key("", "", "Its name in the results.")
    at: Pair = key(..., "point", "Where it is.")
    max_spaces: Number | None = key(None, "spaces", "The most that it can hold.", ge=0)
    cost: Number | None = key(None, "money", "The cost of building one space.", gt=0)
    price: Number | None = key(None, "money", "The price of a visit; the kerb's if absent.")


def _sites(value: Any, info: ValidationInfo) -> Keys:
    value = {"file": value} if isinstance(value, str) else value
    in_place = isinstance(value, dict) and "file" not in value and "at" in value
    return (SiteTable if in_place else SiteFile).model_validate(value, context=info.context)


class DayTable(Keys):
    """A demand that the plan must serve. List the usual day too, if it counts."""

    name: Text = key("", "", "Its name in the results.")
    weight: Number = key(1.0, "", "How often it comes, relative to the others.", gt=0)
    factor: Number = key(1.0, "", "It scales the trips, demand and initial density.", ge=0)
    set: dict[str, Any] = key(
        {}, "", 'Keys of the traffic, demand or parking to change: `{ "parking.occupied" = 0.5 }`.'
    )


def _street(value: Any, info: ValidationInfo) -> str | SourceTable:
    value = {"file": value} if isinstance(value, str) and _FILE.search(value) else value
    if isinstance(value, dict):
        return SourceTable.model_validate(value, context=info.context)
    if type(value) not in (str, int):
        raise InputError("must be a name in quotes, an id, or a file of lines or polygons")
    return str(value)


StreetList = Annotated[list[Annotated[str | SourceTable, chosen_by(_street)]], OneOrMore]


class ChangeTable(Keys):
    """A change to some streets, or to one car park. What it does not set stays as it is."""

    streets: StreetList | None = key(
        None, "", "A name, an id, a file of lines or polygons, or a list of them."
    )
    car_park: Text | None = key(None, "", "Its name. A new one needs `at` and `spaces`.")
    closed: bool | None = key(None, "", "Whether it is closed to all cars.")
    speed: Number | None = key(None, "km/h", "The streets' speed in free flow.", gt=0)
    lanes: Number | None = key(None, "", "Each way. The capacity changes in proportion.", gt=0)
    capacity: Number | None = key(None, "vehicles/h", "Each way, over all lanes.", gt=0)
    toll: Number | None = key(None, "money", "Paid each time a car comes onto them.", ge=0)
    spaces: Number | None = key(None, "spaces", "On all these kerbs, or in the car park.", ge=0)
    price: Number | None = key(None, "money", "The price of a visit.")
    hourly_price: Number | None = key(None, "money/h", "The price of each hour of a stay.")
    max_stay: Number | None = key(None, "h", "Those who stay longer may not park.", gt=0)
    permit: Text | None = key(None, "", 'Only its holders may park, or with "" anybody.')
    at: Pair | None = key(None, "point", "Where the car park is.")
    ride: RideTable | None = key(None, "", "The car park's bus or train.")
    appeal: Number | None = key(None, "factor", "The car park's appeal.", gt=0)
    radius: Number | None = key(None, "km", "The car park's radius.", ge=0)
    surcharges: list[Pair] | None = key(None, "h, money", "The car park's [start, charge] pairs.")


class SchemeTable(Keys):
    """A scheme to compare with today."""

    name: Text = key("", "", "Its name in the results.")
    changes: Annotated[list[ChangeTable], OneOrMore] = key([], "", "They are made in this order.")
    set: dict[str, Any] = key(
        {}, "", 'Other keys to change first: `{ "demand.trips.0.factor" = 1.15 }`.'
    )


def _parameters(value: Any) -> Any:
    """Names alone, or a table of bounds, in which TOML may have split the names at their dots."""
    if isinstance(value, str | list | tuple):
        return {str(name): () for name in ([value] if isinstance(value, str) else value)}
    return dotted(value) if isinstance(value, dict) else value


def _bounds(value: Any, info: ValidationInfo) -> Any:
    is_pair = isinstance(value, list | tuple) and len(value) in (0, 2)
    if not is_pair or any(type(end) not in (int, float) for end in value):
        raise InputError("must be [lowest, highest], or [] for half to twice the scenario's value")
    return list(value)


class StudyTable(Keys):
    """What `study` asks. It takes its objective and evaluations from `[optimise]`.
    [Studies](studies.md) says which keys each question reads."""

    question: Annotated[_QuestionName, Word] = key(..., "", "What to find out.")
    schemes: Annotated[list[SchemeTable], OneOrMore] = key([], "", "Those to compare with today.")
    cut_off_hours: Number = key(
        1.0, "h", "What a trip that a scheme cuts off is charged, beyond its cost today.", gt=0
    )
    streets: StreetList = key([], "", "Those whose users are to be found, as in a change.")
    spaces: Number | None = key(
        None, "spaces", "How many spaces to add or, if negative, to remove."
    )
    budget: Number | None = key(None, "money", "In place of `spaces`, with their costs.", gt=0)
    land_cost: Field | None = key(None, "money", "The cost of building one space.")
    zones: Annotated[ZoneFile, _PathAlone] | None = key(
        None, "source", "The zones to rank, to put spaces in, or to price."
    )
    districts: Annotated[ZoneFile, _PathAlone] | None = key(
        None, "source", "Whose gains and losses are shown; else the zones, or the city's own parts."
    )
    car_parks: Annotated[list[Text], OneOrMore] = key(
        [], "", "The names of those to close, or to price."
    )
    sites: Annotated[list[Annotated[SiteFile | SiteTable, chosen_by(_sites)]], OneOrMore] = key(
        [], "", "Candidate sites: a file, a single site, or a list of either."
    )
    forbidden: Annotated[list[Source], OneOrMore] = key(
        [], "sources", "Polygons where nothing may be built or removed."
    )
    allowed: Annotated[list[Source], OneOrMore] = key(
        [], "sources", "Polygons outside which nothing may be built or removed."
    )
    garages: Count | None = key(None, "", "How many garages share the `spaces`.", ge=1)
    min_spaces: Number = key(0.0, "spaces", "The smallest garage.", ge=0)
    max_spaces: Number | None = key(None, "spaces", "The most in a zone, site or garage.", gt=0)
    max_per_km2: Number = key(5000.0, "spaces/km²", "The densest new kerbside spaces.", gt=0)
    periods: Annotated[list[Number], OneOrMore] = key([0.0], "h", "When prices may change.")
    per: Annotated[Literal["hour", "visit"], Word] | None = key(
        None,
        "",
        "What a price is for. If absent it is an hour where all trips have stays and there is an "
        "`elasticity`, `parking.kerbs` or `parking.tariffs`, and else a visit.",
    )
    min_price: Number = key(0.0, "money", "The lowest price.")
    max_price: Number = key(10.0, "money", "The highest price.")
    price_step: Number = key(0.5, "money/h", "Prices by the hour are multiples of this.", gt=0)
    days_a_year: Number = key(250.0, "", "How many runs make a year's takings.", gt=0)
    cost_per_space: Number = key(0.0, "money", "A year's cost of charging for a space.", ge=0)
    max_occupancy: Number | None = key(
        None, "share", "The fullest that a priced place should get.", gt=0, le=1
    )
    budgets: Annotated[list[Number], OneOrMore] = key(
        [], "the budget's", "Find a plan for each of these numbers of spaces or budgets."
    )
    trade_off: ObjectiveTable | None = key(None, "", "A second objective, to trade with the first.")
    points: Count = key(5, "", "The plans on that trade-off's curve.", ge=2, le=100)
    days: Annotated[list[DayTable], OneOrMore] = key([], "", "The days that one plan must serve.")
    risk: Annotated[Literal["mean", "worst"], Word] = key(
        "mean", "", "What is minimised over the days."
    )
    parameters: Annotated[
        dict[str, Annotated[list[float], chosen_by(_bounds)]], BeforeValidator(_parameters)
    ] = key(
        {},
        "",
        "The keys to fit: a list, or a table of their [lowest, highest] values. "
        "Journey times, counts and free spaces have a default.",
    )
    observations: Annotated[ObservationFile, _PathAlone] | None = key(
        None, "source", "What to fit them to."
    )
    quantity: Annotated[Quantity, Word] = key(
        "speed", "", "What was observed. The ground speed is the results' speed over the porosity."
    )
    held_out: Number = key(
        0.25, "share", "The places, journeys or days that only test the fit.", ge=0, lt=1
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        is_at_points = self.reads("parameters") and self.quantity in AT_POINTS
        for need in (*["parameters"] * is_at_points, *QUESTIONS[self.question].needs):
            if not any(getattr(self, name) for name in need.split(" or ")):
                raise InputError(f'question = "{self.question}" needs {need}')
        if self.question == "garages" and (self.spaces or 0) < 0:
            raise InputError('spaces is negative. To remove spaces, use question = "spaces"')
        if self.budgets and self.trade_off:
            raise InputError("give budgets or trade_off, not both")
        return self

    def reads(self, name: str) -> bool:
        return name in ("question", "districts", *QUESTIONS[self.question].reads.split())

    def idle_keys(self) -> list[str]:
        """Those that are set, but that the question does not read."""
        return [name for name in self.model_dump(exclude_defaults=True) if not self.reads(name)]
