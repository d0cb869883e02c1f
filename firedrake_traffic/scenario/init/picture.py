"""Draw the mesh and the inputs, so that the user sees what was understood."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from shapely.plotting import plot_polygon

from firedrake_traffic.city.geometry.triangulation import EXIT, LIMIT, WALL
from firedrake_traffic.scenario.init.trial import Trial

_EDGES = {LIMIT: ("City limit", "#0072b2"), WALL: ("Wall", "#222222"), EXIT: ("Exit", "#009e73")}
#: Beyond this, the triangles would only paint the page grey.
_MOST_DRAWN = 100_000


def draw(trial: Trial) -> bytes:
    """A PNG image."""
    mesh = trial.layout.mesh
    cells = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.triangles)
    fields = {}
    if trial.counts is not None:
        fields["Residents per km²"] = trial.counts / mesh.nodal_areas
    if np.ptp(trial.porosity) > 0:
        fields["Porosity: the share of the land that is street"] = trial.porosity
    figure = Figure(figsize=(14 if fields else 9, 9), layout="compressed")
    grid = figure.add_gridspec(max(len(fields), 1), 1 + bool(fields))
    if fields:
        grid.set_width_ratios([len(fields) / 2 + 0.6, 1])
    _draw_mesh(figure.add_subplot(grid[:, 0]), trial)
    for row, (title, values) in enumerate(fields.items()):
        axes = figure.add_subplot(grid[row, 1], aspect="equal", title=title)
        colours = axes.tripcolor(cells, values, shading="gouraud")
        figure.colorbar(colours, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, bbox_inches="tight")
    return image.getvalue()


def _draw_mesh(axes: Any, trial: Trial) -> None:
    layout, mesh = trial.layout, trial.layout.mesh
    areas = []
    dropped = f"Dropped land, {layout.dropped.area:.3g} km²" if layout.dropped else ""
    for label, shape, colour in [
        ("Obstacles", layout.obstacles, "#b5dcc8"),
        (dropped, layout.dropped, "#f0b24a"),
    ]:
        if shape:
            plot_polygon(shapely.orient_polygons(shape), axes, False, facecolor=colour, linewidth=0)
            areas.append(Patch(color=colour, label=label))
    if len(mesh.triangles) < _MOST_DRAWN:
        axes.triplot(*mesh.points.T, mesh.triangles, color="#999999", linewidth=0.3)
    for tag in np.unique(mesh.tags):
        label, colour = _EDGES[tag]
        edges = mesh.points[mesh.edges[mesh.tags == tag]]
        axes.add_collection(LineCollection(edges, color=colour, linewidth=1.1, label=label))
    if len(layout.bridges):
        lines = [shapely.get_coordinates(bridge) for bridge in layout.bridges]
        axes.add_collection(LineCollection(lines, color="#cc79a7", linewidth=2.5, label="Bridges"))
    if trial.car_parks:
        spaces = np.array([park.spaces for park in trial.car_parks])
        axes.scatter(
            *np.transpose([park.at for park in trial.car_parks]),
            s=10 + 70 * spaces / spaces.max(),
            color="#56b4e9",
            edgecolor="#003355",
            zorder=3,
            label=f"Car parks, {spaces.sum():,.0f} spaces",
        )
    axes.plot(
        *layout.destinations[0],
        "*",
        color="#d55e00",
        mec="white",
        ms=18,
        zorder=4,
        label="Destination",
    )
    size = f"{mesh.area:,.4g} km², in cells of {layout.cell_size:.2g} km"
    title = f"{len(mesh.points):,} nodes on {size}"
    axes.set(title=title, xlabel="km east", ylabel="km north", aspect="equal")
    handles = areas + axes.get_legend_handles_labels()[0]
    axes.figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
