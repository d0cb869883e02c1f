"""The ranges of the parameters, against a linear model whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from firedrake_traffic.studies.calibration.evidence import Evidence
from firedrake_traffic.studies.calibration.posterior import NINE_IN_TEN, Posterior

VARIABLE = SimpleNamespace(names=["a", "b", "c", "d"], covariance=np.eye(4))


class Linear(Evidence):
    noise, is_robust = 0.1, False
    gauges = rules = blocks = None

    def __init__(self, observed, place):
        self.observed, self.place, self.is_held = observed, place, np.zeros(len(place), bool)


def fitted(matrix, observed, place, directions=None):
    point = np.linalg.solve(matrix.T @ matrix + 0.01 * np.eye(4), matrix.T @ observed)
    return point, Posterior(VARIABLE, Linear(observed, place), matrix.dot, point, directions)


@pytest.mark.parametrize("copies", [1, 10])
def test_nine_ranges_in_ten_hold_the_truth_however_often_a_place_is_read(copies):
    random, place, inside = np.random.default_rng(0), np.arange(80).repeat(copies), []
    for _ in range(150):
        matrix, truth = random.normal(size=(80, 4))[place], random.normal(size=4)
        point, posterior = fitted(matrix, matrix @ truth + random.normal(0, 0.1, 80)[place], place)
        inside.append(np.abs(point - truth) < NINE_IN_TEN * posterior.deviation)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.04)


def test_twins_and_idle_parameters_are_named_and_keep_their_doubt():
    random = np.random.default_rng(0)
    one, other, noise = random.normal(size=(3, 50))
    arguments = np.transpose([one, other, -2 * one, 0 * one]), 0.1 * noise, np.arange(50)
    posterior = fitted(*arguments)[1]
    assert posterior.alike() == [("a", "c")] and posterior.unseen() == ["d"]
    assert posterior.deviation == pytest.approx([0.8**0.5, 0.014, 0.2**0.5, 1], abs=0.005)
    partly = fitted(*arguments, directions=np.eye(4)[1:2])[1]
    assert partly.deviation == pytest.approx([1, 0.014, 1, 1], abs=0.005)
