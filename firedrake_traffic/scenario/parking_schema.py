"""The scenario's table on parking."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import ValidationInfo, model_validator

from firedrake_traffic.model.inputs import Parking
from firedrake_traffic.scenario.keys import (
    Number,
    OneOrMore,
    Pair,
    Table,
    Text,
    chosen_by,
    key,
)
from firedrake_traffic.scenario.sources import Field, SourceTable

LIMITED_RATE = Parking(spaces=0.0).rate_or_default


class CarParkFile(SourceTable):
    """Car parks from a file of points or polygons."""

    column: Text | None = key(None, "", "The column with the spaces; guessed if absent.")
    name_column: Text | None = key(None, "", "The column with the names; guessed if absent.")
    price_column: Text | None = key(None, "", "The column with the prices.")
    price: Number = key(0.0, "money", "The price of a visit, where no column gives it.")


class CarParkTable(Table):
    """One car park."""

    name: Text = key("", "", "Its name in the results.")
    at: Pair = key(..., "point", "Where it is.")
    spaces: Number = key(..., "spaces", "How many vehicles it holds.", ge=0)
    price: Number = key(0.0, "money", "The price of a visit.")
    radius: Number = key(0.0, "km", "It takes cars from the streets this near; 0 means 0.25.", ge=0)


def _car_parks(value: Any, info: ValidationInfo) -> Table:
    value = {"file": value} if isinstance(value, str) else value
    in_place = isinstance(value, dict) and "file" not in value and {"at", "spaces"} & set(value)
    return (CarParkTable if in_place else CarParkFile).model_validate(value, context=info.context)


CarParks = Annotated[CarParkFile | CarParkTable, chosen_by(_car_parks)]


class SurchargeTable(Table):
    """A charge on top of all prices, until the next one starts."""

    start: Number = key(..., "h", "When it starts.", ge=0)
    price: Field = key(..., "money", "What it adds to a visit.")


class ParkingTable(Table):
    """Where vehicles leave the road. Parking is unlimited unless `spaces` or `car_parks` is given,
    and only then do the keys after those two act."""

    rate: Field = key(
        0.0,
        "1/h",
        "κ: how fast the vehicles at a place park. With limited parking it is the rate where "
        f"spaces are plenty, and {LIMITED_RATE:g} if absent.",
    )
    spaces: Field | None = key(None, "spaces/km² of land", "Kerbside spaces.")
    car_parks: Annotated[list[CarParks], OneOrMore] = key(
        [], "", "Named car parks: a file, a single car park, or a list of either."
    )
    price: Field = key(Parking.price, "money", "The price of a visit at the kerb.")
    surcharges: Annotated[list[SurchargeTable], OneOrMore] = key([], "", "Prices by period.")
    occupied: Field = key(Parking.occupied, "share", "The spaces that are taken at the start.")
    stay: Number | None = key(
        None, "h", "The mean time until a space is given up; never if absent.", gt=0
    )
    scarcity: Field = key(
        Parking.scarcity, "spaces/km²", "The free spaces at which the parking rate has halved."
    )
    choice: bool = key(
        Parking.choice, "", "Whether drivers head for free spaces, or for the destination."
    )
    choice_smoothing: Number | None = key(
        None,
        "h",
        "The cost by which a place loses a factor e of its appeal; `routing.smoothing` if absent.",
        gt=0,
    )
    onward_speed: Field = key(
        Parking.onward_speed, "km/h", "The speed from any parking place to the destination."
    )
    value_of_time: Field = key(Parking.value_of_time, "money/h", "What turns prices into time.")

    @model_validator(mode="before")
    @classmethod
    def _let_drivers_use_the_spaces(cls, given: Any) -> Any:
        limited = isinstance(given, dict) and ("spaces" in given or given.get("car_parks"))
        return {"rate": LIMITED_RATE, **given} if limited else given
