"""Bring distributed fields to rank 0, in an order that does not depend on the ranks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.data.parking import RIDE_COLUMNS
from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.findings import Block, Findings, Map, Maps
from firedrake_traffic.results.geometry import NodalField, Triangles
from firedrake_traffic.results.places import Landmark, distinct
from firedrake_traffic.results.roads import RoadTraffic
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import totals, traits_of

if TYPE_CHECKING:
    from firedrake_traffic.model.inputs import CarPark, Model
    from firedrake_traffic.solver.result import Result
    from firedrake_traffic.solver.snapshot import Snapshot

JOURNEY_COLUMNS = ("trips", "free_flow_minutes", "minutes")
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

    def __init__(self, models: Iterable[Model] = (), landmarks: Sequence[Landmark] = ()) -> None:
        """Maps on the mesh of one of these models get its streets, and all get the landmarks."""
        self._landmarks = landmarks
        self._meshes: dict[Any, tuple[Any, np.ndarray]] = {}
        by_mesh = {model.city.mesh: model for model in models}
        self.roads = {
            mesh: RoadTraffic(model.city.streets, model.demand.trips)
            for mesh, model in by_mesh.items()
            if model.city.streets and mesh.comm.rank == 0
        }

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
            if item.streets is not None and mesh in self.roads:
                item = replace(item, streets=self.roads[mesh].both_ways(item.streets))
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
            triangles, order = _gather_mesh(mesh)
            if triangles and (roads := self.roads.get(mesh)):
                triangles = replace(triangles, streets=roads.streets(triangles.points))
            self._meshes[mesh] = triangles and replace(triangles, landmarks=self._landmarks), order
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
    final, model = result.final, result.model
    snapshots = [*(each for each in snapshots if each.time < final.time), final]
    traits, roads = traits_of(result), gatherer.roads.get(model.city.mesh)
    columns = [each.name for each in fields(final.sample) if each.name not in traits.idle_figures]
    return Run(
        label=label,
        totals=totals(result),
        history={
            name: np.array([getattr(sample, name) for sample in result.history]) for name in columns
        },
        occupied=np.array([park.occupied for park in result.car_parks]),
        car_parks=_car_parks(result),
        destinations=list(traits.destinations),
        triangles=gatherer.triangles(model.city.mesh),
        times=np.array([each.time for each in snapshots]),
        frames={
            name: np.array([_single(gatherer.values(each.field(name))) for each in snapshots])
            for name in traits.frame_fields
        },
        final={name: gatherer.values(final.field(name)) for name in traits.final_fields},
        roads=roads.traffic([*filter(None, (each.links for each in snapshots))]) if roads else {},
        journeys=_journeys(result) if roads else {},
        streets=roads.table(links, model.parking.limited)
        if roads and (links := final.links)
        else {},
        street_occupancy=roads.occupancy(links) if roads and links else {},
    )


def _journeys(result: Result) -> dict[str, np.ndarray]:
    """The rows of each table of trips, one table after another."""
    tables = result.journeys
    columns = {name: [getattr(table, name) for table in tables] for name in JOURNEY_COLUMNS}
    if len(tables) > 1:
        columns["table"] = [np.full(len(table.trips), place) for place, table in enumerate(tables)]
    return {name: np.concatenate([_NOTHING, *parts]) for name, parts in columns.items()}


def _car_parks(result: Result) -> list[dict[str, Any]]:
    """Each one's use, beside all that a scenario needs to read it back."""
    names = distinct([park.name for park in result.car_parks])
    has_rules = any(p.max_stay or p.permit or p.ride for p in result.model.parking.car_parks)
    return [
        {key: value for key, value in vars(use).items() if key != "occupied"}
        | {"name": name, "price": float(park.price), "hourly_price": float(park.hourly_price)}
        | {"radius_km": park.radius}
        | (_rules(park) if has_rules else {})
        for name, use, park in zip(
            names, result.car_parks, result.model.parking.car_parks, strict=True
        )
    ]


def _rules(park: CarPark) -> dict[str, Any]:
    """A ride's end is given from the car park, so that it means the same on any map."""
    ride: list[Any] = [None] * len(RIDE_COLUMNS)
    if park.ride is not None:
        ride = np.subtract(park.ride.to, park.at).round(6).tolist()
        ride += [park.ride.minutes, park.ride.headway_minutes, park.ride.fare]
    columns = dict(zip(RIDE_COLUMNS, ride, strict=True))
    return {"max_stay": park.max_stay, "permit": park.permit or None, **columns}


def _single(values: np.ndarray) -> np.ndarray:
    # The last state of a diverging run may be too large for single precision.
    with np.errstate(over="ignore"):
        return values.astype(np.float32)
