"""A day of Cottbus's commuters, who park and drive home: its balance, and its gradient's cost.

Usage: python benchmarks/streets/day.py DATA [--set KEY=VALUE ...]

The stay of 8 hours and the 400 kerbside spaces on each km² are assumed.
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from product import arguments

SCENARIO = """
city.streets = {{ file = '{data}/cottbus/links.csv', crs = "EPSG:25833" }}
demand.trips = {{ file = '{data}/cottbus/trips.csv', purpose = "work", stay = 8 }}
parking.spaces = 400
"""


def measure(path: Path, settings: list[str]) -> None:
    import firedrake as fd
    from pyadjoint import Control, ReducedFunctional

    import firedrake_traffic as ft

    scenario = ft.load_scenario(path, settings)
    simulation, model = scenario.simulation(), scenario.model
    started = time.process_time()
    result = simulation.run()
    forward, count = time.process_time() - started, result.vehicles
    print(
        f"{simulation.duration:g} h and {count.entered:,.0f} journeys take {forward:.0f} CPU s. "
        f"They balance to {count.imbalance:.0e}; {count.on_street + count.queued:.1f} are "
        f"unfinished, and {result.history[-1].occupied:.1f} cars are still parked.",
        flush=True,
    )

    spaces = fd.Function(simulation.space).assign(model.parking.spaces)
    simulation = simulation.replace(replace(model, parking=replace(model.parking, spaces=spaces)))
    started = time.process_time()
    with simulation.taping():
        hours = simulation.run().final.integral("door_to_door_hours")
        functional = ReducedFunctional(hours, Control(spaces))
    slope = fd.assemble(fd.action(functional.derivative(), spaces))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"1% more spaces save {-slope / 100:.1f} of {hours:,.0f} hours. That value and gradient "
        f"take {(time.process_time() - started) / forward:.1f} runs, and {peak:.2f} GiB in all."
    )


if __name__ == "__main__":
    given, sys.argv[1:] = arguments(__doc__, ""), []  # PETSc would read them
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "day.toml")).write_text(SCENARIO.format(data=given.data))
        measure(path, given.settings)
