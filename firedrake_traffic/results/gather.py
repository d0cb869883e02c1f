"""Bring distributed fields to rank 0, in an order that does not depend on the ranks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.findings import Block, Findings, Map, Maps
from firedrake_traffic.results.content.wording import distinct
from firedrake_traffic.results.geometry import NodalField, Triangles
from firedrake_traffic.results.run import Run, destinations_of
from firedrake_traffic.results.totals import totals

if TYPE_CHECKING:
    from firedrake_traffic.solver.result import Result
    from firedrake_traffic.solver.snapshot import Snapshot

FRAME_FIELDS = (
    "density",
    "speed",
    "velocity",
    "parking_rate",
    "parked",
    "occupancy",
    "ground_speed",
)
FINAL_FIELDS = (
    "density",
    "speed",
    "travel_time",
    "parking_rate",
    "porosity",
    "parked",
    "occupancy",
    "ground_speed",
)
_NOTHING = np.empty(0)


def mesh_of(field: Any) -> Any:
    """The mesh that a ``Function`` or an expression lives on, or the mesh itself."""
    import ufl

    if isinstance(field, ufl.Mesh):
        return field
    is_expression = isinstance(field, ufl.core.expr.Expr)
    mesh = ufl.domain.extract_unique_domain(field) if is_expression else None
    if mesh is None:
        raise InputError(
            f"A map needs a Function, an expression on a mesh, or a mesh, not {field!r:.60}."
        )
    return mesh


class Gatherer:
    """Collects fields of any meshes, with points sorted by x and then y.

    Every rank calls every method. Only rank 0's results hold anything.
    """

    def __init__(self) -> None:
        self._meshes: dict[Any, tuple[Any, np.ndarray]] = {}

    def triangles(self, mesh: Any) -> Triangles:
        """The whole mesh."""
        return self._layout(mesh)[0]

    def values(self, field: Any) -> np.ndarray:
        """The values of a ``Function`` or an expression at the points of its mesh."""
        mesh = mesh_of(field)
        order = self._layout(mesh)[1]
        return _concatenate(mesh.comm, _at_points(field, mesh).dat.data_ro)[order]

    def maps(self, maps: Sequence[Map]) -> list[Map]:
        """The maps, with their fields as plain arrays."""
        gathered = []
        for item in maps:
            mesh = mesh_of(item.field)
            values = None if item.field is mesh else self.values(item.field)
            gathered.append(replace(item, field=NodalField(self.triangles(mesh), values)))
        return gathered

    def findings(self, findings: Findings) -> Findings:
        """The findings, with the fields of their maps as plain arrays."""
        sections = [
            replace(section, blocks=[self._block(block) for block in section.blocks])
            for section in findings.sections
        ]
        return replace(findings, sections=sections)

    def _block(self, block: Block) -> Block:
        return replace(block, maps=self.maps(block.maps)) if isinstance(block, Maps) else block

    def _layout(self, mesh: Any) -> tuple[Any, np.ndarray]:
        if mesh not in self._meshes:
            self._meshes[mesh] = _gather_mesh(mesh)
        return self._meshes[mesh]


def _concatenate(comm: Any, local: np.ndarray) -> np.ndarray:
    parts = comm.gather(np.asarray(local)) if comm.size > 1 else [local]
    return np.concatenate(parts) if comm.rank == 0 else _NOTHING


def _gather_mesh(mesh: Any) -> tuple[Triangles | None, np.ndarray]:
    from firedrake import Function, FunctionSpace

    comm = mesh.comm
    space = FunctionSpace(mesh, "CG", 1)
    numbers = Function(space)
    owned = len(numbers.dat.data_ro)
    numbers.dat.data_wo[:] = comm.scan(owned) - owned + np.arange(owned)
    local_cells = numbers.dat.data_ro_with_halos[space.cell_node_map().values]
    cells = _concatenate(comm, local_cells.astype(np.int32))
    points = _concatenate(comm, _at_points(mesh.coordinates, mesh).dat.data_ro)
    if comm.rank != 0:
        return None, np.empty(0, dtype=int)
    order = np.lexsort(points.T[::-1])
    cells = np.sort(np.argsort(order).astype(np.int32)[cells], axis=1)
    return Triangles(points[order], cells[np.lexsort(cells.T[::-1])]), order


def _at_points(field: Any, mesh: Any) -> Any:
    """The field as a P1 ``Function``, which most are already."""
    from firedrake import Function, FunctionSpace, VectorFunctionSpace
    from pyadjoint import stop_annotating

    shape = getattr(field, "ufl_shape", ())
    if shape not in ((), (2,)):
        raise InputError(f"A map shows a scalar or a vector, not the shape {shape}.")
    if isinstance(field, Function):
        element = field.ufl_element()
        if (element.family(), element.degree()) == ("Lagrange", 1):
            return field
    space = (VectorFunctionSpace if shape else FunctionSpace)(mesh, "CG", 1)
    with stop_annotating():
        return Function(space).interpolate(field)


def gather_run(
    label: str, result: Result, snapshots: Sequence[Snapshot], gatherer: Gatherer
) -> Run:
    """Collect a result and its frames on rank 0. Every rank calls this."""
    final = result.final
    snapshots = [*(each for each in snapshots if each.time < final.time), final]
    names = distinct([park.name for park in result.car_parks])
    car_parks = [
        vars(park) | {"name": name} for park, name in zip(result.car_parks, names, strict=True)
    ]
    return Run(
        label=label,
        totals=totals(result),
        history={
            column.name: np.array([getattr(sample, column.name) for sample in result.history])
            for column in fields(final.sample)
        },
        occupied=np.array([park.pop("occupied") for park in car_parks]),
        car_parks=car_parks,
        destinations=destinations_of(result.model),
        triangles=gatherer.triangles(result.model.city.mesh),
        times=np.array([each.time for each in snapshots]),
        frames={
            name: np.array([_single(gatherer.values(getattr(each, name))) for each in snapshots])
            for name in FRAME_FIELDS
            if getattr(final, name) is not None
        },
        final={
            name: gatherer.values(getattr(final, name))
            for name in FINAL_FIELDS
            if getattr(final, name) is not None
        },
    )


def _single(values: np.ndarray) -> np.ndarray:
    # The last state of a diverging run may be too large for single precision.
    with np.errstate(over="ignore"):
        return values.astype(np.float32)
