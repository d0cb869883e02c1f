"""One measurement in a process of its own, for speed.py. It prints a line of JSON.

Usage: python benchmarks/probes.py PROBE SCENARIO [KEY=VALUE ...]
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import firedrake_traffic as ft

Figures = dict[str, Any]


def seconds(work: Callable[[], object], repeats: int = 3, clock: Any = time.perf_counter) -> float:
    """The best of some repeats."""
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def timing(scenario: Any) -> Figures:
    """A forward run, and a value and gradient with its taping, both after compilation."""
    simulation = scenario.simulation()
    problem, result = ft.ParkingProblem(simulation, scenario.objective), simulation.run()
    problem.reduced_functional.derivative()

    def tape_and_differentiate() -> None:
        del problem.reduced_functional
        problem.reduced_functional.derivative()

    repeats = 3 if result.nodes < 20_000 else 2
    return {
        "nodes": result.nodes,
        "steps": result.steps,
        "vehicle_hours": result.vehicle_hours,
        "forward": seconds(simulation.run, repeats),
        "gradient": seconds(tape_and_differentiate, repeats),
    }


def hessian(scenario: Any) -> Figures:
    """CPU seconds at a point that has been evaluated."""
    problem = scenario.problem()
    functional = problem.reduced_functional
    works = {"gradient": functional.derivative, "hessian": lambda: functional.hessian(problem.rate)}
    return {name: seconds(work, clock=time.process_time) for name, work in works.items()}


def orders(scenario: Any) -> Figures:
    """The CPU seconds of a run at each order."""
    runs = {str(order): scenario.simulation().replace(order=order).run for order in (1, 2)}
    return {order: seconds(run, clock=time.process_time) for order, run in runs.items()}


def starts(scenario: Any) -> Figures:
    """Searches from today's parking, a ring, an even spread and one suburb, at today's budget."""
    simulation, today = scenario.simulation(), scenario.problem()
    nodes, (x, y) = today.variable.nodes, today.variable.nodes.points.T
    shapes = np.exp(-((np.hypot(x, y) - 6) ** 2) / 2), 1 + 0 * x, np.exp(-((x - 5) ** 2 + y**2) / 8)
    plans = []
    for shape in (today.variable.today, *shapes):
        rate = nodes.function(shape * today.budget / (today.variable.street @ shape))
        start = simulation.replace(replace(scenario.model, parking=ft.Parking(rate=rate)))
        plans.append(ft.ParkingProblem(start, scenario.objective).solve())
    rates = [nodes.values(plan.rate) for plan in plans]
    length = today.variable.region.length
    return {
        "nodes": len(nodes),
        "evaluations": [plan.evaluations for plan in plans],
        "converged": sum(plan.stop_reason == "converged" for plan in plans),
        "spread": max(length(one - other) / length(one) for one in rates for other in rates),
    }


def gradient_memory(scenario: Any) -> Figures:
    functional = scenario.problem().reduced_functional
    gradient = functional.derivative().dat.data_ro
    return {"peak_mib": peak_mib(), "gradient": gradient.tolist()}


def repeated_memory(scenario: Any) -> Figures:
    problem, peaks = scenario.problem(), []
    for _ in range(50):
        problem.reduced_functional(problem.rate)
        problem.reduced_functional.derivative()
        peaks.append(peak_mib())
    return {"after_10": peaks[9], "after_50": peaks[49]}


def kernels(scenario: Any) -> Figures:
    """Where a forward run's time goes, and the kernels' arithmetic beside the machine's best."""
    from firedrake_traffic.engine.cholesky import Cholesky
    from firedrake_traffic.engine.kernel import Kernel

    spent = dict.fromkeys(["kernels", "factorisations", "solves", "operations"], 0.0)

    def timed(name: str, call: Callable[..., Any], operations: int = 0) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = call(*arguments)
            spent[name] += time.perf_counter() - started
            spent["operations"] += operations
            return result

        return wrapper

    bind: Any = Kernel.bind
    Kernel.bind = lambda self, buffers: timed("kernels", bind(self, buffers), self.operations)
    Cholesky.factorise = timed("factorisations", Cholesky.factorise)
    Cholesky.solve = timed("solves", Cholesky.solve)
    simulation = scenario.simulation()
    simulation.run()
    spent.update(dict.fromkeys(spent, 0.0))
    total = seconds(simulation.run, 1)
    matrix = np.random.default_rng(0).random((1500, 1500))
    return {
        **{f"share of {name}": spent[name] / total for name in list(spent)[:3]},
        "kernels' GFLOP/s": spent["operations"] / spent["kernels"] / 1e9,
        "GFLOP/s in a product of matrices": 2 * 1500**3 / seconds(lambda: matrix @ matrix) / 1e9,
    }


PROBES = timing, hessian, orders, starts, gradient_memory, repeated_memory, kernels

if __name__ == "__main__":
    (name, path, *overrides), sys.argv[1:] = sys.argv[1:], []  # PETSc would read them
    scenario = ft.load_scenario(path, overrides)
    figures = {probe.__name__: probe for probe in PROBES}[name](scenario)
    if scenario.domain.mesh.comm.rank == 0:
        print(json.dumps(figures))
