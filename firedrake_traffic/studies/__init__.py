"""A planner's questions, each answered against today, against simple rules and on a finer mesh."""

from firedrake_traffic.city.placing.places import Observation, Site
from firedrake_traffic.optimise.evaluator import Day
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.options import Garages, ParkingRate, Prices, Spaces, Tariffs
from firedrake_traffic.studies.rate import check_plan
from firedrake_traffic.studies.schemes.scheme import Scheme
from firedrake_traffic.studies.study import Study

__all__ = [
    "Answer",
    "Day",
    "Garages",
    "Observation",
    "ParkingRate",
    "Prices",
    "Scheme",
    "Site",
    "Spaces",
    "Study",
    "Tariffs",
    "check_plan",
]
