"""A scenario's numbers, formulas and files as fields on a city's mesh."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic import city
from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.formula import Formula
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.scenario.sources import Buildings, FieldFile, SourceTable, StreetCover

if TYPE_CHECKING:
    from firedrake import Function

#: The keys whose files hold counts unless they say otherwise.
COUNTED = ("traffic.initial_density", "demand.rate", "destinations.origins", "parking.spaces")
#: The keys of a field's table that only one kind of file can use.
_ONLY_FOR = {"share": "counts", "default": "values", "bounds": "values"}


def as_source(table: SourceTable) -> city.Source:
    return city.Source(**{name: getattr(table, name) for name in SourceTable.model_fields})


def kind_of(name: str, given: Any) -> str | None:
    """What the file of the key ``name`` holds, or None if it names no such file."""
    if not isinstance(given, FieldFile):
        return None
    if given.kind:
        return given.kind
    if given.file.lower().endswith(".csv") and given.share is None and not given.join:
        return "nodes"
    return "counts" if _is_counted(name) else "values"


def _is_counted(name: str) -> bool:
    return re.sub(r"\.\d+", "", name) in COUNTED


@dataclass(frozen=True)
class FieldReader:
    """Makes fields on one domain. Formulas measure x, y and r from ``centre``."""

    domain: city.Domain
    centre: tuple[float, float]

    def __call__(self, name: str, given: Any, **room: Any) -> Any:
        """The field of the key ``name``. Counts of vehicles need the ``room`` in the streets."""
        with naming(name):
            match given:
                case str():
                    return self._evaluate(name, given)
                case FieldFile():
                    return self._read(name, given, room)
                case Buildings():
                    source = as_source(given.buildings)
                    return city.porosity_from_buildings(self.domain, source, bounds=given.bounds)
                case StreetCover():
                    return city.porosity_from_streets(
                        self.domain,
                        as_source(given.streets),
                        width=given.width,
                        bounds=given.bounds,
                    )
            return given

    def _evaluate(self, name: str, text: str) -> Function:
        """At the nodes and with numpy, so that a new formula compiles nothing."""
        from firedrake import Function

        mesh = self.domain.mesh
        points = mesh.coordinates.dat.data_ro - self.centre
        values = Formula(text)(*points.T)
        faults = mesh.comm.allreduce(points[~np.isfinite(values)][:1].tolist())
        if faults:
            x, y = faults[0]
            raise InputError(
                f"the formula has no finite value at x = {x:.3g}, y = {y:.3g}. Look for a division "
                "by zero, an overflow, or the root or logarithm of a negative number."
            )
        function = Function(self.domain.space, name=name.partition(".")[2])
        function.dat.data_wo[:] = values
        return function

    def _read(self, name: str, table: FieldFile, room: dict[str, Any]) -> Function:
        kind, source = kind_of(name, table), as_source(table)
        if kind == "counts" and not _is_counted(name):
            raise InputError(f"only {', '.join(COUNTED)} can be made from counts.")
        for option, user in _ONLY_FOR.items():
            if getattr(table, option) is not None and kind != user:
                raise InputError(
                    f'{option} goes with kind = "{user}", but this file is read as "{kind}". '
                    f"Remove {option}, or set the kind."
                )
        if kind == "nodes":
            return city.nodal_values(self.domain, table.file, table.column)
        if kind == "values":
            return city.polygon_values(
                self.domain, source, table.column, default=table.default, bounds=table.bounds
            )
        share = 1.0 if table.share is None else table.share
        if room:
            return city.density_from_counts(self.domain, source, table.column, share=share, **room)
        centroids = name != "parking.spaces"
        return city.counts_per_km2(
            self.domain, source, table.column, share=share, centroids=centroids
        )
