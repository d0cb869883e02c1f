"""Smooth stand-ins for functions whose kinks or poles would spoil a gradient."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import ufl
from ufl.core.expr import Expr

#: Speeds below this, in km/h, are blurred.
CREEP = 0.1
#: Up to this Courant number the limiter changes nothing.
UNLIMITED_UP_TO = 0.7


def magnitude(vector: Expr, blur: Expr | float = CREEP) -> Expr:
    """The length of a vector, which is never less than ``blur``."""
    return ufl.sqrt(ufl.dot(vector, vector) + blur**2)


def positive_part(value: Expr, blur: Expr | float) -> Expr:
    """max(value, 0), rounded on the positive side alone."""
    return ufl.max_value(value, 0) ** 2 / ufl.sqrt(value**2 + blur**2)


def step(value: Expr, width: float) -> Expr:
    """Rises from 0 to 1 across an interval of this width about zero."""
    part = ufl.min_value(ufl.max_value(value / width + 0.5, 0), 1)
    return part**3 * (10 - 15 * part + 6 * part**2)


def limiter(courant: Expr) -> Expr:
    """A factor that keeps a Courant number below 1. It has two continuous derivatives."""
    margin = 1 - UNLIMITED_UP_TO
    capped = ufl.max_value(courant, UNLIMITED_UP_TO)
    excess = capped - UNLIMITED_UP_TO
    return 1 - excess**3 / ((excess**2 + margin * excess + margin**2) * capped)


def share_within(room: Expr, wanted: Expr) -> Expr:
    """min(1, room/wanted), rounded from below. What is wanted must be positive."""
    return ufl.max_value(room, 0) / ufl.sqrt(ufl.sqrt(room**4 + wanted**4))


def piecewise_linear(pairs: Sequence[tuple[Expr, Expr]], time: Expr) -> Expr:
    """The value at a time between (time, value) pairs, which is level beyond their ends."""
    shares = ((time - start) / (end - start) for (start, _), (end, _) in pairwise(pairs))
    ramps = [1, *(ufl.max_value(0, ufl.min_value(share, 1)) for share in shares), 0]
    hats = (rise - fall for rise, fall in pairwise(ramps))
    return sum(hat * value for hat, (_, value) in zip(hats, pairs, strict=True))


def ramp(value: Expr, blur: Expr) -> Expr:
    """max(value, 0), rounded within ``blur`` of zero. It has two continuous derivatives."""
    near = ufl.max_value(1 - ufl.conditional(value > 0, value, -value) / blur, 0)
    return ufl.conditional(value > 0, value, 0) + blur * near**3 / 6
