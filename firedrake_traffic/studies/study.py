"""The questions that can be asked of a simulation."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

from pyadjoint import no_annotations

from firedrake_traffic.errors import InputError
from firedrake_traffic.optimise.evaluator import Day, Evaluator
from firedrake_traffic.optimise.fingerprint import Fingerprint, fingerprint
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.objective import Objective, limited_measures
from firedrake_traffic.optimise.optimiser import TOLERANCE, Optimiser
from firedrake_traffic.optimise.progress import open_progress
from firedrake_traffic.optimise.search import Search
from firedrake_traffic.results import Recorder
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.results.totals import figures_of
from firedrake_traffic.simulation import Simulation
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies import closure, marginal, planning, sweeps
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.calibration import fit
from firedrake_traffic.studies.calibration.answer import Calibration
from firedrake_traffic.studies.calibration.evidence import Evidence
from firedrake_traffic.studies.calibration.points import PointEvidence
from firedrake_traffic.studies.calibration.uncertainty import Uncertainty
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Area, Options
from firedrake_traffic.studies.schemes import comparing, worth
from firedrake_traffic.studies.schemes.outcome import SOCIAL_COST
from firedrake_traffic.studies.schemes.scheme import Scheme
from firedrake_traffic.studies.schemes.selection import Selector
from firedrake_traffic.studies.schemes.steadiness import steadied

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
    :param ensemble: Shares out the days, or the runs of schemes. The mesh must be on its ``comm``.
    :param finer_mesh: Whether the gain is checked on a finer mesh.
    :param coarse_search: Whether a search on real streets may merge its many destinations.
    :param progress: A file in which the search is saved after each evaluation.
    :param resume: Whether to go on from that file, if it is there.
    :param projection: The city's, which adds longitude and latitude to the tables.
    :param observer: Is told in a line of text what is being done.
    :param no_worse: Measures that a plan may not raise, named as an objective's weights.
    :param tolerance: A search ends when a step adds less than this share to the gain.
    :param districts: Those whose gains and losses are shown; by default, the question's zones.
    :param uncertainty: What a calibration left in doubt. Each gain is then given as a range.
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
    no_worse: Sequence[str] = ()
    tolerance: float = TOLERANCE
    coarse_search: bool = True
    districts: Mapping[str, Area] | None = None
    uncertainty: Uncertainty | None = None

    @no_annotations
    def marginal_values(
        self,
        *,
        zones: Mapping[str, Area] | None = None,
        sites: Sequence[Site] = (),
        forbidden: Area | None = None,
    ) -> Answer:
        """Where is one more space worth most? Car parks, zones, sites and kerbs are ranked."""
        context = context_for(self, "marginal")
        context.districts = self.districts or zones
        return marginal.marginal_values(context, zones, sites, forbidden)

    @no_annotations
    def plan(self, options: Options) -> Answer:
        """Where should spaces or garages be added or removed, or what should parking cost?"""
        policy, recorder = (
            planning.policy_for(context_for(self, "plan", options), options),
            Recorder(),
        )
        plan, rules = planning.best_plan(policy, "Plan", recorder=recorder)
        return planning.answer_with(policy, plan, rules, recorder)

    @no_annotations
    def close(self, car_parks: str | Sequence[str]) -> Answer:
        """What does closing these car parks do, and where do their cars go?"""
        names = [car_parks] if isinstance(car_parks, str) else car_parks
        return closure.close(context_for(self, "close"), names)

    @no_annotations
    def compare(
        self, schemes: Sequence[Scheme], *, cut_off_hours: float = 1.0, guessed_spaces: bool = False
    ) -> Answer:
        """What does each of these schemes gain against today, in money?

        :param cut_off_hours: What a trip that is cut off is charged, beyond its cost today.
        :param guessed_spaces: Whether ``parking.spaces`` is a guess, and so is to be varied.
        """
        if self.days:
            raise InputError("schemes are compared on one day. Leave out the study's days.")
        # Each member of an ensemble has today as its own day.
        members = self.ensemble.ensemble_size if self.ensemble else 1
        days = [Day("", self.simulation.model)] * members
        study = replace(self, simulation=steadied(self.simulation), days=days, progress=None)
        schemes = [schemes] if isinstance(schemes, Scheme) else list(schemes)
        return comparing.compare(
            context_for(study, "compare"), schemes, cut_off_hours, guessed_spaces
        )

    @no_annotations
    def street_worth(self, streets: Selector | Sequence[Selector] | None = None) -> Answer:
        """What is each street's kerb and lane worth in money, and who uses these ``streets``?"""
        simulation = steadied(self.simulation)
        study = replace(self, simulation=simulation, objective=SOCIAL_COST, progress=None)
        return worth.street_worth(context_for(study, "worth"), streets)

    @no_annotations
    def sweep(self, options: Options, budgets: Sequence[float]) -> Answer:
        """Is it worth the money? Each of the ``budgets`` takes the place of the options' own."""
        return sweeps.sweep(context_for(self, "sweep", options, budgets=budgets), options, budgets)

    @no_annotations
    def trade_off(
        self, options: Options, against: Objective | Callable[[Result], float], points: int = 5
    ) -> Answer:
        """What does another objective cost in this one?"""
        context = context_for(self, "trade-off", options, trade_off=against, points=points)
        return sweeps.trade_off(context, options, against, points)

    @no_annotations
    def calibrate(
        self,
        parameters: Sequence[str] | Mapping[str, tuple[float, float] | None],
        observations: Sequence[Observation] | Evidence,
        *,
        quantity: str = "speed",
        held_out: float = 0.25,
    ) -> Calibration:
        """Does the model match the city? ``parameters`` are scenario keys, with bounds or not.

        ``quantity`` is "speed", which is |u|, "ground-speed", which is |u|/ε, or "occupancy".
        """
        names = [parameters] if isinstance(parameters, str) else parameters
        bounds = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
        if isinstance(observations, Evidence):
            evidence, seen = observations, list[Any](observations.digest())
        else:
            evidence = PointEvidence(self.simulation, observations, quantity, held_out)
            seen = list(observations)
        given = {"observations": seen, "quantity": quantity, "held_out": held_out}
        context = context_for(self, "calibration", parameters=[*bounds.items()], **given)
        return fit.calibrate(context, bounds, evidence)


