"""The groups of drivers, and their shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape

from firedrake_traffic import adapter
from firedrake_traffic.engine.rows import record
from firedrake_traffic.model.inputs import Destination


def groups_of(destinations: Sequence[Destination]) -> list[list[Destination]]:
    """Each group's destinations, of which its drivers go to the best."""
    if not any(each.has_own_group for each in destinations):
        return [list(destinations)]
    return [[each] for each in destinations]


def shares_of(given: Sequence[Any]) -> list[Any]:
    """The shares scaled to sum to 1, by taped operations. They are equal if none is given."""
    shares = [1.0 if share is None else share for share in given]
    places = [number for number, share in enumerate(shares) if isinstance(share, AdjFloat)]
    if annotate_tape() and len(places) > 1:
        numbers = [shares[place] for place in places]
        outputs = [AdjFloat(float(number)) for number in numbers]
        record(RemainderBlock(numbers), numbers, outputs)
        for place, output in zip(places, outputs, strict=True):
            shares[place] = output
    total = sum(shares)
    return [share / total for share in shares]


class RemainderBlock(Block):
    """Lets the AdjFloats that no control moves take what the others leave, in proportion.

    Such a share is most likely ``1 - control``, worked out before the tape began.
    """

    def __init__(self, shares: Sequence[AdjFloat]) -> None:
        super().__init__()
        self._shares = np.array([float(share) for share in shares])
        self._is_taped = [adapter.was_made_on(get_working_tape(), share) for share in shares]

    def _slopes(self) -> np.ndarray:
        moves = np.logical_or(self._is_taped, [*map(adapter.is_varied, self.get_dependencies())])
        weights = np.where(moves, 0, self._shares + 1e-300)
        return np.diag(1.0 * moves) - np.outer(weights / (weights.sum() or 1), moves)

    def recompute_component(self, inputs: Any, variable: Any, idx: int, prepared: Any) -> AdjFloat:
        change = np.array([float(share) for share in inputs]) - self._shares
        return AdjFloat(self._shares[idx] + self._slopes()[idx] @ change)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> float:
        return float(self._slopes()[:, idx] @ [float(each or 0) for each in adj_inputs])

    def evaluate_tlm_component(
        self, inputs: Any, tlm_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> float:
        return float(self._slopes()[idx] @ [float(each or 0) for each in tlm_inputs])

    def evaluate_hessian_component(self, inputs: Any, hessians: Any, *others: Any) -> float:
        _, variable, idx, *_ = others
        return self.evaluate_adj_component(inputs, hessians, variable, idx)
