"""One layer of one of a city's files: what is in it, and what it is taken to be."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from pydantic import ValidationError

from firedrake_traffic.data.census import distinct_places
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.shapes import parts, polygons
from firedrake_traffic.data.source import Source
from firedrake_traffic.data.tables.table import Sheet, words
from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.scenario import keys as schema
from firedrake_traffic.scenario.fields import as_source
from firedrake_traffic.scenario.messages import explain
from firedrake_traffic.scenario.parking_schema import CarParkFile
from firedrake_traffic.scenario.schema import CityTable
from firedrake_traffic.scenario.sources import FieldFile, SourceTable
from firedrake_traffic.scenario.streets_schema import (
    KerbFile,
    StreetsTable,
    TripFile,
    WorkplacesTable,
)
from firedrake_traffic.scenario.study_schema import ZoneFile

#: Each role, with the scenario's table whose keys say how its file is read.
ROLES: dict[str, type[schema.Keys]] = {
    "boundary": SourceTable,
    "obstacles": SourceTable,
    "bridges": SourceTable,
    "buildings": SourceTable,
    "streets": StreetsTable,
    "population": FieldFile,
    "car_parks": CarParkFile,
    "nodes": SourceTable,
    "trips": TripFile,
    "zones": SourceTable,
    "workplaces": WorkplacesTable,
    "kerbs": KerbFile,
    "kerbside": FieldFile,
    "districts": ZoneFile,
}
#: What names and cells suggest, which only settles what a layer's shapes leave open.
_PARKING = (
    r"parking|car ?parks?\b|garage|parkh[aä]|parkpl|parkdeck|stellpl|aparca|estaciona|parcheg|"
    r"parke+r(?!\b)|stationnement|pysakoin|parkov|[kc]erb|curb|парков|駐車|停车|주차"
)
#: In the order that they are tried. "other" is what has counts or lines, and is none of ours.
_IN_NAMES = {
    "other": r"\b(bi(cy|ke|ci)|(motor)?cycl|velos?\b|fahrrad|radweg|fiets|rail|tram(way)?s?\b|"
    r"bus\b|transit\b|trails?\b|sidewalk|contour|charging|schools?\b|disabled|behinderten|pmr)",
    "car_parks": _PARKING,
    "bridges": r"\bbridges?\b|bridges\b|brue?cke|puente|\bpont[se]?\b|\bbrug|tunnel",
    "buildings": r"building|footprint|gebae?ude|edifici|batiment|rakennu",
    "boundary": r"boundar|(?<!speed )limit|border|outline|municip|grenze|stadtgebiet",
    "obstacles": r"obstacle|water|river|lake|hydro|wasser|agua|parks?\b|parque|parc(?!el)|green|"
    r"grue?n|verde|open ?space|forest|wald|cemeter|airport",
    "streets": r"street|road|cent(er|re) ?line|strasse|calle|carrer|voirie|vialidad",
}
_IN_CELLS = {
    "car_parks": _PARKING,
    "bridges": r"\b(bridge|pont|puente|ponte)\b|brue?cke",
    "obstacles": r"\b(water|river|lake|pond|reservoir|wasser\w*|wald|forest|park|cemetery)\b",
}


@dataclass(eq=False)
class Layer:
    """A layer, a sheet, a mesh or a whole OpenStreetMap extract."""

    #: As the user named it. A table that is joined to shapes is read through another file.
    given: Source
    #: "mesh", "extract", "planning" for TNTP and OMX, or "data" for shapes and tables.
    kind: str = "data"
    roles: list[str] = field(default_factory=list)
    #: Of its table in the scenario: the user's, and then those that are found.
    keys: dict[str, Any] = field(default_factory=dict)
    #: The keys that hold for only one of its roles.
    role_keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: For streets and trips: the totals in each role, and the column that is read for each purpose.
    summaries: dict[str, str] = field(default_factory=dict)
    columns_read: dict[str, str] = field(default_factory=dict)
    #: Sentences for the user, beyond its roles and totals.
    notes: list[str] = field(default_factory=list)
    #: The total of each column that might have been its count.
    totals: dict[str, float] = field(default_factory=dict)
    #: Whether it has been passed over, or serves only as a part of another layer.
    is_settled: bool = False
    #: Whether its rows are placed by the zones of the street network.
    is_by_zone: bool = False
    #: Whether a table is joined to it.
    lends_shapes: bool = False
    #: The map that all the layers share: a projection, or the km in a unit of a mesh.
    chart: Projection | float = 1.0

    def __str__(self) -> str:
        return str(self.given)

    @property
    def is_free(self) -> bool:
        """Whether its role is still to be judged."""
        return not self.roles and not self.is_settled

    @property
    def argument(self) -> str:
        """How the command line names it."""
        layer = f":{self.given.layer}" if self.given.layer else ""
        return shlex.quote(f"{self.given.file}{layer}")

    @property
    def source(self) -> Source:
        return as_source(self._validated(SourceTable, self.keys_of(SourceTable)))

    def keys_of(self, table: type[schema.Keys]) -> dict[str, Any]:
        """Its file, and those of its keys that the table has."""
        keys = {"file": str(self.given.file), "layer": self.given.layer} | self.keys
        return {k: v for k, v in keys.items() if k in table.model_fields and v is not None}

    def keys_as(self, role: str) -> dict[str, Any]:
        """Those of its table for one role."""
        keys = self.keys_of(ROLES[role]) | self.role_keys.get(role, {})
        return {name: value for name, value in keys.items() if value is not None}

    def table_as(self, role: str) -> Any:
        return self._validated(ROLES[role], self.keys_as(role))

    def check_keys(self) -> None:
        """Refuse a key of the user's that none of its roles has, or a value that is wrong."""
        if self.kind == "mesh":
            self._validated(CityTable, {"mesh": str(self.given.file)} | self.keys)
            return
        tables = [ROLES[role] for role in self.roles]
        known = {name for table in tables for name in table.model_fields}
        stray = {name: value for name, value in self.keys.items() if name not in known}
        for table in sorted(tables, key=lambda table: -len(table.model_fields)):
            self._validated(table, self.keys_of(table) | stray)

    @cached_property
    def features(self) -> Features:
        if self.kind != "data":
            return Features.without_shapes(Sheet(str(self), {}, ()))
        return read_features(self.source, needed=False)

    def features_as(self, role: str) -> Features:
        """An extract has other features for each role."""
        is_extract = self.kind == "extract"
        return read_features(self.source, role, needed=False) if is_extract else self.features

    def read_through(self, keys: dict[str, Any]) -> None:
        """Read it again with these keys."""
        self.keys |= keys
        for name in ("features", "shapes"):
            vars(self).pop(name, None)

    @cached_property
    def shapes(self) -> np.ndarray:
        """In km."""
        if self.is_settled or not self.features.has_shapes:
            return np.empty(0, dtype=object)
        if isinstance(chart := self.chart, Projection):
            return self.features.in_km(chart).shapes
        return shapely.transform(self.features.shapes, lambda points: chart * points)

    @property
    def table(self) -> Sheet:
        return self.features.table

    @cached_property
    def hint(self) -> str:
        name = self.given.layer or self.given.path.name.split(".")[0]
        return _hint_of(name, self.table) or _hint_of(self.given.path.stem, self.table.take([]))

    @property
    def dimension(self) -> int:
        """0, 1 or 2, as most of its shapes are points, lines or polygons; -1 if it has none."""
        found = shapely.get_dimensions(self.shapes)
        return int(np.bincount(found[found >= 0]).argmax()) if (found >= 0).any() else -1

    @cached_property
    def land(self) -> np.ndarray:
        """Its polygons, or what its lines enclose if they are an outline."""
        if self.dimension != 1:
            return polygons(distinct_places(self.shapes)[0])
        lines = parts(self.shapes, 1)[0]
        if len(lines) > 1000:
            return lines[:0]
        lines = shapely.union_all(lines)
        faces = polygons(shapely.polygonize([lines]))
        # Streets enclose land too, but most of their length lies inside it.
        rim = shapely.union_all(faces).length
        return (
            faces if rim > (0.2 if self.hint == "boundary" else 0.9) * lines.length else faces[:0]
        )

    @cached_property
    def hull(self) -> Any:
        return shapely.GeometryCollection(list(self.land)).convex_hull

    @cached_property
    def is_solid(self) -> bool:
        """Whether its land fills much of its hull, as a city does and its parks and water don't."""
        return self.area > 0.3 * self.hull.area

    @cached_property
    def area(self) -> float:
        return min(float(shapely.area(self.land).sum()), self.hull.area)

    def give(self, role: str) -> None:
        self.roles += [role] * (role not in self.roles)

    def pass_over(self, reason: str, cure: str = "") -> None:
        """Leave it out, with a warning."""
        cure = cure or f"To use it, add --role {self.argument} ROLE, with {listing(list(ROLES))}."
        columns = list(self.table.columns) if "features" in vars(self) else []
        has = f" Its columns are: {listing(columns, 40)}." if columns else ""
        warn(f"{self} is not used: {reason}.{has} {cure}")
        self.notes.append(f"Not used: {reason}.")
        self.roles, self.is_settled = [], True

    def _validated(self, table: type[schema.Keys], keys: dict[str, Any]) -> Any:
        try:
            return table.model_validate(keys)
        except ValidationError as failure:
            raise InputError(f"--set {self.argument}: {explain(failure, table, ())}") from None


