"""The exhaust demo's part, which is written for the porous models, on real streets."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional, taylor_test

import firedrake_traffic as ft

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")


@pytest.fixture(scope="module")
def exhaust():
    tree = ast.parse((Path(__file__).parents[2] / "demos" / "exhaust.py").read_text())

    def is_wanted(node):
        is_import = isinstance(node, ast.ImportFrom) and node.module != "guadalajara"
        return is_import or isinstance(node, ast.ClassDef)

    names = {"__name__": __name__}
    exec(compile(ast.Module([*filter(is_wanted, tree.body)], []), "exhaust", "exec"), names)
    return names["Exhaust"]


def simulation(town, part, factor=1.0):
    trips = town.trips(town.west[0], town.east[-1], 200, factor=factor)
    return ft.Simulation(town.model(trips, parts=[part]), duration=0.3, time_step=0.05)


def test_still_air_holds_what_the_hours_and_the_km_emitted(river_town, exhaust):
    result = simulation(river_town, exhaust(residents=100, wind=(0, 0))).run()
    grams = 3 * result.vehicle_hours + 0.3 * result.measures["vehicle_km"]
    assert result.final.integral("nox") == pytest.approx(grams / 1000 / 0.1, rel=0.01)
    assert result.measures["exposure"] == pytest.approx(result.final.integral("exposure"))
    windy = simulation(river_town, exhaust(residents=100, wind=(30, 0))).run()
    assert 0 < windy.measures["exposure"] < result.measures["exposure"] / 2


def test_its_measure_has_a_gradient_and_survives_a_restart(river_town, exhaust, tmp_path):
    factor, part = AdjFloat(1), exhaust(residents=100)
    taped = simulation(river_town, part, factor)
    with taped.taping():
        functional = ReducedFunctional(taped.run().measures["exposure"], Control(factor))
    assert taylor_test(functional, factor, AdjFloat(1)) > 1.9
    ft.save_checkpoint(taped.replace(duration=0.1).run().final, tmp_path / "half.h5")
    restarted = taped.run(restart=tmp_path / "half.h5").measures["exposure"]
    assert restarted == pytest.approx(functional(factor), rel=1e-10)
    with pytest.raises(ft.InputError, match="parts differ"):
        ft.save_checkpoint(
            taped.replace(replace(taped.model, parts=[])).run().final, tmp_path / "a.h5"
        )
        taped.run(restart=tmp_path / "a.h5")
