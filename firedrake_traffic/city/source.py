"""A path by which released programs may import."""

from firedrake_traffic.data.source import Source

__all__ = ["Source"]
