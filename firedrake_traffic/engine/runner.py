"""Repeat a program on arrays that are allocated and bound once, and run it backwards."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np
from ufl.core.expr import Expr

from firedrake_traffic.engine.lowering import is_uniform
from firedrake_traffic.engine.program import Accumulate, Program
from firedrake_traffic.engine.symbols import layout_of
from firedrake_traffic.engine.tasks import Calls, KernelTask, Task, Tasks

Arrays = dict[Expr, np.ndarray]
#: The values of uniform symbols for each repeat. Those left out keep their last value.
Schedule = Sequence[Mapping[Expr, float | np.ndarray]]
#: Is shown the carried arrays after each repeat. It must not keep them.
Watcher = Callable[..., None]
#: Symbols, each with one of its components.
Components = frozenset[tuple[Expr, int]]


class Differentiable(Protocol):
    """What a block on the tape needs of the work that it stands for. See ``Runner``."""

    def run(self, inputs: Arrays, schedule: Schedule, watch: Watcher | None = None) -> Arrays: ...

    def pull_back(
        self, inputs: Arrays, schedule: Schedule, seeds: Arrays, wanted: Collection[Expr]
    ) -> Arrays: ...

    def with_tangents(self, inputs: Collection[Expr]) -> tuple[Differentiable, frozenset[Expr]]: ...


class Runner:
    """Arrays that are passed in must never change afterwards, and those returned never do.

    The ``moving`` inputs, all that follows from them, and their adjoints have dual arrays.
    """

    def __init__(self, program: Program, tasks: list[Task], moving: Collection[Expr] = ()) -> None:
        self._program, self._tasks = program, tasks
        self._results, self._carried = program.results, program.carried
        self._totals = {op.output for op in program.operations if isinstance(op, Accumulate)}
        self._moving = _following(tasks, moving)
        self._duals: dict[frozenset[Expr], Runner] = {}
        self._uniforms = {
            symbol: np.zeros((layout_of(symbol).rows, 1))
            for symbol in program.inputs
            if is_uniform(symbol)
        }
        fields = [symbol for symbol in program.inputs if symbol not in self._uniforms]
        self._inputs = self._allocate(fields)
        self._loaded: Arrays = {}
        self._working = [task.output for task in self._tasks if task.output not in self._totals]

        # Going forwards, two frames take turns, and differ only in where the carried arrays are.
        first = program.geometry | self._uniforms | self._inputs | self._allocate(self._working)
        self._frames = [first, _swapped(first, self._carried)]
        self._turns = [self._bind_forward(frame) for frame in self._frames]
        # Going backwards, each repeat needs its own, so that nothing is overwritten.
        self._record, self._recording = [first], [self._bind_forward(first, with_totals=False)]
        self._sweeps: dict[tuple[frozenset[Expr], Components], Sweep] = {}

    def with_tangents(self, inputs: Collection[Expr]) -> tuple[Runner, frozenset[Expr]]:
        """A runner that also finds tangents, and the inputs that it takes as dual arrays."""
        moving = frozenset(inputs).union(self._carried, self._totals)
        if moving not in self._duals:
            self._duals[moving] = Runner(self._program, self._tasks, moving)
        return self._duals[moving], moving

    def run(self, inputs: Arrays, schedule: Schedule, watch: Watcher | None = None) -> Arrays:
        """The program's results after one repeat for each entry of the schedule."""
        self._load(inputs)
        for repeat, uniforms in enumerate(schedule):
            self._call(self._turns[repeat % 2], uniforms)
            frame = self._frames[repeat % 2]
            if watch is not None:
                watch(*(frame[symbol] for symbol in self._carried.values()))
        return {symbol: frame[symbol].copy() for symbol in self._results}

    def pull_back(
        self, inputs: Arrays, schedule: Schedule, seeds: Arrays, wanted: Collection[Expr]
    ) -> Arrays:
        """The adjoints of the wanted inputs, from those of some results."""
        self._load(inputs)
        while len(self._record) < len(schedule):
            last = self._record[-1]
            handed_on = {old: last[new] for old, new in self._carried.items()}
            self._record.append(last | self._allocate(self._working) | handed_on)
            self._recording.append(self._bind_forward(self._record[-1], with_totals=False))
        for calls, uniforms in zip(self._recording, schedule, strict=False):
            self._call(calls, uniforms)

        variables = frozenset(wanted).union(self._carried) - self._totals
        if (key := (variables, self._idle_totals(seeds))) not in self._sweeps:
            self._sweeps[key] = Sweep(
                self._program, self._tasks, self._record, *key, is_dual=bool(self._moving)
            )
        sweep = self._sweeps[key]
        sweep.seed(seeds, len(schedule) - 1)
        for repeat in reversed(range(len(schedule))):
            self._call(sweep.calls(repeat), schedule[repeat])
        return {symbol: sweep.adjoints[0][symbol].copy() for symbol in wanted}

    def _idle_totals(self, seeds: Arrays) -> Components:
        """The totals that the functional does not use. Most use one or two of the measures."""
        idle = set()
        for task in self._tasks:
            if task.output in self._totals and isinstance(task, KernelTask):
                layout, program = layout_of(task.output), self._program
                seed = seeds.get(task.output, np.zeros((layout.rows, 1)))
                used = seed.any(axis=-1).reshape(-1, layout.rows).any(axis=0)
                is_used = program.grid.comm.allreduce(used.astype(int))
                for component in range(len(layout.first)):
                    if not any(is_used[layout.row(component, g)] for g in range(program.groups)):
                        idle.add((task.output, component))
        return frozenset(idle)

    def _allocate(self, symbols: Sequence[Expr]) -> Arrays:
        return {symbol: _zeros(self._program, symbol, symbol in self._moving) for symbol in symbols}

    def _bind_forward(self, frame: Arrays, with_totals: bool = True) -> Calls:
        buffers = {(symbol, False): array for symbol, array in frame.items()}
        tasks = (task for task in self._tasks if with_totals or task.output not in self._totals)
        return [call for task in tasks for call in task.forward(buffers)]

    def _load(self, inputs: Arrays) -> None:
        for symbol, buffer in self._inputs.items():
            if self._loaded.get(symbol) is not inputs[symbol]:
                buffer[:] = inputs[symbol]
                if symbol not in self._carried and symbol not in self._totals:
                    self._loaded[symbol] = inputs[symbol]

    def _call(self, calls: Calls, uniforms: Mapping[Expr, float | np.ndarray]) -> None:
        for symbol, value in uniforms.items():
            if symbol in self._uniforms:
                self._uniforms[symbol][:, 0] = value
        for call in calls:
            call()


