"""Join GIS lines into a network, where they share a vertex and nowhere else."""

from __future__ import annotations

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.shapes import parts
from firedrake_traffic.data.streets.frame import Drawing
from firedrake_traffic.errors import InputError

#: Vertices are the same if they agree to this share of the network's width: 1 cm in 100 km.
_PRECISION = 1e-7


def draw_lines(features: Features, levels: np.ndarray, barriers: np.ndarray) -> Drawing:
    """The lines, which are cut at any vertex that is one of the ``barriers``."""
    lines, rows = parts(features.shapes, 1)
    if not len(lines):
        raise InputError(
            f"{features} has no lines on which cars may drive. Streets are lines, or a table of "
            "links with columns such as from_node_id and to_node_id."
        )
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    width = np.ptp(np.quantile(vertices, [0.01, 0.99], axis=0), axis=0).max() or 1.0
    # A power of ten, so that coordinates with few decimals never lie between two steps.
    step = 10.0 ** np.floor(np.log10(_PRECISION * width))
    keys = np.round(vertices / step) @ [1, 1j]
    place = np.unique(keys, return_inverse=True)[1]

    # A bridge that runs on over a street does not meet it, though both have a vertex there.
    continues = line[1:] == line[:-1]
    is_end = ~(np.r_[False, continues] & np.r_[continues, False])
    level = np.where(np.bincount(place, is_end)[place] > 0, 0, levels[rows[line]])
    junction = np.unique(3 * place + level, return_inverse=True)[1]
    # The least of a junction's vertices stands for it, whatever the order of the lines.
    order = np.lexsort((*vertices.T, junction))
    first = order[np.diff(junction[order], prepend=-1) > 0]
    tail, head = junction[:-1][continues], junction[1:][continues]
    # At a barrier each stretch of street gets a dead end of its own.
    ends = np.array([tail, head])
    is_barred = np.isin(keys[first], np.round(barriers / step) @ [1, 1j])[ends]
    stubs, stub = np.unique([ends[is_barred], ends[::-1][is_barred]], axis=1, return_inverse=True)
    ends[is_barred] = len(first) + stub
    points = vertices[np.r_[first, first[stubs[0]]]]
    return Drawing(points, ends[0], ends[1], rows[line[1:][continues]], features.crs)