def context_for(
    study: Study, question: str, options: Options | None = None, /, **details: Any
) -> StudyContext:
    """For one question. A saved search belongs to its ``options`` and ``details``."""
    nodes, say = Nodes(study.simulation), study.observer or (lambda text: None)
    no_worse = study.no_worse if options else ()
    limits = limited_measures(no_worse, study.objective, study.simulation.model)
    evaluator = Evaluator(
        study.simulation, study.days, study.risk, study.ensemble, figures_of, limits
    )

    def subject() -> Fingerprint:
        asked = {"question": (question, type(options).__name__), **details}
        asked |= (vars(options) if options else {}) | {"days": study.days, "risk": study.risk}
        optimise = {"objective": study.objective, "no_worse": no_worse}
        return fingerprint(nodes, study.simulation, study=asked, optimise=optimise)

    def report(name: str, search: Search, most: int) -> None:
        say(f"{name}: evaluation {len(search.history)}/{most}, best {number(search.value)}")

    saved, today = (
        open_progress(evaluator.comm, study.progress, study.resume, subject),
        Recorder(),
    )
    return StudyContext(
        nodes,
        Optimiser(
            evaluator, study.objective, study.evaluations, saved, report, today, study.tolerance
        ),
        finer_mesh=study.finer_mesh,
        coarse_search=study.coarse_search,
        projection=study.projection,
        districts=study.districts or getattr(options, "zones", None),
        uncertainty=study.uncertainty,
        say=say,
        recorder=today,
    )
