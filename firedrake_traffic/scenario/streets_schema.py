"""The scenario's tables on real streets and their trips."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationInfo

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.keys import (
    Keys,
    Number,
    OneOrMore,
    Pair,
    Text,
    Word,
    chosen_by,
    key,
)
from firedrake_traffic.scenario.sources import Source, SourceTable
from firedrake_traffic.streets.trips import DETERRENCE, SHARE


def _a_file(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


def _column(meaning: str) -> Any:
    return key(None, "", f"The column with {meaning}.")


def _time_unit(value: Any, info: ValidationInfo) -> Any:
    if type(value) not in (int, float, str):
        raise InputError('must be "s", "min", "h" or a number of seconds')
    return value if isinstance(value, str) else float(value)


def _period(hours: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= hours[0] <= hours[1]:
        raise InputError("must be [first, last], in hours from 0")
    return hours


Period = Annotated[Pair, AfterValidator(_period)]


class StreetsTable(SourceTable):
    """An OpenStreetMap extract, GIS lines, or a table of links in GMNS, TNTP or plain CSV. Its
    path alone may stand for the table. What is not given is found from the file."""

    nodes: Source | None = key(None, "source", "The nodes of a table of links, if not beside it.")
    length_unit: Text | None = key(None, "", '`"km"`, `"m"`, `"mi"` or `"ft"`.')
    speed_unit: Text | None = key(None, "", '`"km/h"`, `"mph"` or `"m/s"`.')
    time_unit: Annotated[float | str, chosen_by(_time_unit)] | None = key(
        None, "", '`"s"`, `"min"`, `"h"`, or a number of seconds.'
    )
    capacity_per: Annotated[Literal["lane", "link"], Word] | None = key(
        None, "", "What the file's capacities are for."
    )
    zone_nodes: Annotated[Literal["all", "centroids"], Word] = key(
        "all", "", "Where a GMNS zone's trips start and end, of the nodes that have its id."
    )
    from_column: Text | None = _column("the node that each link leaves")
    to_column: Text | None = _column("the node that each link reaches")
    length_column: Text | None = _column("the lengths")
    speed_column: Text | None = _column("the speeds in free flow")
    time_column: Text | None = _column("the times in free flow, in place of speeds")
    lanes_column: Text | None = _column("the lanes")
    capacity_column: Text | None = _column("the vehicles an hour, each way")
    oneway_column: Text | None = _column("the directions")
    class_column: Text | None = _column("the classes of road")
    modes_column: Text | None = _column("the modes that may use each link")
    node_column: Text | None = _column("the ids in `nodes`")


Streets = Annotated[StreetsTable, BeforeValidator(_a_file)]
Factor = Annotated[Number, Field(gt=0)]
Factors = dict[str, Annotated[Number, Field(ge=0)]]


class ByClassTable(Keys):
    """A factor for each class of road. One number may stand for the table."""

    motorway: Factor = key(1.0, "", "Motorways and their ramps.")
    main: Factor = key(1.0, "", "Trunk, primary and secondary roads.")
    collector: Factor = key(1.0, "", "Tertiary roads, and those of no known class.")
    local: Factor = key(1.0, "", "The rest.")


def _by_class(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        return ByClassTable.model_validate(value)
    return TypeAdapter(Annotated[Factor, Field(allow_inf_nan=False)]).validate_python(value)


ByClass = Annotated[float | ByClassTable, chosen_by(_by_class)]


class SpeedFactorTable(Keys):
    """What multiplies the streets' free speeds, until the next one starts."""

    start: Number = key(0.0, "h", "When it starts.", ge=0)
    factor: ByClass = key(..., "", "A number, or a table by class of road.")


class FactorsTable(Keys):
    """Factors for parts of the trips, as in `{ hour = { 7 = 1.2, 8 = 0.9 } }`. They multiply
    each other, and are 1 for a part that is not named."""

    hour: Factors | None = key(
        None,
        "",
        "By the hour. A span of hours takes its first, unless a later is named.",
    )
    purpose: Factors | None = key(None, "", "By purpose.")
    origin: Factors | None = key(None, "", "By the id of the origin's zone.")
    destination: Factors | None = key(None, "", "By the id of the destination's zone.")


class _Trips(Keys):
    name: Text | None = key(None, "", "Their name in the results.")
    period: Period | None = key(
        None,
        "[h, h]",
        "The hours over which they set off; [0, 1] if absent. If the file has times, only the "
        "trips within it are made.",
    )
    factor: Number = key(1.0, "", "Multiplies the trips.", ge=0)
    factors: FactorsTable | None = key(None, "", "Multiply parts of them.")
    stay: Number | None = key(
        None, "h", "The mean time until each drives home; never if absent.", gt=0
    )
    overnight: bool = key(
        False, "", "Whether the cars stand at the kerb near home, before and after their trips."
    )
    permits: Annotated[list[Text], OneOrMore] = key([], "", "Those that its drivers hold.")
    value_of_time: Number | None = key(
        None, "money/h", "Its drivers' own; `parking.value_of_time` if absent.", gt=0
    )
    elasticity: Number = key(
        0.0,
        "",
        "Of the trips, to their cost in time and money against today's. It acts in studies.",
        le=0,
    )
    guess: bool = key(False, "", "Whether reports should call these trips a guess.")