class Sweep:
    """The backward calls of a runner, for the derivatives with respect to some of its inputs."""

    def __init__(
        self,
        program: Program,
        tasks: list[Task],
        record: list[Arrays],
        variables: frozenset[Expr],
        idle: Components,
        is_dual: bool,
    ) -> None:
        self._record, self._idle = record, idle
        active = _following(tasks, variables)
        reads = (frozenset(symbol for symbol, _ in task.reads) & active for task in tasks)
        self._tasks = [(task, used) for task, used in zip(tasks, reads, strict=True) if used][::-1]
        arrays = {s: _zeros(program, s, is_dual) for s in active.union(program.results)}
        self.adjoints = [arrays, _swapped(arrays, program.carried)]
        # What one repeat finds is used up by it, but for the inputs' adjoints.
        self._spent = active.difference(program.inputs).union(program.carried.values())
        self._calls: dict[int, Calls] = {}

    def seed(self, seeds: Arrays, last: int) -> None:
        for symbol, array in self.adjoints[last % 2].items():
            array[:] = seeds.get(symbol, 0)

    def calls(self, repeat: int) -> Calls:
        if repeat not in self._calls:
            adjoints = self.adjoints[repeat % 2]
            buffers = {(s, False): array for s, array in self._record[repeat].items()}
            buffers |= {(symbol, True): array for symbol, array in adjoints.items()}
            calls: Calls = []
            for task, used in self._tasks:
                rows = frozenset(row for symbol, row in self._idle if symbol is task.output)
                if rows and isinstance(task, KernelTask):
                    calls += task.backward_without(buffers, used, rows)
                else:
                    calls += task.backward(buffers, used)
                if repeat and task.output in self._spent:
                    # Cleared at once, while it is still in the cache.
                    calls.append(partial(adjoints[task.output].fill, 0))
            if repeat:
                unused = self._spent.difference(task.output for task, _ in self._tasks)
                calls += [partial(adjoints[symbol].fill, 0) for symbol in unused]
            self._calls[repeat] = calls
        return self._calls[repeat]


def _following(tasks: Sequence[Task], inputs: Collection[Expr]) -> set[Expr]:
    """Some inputs, and all that is computed from them."""
    found = set(inputs)
    for task in tasks:
        if any(symbol in found for symbol, _ in task.reads):
            found.add(task.output)
    return found


def _zeros(program: Program, symbol: Expr, is_dual: bool) -> np.ndarray:
    array = program.allocate(symbol, 1 + is_dual)
    return array.reshape(2, len(array) // 2, array.shape[1]) if is_dual else array


def _swapped(frame: Arrays, carried: Mapping[Expr, Expr]) -> Arrays:
    pairs = [*carried.items(), *((new, old) for old, new in carried.items())]
    return frame | {one: frame[other] for one, other in pairs}


def needed_tasks(program: Program, tasks: Tasks) -> list[Task]:
    """Tasks for just the rows that lead to a result."""
    needed = {(result, row) for result in program.results for row in range(result.ufl_shape[0])}
    found: list[Task] = []
    for operation in reversed(program.operations):
        if rows := {row for symbol, row in needed if symbol is operation.output}:
            found.insert(0, tasks.make(operation, rows, program.groups))
            needed |= found[0].reads
    return found
