"""Every question on real streets, against plain simulations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firedrake_traffic import InputError, load_scenario
from firedrake_traffic.models.streets import stepper
from firedrake_traffic.studies import Garages, ParkingRate, Prices, Spaces
from firedrake_traffic.studies.planning import policy_for
from firedrake_traffic.studies.study import context_for

MORNING = Path(__file__).parents[2] / "demos" / "riverton" / "morning.toml"
SMALL = {"city.cell_size": 0.8, "time.duration": 0.7, "optimise.evaluations": 3}

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")


@pytest.fixture(scope="module")
def riverton():
    return load_scenario(MORNING, SMALL | {"optimise.finer_mesh": False})


def replayed(scenario, answer, folder):
    """The objective of the answer's planned.toml."""
    scenario.save_answer(answer, scenario.output(folder, extras=[]))
    planned = load_scenario(folder / "planned.toml")
    return planned.objective(planned.simulation().run())


def test_a_plan_from_merged_destinations_is_judged_with_all_and_with_shorter_steps(
    riverton, tmp_path, monkeypatch
):
    monkeypatch.setattr(stepper, "WORTH_MERGING", 1)
    monkeypatch.setattr(stepper, "SEARCH_GROUPS", 8)
    saving = {"progress": tmp_path / "progress.npz", "resume": True}
    answer = riverton.study(finer_mesh=True, **saving).plan(Spaces(-2000))
    figures, districts = answer.figures, answer.tables["districts"]
    assert "Plan, with merged destinations" in figures["searches"]
    assert answer.before.spaces - answer.after.spaces == pytest.approx(2000)
    assert figures["objective_after"] <= min(figures["rules"].values())
    assert replayed(riverton, answer, tmp_path / "out") == pytest.approx(figures["objective_after"])
    assert figures["finer_mesh"]["before"] == pytest.approx(figures["objective_before"], rel=0.1)

    saved = answer.before.door_to_door_hours - answer.after.door_to_door_hours
    assert {row["District"] for row in districts} == set(riverton.districts)
    for column in ("Saved (hours)", "Saved by its residents (hours)"):
        assert sum(row[column] for row in districts) == pytest.approx(saved)
    assert sum(row["More spaces"] for row in districts) == pytest.approx(-2000, abs=5)

    with pytest.raises(InputError, match="changed since, in demand.trips.0"):
        load_scenario(MORNING, SMALL | {"demand.trips.factor": 1.1}).study(**saving).plan(
            Spaces(-2000)
        )


def test_each_car_park_gets_the_price_in_the_table(riverton, tmp_path):
    answer = riverton.study(evaluations=2).plan(Prices())
    parking, rows = riverton.model.parking, answer.tables["plan"]
    pairs = zip(parking.car_parks, rows, strict=True)
    parks = [replace(park, price=row["Price from 0 h"]) for park, row in pairs]
    priced = replace(riverton.model, parking=replace(parking, car_parks=parks))
    run = riverton.simulation().replace(priced).run()
    assert answer.figures["objective_after"] == pytest.approx(riverton.objective(run))
    assert replayed(riverton, answer, tmp_path) == pytest.approx(riverton.objective(run))
    assert run.door_to_door_hours < answer.before.door_to_door_hours
    peaks = [100 * park.peak_occupied / park.spaces for park in run.car_parks]
    assert [row["Peak occupancy (%)"] for row in rows] == pytest.approx(peaks, abs=0.1)


def test_a_garage_stands_on_a_street(riverton):
    policy = policy_for(context_for(riverton.study(), ""), Garages(1, 200))
    in_the_river = np.array([*riverton.projection.to_km((2.9955, 54.505)), 1])
    garage = policy.built(riverton.model, policy.settled(in_the_river)).parking.car_parks[-1]
    junctions = riverton.model.city.streets.network.points
    assert garage.spaces == 200 and np.hypot(*(junctions - garage.at).T).min() < 1e-3


def test_a_days_factor_scales_its_trips(riverton):
    keys = SMALL | {"study.days": [{"factor": 1.5}]}
    (day,) = load_scenario(MORNING, keys).study().days
    usual, busy = (model.demand.trips[0].scaled_count for model in (riverton.model, day.model))
    np.testing.assert_allclose(busy, 1.5 * usual)


def test_the_gradients_of_prices_under_a_cap_and_of_the_rate(riverton, taylor_rate):
    study = riverton.study()
    asked = context_for(replace(study, simulation=study.simulation.replace(duration=0.2)), "")
    goal, functional = asked.optimiser.goal, asked.evaluator.functional
    for zones in (None, riverton.districts):
        prices = policy_for(asked, Prices(zones=zones, periods=[0, 0.1], max_occupancy=0.1))
        capped = functional(prices, prices.capped(goal, 0.01, 1000))
        assert taylor_rate(capped, prices.start(), 0.3) >= 1.9
    rate = policy_for(asked, ParkingRate(max_rate=200))
    assert taylor_rate(functional(rate, goal), rate.start(), 10) >= 1.9
