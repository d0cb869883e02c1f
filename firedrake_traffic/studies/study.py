"""The questions that can be asked of a simulation."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from pyadjoint import no_annotations

from firedrake_traffic.optimise.fingerprint import Fingerprint, fingerprint
from firedrake_traffic.optimise.journal import Journal
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.objective import Objective
from firedrake_traffic.optimise.search import check_evaluations
from firedrake_traffic.solver.result import Result
from firedrake_traffic.solver.simulation import Simulation
from firedrake_traffic.studies import calibration, marginal, planning, sweeps
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.days import Days
from firedrake_traffic.studies.options import Area, Day, Options
from firedrake_traffic.studies.workshop import Workshop

if TYPE_CHECKING:
    from firedrake import Ensemble

    from firedrake_traffic.city import Projection
    from firedrake_traffic.city.placing.places import Observation, Site


@dataclass(frozen=True, eq=False)
class Study:
    """Today's simulation, what plans are judged by, and how hard to look. Every rank asks.

    :param evaluations: The most for each plan.
    :param days: Demands that one plan must serve, in place of the simulation's own.
    :param risk: Whether their "mean" or a smooth "worst" case is minimised.
    :param ensemble: Shares out the days. The mesh must be on its ``comm``.
    :param finer_mesh: Whether the gain is checked with four times the cells.
    :param progress: A file in which the search is saved after each evaluation.
    :param resume: Whether to go on from that file, if it is there.
    :param projection: The city's, which adds longitude and latitude to the tables.
    :param observer: Is told in a line of text what is being done.
    """

    simulation: Simulation
    objective: Objective | Callable[[Result], float] = Objective(vehicle_hours=1)
    _: KW_ONLY
    evaluations: int = 25
    days: Sequence[Day] = ()
    risk: str = "mean"
    ensemble: Ensemble | None = None
    finer_mesh: bool = True
    progress: str | os.PathLike[str] | None = None
    resume: bool = False
    projection: Projection | None = None
    observer: Callable[[str], object] | None = None

    @no_annotations
    def marginal_values(
        self,
        *,
        zones: Mapping[str, Area] | None = None,
        sites: Sequence[Site] = (),
        forbidden: Area | None = None,
    ) -> Answer:
        """Where is one more space worth most? Car parks, zones, sites and kerbs are ranked."""
        return marginal.marginal_values(self._workshop("marginal"), zones, sites, forbidden)

    @no_annotations
    def plan(self, options: Options) -> Answer:
        """Where should the spaces or garages go, or what should parking cost?"""
        lever = planning.lever_for(self._workshop("plan", options), options)
        point, _, rules = planning.best_plan(lever, "Plan")
        return planning.answer_with(lever, point, rules)

    @no_annotations
    def sweep(self, options: Options, budgets: Sequence[float]) -> Answer:
        """Is it worth the money? Each of the ``budgets`` takes the place of the options' own."""
        return sweeps.sweep(self._workshop("sweep", options, budgets=budgets), options, budgets)

    @no_annotations
    def trade_off(
        self, options: Options, against: Objective | Callable[[Result], float], points: int = 5
    ) -> Answer:
        """What does another objective cost in this one?"""
        shop = self._workshop("trade-off", options, trade_off=against, points=points)
        return sweeps.trade_off(shop, options, against, points)

    @no_annotations
    def calibrate(
        self,
        parameters: Sequence[str] | Mapping[str, tuple[float, float] | None],
        observations: Sequence[Observation],
        *,
        quantity: str = "speed",
        held_out: float = 0.25,
    ) -> Answer:
        """Does the model match the city? ``parameters`` are scenario keys, with bounds or not.

        ``quantity`` is "speed", which is |u|, "ground-speed", which is |u|/ε, or "occupancy".
        """
        names = [parameters] if isinstance(parameters, str) else parameters
        bounds = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
        given = {"observations": observations, "quantity": quantity, "held_out": held_out}
        shop = self._workshop("calibration", parameters=[*bounds.items()], **given)
        return calibration.calibrate(shop, bounds, observations, quantity, held_out)

    def _workshop(
        self, question: str, options: Options | None = None, /, **details: Any
    ) -> Workshop:
        check_evaluations(self.evaluations)
        nodes = Nodes(self.simulation)
        days = Days(self.simulation, self.days, self.risk, self.ensemble)

        def subject() -> Fingerprint:
            asked = {"question": (question, type(options).__name__), **details}
            study = asked | (vars(options) if options else {})
            study |= {"days": self.days, "risk": self.risk}
            optimise = {"objective": self.objective}
            return fingerprint(nodes, self.simulation, study=study, optimise=optimise)

        return Workshop(
            nodes=nodes,
            days=days,
            objective=self.objective,
            journal=Journal(days.comm, self.progress, self.resume, subject),
            evaluations=self.evaluations,
            finer_mesh=self.finer_mesh,
            projection=self.projection,
            say=self.observer or (lambda text: None),
        )
