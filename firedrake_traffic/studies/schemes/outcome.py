"""What a run comes to, and what a scheme gains against today."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.models.streets.stepper import StreetStepper
from firedrake_traffic.optimise.objective import Objective
from firedrake_traffic.solver.records import LinkTraffic, VisitAccounts
from firedrake_traffic.solver.result import CarParkUse, Result

SOCIAL_COST = Objective(social_cost=1)
#: A run with more than this share of its journeys under way at the end is unfinished.
UNFINISHED = 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """Plain numbers, which the members of an ensemble can send each other."""

    social_cost: float
    measures: dict[str, float]
    #: The share of the journeys that are under way at the end.
    unfinished: float
    spaces: float
    visits: VisitAccounts
    links: LinkTraffic
    car_parks: tuple[CarParkUse, ...]

    @classmethod
    def of(cls, result: Result) -> Outcome:
        final, count = result.final, result.vehicles
        assert isinstance(final.stepper, StreetStepper)
        return cls(
            float(SOCIAL_COST(result)),
            {"takings": 0.0} | {name: float(value) for name, value in result.measures.items()},
            float(count.on_street + count.queued) / (float(count.entered + count.queued) or 1),
            round(result.spaces or 0),
            final.stepper.accounts(final.moment),
            final.stepper.links(final.moment),
            result.car_parks,
        )

    @property
    def cut_off(self) -> np.ndarray:
        """The trips to each visit. One that would have gone home again counts once."""
        return self.visits.cut_off * ~self.visits.is_home


class Gain:
    """In money. With the same trips on both sides, ``benefit`` is the fall in the social cost.

    Today's cost is taken for as many trips as the scheme serves, so that nothing is gained by
    losing trips, and nothing is lost by merely having more.
    """

    def __init__(self, today: Outcome, scheme: Outcome, cut_off_hours: float) -> None:
        old, new = today.visits, scheme.visits
        if not (
            np.array_equal(old.junction, new.junction) and np.array_equal(old.table, new.table)
        ):
            raise InputError(
                "its trips have other ends than today's. To change their number, set a table's "
                "factor."
            )
        self.today, self.scheme = today, scheme
        #: What the trips that are cut off are charged, and what travellers gain, by visit.
        self.charge = (scheme.cut_off - today.cut_off) * new.value_of_time * cut_off_hours
        usual = np.divide(old.cost * new.served, old.served, new.cost.copy(), where=old.served > 0)
        self.by_visit = usual - new.cost - self.charge
        self.takings = scheme.measures["takings"] - today.measures["takings"]
        #: What no visit is charged with: tolls, and the journeys that are unfinished.
        self.elsewhere = _unassigned(today) - _unassigned(scheme)
        self.travellers = float(self.by_visit.sum() + self.elsewhere)
        self.benefit = self.travellers + self.takings


def _unassigned(outcome: Outcome) -> float:
    return outcome.social_cost + outcome.measures["takings"] - float(outcome.visits.cost.sum())
