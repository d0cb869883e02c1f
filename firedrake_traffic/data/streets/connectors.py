"""Join a model's zones to its streets, so that drivers choose their connectors as they drive."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from firedrake_traffic.data.streets.street_map import StreetMap, within
from firedrake_traffic.streets.network import Network

#: In hours: what a connector of no length takes.
_INSTANT = 1e-7


@dataclass(frozen=True, eq=False)
class Connected:
    """A city's network, then the streets that lead only to or from zones, then connectors."""

    network: Network
    #: The point of ``network`` that is each zone's centroid, or −1.
    centroid: np.ndarray


def connect_zones(streets: StreetMap) -> Connected | None:
    """Of the zones that are one centroid, with connectors both ways within the boundary."""
    whole, connectors, centroid = streets.whole, streets.connectors, streets.centroids
    if connectors is None or centroid is None:
        return None
    inside, (leads_in, is_led_to) = within(streets.boundary, whole.points), streets.reach
    is_centroid = np.isin(np.arange(len(whole.points)), centroid)
    tail, head = connectors.tail, connectors.head
    is_usable = is_centroid[tail] & leads_in[head] | is_centroid[head] & is_led_to[tail]
    connectors = connectors.take(np.flatnonzero(is_usable)[np.argsort(connectors.hours[is_usable])])
    first = np.unique(connectors.tail + 1j * connectors.head, return_index=True)[1]
    connectors = replace(connectors, hours=np.maximum(connectors.hours, _INSTANT)).take(first)
    # A connector stands for many streets, so it has no limit, and no delay but its file's.
    curves = np.tile([0.0, np.nan], (len(first), 1))
    if (own := connectors.delay_curve) is not None:
        curves = np.where(np.isnan(own), curves, own)
    tail, head, kept = whole.tail, whole.head, streets.kept
    is_stub = leads_in[tail] & leads_in[head] | is_led_to[tail] & is_led_to[head]
    is_core = kept[tail] & kept[head]
    parts = (
        whole.take(is_core),
        whole.take(is_stub & ~is_core),
        replace(connectors, delay_curve=curves),
    )
    joined = _concatenated(whole, parts)
    joined = joined.take((inside | is_centroid)[joined.tail] & (inside | is_centroid)[joined.head])
    piece = csgraph.connected_components(joined.graph(), connection="strong")[1]
    is_joined = piece == piece[kept.argmax()]
    # A zone with a way beyond the boundary is partly outside the city, and keeps its own shares.
    ends = np.array([connectors.tail, connectors.head])
    is_joined[ends[is_centroid[ends] & ~is_joined[ends[::-1]]]] = False
    joined = joined.take(is_joined[joined.tail] & is_joined[joined.head])
    piece = csgraph.connected_components(joined.graph(), connection="strong")[1]
    is_joined = piece == piece[kept.argmax()]
    if not (count := np.sum(is_joined & is_centroid)):
        return None
    joined = joined.take(is_joined[joined.tail] & is_joined[joined.head])
    order = np.lexsort((is_centroid, ~kept, ~is_joined))[: is_joined.sum()]
    number = np.full(len(kept) + 1, -1)
    number[order] = np.arange(len(order))
    joined = replace(joined, tail=number[joined.tail], head=number[joined.head])
    network = replace(joined, points=whole.points[order], centroids=int(count))
    return Connected(network, number[centroid])


def _concatenated(whole: Network, parts: tuple[Network, ...]) -> Network:
    def column(part: Network, name: str) -> Any:
        array = getattr(part, name)
        return np.full((len(part.tail), 2), np.nan) if array is None else array

    names = [f.name for f in fields(whole) if isinstance(getattr(parts[-1], f.name), np.ndarray)]
    names.remove("points")
    arrays: dict[str, Any] = {n: np.concatenate([column(p, n) for p in parts]) for n in names}
    return replace(whole, **arrays)