class TripFile(_Trips, SourceTable):
    """Trips between places or zones, from a long or square table, GMNS, TNTP or OMX. `layer`
    chooses a matrix of an OMX file. Its path alone may stand for the table."""

    zones: Source | None = key(None, "source", "Points or polygons, if the streets have no zones.")
    destination_zones: Source | None = key(None, "source", "The destinations' own, if they differ.")
    purpose: Text | None = key(None, "", "Only the rows with this purpose are read.")
    zone_column: Text | None = _column("the ids in `zones`")
    origin_column: Text | None = _column("the zones that trips leave, or their lookup in OMX")
    destination_column: Text | None = _column("the zones that trips go to")
    origin_x_column: Text | None = _column("the origins' longitudes, or x")
    origin_y_column: Text | None = _column("the origins' latitudes, or y")
    destination_x_column: Text | None = _column("the destinations' longitudes, or x")
    destination_y_column: Text | None = _column("the destinations' latitudes, or y")
    trips_column: Text | None = _column("the number of vehicles")
    depart_column: Text | None = _column("the times of departure")
    purpose_column: Text | None = _column("the purposes")


class KerbFile(SourceTable):
    """The kerb, from lines, points or bays, from CurbLR, or from OpenStreetMap's tags. Its path
    alone may stand for the table."""

    spaces_column: Text | None = _column("the spaces; from each shape's size if there is none")
    price_column: Text | None = _column("the price of a visit")
    hourly_price_column: Text | None = _column("the price of an hour")
    max_stay_column: Text | None = _column("the longest stay")
    permit_column: Text | None = _column("the permit whose holders alone may park")
    hourly_price: Number | None = key(
        None, "money/h", "For a file with no prices, and for charges of no stated amount.", ge=0
    )

    @property
    def columns(self) -> dict[str, str]:
        """Those that are named, as ``city.read_kerbs`` takes them."""
        named = {name: value for name, value in self if name not in SourceTable.model_fields}
        return {k.removesuffix("_column"): v for k, v in named.items() if isinstance(v, str)}


class KerbGuess(Keys):
    """A guess at the kerb, from the streets' lengths and classes."""

    guess: Literal[True] = key(..., "", "Asks for it.")
    hourly_price: Number | None = key(None, "money/h", "The price at every space.", ge=0)


def _kerbs(value: Any, info: ValidationInfo) -> Keys:
    table = KerbGuess if isinstance(value, dict) and "guess" in value else KerbFile
    return table.model_validate(_a_file(value), context=info.context)


KerbTables = Annotated[KerbFile | KerbGuess, chosen_by(_kerbs)]


class ResidentsTable(SourceTable):
    """Where people live, as polygons or points. Its path alone may stand for the table."""

    column: Text | None = key(None, "", "The column with the residents; guessed if absent.")


class WorkplacesTable(SourceTable):
    """Where trips end, as polygons or points. Its path alone may stand for the table."""

    column: Text | None = key(None, "", "The column with their sizes; all alike if absent.")
    radius: Number = key(0.0, "km", "The width σ over which a point or small shape spreads.", ge=0)


def _residents(value: Any, info: ValidationInfo) -> Any:
    if type(value) in (int, float):
        return TypeAdapter(Annotated[Factor, Field(allow_inf_nan=False)]).validate_python(value)
    return ResidentsTable.model_validate(_a_file(value), context=info.context)


class GravityTable(_Trips):
    """A guess at the trips, by a gravity model."""

    residents: Annotated[float | ResidentsTable, chosen_by(_residents)] = key(
        ..., "", "Where they start: a file, or a number of people who live all along the streets."
    )
    workplaces: Annotated[WorkplacesTable, BeforeValidator(_a_file)] | None = key(
        None, "", "Where they end. If absent: round the `destinations`, or else where people live."
    )
    share: Number = key(SHARE, "per resident", "The car trips in the period.", gt=0)
    from_outside: bool = key(False, "", "Whether they come in over the city's edge instead.")
    deterrence: Number = key(
        DETERRENCE, "h", "The drive over which a place loses a factor e of its pull.", gt=0
    )


def _trips(value: Any, info: ValidationInfo) -> Keys:
    is_guess = isinstance(value, dict) and "file" not in value
    is_guess = is_guess and bool({"residents", "workplaces"} & set(value))
    table = GravityTable if is_guess else TripFile
    return table.model_validate(_a_file(value), context=info.context)


TripTables = Annotated[TripFile | GravityTable, chosen_by(_trips)]
