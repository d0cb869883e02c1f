"""Time a run, and a gradient by the demand, capacities and speeds. It prints JSON, for cost.py.

Usage: python benchmarks/streets/timing.py SCENARIO [KEY=VALUE ...]
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any


def best_of(work: Callable[[], list[float]], repeats: int = 2) -> dict[str, Any]:
    """The seconds that it takes once its kernels are compiled, and what it gives."""
    values, times = work(), []
    for _ in range(repeats):
        clock, cpu = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - clock, time.process_time() - cpu))
    clock, cpu = min(times)
    return {"clock": clock, "cpu": cpu, "values": values}


def measure(path: str, settings: list[str]) -> None:
    from pyadjoint import AdjFloat, Control, ReducedFunctional

    import firedrake_traffic as ft

    scenario = ft.load_scenario(path, settings)
    model, plain = scenario.model, scenario.simulation()
    demand, capacity, speed = numbers = [AdjFloat(1.0) for _ in range(3)]
    streets = replace(model.city.streets, capacity_factor=capacity, speed_factors=[(0, speed)])
    trips = [replace(table, factor=demand) for table in model.demand.trips]
    model = replace(
        model, city=replace(model.city, streets=streets), demand=replace(model.demand, trips=trips)
    )
    taped = ft.Simulation(model, duration=plain.duration)

    def gradient() -> list[float]:
        with taped.taping():
            hours = taped.run().final.integral("door_to_door_hours")
            functional = ReducedFunctional(hours, [Control(each) for each in numbers])
        return [float(each) for each in functional.derivative()]

    figures = {
        "forward": best_of(lambda: [plain.run().door_to_door_hours]),
        "gradient": best_of(gradient),
    }
    if scenario.domain.mesh.comm.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    (path, *settings), sys.argv[1:] = sys.argv[1:], []  # PETSc would read them
    measure(path, settings)
