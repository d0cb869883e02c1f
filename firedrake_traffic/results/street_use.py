"""From a run on real streets: the streets to draw, the traffic on each, and the journeys."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.results.geometry import Streets
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import Network

if TYPE_CHECKING:
    from firedrake_traffic.solver.result import Result

JOURNEY_COLUMNS = ("trips", "free_flow_minutes", "minutes")


def _pieces(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """A segment for each piece of street, and the piece of each segment.

    Pieces keep the network's order, in which one mostly begins where the last ended.
    """
    ends = np.sort([network.tail, network.head], axis=0).astype(np.int64)
    pairs = ends[0] * len(network.points) + ends[1]
    _, first, piece = np.unique(pairs, return_index=True, return_inverse=True)
    return np.sort(first), first.argsort().argsort()[piece]


def streets_of(medium: StreetMedium, points: np.ndarray) -> Streets:
    """The streets for maps on the mesh that has these points."""
    network, first = medium.network, _pieces(medium.network)[0]
    ends = network.points[np.c_[network.tail, network.head][first]]
    served = np.isin(points @ [1, 1j], medium.node_points @ [1, 1j])
    return Streets(ends, network.road_class[first].astype(np.int8), served)


def street_use(result: Result) -> dict[str, np.ndarray]:
    """For each piece of street, both ways and over the whole run: vehicles, km/h and hours lost.

    The model knows only links between cells. Their traffic is shared among their streets by
    capacity, and all are slowed alike. A piece that is on no link, as in a dead end, has NaN.
    """
    medium, links = result.model.city.streets, result.final.links
    assert medium is not None
    network, link, piece = medium.network, medium.link_of, _pieces(medium.network)[1]
    known = link >= 0
    vehicles = known * links.volume[link] * np.minimum(1, network.capacity / medium.capacity[link])
    lost_share = links.delay_hours / np.maximum(links.volume * medium.hours, 1e-9)
    slower = known * lost_share[link]
    weight = vehicles + 1e-9  # An unused street has its speed in free flow.
    km, hours = (
        np.bincount(piece, weight * each) for each in (network.km, network.hours * (1 + slower))
    )
    use = {
        "vehicles": np.bincount(piece, vehicles),
        "speed": km / np.maximum(hours, 1e-300),
        "delay_hours": np.bincount(piece, vehicles * network.hours * slower),
    }
    is_known = np.bincount(piece, known) > 0
    return {name: np.where(is_known, values, np.nan) for name, values in use.items()}


def journeys_of(result: Result) -> dict[str, np.ndarray]:
    """The columns of ``journeys.csv``: the rows of each table of trips, one table after another."""
    return {
        name: np.concatenate([np.empty(0), *(getattr(table, name) for table in result.journeys)])
        for name in JOURNEY_COLUMNS
    }
