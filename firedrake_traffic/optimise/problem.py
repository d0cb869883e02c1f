"""Place the parking rate κ(x), or κ(x, t), within bounds and a budget."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from operator import attrgetter
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import Control, ReducedFunctional, no_annotations

from firedrake_traffic.optimise.evaluator import Evaluator
from firedrake_traffic.optimise.fingerprint import Fingerprint, fingerprint
from firedrake_traffic.optimise.functional import with_fixed_demand
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.objective import Objective, limited_measures
from firedrake_traffic.optimise.optimiser import TOLERANCE, Optimiser
from firedrake_traffic.optimise.progress import open_progress
from firedrake_traffic.optimise.rate import TODAY, Controls, RateVariable
from firedrake_traffic.optimise.search import INTERRUPTED, Search, optimality
from firedrake_traffic.optimise.variable import with_inputs
from firedrake_traffic.simulation import Observer, Simulation
from firedrake_traffic.solver.result import Result

#: The name of the search in a file of progress.
SEARCH = "plan"


@dataclass(frozen=True, eq=False)
class Plan:
    """The best parking rate that was found. It keeps the bounds, the budget and ``no_worse``."""

    #: A Function, or (hour, Function) pairs if the problem's rate was such pairs.
    rate: Any
    before: Result
    after: Result
    objective_before: float
    objective_after: float
    budget: float
    budget_used: float
    evaluations: int
    #: "converged", which means that the KKT residual is within the tolerance, "evaluations
    #: used up", "no step helped" or "interrupted".
    stop_reason: str
    #: The objective at each evaluation, or NaN where the plan tried raised what it may not.
    history: tuple[float, ...]
    #: The simulation that gave ``after``.
    simulation: Simulation
    #: At the search's best point: the estimated distance to the optimum, as a share of the plan's
    #: L² norm, and by how much the objective falls for a km²/h more of budget.
    kkt_residual: float = nan
    budget_multiplier: float = nan
    #: The field of each further control, by its key.
    controls: dict[str, fd.Function] = field(default_factory=dict)


class ParkingProblem:
    """Minimise an objective over κ, from the simulation's own rate, which is left as it is.

    If that rate is (hour, field) pairs, so is the plan's, and the budget holds for its mean.

    :param objective: An :class:`Objective`, or any function from a ``Result`` to a taped number.
    :param budget: The most that ∫εκ may be, in km²/h. By default, what the starting rate uses.
    :param filter_length: The distance in km over which the plan is smoothed.
    :param no_worse: Measures that the plan may not raise, named as an objective's weights.
    :param tolerance: The KKT residual at which the search has converged.
    :param controls: Further fields to choose, with their bounds: {"city.porosity": (0.3, 0.9)}.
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
        controls: Controls | None = None,
    ) -> None:
        model, nodes = with_fixed_demand(simulation.model), Nodes(simulation)
        self.objective, self.min_rate, self.max_rate = objective, min_rate, max_rate
        self.filter_length, self.no_worse, self.tolerance = filter_length, no_worse, tolerance
        self._limits = limited_measures(no_worse, objective, model)
        self.variable = variable = RateVariable(
            nodes,
            model,
            simulation.duration,
            min_rate=min_rate,
            max_rate=max_rate,
            budget=budget,
            filter_length=filter_length,
            controls=controls,
        )
        self.budget, model = variable.budget, variable.apply(model, TODAY)
        #: κ at the start, in the form of a plan's.
        self.rate: Any = model.parking.rate
        steps = [simulation.time_step, variable.longest_step]
        for key, bounds in variable.controls.items():
            extremes = (
                with_inputs(model, {key: nodes.function(np.full(len(nodes), x))}) for x in bounds
            )
            steps += [simulation.replace(each, time_step=None).time_step for each in extremes]
        self.simulation = simulation.replace(model, time_step=min(steps))

    @cached_property
    def reduced_functional(self) -> ReducedFunctional:
        """The objective as a function of κ itself, unfiltered.

        With several times or further controls, it takes a list: κ at each time, then the others.
        """
        controls = [*map(Control, self.variable.inputs(self.simulation.model))]
        with self.simulation.taping():
            value = self.objective(self.simulation.run())
            return ReducedFunctional(value, controls if len(controls) > 1 else controls[0])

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

        variable, comm = self.variable, self.simulation.grid.comm
        saved = open_progress(comm, progress, resume, self._fingerprint)
        optimiser = Optimiser(
            Evaluator(self.simulation, limits=self._limits),
            self.objective,
            evaluations,
            saved,
            observe,
            before_observer,
            self.tolerance,
            settles_for_gain=False,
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
        planned, kkt = after.result.model, optimality(variable.region, search)
        return Plan(
            rate=planned.parking.rate,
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
            kkt_residual=kkt.residual,
            budget_multiplier=kkt.multiplier,
            controls={key: attrgetter(key)(planned) for key in variable.controls},
        )

    def _fingerprint(self) -> Fingerprint:
        names = "min_rate", "max_rate", "budget", "filter_length", "objective", "no_worse"
        settings = {name: getattr(self, name) for name in names} | {
            "controls": self.variable.controls
        }
        return fingerprint(self.variable.nodes, self.simulation, optimise=settings)
