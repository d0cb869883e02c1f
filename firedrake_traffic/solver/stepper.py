"""What a simulation, its snapshots and its checkpoints need of a model's discretisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from firedrake import Function
from pyadjoint import AdjFloat, annotate_tape

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.stock import StockEngine
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.engine.tuned import TunedEngine
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Destination, Field, Model
from firedrake_traffic.solver.log import Log
from firedrake_traffic.solver.records import JourneyTimes, LinkTraffic
from firedrake_traffic.solver.timeline import Timeline
from firedrake_traffic.solver.traits import Traits
from firedrake_traffic.streets.trips import TripCosts

if TYPE_CHECKING:
    from firedrake_traffic.solver.result import Result

#: All that a run knows at one time: the engine's value of each symbol.
Values = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Moment:
    """A run after some steps."""

    step: int
    values: Values
    log: Log
    #: The results of the field programs that have been run on it.
    cache: dict[Any, Any] = field(default_factory=dict)


class Piece(NamedTuple):
    """This rank's part of an array in a checkpoint."""

    shape: tuple[int, ...]
    where: slice | tuple[slice, ...]
    values: np.ndarray


class Monitor(ABC):
    """Watches one run."""

    log: Log

    @abstractmethod
    def __call__(self, *carried: np.ndarray) -> None:
        """See the state after each step. This is not collective."""

    @abstractmethod
    def trouble(self, values: Values) -> tuple[int, float, float] | None:
        """The step since the last call in which the run blew up, and where, if it did."""

    @abstractmethod
    def sample(self, values: Values, time: float) -> None:
        """Add the present state to the log."""

    @abstractmethod
    def figures(self, moment: Moment) -> dict[str, Any]:
        """The fields of ``Result`` that depend on the model, for the run up to a moment.

        Those that it gives as ``AdjFloat`` keep their derivatives. See ``totals.py`` for the rest.
        """


class Stepper(ABC):
    """A model, compiled. It holds no state of a run: that is all in the ``Values``."""

    model: Model
    grid: Grid
    engine: TunedEngine | StockEngine
    timeline: Timeline
    #: MiB for the tape where the user sets no limit.
    memory_limit: float | None = None

    @staticmethod
    @abstractmethod
    def traits(model: Model) -> Traits:
        """What the model says of itself. Nothing is compiled to find them."""

    @abstractmethod
    def start(self) -> Values:
        """Read the model's fields as they are now, and make the state at time zero."""

    @abstractmethod
    def monitor(self, values: Values) -> Monitor:
        """A monitor for the run that starts from these values."""

    @abstractmethod
    def advance(self, values: Values, steps: range, monitor: Monitor) -> None:
        """Move the values on by one of the timeline's stretches."""

    @abstractmethod
    def field_programs(self) -> Iterator[tuple[Program, Bundle]]:
        """The programs that make the fields that users see, each with its resulting P1 bundle."""

    @abstractmethod
    def run(self, program: Program, values: Values, step: int) -> Values:
        """The results of a program at a step's time."""

    @abstractmethod
    def stored(self, values: Values) -> dict[str, Piece]:
        """The arrays of a checkpoint, by their paths in the file."""

    @abstractmethod
    def read(self, file: Mapping[str, Any], log: Log) -> dict[Any, np.ndarray] | None:
        """This rank's arrays from an open checkpoint, by symbol. This is not collective.

        It is None if the file is of an earlier model, so that the run must begin again.
        An ``InputError`` finishes the sentence "Cannot restart from the file: ...".
        """

    @abstractmethod
    def resume(self, values: Values, step: int, log: Log) -> None:
        """Check and complete values that were read from a checkpoint."""

    @abstractmethod
    def tape_bytes(self) -> tuple[float, float]:
        """On this rank: the size of a state on the tape, and of all that one step computes."""

    def links(self, moment: Moment) -> LinkTraffic | None:
        """The traffic on each link, if the model has streets."""
        return None

    def journeys(self, moment: Moment) -> tuple[JourneyTimes, ...]:
        """The times of each table of trips, if the model has any."""
        return ()

    # What studies and searches ask of a model, in place of its kind.

    @abstractmethod
    def warn(self, result: Result) -> None:
        """Say what makes a run's figures doubtful."""

    @abstractmethod
    def centres(self, nodes: np.ndarray) -> Sequence[Destination]:
        """Where most trips go, on the mesh that has these nodes."""

    @property
    @abstractmethod
    def choice_smoothing(self) -> float:
        """The hours of cost by which a place loses a factor e of its appeal."""

    @property
    def has_parking(self) -> bool:
        """Whether drivers look for a place, and do not just stop at their destinations."""
        return True

    def usable(self, nodes: np.ndarray) -> np.ndarray:
        """Whether each of the mesh's nodes has any street."""
        return np.ones(len(nodes), bool)

    @property
    def street_share(self) -> Field:
        """The share of the usable land on which κ acts."""
        return 1.0

    def longest_step(self, parking_rate: float) -> float:
        """In hours: the longest step that suits a parking rate."""
        return np.inf

    def own_measures(self, values: Values) -> dict[str, float]:
        """Those of the user's parts, if the model's monitor does not keep them."""
        return {}

    def rougher(self, model: Model) -> Model:
        """A model like this stepper's, in a form that is far quicker and will do for a search."""
        return model

    def finer(self, model: Model) -> Model:
        """A model like this stepper's, with whatever else a finer mesh should go with."""
        return model

    def trip_costs(self, moment: Moment) -> TripCosts | None:
        """What elastic trips have cost so far, if the model has any."""
        return None

    def field(self, moment: Moment, name: str) -> Function:
        """A field that users see."""
        return self.engine.to_function(*self._find(moment, name), name)

    def integral(self, moment: Moment, name: str) -> AdjFloat:
        """The integral of such a field, if it is a scalar."""
        value, bundle = self._find(moment, name)
        return self.engine.integral(value, bundle.slices[name].start)

    def has_field(self, name: str) -> bool:
        return any(name in bundle for _, bundle in self.field_programs())

    def _find(self, moment: Moment, name: str) -> tuple[Any, Bundle]:
        names: list[str] = []
        for program, bundle in self.field_programs():
            names += bundle.shapes
            if name in bundle:
                key = program, annotate_tape()
                if key not in moment.cache:
                    results = self.run(program, dict(moment.values), moment.step)
                    moment.cache[key] = results[bundle.symbol]
                return moment.cache[key], bundle
        raise InputError(f"This run has no field {name!r}. It has: {', '.join(names)}.")
