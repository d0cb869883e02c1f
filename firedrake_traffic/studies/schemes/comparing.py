"""Run today and each scheme alike, and again at a finer resolution and with other guesses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csgraph

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, streets_of
from firedrake_traffic.models.streets.departures import is_elastic
from firedrake_traffic.models.streets.stepper import StreetStepper
from firedrake_traffic.optimise.evaluator import Change
from firedrake_traffic.optimise.functional import quietly, unpivoted
from firedrake_traffic.optimise.variable import with_inputs, with_parking
from firedrake_traffic.results import Recorder
from firedrake_traffic.results.content.wording import percent
from firedrake_traffic.solver.result import Result
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import TripCosts
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.schemes.findings import FINER, Verdict, write_up
from firedrake_traffic.studies.schemes.outcome import UNFINISHED, Gain, Outcome
from firedrake_traffic.studies.schemes.scheme import Scheme, carried_out, with_changes

#: A guess is tried this share higher, and lower.
DOUBT = 0.2


@dataclass(frozen=True)
class Variant:
    """A way to run today and every scheme."""

    name: str = ""
    change: Change = lambda model: model
    is_finer: bool = False


class Comparison(Answer):
    """``after``, ``model`` and ``apply`` are the first scheme's."""


def compare(
    context: StudyContext, schemes: Sequence[Scheme], cut_off_hours: float, guessed_spaces: bool
) -> Comparison:
    _check(context.model, schemes, cut_off_hours)
    planned = []
    for scheme in schemes:
        with _about(scheme):
            planned.append(carried_out(scheme, scheme.model or context.model))
    variants = [Variant()]
    if context.finer_mesh:
        variants += [_finer(context), *_other_guesses(context, guessed_spaces)]
    runs = _Runs(context, [streets_of(model) for model, _ in planned])
    outcomes = runs.share_out([(v, scheme) for v in variants for scheme in (None, *schemes)])

    verdicts = []
    for scheme, (_, words) in zip(schemes, planned, strict=True):
        with _about(scheme):
            gains = [Gain(outcomes[v, None], outcomes[v, scheme], cut_off_hours) for v in variants]
        repeats = {v.name: gain.benefit for v, gain in zip(variants[1:], gains[1:], strict=True)}
        verdicts.append(Verdict(scheme.name, words, gains[0], repeats))
    findings, figures = write_up(context, verdicts, cut_off_hours)
    before, after = (runs.shown or [runs.latest])[0], (runs.shown or [runs.latest])[-1]
    return Comparison(
        findings,
        figures=figures,
        before=before,
        after=after,
        _context=context,
        _change=lambda model: carried_out(schemes[0], model)[0],
        _recorder=runs.recorder,
        _label=schemes[0].name,
    )


class _Runs:
    """All have today's step and groups, and their elastic trips respond against today's costs."""

    def __init__(self, context: StudyContext, planned: Sequence[StreetMedium]) -> None:
        self._context, self._simulation = context, context.evaluator.simulation
        self._merging = _merging_hours(streets_of(context.model), planned)
        #: The runs that the report's maps show, on the first member: today's and a scheme's.
        self.shown: list[Result] = []
        self.recorder, self._today = Recorder(), cache(self._run_today)

    def share_out(
        self, runs: Sequence[tuple[Variant, Scheme | None]]
    ) -> dict[tuple[Variant, Scheme | None], Outcome]:
        evaluator = self._context.evaluator
        members, member = len(evaluator.names), evaluator.member

        def own() -> list[dict[int, Outcome]]:
            # The first member has the first two, which are shown.
            numbers = [n for n in range(len(runs)) if max(n - 1, 0) % members == member]
            return [{n: self._outcome(*runs[n], is_shown=n == 1) for n in numbers}]

        return {runs[n]: each for part in evaluator.gathered(own) for n, each in part.items()}

    def _outcome(self, variant: Variant, scheme: Scheme | None, is_shown: bool) -> Outcome:
        if scheme is None:
            return self._today(variant)[0]
        self._context.say(f"Simulating “{scheme.name}” {variant.name}".strip())
        model = carried_out(scheme, variant.change(scheme.model or self._context.model))[0]
        costs = self._today(variant)[1] if is_elastic(model) else None
        if is_elastic(model) and costs is None:
            raise InputError("an elasticity acts against today's costs, so give today one too.")
        model = with_inputs(model, {"demand.today": costs})
        with _about(scheme), quietly():
            result = self._run(variant, model, self.recorder if is_shown else None)
        self.shown += [result] * is_shown
        outcome = Outcome.of(result)
        if outcome.unfinished > UNFINISHED >= self._today(variant)[0].unfinished:
            outcome = Outcome.of(result.completed or result)
        return outcome

    def _run_today(self, variant: Variant) -> tuple[Outcome, TripCosts | None]:
        self._context.say(f"Simulating today {variant.name}".strip())
        is_shown = not variant.name and self._context.evaluator.member == 0
        model = unpivoted(variant.change(self._context.model))
        with nullcontext() if is_shown else quietly():
            result = self._run(variant, model, self._context.recorder if is_shown else None)
        self.shown += [result] * is_shown
        return Outcome.of(result), result.final.stepper.trip_costs(result.final.moment)

    def _run(self, variant: Variant, model: Model, recorder: Recorder | None) -> Result:
        step = self._simulation.time_step / (1 + variant.is_finer)
        parks = len(self._context.model.parking.car_parks)
        model = with_changes(model, merging_hours=self._merging, merged_car_parks=parks)
        self.latest = self._simulation.replace(model, time_step=step).run(recorder)
        return self.latest


