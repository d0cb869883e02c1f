"""The inputs, and the physics as functions that return UFL.

The names here are those that a part of one's own is written with.
"""

from firedrake_traffic.model.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Field,
    parameter,
    setting,
)
from firedrake_traffic.model.part import Flux, Now, Part, measure

__all__ = [
    "NOT_NEGATIVE",
    "POSITIVE",
    "SHARE",
    "Field",
    "Flux",
    "Now",
    "Part",
    "measure",
    "parameter",
    "setting",
]