@dataclass(frozen=True)
class Roles:
    """The layers, each with the parts that it will play."""

    layers: list[Layer]

    def all(self, role: str) -> list[Layer]:
        return [layer for layer in self.layers if role in layer.roles]

    def one(self, role: str) -> Layer | None:
        found = self.all(role)
        if len(found) > 1:
            raise InputError(f"{found[0]} and {found[1]} are both the {role}. Give only one.")
        return found[0] if found else None

    def sources(self, role: str) -> list[Source]:
        return [layer.source for layer in self.all(role)]

    @property
    def free(self) -> list[Layer]:
        return [layer for layer in self.layers if layer.is_free]


def _hint_of(name: str, table: Sheet) -> str:
    """The role that the words suggest, or "" if they suggest none."""
    named = (role for role, pattern in _IN_NAMES.items() if re.search(pattern, words(name)))
    sample = table.take(range(0, len(table), 1 + len(table) // 50))
    rows = [words(" ; ".join(_short(row))) for row in zip(*sample.columns.values(), strict=True)]
    told = (
        role
        for role, pattern in _IN_CELLS.items()
        if 2 * sum(bool(re.search(pattern, row)) for row in rows) > len(rows)
    )
    return next(named, None) or next(told, "")


def _short(row: tuple[object, ...]) -> list[str]:
    return [cell for cell in row if isinstance(cell, str) and len(cell) < 80]
