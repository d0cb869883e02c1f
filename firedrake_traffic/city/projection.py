"""A path by which released programs may import."""

from firedrake_traffic.data.projection import Projection

__all__ = ["Projection"]
