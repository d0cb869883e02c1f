"""The tables that name a file, and the three forms of a field."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.keys import (
    File,
    Keys,
    Number,
    Pair,
    Text,
    TwoValues,
    Word,
    chosen_by,
    key,
    number_or_formula,
)

STREET_WIDTH = 12.0
#: The vehicles in a km of jammed street: 133 in a lane, and half way from one lane to two.
_JAM_PER_KM = 200.0


def jam_density(width: float) -> float:
    """Vehicles per km² of street in a jam, if streets are so many metres wide."""
    return round(1000 * _JAM_PER_KM / width, 0)


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise InputError("must be [lowest, highest], in that order")
    return bounds


Bounds = Annotated[Pair, AfterValidator(_rising)]


class SourceTable(Keys):
    """A GIS file, a table or an OpenStreetMap extract, in any of [these
    formats](your-own-city.md#formats). Its path alone may stand for the table."""

    file: File = key(..., "path", "The file.")
    layer: Text | None = key(None, "", "The layer or sheet, in a file that has several.")
    crs: Text | None = key(
        None, "", 'The coordinate system, such as "EPSG:25832", of a file that states none.'
    )
    x_column: Text | None = key(None, "", "The column of longitudes or x; found if absent.")
    y_column: Text | None = key(None, "", "The column of latitudes or y; found if absent.")
    geometry_column: Text | None = key(
        None, "", 'The column of WKT, WKB, GeoJSON or "latitude, longitude"; found if absent.'
    )
    join: File | None = key(None, "path", "A table whose rows take this file's shapes, by a key.")
    join_layer: Text | None = key(None, "", "That table's sheet, if it has several.")
    join_on: Annotated[tuple[Text, Text], TwoValues] | None = key(
        None, "", "The key's column in this file and in that table; found if absent."
    )
    where: dict[str, Text] | None = key(
        None, "", "Only the rows with these values are read, as in `{ year = 2023 }`."
    )


Source = Annotated[
    SourceTable, BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value)
]


class FieldFile(SourceTable):
    """A field from a column of a file."""

    column: Text = key("value", "", "The column with the numbers.")
    kind: Annotated[Literal["counts", "values", "nodes"], Word] | None = key(
        None,
        "",
        '"counts" are spread over their polygons, keeping the total; "values" hold throughout '
        'theirs; "nodes" is a CSV with `x` and `y` in the mesh\'s km. If absent: "nodes" for a CSV '
        'with no `share`; else "counts" for `traffic.initial_density`, `demand.rate` and '
        '`parking.spaces`; else "values".',
    )
    share: Number | None = key(
        None,
        "per count",
        "Vehicles on the road, trips an hour or spaces for each count; 1 if absent.",
        ge=0,
    )
    default: Number | None = key(
        None, "the field's", "The value where no polygon lies; the nearest one's if absent."
    )
    bounds: Bounds | None = key(None, "the field's", "The lowest and the highest value.")


class Buildings(Keys):
    """Porosity as the land that buildings leave free."""

    buildings: Source = key(..., "source", "The footprints.")
    bounds: Bounds = key((0.2, 0.9), "share", "The lowest and the highest porosity.")


class StreetCover(Keys):
    """Porosity as the land that streets cover. Unless `traffic.max_density` is given, a jam then
    holds 200 vehicles on each km of street."""

    streets: Source = key(..., "source", "The centre lines.")
    width: Number | str = key(STREET_WIDTH, "m", "The streets' width, or the column that holds it.")
    bounds: Bounds = key((0.1, 0.9), "share", "The lowest and the highest porosity.")


def a_field(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        return FieldFile.model_validate(value, context=info.context)
    return number_or_formula(value)


def _porosity(value: Any, info: ValidationInfo) -> Any:
    forms: dict[str, type[Keys]] = {"buildings": Buildings, "streets": StreetCover}
    for name, table in forms.items():
        if isinstance(value, dict) and name in value:
            return table.model_validate(value, context=info.context)
    return a_field(value, info)


#: A number, a formula, or a table that names a file.
Field = Annotated[float | str | FieldFile, chosen_by(a_field)]
Porosity = Annotated[float | str | FieldFile | Buildings | StreetCover, chosen_by(_porosity)]
