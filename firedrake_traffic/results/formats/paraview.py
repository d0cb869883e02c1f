"""A run's frames as a time series that ParaView opens."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import VTK_LINE, VTK_TRIANGLE, vtkCellArray, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from firedrake_traffic.results.run import Run


def write_series(directory: Path, run: Run, suffix: str) -> None:
    """Write ``traffic.pvd`` with a ``.vtu`` file for each frame, and any streets as lines."""
    directory.mkdir(exist_ok=True)
    grid = _grid(run.triangles.points, run.triangles.cells, VTK_TRIANGLE)
    index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(index, "Collection")
    for frame, time in enumerate(run.times):
        file = f"traffic{suffix}_{frame:03}.vtu"
        fields = {name: frames[frame] for name, frames in run.frames.items()}
        _write(directory / file, grid, grid.GetPointData(), fields)
        ElementTree.SubElement(collection, "DataSet", timestep=f"{time:.9g}", file=file)
    ElementTree.indent(index)
    ElementTree.ElementTree(index).write(directory / f"traffic{suffix}.pvd", xml_declaration=True)
    if streets := run.triangles.streets:
        points = streets.ends.reshape(-1, 2)
        grid = _grid(points, np.arange(len(points)).reshape(-1, 2), VTK_LINE)
        fields = {name: each[streets.road] for name, each in run.road_totals().items()}
        fields["road_class"] = streets.road_class
        _write(directory / f"streets{suffix}.vtu", grid, grid.GetCellData(), fields)


def _grid(points: np.ndarray, cells: np.ndarray, kind: int) -> Any:
    places, corners, grid = vtkPoints(), vtkCellArray(), vtkUnstructuredGrid()
    places.SetData(numpy_to_vtk(_in_space(points), deep=True))
    numbers = numpy_to_vtkIdTypeArray(cells.astype(np.int64).ravel(), deep=True)
    corners.SetData(cells.shape[1], numbers)
    grid.SetPoints(places)
    grid.SetCells(kind, corners)
    return grid


def _write(path: Path, grid: Any, data: Any, fields: dict[str, np.ndarray]) -> None:
    """Write a grid with these fields in its ``data``. ParaView shows the first."""
    for name, values in fields.items():
        array = numpy_to_vtk(_in_space(values), deep=True)
        array.SetName(name)
        data.AddArray(array)
    data.SetActiveScalars(next(iter(fields)))
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetCompressorTypeToLZ4()
    writer.EncodeAppendedDataOff()
    writer.SetFileName(str(path))
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(f"VTK could not write {path.name}")


def _in_space(values: np.ndarray) -> np.ndarray:
    """VTK's vectors have three components."""
    return values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 1)))