def _merging_hours(today: StreetMedium, planned: Sequence[StreetMedium]) -> np.ndarray:
    """Today's, but no destination is merged across a closure, or into a place that is cut off."""
    hours = today.hours.copy()
    for medium in (each for each in planned if each.changes.closed is not None):
        graph = medium.graph(1.0 * medium.is_open)
        graph.eliminate_zeros()
        piece = csgraph.connected_components(graph, connection="strong")[1]
        hours[~medium.is_open | (piece[medium.tail] != piece[medium.head])] = np.inf
    return hours


def _finer(context: StudyContext) -> Variant:
    stepper = context.evaluator.simulation.stepper
    assert isinstance(stepper, StreetStepper)
    groups = 2 * stepper.layout.visits.groups
    return Variant(FINER, lambda model: with_inputs(model, {"routing.groups": groups}), True)


def _other_guesses(context: StudyContext, guessed_spaces: bool) -> list[Variant]:
    """A busier city and a quieter one, as far as its trips and its kerb are guesses."""
    kerbs, nodes = context.model.parking.kerbs, context.nodes
    has_trips = any(table.is_guess for table in context.model.demand.trips)
    has_kerbs = kerbs is not None and kerbs.is_guess

    def variant(share: float, trips: str, spaces: str) -> Variant:
        def change(model: Model) -> Model:
            tables = [
                replace(each, factor=np.multiply(each.factor, 1 + share * each.is_guess).tolist())
                for each in model.demand.trips
            ]
            model, parking = with_inputs(model, {"demand.trips": tables}), model.parking
            if has_kerbs and parking.kerbs is not None:
                fewer = replace(parking.kerbs, spaces=(1 - share) * parking.kerbs.spaces)
                model = with_parking(model, kerbs=fewer)
            if guessed_spaces and parking.spaces is not None:
                field = nodes.function((1 - share) * nodes.values(parking.spaces))
                model = with_parking(model, spaces=field)
            return model

        changed = [f"{trips} guessed trips"] * has_trips
        changed += [f"{spaces} guessed spaces"] * (has_kerbs or guessed_spaces)
        return Variant("with " + " and ".join(f"{percent(DOUBT)} {x}" for x in changed), change)

    if not (has_trips or has_kerbs or guessed_spaces):
        return []
    return [variant(DOUBT, "more", "fewer"), variant(-DOUBT, "fewer", "more")]


def _check(today: Model, schemes: Sequence[Scheme], cut_off_hours: float) -> None:
    streets_of(today)
    if not schemes:
        raise InputError("there is nothing to compare. Give study.schemes.")
    if not 0 < cut_off_hours < np.inf:
        raise InputError(f"study.cut_off_hours is {cut_off_hours:g}, but must be more than 0.")
    names = ["today"]
    for scheme in schemes:
        with _about(scheme):
            if (name := scheme.name.strip().casefold()) in [*names, ""]:
                raise InputError("each scheme needs a name of its own, other than “Today”.")
            names.append(name)
            if scheme.model and streets_of(scheme.model).tail is not streets_of(today).tail:
                raise InputError("its model must have today's streets and mesh.")


@contextmanager
def _about(scheme: Scheme) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"study.schemes, “{scheme.name}”: {error}") from None
