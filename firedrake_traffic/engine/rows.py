"""The tuned engine's arrays, as values that pyadjoint can tape and put on disk."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
from pyadjoint import Block, OverloadedType, annotate_tape, get_working_tape

from firedrake_traffic.adapter.schedule import disk_folder
from firedrake_traffic.errors import TrafficError

DROPPED = "The checkpoint schedule has dropped a state that the functional needs."


class Rows(OverloadedType):
    """An array that never changes, so that in memory it is its own checkpoint."""

    def __init__(self, array: np.ndarray, on_disk: RowsOnDisk | None = None) -> None:
        super().__init__()
        self.array, self._on_disk = array, on_disk
        #: What the tape knows these rows by, if a taped block made them.
        self.on_tape: RowsOnTape | None = None

    def _ad_create_checkpoint(self) -> Rows | RowsOnDisk:
        if (folder := disk_folder()) is None:
            return self
        self._on_disk = self._on_disk or RowsOnDisk(self.array, folder)
        return self._on_disk

    def _ad_restore_at_checkpoint(self, checkpoint: Rows) -> Rows:
        return checkpoint


class RowsOnDisk(OverloadedType):
    """This rank's rows in a file, which lasts as long as this does."""

    def __init__(self, array: np.ndarray, folder: Path) -> None:
        super().__init__()
        with NamedTemporaryFile(dir=folder, suffix=".npy", delete=False) as file:
            self._path = Path(file.name)
            weakref.finalize(self, self._path.unlink, missing_ok=True)
            np.save(file, array)

    def _ad_restore_at_checkpoint(self, checkpoint: RowsOnDisk) -> Rows:
        return Rows(np.load(self._path), self)


class RowsOnTape(OverloadedType):
    """Stands for rows on the tape, which keeps its variables for good.

    It does not keep the rows alive, so a checkpoint schedule that drops them frees them.
    """

    def __init__(self, rows: Rows) -> None:
        super().__init__()
        self._rows = weakref.ref(rows)
        self.tape = get_working_tape()

    @property
    def array(self) -> np.ndarray:
        # pyadjoint offers this object where it has no checkpoint. Its rows may be stale.
        raise TrafficError(DROPPED)

    def _ad_create_checkpoint(self) -> Rows:
        if (rows := self._rows()) is None:
            raise TrafficError(DROPPED)
        return rows

    def _ad_restore_at_checkpoint(self, checkpoint: Rows) -> Rows:
        return checkpoint


def record(block: Block, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
    """Put a block on the working tape."""
    for value in inputs:
        block.add_dependency(value.on_tape if isinstance(value, Rows) else value)
    get_working_tape().add_block(block)
    for value in outputs:
        if isinstance(value, Rows):
            value.on_tape = RowsOnTape(value)
            value = value.on_tape
        block.add_output(value.create_block_variable())


def is_taped(rows: Rows) -> bool:
    """Whether what is done with these rows belongs on the tape."""
    return annotate_tape() and rows.on_tape is not None and rows.on_tape.tape is get_working_tape()
