"""The search and its region, on functions whose least values are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.search import CONVERGED, INFEASIBLE, minimise
from firedrake_traffic.studies.policy import whole_numbers

seeds = st.integers(0, 10_000)


def random_region(random, size):
    lower, cost = random.uniform(0, 1, size), random.uniform(0.1, 3, size)
    upper = lower + random.uniform(0, 4, size)
    budget = cost @ (lower + random.uniform(0, 1) * (upper - lower))
    metric = 10 ** random.uniform(-2, 2, size)
    return Region(lower=lower, upper=upper, metric=metric, cost=cost, budget=budget)


def is_inside(region, point):
    bounded = (region.lower <= point).all() and (point <= region.upper).all()
    return bounded and region.spending(point) <= region.budget


@given(seeds, st.integers(1, 30))
def test_a_projection_is_the_nearest_allowed_point(seed, size):
    random = np.random.default_rng(seed)
    region = random_region(random, size)
    point, other = random.normal(3, 5, (2, size))
    nearest, allowed = region.project(point), region.project(other)
    assert is_inside(region, nearest)
    assert (region.metric * (point - nearest)) @ (allowed - nearest) <= 1e-7


@given(seeds, st.integers(1, 30))
def test_the_simple_rules_spend_the_whole_budget(seed, size):
    random = np.random.default_rng(seed)
    region, weights = random_region(random, size), random.uniform(0, 1, size).round(1)
    for point in (region.in_proportion(weights), region.in_order(weights)):
        assert is_inside(region, point)
        assert region.spending(point) == pytest.approx(region.budget, rel=1e-9)


@given(seeds, st.integers(1, 30), st.integers(1, 5000))
def test_rounding_keeps_the_number_of_spaces(seed, size, total):
    amounts = total * np.random.default_rng(seed).dirichlet(np.ones(size))
    whole = whole_numbers(amounts, np.full(size, 1 + 2e-16), np.full(size, total - 1e-12))
    assert whole.sum() == total and np.abs(whole - amounts).max() < 1


class Valley:
    """Rosenbrock's function, which has no value beyond x = 1.5."""

    def __init__(self):
        self.points = []

    def value(self, point):
        self.points.append(point)
        return optimize.rosen(point) if point[0] < 1.5 else np.nan

    def derivative(self):
        return optimize.rosen_der(self.points[-1])


BUDGET = Region(lower=0.0, upper=2.0, metric=np.ones(4), cost=1.0, budget=3.0)


def test_the_search_finds_what_slsqp_does_and_never_leaves_the_region():
    valley, start = Valley(), np.full(4, 0.1)
    search, reason = minimise(valley, BUDGET, start, evaluations=80, first_move=2)
    limit = optimize.LinearConstraint(np.ones(4), ub=3)
    known = optimize.minimize(optimize.rosen, start, bounds=[(0, 2)] * 4, constraints=limit)
    assert reason == CONVERGED and search.value == pytest.approx(known.fun, rel=1e-4)
    assert all(is_inside(BUDGET, point) for point in valley.points)


class Fenced(Valley):
    """The same, to be kept inside a ball and under a plane that is never reached."""

    def __init__(self, radius):
        super().__init__()
        self.radius, self.slopes_asked = radius, []

    @property
    def excess(self):
        point = self.points[-1]
        return np.array([np.sum((point - 0.4) ** 2) - self.radius, point[0] - 50])

    def slope(self, number):
        self.slopes_asked.append(number)
        return [2 * (self.points[-1] - 0.4), np.eye(4)[0]][number]


@pytest.mark.parametrize("start", [0.35, 0.05], ids=["inside", "outside"])
def test_a_constrained_search_finds_what_slsqp_does_and_ends_feasible(start):
    fenced, start = Fenced(0.1), np.full(4, start)
    search, _ = minimise(fenced, BUDGET, start, evaluations=60, first_move=2, constrained=fenced)
    ball = optimize.NonlinearConstraint(lambda x: np.sum((x - 0.4) ** 2), -np.inf, 0.1)
    known = optimize.minimize(optimize.rosen, np.full(4, 0.4), constraints=ball)
    assert search.value == pytest.approx(known.fun, rel=1e-3)
    assert search.value == np.nanmin(search.history) and ball.fun(search.point) <= 0.1 + 1e-12
    assert fenced.slopes_asked.count(1) == 1, "a constraint that is far off costs no adjoint runs"


def test_a_search_owns_up_to_a_constraint_that_cannot_be_met():
    fenced = Fenced(-0.1)
    search, reason = minimise(
        fenced, BUDGET, np.zeros(4), evaluations=60, first_move=2, constrained=fenced
    )
    assert reason == INFEASIBLE and search.point == pytest.approx(0.4, abs=0.05)


@given(seeds, st.integers(1, 30))
def test_a_budget_that_must_be_spent_is(seed, size):
    random = np.random.default_rng(seed)
    region = replace(random_region(random, size), spends_all=True)
    point, other = random.normal(0, 5, (2, size))
    nearest, allowed = region.project(point), region.project(other)
    assert region.spending(nearest) == pytest.approx(region.budget, rel=1e-9)
    assert (region.metric * (point - nearest)) @ (allowed - nearest) <= 1e-6


def test_a_search_goes_on_as_if_it_had_never_stopped():
    def search(start, evaluations):
        return minimise(Valley(), BUDGET, start, evaluations=evaluations, first_move=2)[0]

    whole = search(np.full(4, 0.1), 15)
    for stop in range(1, 15, 3):
        resumed = search(search(np.full(4, 0.1), stop), 15)
        np.testing.assert_array_equal(resumed.history, whole.history)
