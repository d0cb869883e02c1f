"""Keep evenly spaced states of a run, in bounded memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

from firedrake_traffic.errors import InputError

if TYPE_CHECKING:
    from firedrake_traffic.solver.snapshot import Snapshot

#: Frames times nodes, above which a run keeps fewer frames than were asked for.
MOST_VALUES = 8_000_000
#: Of a rank's memory. Where whole states would take more, only their fields are kept.
MOST_BYTES = 400e6
FEWEST_FRAMES = 3


class Recorder:
    """An ``observer`` for ``Simulation.run`` that keeps the frames of the maps and animation.

    It keeps at most ``frames`` states, the first and the last among them, and fewer on a very
    large mesh. Each rank keeps its own part.
    """

    def __init__(self, frames: int = 33) -> None:
        if frames < FEWEST_FRAMES:
            raise InputError(f"A recorder needs at least {FEWEST_FRAMES} frames, not {frames}.")
        self._most = frames
        self._kept: list[Snapshot] = []
        self._latest: Snapshot | None = None
        self._seen = 0
        self._stride = 1

    def __call__(self, snapshot: Snapshot) -> None:
        if self._latest is None or snapshot.time <= self._latest.time:
            self._start(snapshot)
        self._latest = snapshot
        if self._seen == 1 and not snapshot.sample.on_street:
            return  # A day's frames begin with its first trip.
        if self._seen % self._stride == 0:
            self._kept.append(snapshot if self._keeps_states else snapshot.without_state())
        self._seen += 1
        # The length of the run is unknown, so halve the frames whenever they are too many.
        if len(self.snapshots) > self._limit:
            self._kept = self._kept[::2]
            self._stride *= 2

    @property
    def snapshots(self) -> list[Snapshot]:
        """The states kept of the latest run, in order of time."""
        if self._latest is None:
            return []
        return [*(each for each in self._kept if each.time < self._latest.time), self._latest]

    def _start(self, snapshot: Snapshot) -> None:
        mesh = snapshot.model.city.mesh
        nodes = mesh.comm.allreduce(len(mesh.coordinates.dat.data_ro))
        size = mesh.comm.allreduce(snapshot.stepper.tape_bytes()[0]) / mesh.comm.size
        self._limit = max(FEWEST_FRAMES, min(self._most, MOST_VALUES // nodes))
        self._keeps_states = size * self._limit <= MOST_BYTES
        self._kept, self._seen, self._stride = [], 0, 1


def recorder_for(duration: float) -> Recorder:
    """A recorder whose frames are at most half an hour apart, for runs of up to a day."""
    return Recorder(min(max(33, round(4 * duration) + 1), 97))
