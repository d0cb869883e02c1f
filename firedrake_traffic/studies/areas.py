"""Parts of a city as weights at the nodes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import shapely
from scipy import sparse

from firedrake_traffic.city.geometry.overlay import overlay
from firedrake_traffic.data.shapes import tiles
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.studies.options import Area


def share_inside(nodes: Nodes, area: Area) -> np.ndarray:
    """The share of the land round each node that lies in an area."""
    if not isinstance(area, shapely.Geometry):
        return np.clip(nodes.values(area), 0, 1)
    if area.is_empty:
        return np.zeros(len(nodes))
    covered = overlay(nodes.triangulation, *tiles([area])).integrals(np.ones(1))
    return np.minimum(covered / nodes.area, 1)


def shares_inside(nodes: Nodes, areas: Mapping[str, Area]) -> sparse.csr_array:
    """A row for each area."""
    rows = [sparse.csr_array(share_inside(nodes, area)[None]) for area in areas.values()]
    return sparse.vstack(rows, format="csr")
