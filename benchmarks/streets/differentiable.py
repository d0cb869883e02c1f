"""A run and a gradient beside those of UNsim, a differentiable link transmission model.

Usage: python benchmarks/streets/differentiable.py DATA [CASE...] [--set KEY=VALUE ...]

A case is a town, a multiple of its trips and a route choice of UNsim's: anaheim:0.5:duo. It needs
``pip install unsim "jax[cpu]"``. Both differentiate the total time by factors on the demand, the
capacities and the speeds, over the same hours. Compilation is left out on both sides.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import jax
import networks
import numpy as np
import unsim
from product import arguments, simulate
from timing import best_of
from unsim import unsim_diff

HOURS = 1
#: Vehicles in a metre of a jammed lane.
JAM = 0.15


def world(town: networks.Town, route_choice: str) -> unsim.World:
    """In metres and seconds. Trips begin and end on spurs, as UNsim needs."""
    step = float(3600 * town.hours.min())
    built = unsim.World(deltat=step, tmax=3600 * HOURS, route_choice=route_choice, print_mode=0)

    def join(tail: str, head: str, metres: float, seconds: float, lanes: float) -> None:
        speed, capacity = metres / seconds, lanes * networks.LANE_CAPACITY / 3600
        wave = capacity / (lanes * JAM - capacity / speed)
        built.addLink(
            f"{tail}-{head}", tail, head, metres, speed, capacity=capacity, backward_wave_speed=wave
        )

    for node in range(len(town.points)):
        built.addNode(f"{node}")
    for k, (tail, head) in enumerate(zip(town.tail, town.head, strict=True)):
        join(f"{tail}", f"{head}", 1000 * town.km[k], 3600 * town.hours[k], town.lanes[k])
    for node in np.unique(town.origin):
        built.addNode(f"from {node}")
        join(f"from {node}", f"{node}", 40 * step, 2 * step, 20)
    for node in np.unique(town.destination):
        built.addNode(f"to {node}")
        join(f"{node}", f"to {node}", 40 * step, 2 * step, 20)
    for origin, destination, trips in zip(town.origin, town.destination, town.trips, strict=True):
        built.adddemand(
            f"from {origin}", f"to {destination}", 0, 3600 * networks.PERIOD, trips / 3600
        )
    return built


def time_unsim(town: networks.Town, route_choice: str) -> dict:
    given, config = unsim_diff.world_to_jax(world(town, route_choice))

    def totals(factors: jax.Array) -> tuple[jax.Array, jax.Array]:
        demand, capacity, speed = factors
        scaled = given._replace(
            demand_rate=demand * given.demand_rate,
            od_demand_rate=demand * given.od_demand_rate,
            q_star=capacity * given.q_star,
            u=speed * given.u,
        )
        state = unsim_diff.simulate_duo(scaled, config)
        return unsim_diff.total_travel_time(state, config) / 3600, state.absorbed_count.sum()

    ones = jax.numpy.ones(3)
    run, gradient = jax.jit(totals), jax.jit(jax.grad(totals, has_aux=True))
    return {
        "forward": best_of(lambda: [float(each) for each in run(ones)], repeats=1),
        "gradient": best_of(lambda: gradient(ones)[0].tolist(), repeats=1),
    }


def time_ours(town: networks.Town, settings: list[str]) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        scenario = town.scenario(Path(folder))
        command = [sys.executable, Path(__file__).with_name("timing.py"), scenario, *settings]
        figures = json.loads(subprocess.check_output(command))
        summary = simulate(scenario, *settings).summary
    figures["forward"]["values"] += [summary["trips"] - summary["unfinished_trips"]]
    return figures


def describe(name: str, figures: dict) -> str:
    forward, gradient = figures["forward"], figures["gradient"]
    hours, ended = forward["values"]
    return (
        f"  {name}: a run {forward['cpu']:.2f} CPU s, with its gradient {gradient['cpu']:.2f}; "
        f"{hours:,.0f} hours, {ended:,.0f} trips ended; slopes {np.round(gradient['values'])}"
    )


if __name__ == "__main__":
    given = arguments(__doc__, "anaheim:0.5:duo")
    for case in given.cases:
        name, factor, route_choice = case.split(":")
        town = networks.TOWNS[name](given.data)
        town = replace(town, trips=float(factor) * town.trips)
        print(f"{case}: {len(town.km):,} links, {networks.PERIOD * town.trips.sum():,.0f} trips")
        ours = time_ours(town, [f"time.duration={HOURS}", *given.settings])
        print(describe("firedrake-traffic", ours), flush=True)
        print(describe(f"UNsim {unsim.__version__}", time_unsim(town, route_choice)))
