"""How a model is to be run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword arguments of ``Simulation``, which describes them."""

    duration: float
    time_step: float | None
    scheme: str
    memory_limit: float | None
    routing_solver: str
    jam_threshold: float
    tape: str
    solver_parameters: Mapping[str, Any] | None
    order: int = 1
