"""The scenario's table on parking."""

from __future__ import annotations

from typing import Annotated, Any, Self

import pydantic
from pydantic import TypeAdapter, ValidationInfo, model_validator

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.parking import LIMITED_RATE, CarPark, HourlyTariff, Parking, Ride
from firedrake_traffic.scenario.declared import declared_key, table_of
from firedrake_traffic.scenario.keys import (
    Keys,
    Number,
    OneOrMore,
    Text,
    TwoValues,
    chosen_by,
    key,
)
from firedrake_traffic.scenario.sources import Field, FieldFile, Source, SourceTable, a_field
from firedrake_traffic.scenario.streets_schema import KerbTables


class CarParkFile(SourceTable):
    """Car parks from a file of points, lines or polygons."""

    column: Text | None = key(None, "", "The column with the spaces; guessed if absent.")
    name_column: Text | None = key(None, "", "The column with the names; guessed if absent.")
    price_column: Text | None = key(
        None, "", 'The column with the price of a visit; "price", if there is one.'
    )
    hourly_price_column: Text | None = key(
        None, "", 'The price of an hour; "hourly_price", if there is one.'
    )
    estimate: bool | None = key(
        None,
        "",
        "Whether missing spaces are estimated from size. If absent, only for OpenStreetMap data in "
        "which over a third have no capacity.",
    )
    price: Number = key(0.0, "money", "The price of a visit, where no column gives it.")
    hourly_price: Number | None = key(
        None, "money/h", "For OpenStreetMap's car parks with a fee of no stated amount.", ge=0
    )


class RideTable(table_of(Ride)):  # type: ignore[misc]
    pass


class CarParkTable(table_of(CarPark)):  # type: ignore[misc]
    name: Text = declared_key(CarPark, "name", default="")
    ride: RideTable | None = key(None, "", "For park and ride. On real streets alone.")


def _car_parks(value: Any, info: ValidationInfo) -> Keys:
    value = {"file": value} if isinstance(value, str) else value
    in_place = isinstance(value, dict) and "file" not in value and {"at", "spaces"} & set(value)
    return (CarParkTable if in_place else CarParkFile).model_validate(value, context=info.context)


CarParks = Annotated[CarParkFile | CarParkTable, chosen_by(_car_parks)]


_in_time: TypeAdapter[Any] = TypeAdapter(
    Annotated[list[Annotated[tuple[Number, Field], TwoValues]], pydantic.Field(min_length=1)],
    config={"defer_build": True},
)


def _rate(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, list | tuple):
        return _in_time.validate_python(value, context=info.context)
    return a_field(value, info)


Rate = Annotated[float | str | FieldFile | list[tuple[float, Any]], chosen_by(_rate)]


class SurchargeTable(Keys):
    """A charge on top of all prices, until the next one starts."""

    start: Number = key(..., "h", "When it starts.", ge=0)
    price: Field = key(..., "money", "What it adds to a visit.")


class TariffTable(table_of(HourlyTariff)):  # type: ignore[misc]
    area: Source | None = key(None, "source", "The zone's polygons; the whole kerb if absent.")
    outline: Text | None = key(None, "", "In place of `area`: a polygon as well-known text (WKT).")

    @model_validator(mode="after")
    def _is_for_one_place(self) -> Self:
        if sum(map(bool, (self.area, self.outline, self.car_park))) > 1:
            raise InputError("give only one of area, outline and car_park")
        return self


class ParkingTable(table_of(Parking)):  # type: ignore[misc]
    rate: Rate = declared_key(Parking, "rate", default=0.0)
    car_parks: Annotated[list[CarParks], OneOrMore] = key(
        [], "", "Named car parks: a file, a single car park, or a list of either."
    )
    kerbs: KerbTables | None = key(
        None, "source", "The kerb street by street, or `{ guess = true }`. On real streets alone."
    )
    surcharges: Annotated[list[SurchargeTable], OneOrMore] = key([], "", "Prices by period.")
    tariffs: Annotated[list[TariffTable], OneOrMore] = key(
        [], "", "Prices by the hour, by zone and period. On real streets alone."
    )

    @model_validator(mode="before")
    @classmethod
    def _let_drivers_use_the_spaces(cls, given: Any) -> Any:
        limited = isinstance(given, dict) and (
            {"spaces", "kerbs"} & set(given) or given.get("car_parks")
        )
        return {"rate": LIMITED_RATE, **given} if limited else given
