"""Read a Gmsh file, and refuse a mesh that the model cannot use."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from firedrake_traffic.city.geometry import triangulation as tri
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing.gmsh_api import TRIANGLE, edges_of, gmsh_model, triangles_of
from firedrake_traffic.data.files.text import decode, read_bytes
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.errors import InputError, warn

Groups: TypeAlias = str | int | Sequence[str | int]

MAX_WIDTH_KM = 400
#: The km in each unit that a mesh may be in.
UNITS = {"km": 1.0, "m": 0.001, "ft": 0.0003048, "mi": 1.609344}


@dataclass(frozen=True)
class CurveGroup:
    """A physical group of lines."""

    number: int
    name: str
    edges: np.ndarray

    def is_called(self, label: str | int) -> bool:
        return str(label).strip().casefold() in (str(self.number), self.name.casefold())

    def __str__(self) -> str:
        return f'{self.number} "{self.name}"' if self.name else str(self.number)


def read_layout(
    path: str | PathLike[str],
    limit: Groups | None = None,
    walls: Groups | None = None,
    exits: Groups = (),
    origin: Sequence[float] | None = None,
    unit: str = "km",
) -> Layout:
    """The mesh in a Gmsh file, with the package's own tags on its boundary."""
    if unit not in UNITS:
        raise InputError(f'The unit of a mesh must be one of {", ".join(UNITS)}, not "{unit}".')
    points, triangles, groups = read_groups(path)
    points *= UNITS[unit]
    _check_extent(path, points, unit)
    edges = tri.boundary_edges(triangles)
    keys = tri.edge_keys(edges)

    def members(key: str, given: Groups | None, default: str = "", needed: bool = True) -> Any:
        if given is None:
            given = [default] if needed or any(g.is_called(default) for g in groups) else []
        chosen = np.zeros(len(edges), dtype=bool)
        for label in [given] if isinstance(given, str | int) else given:
            found = [tri.edge_keys(g.edges) for g in groups if g.is_called(label)]
            if not found:
                present = ", ".join(map(str, groups)) or "none (add Physical Curves in Gmsh)"
                raise InputError(
                    f'{path} has no group of lines called "{label}" for city.{key}. '
                    f"Its groups of lines are: {present}."
                )
            on_boundary = np.isin(keys, np.concatenate(found))
            if not on_boundary.any():
                raise InputError(f'{path}: "{label}" (city.{key}) has no edge on the boundary.')
            chosen |= on_boundary
        return chosen

    on_exit = members("exits", exits)
    on_wall = members("walls", walls, "wall", needed=False)
    on_limit = members("limit", limit, "limit", needed=not on_exit.any())
    if (on_limit & on_wall).any():
        raise InputError(f"{path}: some edges are in both city.limit and city.walls. Choose one.")
    if untagged := np.count_nonzero(~(on_limit | on_wall | on_exit)):
        warn(
            f"{path}: {untagged:,} boundary edges are in none of city.limit, city.walls and "
            "city.exits. They are taken as walls."
        )
    tags = np.select([on_exit, on_limit], [tri.EXIT, tri.LIMIT], tri.WALL)
    mesh = tri.Triangulation(points, triangles, edges, tags)
    cell_size = tri.cell_size_for(mesh.area, len(triangles) / 2)
    _warn_of_slivers(path, mesh)
    projection = None if origin is None else Projection(*origin)
    return Layout(mesh, cell_size, projection=projection, unit=UNITS[unit])


def read_groups(path: str | PathLike[str]) -> tuple[np.ndarray, np.ndarray, list[CurveGroup]]:
    """The points, the triangles and the groups of lines in a Gmsh file."""
    data = _contents(path)
    # In format 2 each element names its own group, and other programs may put all in one curve.
    # Gmsh keeps groups by curve, so it is told to read the groups as the curves.
    by_element = bool(re.search(rb"\$MeshFormat\s+2", data[:10_000]))
    options: dict[str, float] = {"Mesh.SwitchElementTags": by_element}
    options["Mesh.PartitionConvertMsh2"] = 0  # It would move the lines out of their curves.
    # Gmsh picks its reader by a file's name, and runs any option file that lies beside it.
    with tempfile.TemporaryDirectory() as folder, gmsh_model(options) as gmsh:
        copy = Path(folder, "city.msh")
        copy.write_bytes(data)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # Gmsh raises nothing more specific.
            cause = str(error).replace(str(copy), Path(path).name)
            raise InputError(f"{path} is damaged ({cause}). Save it again from Gmsh.") from None
        _check_cells(path, gmsh)
        numbers, points, triangles = triangles_of(gmsh)
        if by_element:
            curves = {number: [number] for _, number in gmsh.model.getEntities(1) if number}
        else:
            curves = {
                number: gmsh.model.getEntitiesForPhysicalGroup(1, number)
                for _, number in gmsh.model.getPhysicalGroups(1)
            }
        groups = [
            CurveGroup(
                number, gmsh.model.getPhysicalName(1, number), edges_of(gmsh, lines, numbers)
            )
            for number, lines in curves.items()
        ]
    _check_points(path, points)
    points = np.ascontiguousarray(points[:, :2])
    # Format 2.2 repeats a triangle for each group that it is in.
    _, first = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)
    return points, tri.anticlockwise(points, triangles[np.sort(first)]), groups


