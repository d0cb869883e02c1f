"""An approximate Guadalajara, which needs no file.

The ring road and the five obstacles of García-Chan et al. are sketched here to about a kilometre.
They are not survey data, and not the paper's own mesh.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.geometry.triangulation import check_cell_size, cross
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.meshing.generation import triangulate
from firedrake_traffic.data.projection import Projection

if TYPE_CHECKING:
    from firedrake.mesh import MeshGeometry
    from mpi4py.MPI import Comm

CENTRE = Projection(-103.347, 20.677)
CELL_SIZE = 0.195

# In km east and north of the centre.
# fmt: off
RING_ROAD = [
    (-10.9, -0.3), (-10.0, -3.9), (-7.3, -7.1), (-3.4, -8.9), (0.6, -9.4), (4.4, -8.3),
    (7.6, -5.9), (9.3, -2.6), (9.0, 0.8), (6.8, 3.3), (3.9, 5.3), (0.3, 6.7), (-3.6, 7.2),
    (-7.6, 6.5), (-10.3, 3.7),
]
OBSTACLES = {
    "north-western park": [(-5.9, 3.2), (-5.0, 2.7), (-4.2, 3.2), (-4.4, 4.1), (-5.5, 4.1)],
    "eastern park": [(6.6, -2.7), (7.4, -2.6), (7.5, -0.7), (6.7, -0.6)],
    "golf club": [(-3.0, 2.3), (-2.1, 2.4), (-2.1, 3.4), (-3.0, 3.3)],
    "university campus": [(1.8, -2.2), (2.5, -2.8), (3.1, -2.1), (2.4, -1.5)],
    "industrial zone": [(-2.5, -3.6), (-2.3, -5.3), (-0.9, -6.2), (0.0, -5.2), (-0.8, -3.1)],
}
# fmt: on


def guadalajara_domain(cell_size: float = CELL_SIZE, comm: Comm | None = None) -> Domain:
    """The approximate city inside the ring road, with its centre at (0, 0)."""
    return Domain(lambda: guadalajara_layout(cell_size), comm)


def guadalajara_mesh(cell_size: float = CELL_SIZE, comm: Comm | None = None) -> MeshGeometry:
    """The mesh of ``guadalajara_domain``, in km: tag 1 is the ring road and tag 2 the walls."""
    return guadalajara_domain(cell_size, comm).mesh


def guadalajara_layout(cell_size: float) -> Layout:
    rings = [np.array(ring) for ring in [RING_ROAD, *OBSTACLES.values()]]
    check_cell_size(cell_size, cross(rings[0], np.roll(rings[0], -1, axis=0)).sum() / 2)
    return Layout(
        triangulate(rings, cell_size),
        cell_size,
        projection=CENTRE,
        destinations=[(0.0, 0.0)],
        account={"name": "Guadalajara inside its ring road (approximate)"},
    )
