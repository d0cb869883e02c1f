"""A run's frames as a time series that ParaView opens."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from firedrake_traffic.results.run import Run


def write_series(directory: Path, run: Run, name: str) -> None:
    """Write ``name.pvd``, and a ``.vtu`` file for each frame."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import VTK_TRIANGLE, vtkCellArray, vtkUnstructuredGrid
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    points, cells, grid = vtkPoints(), vtkCellArray(), vtkUnstructuredGrid()
    points.SetData(numpy_to_vtk(_in_space(run.triangles.points), deep=True))
    corners = run.triangles.cells.astype(np.int64).ravel()
    cells.SetData(3, numpy_to_vtkIdTypeArray(corners, deep=True))
    grid.SetPoints(points)
    grid.SetCells(VTK_TRIANGLE, cells)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetCompressorTypeToLZ4()
    writer.EncodeAppendedDataOff()

    directory.mkdir(exist_ok=True)
    index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(index, "Collection")
    for frame, time in enumerate(run.times):
        for field, frames in run.frames.items():
            array = numpy_to_vtk(_in_space(frames[frame]), deep=True)
            array.SetName(field)
            grid.GetPointData().AddArray(array)
        grid.GetPointData().SetActiveScalars("density")
        file = f"{name}_{frame:03}.vtu"
        writer.SetFileName(str(directory / file))
        if not writer.Write() or writer.GetErrorCode():
            raise OSError(f"VTK could not write {file}")
        ElementTree.SubElement(collection, "DataSet", timestep=f"{time:.9g}", file=file)
    ElementTree.indent(index)
    ElementTree.ElementTree(index).write(directory / f"{name}.pvd", xml_declaration=True)


def _in_space(values: np.ndarray) -> np.ndarray:
    """VTK's vectors have three components."""
    return values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 1)))
