"""The doubt that a calibration leaves, as a file that later studies read."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg

from firedrake_traffic.errors import InputError

FORMAT_VERSION = 1
#: With more parameters than this, so many random draws stand in for the exact spread.
MOST_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How far the calibrated values may be off. Get one from a calibration's answer."""

    #: The entries of `study.parameters`, and the name of each value that they cover.
    keys: Sequence[str]
    names: Sequence[str]
    #: A row for each name. Times its transpose, it is the covariance of the values' logarithms.
    spread: np.ndarray

    def after(self, earlier: Uncertainty | None) -> Uncertainty:
        """With the doubt that an earlier calibration left in other parameters."""
        if earlier is None or not (keys := [k for k in earlier.keys if k not in self.keys]):
            return self
        rows = [n for n, name in enumerate(earlier.names) if name.startswith(tuple(keys))]
        names = [*(earlier.names[row] for row in rows), *self.names]
        spread = linalg.block_diag(earlier.spread[rows], self.spread)
        return Uncertainty([*keys, *self.keys], names, spread)

    def text(self) -> str:
        spread = self.spread
        if spread.shape[1] > MOST_COLUMNS:
            draws = np.random.default_rng(0).normal(size=(spread.shape[1], MOST_COLUMNS))
            spread = spread @ draws / np.sqrt(MOST_COLUMNS)
        rows = dict(zip(self.names, spread.round(6).tolist(), strict=True))
        content = {"format_version": FORMAT_VERSION, "parameters": self.keys, "spread": rows}
        return json.dumps(content, ensure_ascii=False) + "\n"

    @classmethod
    def read(cls, path: str | Path) -> Uncertainty:
        try:
            content = json.loads(Path(path).read_bytes())
            if content["format_version"] > FORMAT_VERSION:
                raise InputError(f"a later firedrake-traffic wrote {path}. Upgrade.")
            rows = content["spread"]
            spread = np.asarray_chkfinite(list(rows.values()), float).reshape(len(rows), -1)
            return cls([*map(str, content["parameters"])], list(rows), spread)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path} is damaged, or no calibration wrote it. Calibrate again, or remove it."
            ) from None