def _contents(path: str | PathLike[str]) -> bytes:
    """The file as Gmsh would have written it. Gmsh would run anything else as a script."""
    data = read_bytes(path)
    if not re.match(rb"\$MeshFormat\s+\S+ 1 ", data):
        if not data.startswith((b"$", codecs.BOM_UTF8)) and b"M\0e\0s\0h" not in data[:200]:
            data = data.lstrip() if data.lstrip().startswith(b"$") else b"?"
        data = decode(data, path).strip().encode() + b"\n"
    if not data.startswith((b"$MeshFormat", b"$Comments")):
        raise InputError(
            f"{path} is not a Gmsh mesh. Save it in Gmsh's format 2.2 or 4.1, "
            "or give a GIS file as city.boundary."
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path} is cut short, or has no elements. Save it again from Gmsh.")
    return data


def _check_cells(path: object, gmsh: Any) -> None:
    if len(gmsh.model.mesh.getElementTypes(3)):
        raise InputError(f"{path} has 3D cells. Mesh the city's plan in 2D, with gmsh -2.")
    kinds = gmsh.model.mesh.getElementTypes(2)
    if not len(kinds):
        raise InputError(
            f"{path} has no triangles. Mesh it in 2D, and put the surface in a Physical Surface: "
            "Gmsh saves only what is in a physical group."
        )
    for kind in set(kinds) - {TRIANGLE}:
        name, _, order, *_ = gmsh.model.mesh.getElementProperties(kind)
        if name.startswith("Triangle"):
            raise InputError(f"{path} has triangles of order {order}. Mesh it with gmsh -order 1.")
        raise InputError(
            f"{path} has quadrilaterals, and only triangles can be used. Mesh it without Recombine."
        )


def _check_points(path: object, points: np.ndarray) -> None:
    if len(points) > tri.MAX_NODES:
        raise InputError(f"{path} has {len(points):,} nodes. The limit is {tri.MAX_NODES:,}.")
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are not numbers. Save it again from Gmsh.")
    if np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2], axis=0).max():
        warn(f"{path} is not flat. Its z coordinates are ignored.")
    places, uses = np.unique(points[:, :2] @ [1, 1j], return_counts=True)
    if uses.max() > 1:
        place = places[uses.argmax()]
        raise InputError(
            f"{path} has two nodes at ({place.real:g}, {place.imag:g}), so its parts are not "
            "joined there. Merge them in Gmsh with Coherence Mesh."
        )


def _check_extent(path: object, points: np.ndarray, unit: str) -> None:
    width, middle = np.ptp(points, axis=0).max(), np.abs(points.mean(axis=0))
    if width > MAX_WIDTH_KM:
        raise InputError(
            f"{path} is {width:,.0f} km across if its unit is {unit}, so it seems to be in metres. "
            'If it is, set city.mesh_unit = "m".'
        )
    if unit == "km" and width < 1 and middle.max() > 5 and (middle < [180, 90]).all():
        warn(f"{path} seems to be in degrees, but is read as km. Project it to km first.")


def _warn_of_slivers(path: object, mesh: tri.Triangulation) -> None:
    heights = tri.heights(mesh.corners)
    x, y = mesh.points[mesh.triangles[heights.argmin()]].mean(axis=0)
    ratio = heights.min() / np.median(heights)
    if not ratio > 1e-9:
        raise InputError(f"{path} has a triangle with no area at ({x:g}, {y:g}). Mesh it again.")
    if ratio < 0.05:
        warn(
            f"{path}: a triangle at ({x:.4g}, {y:.4g}) is {1 / ratio:,.0f} times thinner than "
            "most, and will shorten the time step to match."
        )
