"""What a search may change in a model, as a vector."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.region import Region


class DesignVariable(ABC):
    """Maps a vector, the point, to a model. Every rank holds all of each point."""

    nodes: Nodes
    region: Region
    #: The most by which a search's first step may change an entry.
    first_move: float
    #: The point that leaves the model as it is, if that is an allowed plan.
    unchanged: np.ndarray | None = None

    @abstractmethod
    def apply(self, model: Model, point: np.ndarray) -> Model:
        """The model under this plan."""

    @abstractmethod
    def inputs(self, planned: Model) -> list[Any]:
        """The P1 Functions and AdjFloats that ``apply`` put into a model."""

    @abstractmethod
    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        """The partial derivatives with respect to the point, from those for the inputs."""

    def settled(self, point: np.ndarray) -> np.ndarray:
        """The point as it can be carried out: in whole spaces, say."""
        return point

    def built(self, model: Model, point: np.ndarray) -> Model:
        """The model under a settled plan, with no taped numbers."""
        return self.apply(model, point)


def with_inputs(model: Model, changes: Mapping[str, Any]) -> Model:
    """The model with other values for some of a scenario's keys, such as "city.porosity"."""
    for key, value in changes.items():
        table, name = key.split(".")
        model = replace(model, **{table: replace(getattr(model, table), **{name: value})})
    return model


def with_parking(model: Model, **changes: Any) -> Model:
    return replace(model, parking=replace(model.parking, **changes))
