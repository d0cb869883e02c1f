"""Car parks and other points on the mesh."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import CarPark
from firedrake_traffic.parallel import largest

#: The radius in km from which a car park takes cars, unless it gives its own.
CAR_PARK_RADIUS = 0.25


def footprints(grid: Grid, car_parks: Sequence[CarPark]) -> sparse.csr_array:
    """A row for each car park and a column for each owned node. Each row integrates to 1."""
    points, area = grid.points[: grid.owned], grid.area[: grid.owned]
    nearest = np.full((len(car_parks), 2), np.inf)
    for row, park in zip(nearest, car_parks, strict=True):
        if grid.owned:
            distance = np.hypot(*(points - park.at).T)
            row[:] = distance.min(), np.sqrt(area[distance.argmin()])
    of_ranks = np.array(grid.comm.allgather(nearest))
    nearest = of_ranks[of_ranks[..., 0].argmin(axis=0), np.arange(len(car_parks))]

    rows = []
    for park, (gap, spacing) in zip(car_parks, nearest, strict=True):
        radius = max(park.radius or CAR_PARK_RADIUS, 1.5 * spacing)
        if gap > 2 * radius:
            raise InputError(
                f"parking.car_parks: {park.name!r} is {gap:.3g} km from the nearest street. "
                "Move it into the city, or leave it out."
            )
        reach = ((points - park.at) ** 2).sum(axis=1) / max(radius, 1.5 * gap) ** 2
        rows.append(sparse.csr_array(np.maximum(1 - reach, 0)[None] ** 2))
    shapes = sparse.vstack(rows, format="csr") if rows else sparse.csr_array((0, grid.owned))
    return sparse.csr_array(shapes / grid.comm.allreduce(shapes @ area)[:, None])


def is_inside(grid: Grid, point: tuple[float, float]) -> bool:
    """Whether a point is on the mesh, boundary included."""
    x, y = np.moveaxis(grid.points[grid.cells] - point, -1, 0)
    areas = x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1)
    weights = areas / areas.sum(axis=1, keepdims=True)
    return largest(grid.comm, weights.min(axis=1)) > -1e-6
