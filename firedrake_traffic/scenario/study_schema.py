"""The scenario's table on a study."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ValidationInfo, model_validator

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.calibration_schema import AT_POINTS, ObservationFile, Quantity
from firedrake_traffic.scenario.keys import (
    Count,
    Number,
    OneOrMore,
    Pair,
    Table,
    Text,
    Word,
    chosen_by,
    dotted,
    key,
)
from firedrake_traffic.scenario.optimise_schema import ObjectiveTable
from firedrake_traffic.scenario.sources import Field, Source, SourceTable

_SERIES = "trade_off points days risk"
_BUILDING = f"spaces max_spaces forbidden allowed budgets {_SERIES}"
#: The keys that only prices by the hour read.
HOURLY = "price_step car_parks days_a_year cost_per_space"
#: The keys that each question reads.
QUESTIONS = {
    "marginal": "zones sites forbidden allowed days risk",
    "spaces": f"budget land_cost zones sites max_per_km2 {_BUILDING}",
    "garages": f"garages min_spaces {_BUILDING}",
    "prices": f"zones periods min_price max_price max_occupancy per {HOURLY} {_SERIES}",
    "close": "car_parks days risk",
    "rate": f"budgets {_SERIES}",
    "calibrate": "parameters observations quantity held_out",
}
Question = Literal["marginal", "spaces", "garages", "prices", "close", "rate", "calibrate"]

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


class SiteTable(Table):
    """One candidate site, in place of a file."""

    name: Text = key("", "", "Its name in the results.")
    at: Pair = key(..., "point", "Where it is.")
    max_spaces: Number | None = key(None, "spaces", "The most that it can hold.", ge=0)
    cost: Number | None = key(None, "money", "The cost of building one space.", gt=0)
    price: Number | None = key(None, "money", "The price of a visit; the kerb's if absent.")


def _sites(value: Any, info: ValidationInfo) -> Table:
    value = {"file": value} if isinstance(value, str) else value
    in_place = isinstance(value, dict) and "file" not in value and "at" in value
    return (SiteTable if in_place else SiteFile).model_validate(value, context=info.context)


class DayTable(Table):
    """A demand that the plan must serve. List the usual day too, if it counts."""

    name: Text = key("", "", "Its name in the results.")
    weight: Number = key(1.0, "", "How often it comes, relative to the others.", gt=0)
    factor: Number = key(1.0, "", "It scales the trips, demand and initial density.", ge=0)
    set: dict[str, Any] = key(
        {}, "", 'Keys of the traffic, demand or parking to change: `{ "parking.occupied" = 0.5 }`.'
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


class StudyTable(Table):
    """What `study` asks. It takes its objective and evaluations from `[optimise]`.
    [Studies](studies.md) says which keys each question reads."""

    question: Annotated[Question, Word] = key(..., "", "What to find out.")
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
        needs = {
            "spaces": ["spaces or budget or budgets"],
            "garages": ["garages", "spaces or budgets"],
            "close": ["car_parks"],
            "calibrate": ["parameters"] * (self.quantity in AT_POINTS) + ["observations"],
        }
        for need in needs.get(self.question, ()):
            if not any(getattr(self, name) for name in need.split(" or ")):
                raise InputError(f'question = "{self.question}" needs {need}')
        if self.question == "garages" and (self.spaces or 0) < 0:
            raise InputError('spaces is negative. To remove spaces, use question = "spaces"')
        if self.budgets and self.trade_off:
            raise InputError("give budgets or trade_off, not both")
        return self

    def idle_keys(self) -> list[str]:
        """Those that are set, but that the question does not read."""
        read = ["question", "districts", *QUESTIONS[self.question].split()]
        return [name for name in self.model_dump(exclude_defaults=True) if name not in read]
