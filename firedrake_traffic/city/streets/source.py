"""A path by which released programs may import."""

from firedrake_traffic.data.source import StreetSource, TripSource

__all__ = ["StreetSource", "TripSource"]
