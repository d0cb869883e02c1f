"""Place the parking rate κ(x) within bounds and a budget."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
from pyadjoint import Control, ReducedFunctional, no_annotations

from firedrake_traffic.optimise.evaluator import Evaluator
from firedrake_traffic.optimise.fingerprint import Fingerprint, fingerprint
from firedrake_traffic.optimise.functional import with_fixed_demand
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.objective import Objective, limited_measures
from firedrake_traffic.optimise.optimiser import TOLERANCE, Optimiser
from firedrake_traffic.optimise.progress import open_progress
from firedrake_traffic.optimise.rate import RateVariable
from firedrake_traffic.optimise.search import INTERRUPTED, Search
from firedrake_traffic.optimise.variable import with_parking
from firedrake_traffic.solver.result import Result
from firedrake_traffic.solver.simulation import Observer, Simulation

#: The name of the search in a file of progress.
SEARCH = "plan"


@dataclass(frozen=True, eq=False)
class Plan:
    """The best parking rate that was found. It keeps the bounds, the budget and ``no_worse``."""

    rate: fd.Function
    before: Result
    after: Result
    objective_before: float
    objective_after: float
    budget: float
    budget_used: float
    evaluations: int
    #: "converged", "evaluations used up", "no step helped" or "interrupted".
    stop_reason: str
    #: The objective at each evaluation, or NaN where the plan tried raised what it may not.
    history: tuple[float, ...]
    #: The simulation that gave ``after``.
    simulation: Simulation


class ParkingProblem:
    """Minimise an objective over κ, from the simulation's own rate, which is left as it is.

    :param objective: An :class:`Objective`, or any function from a ``Result`` to a taped number.
    :param budget: The most that ∫εκ may be, in km²/h. By default, what the starting rate uses.
    :param filter_length: The distance in km over which the plan is smoothed.
    :param no_worse: Measures that the plan may not raise, named as an objective's weights.
    :param tolerance: The search ends when a step adds less than this share to the gain.
    """

    @no_annotations
    def __init__(
        self,
        simulation: Simulation,
        objective: Objective | Callable[[Result], float],
        *,
        min_rate: float = 0.0,
        max_rate: float = 60.0,
        budget: float | None = None,
        filter_length: float = 0.5,
        no_worse: Sequence[str] = (),
        tolerance: float = TOLERANCE,
    ) -> None:
        model, nodes = with_fixed_demand(simulation.model), Nodes(simulation)
        self.objective, self.min_rate, self.max_rate = objective, min_rate, max_rate
        self.filter_length, self.no_worse, self.tolerance = filter_length, no_worse, tolerance
        self._limits = limited_measures(no_worse, objective, model)
        self.variable = variable = RateVariable(
            nodes,
            model,
            min_rate=min_rate,
            max_rate=max_rate,
            budget=budget,
            filter_length=filter_length,
        )
        self.budget = variable.budget
        #: The control of ``reduced_functional``.
        self.rate = nodes.function(variable.today, "parking_rate")
        step = min(simulation.time_step, variable.longest_step)
        self.simulation = simulation.replace(with_parking(model, rate=self.rate), time_step=step)

    @cached_property
    def reduced_functional(self) -> ReducedFunctional:
        """The objective as a function of κ itself, unfiltered."""
        with self.simulation.taping():
            return ReducedFunctional(self.objective(self.simulation.run()), Control(self.rate))

    @no_annotations
    def solve(
        self,
        evaluations: int = 25,
        observer: Callable[[int, float], object] | None = None,
        *,
        before_observer: Observer | None = None,
        after_observer: Observer | None = None,
        progress: str | os.PathLike[str] | None = None,
        resume: bool = False,
    ) -> Plan:
        """The best plan within this many evaluations.

        ``observer`` is given each evaluation's number and value. The other two watch the runs
        of the starting plan and of the best. The search is saved in the file ``progress`` after
        each evaluation, and with ``resume`` it goes on from there. On one rank, Ctrl-C ends it
        with the best plan so far.
        """

        def observe(name: str, search: Search, most: int) -> None:
            if observer is not None:
                observer(len(search.history), search.history[-1])

        variable, comm = self.variable, self.rate.comm
        saved = open_progress(comm, progress, resume, self._fingerprint)
        optimiser = Optimiser(
            Evaluator(self.simulation, limits=self._limits),
            self.objective,
            evaluations,
            saved,
            observe,
            before_observer,
            self.tolerance,
        )
        before = optimiser.today
        try:
            optimiser.search(SEARCH, variable, optimiser.goal, variable.start())
        except KeyboardInterrupt:
            # Ranks are interrupted at different places, and could not go on together.
            if comm.size > 1 or not saved.searches:
                raise
        search = saved.searches[SEARCH]
        found = optimiser.evaluate(variable, search.point, after_observer)
        point, after = optimiser.conclude(variable, found, after_observer)
        return Plan(
            rate=variable.inputs(after.result.model)[0],
            before=before.result,
            after=after.result,
            objective_before=before.value,
            objective_after=after.value,
            budget=self.budget,
            budget_used=float(variable.street @ variable.rate(point)),
            evaluations=len(search.history),
            stop_reason=optimiser.stop_reasons.get(SEARCH, INTERRUPTED),
            history=search.history,
            simulation=after.simulation,
        )

    def _fingerprint(self) -> Fingerprint:
        names = "min_rate", "max_rate", "budget", "filter_length", "objective", "no_worse"
        settings = {name: getattr(self, name) for name in names}
        return fingerprint(self.variable.nodes, self.simulation, optimise=settings)
