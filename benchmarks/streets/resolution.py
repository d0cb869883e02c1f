"""How far the mean trip moves with the number of groups and with the size of the cells.

Usage: python benchmarks/streets/resolution.py DATA [CASE...] [--set KEY=VALUE ...]

A case is a town and a multiple of its trips, such as berlin:2.
"""

import tempfile
from pathlib import Path

import networks
from product import arguments, simulate

CHANGES = {"routing.groups": (32, 128), "city.cell_size": (0.6, 0.3)}

if __name__ == "__main__":
    given = arguments(__doc__, "berlin:1 berlin:2")
    for case in given.cases:
        name, factor = case.split(":")
        settings = [f"demand.trips.factor={factor}", *given.settings]
        with tempfile.TemporaryDirectory() as folder:
            scenario = networks.TOWNS[name](given.data).scenario(Path(folder))
            for key, values in CHANGES.items():
                coarse, fine = (
                    simulate(scenario, *settings, f"{key}={value}").summary["mean_trip_minutes"]
                    for value in values
                )
                print(
                    f"{case}: {coarse:.2f} min with {key} = {values[0]}, and {fine:.2f} with "
                    f"{values[1]}: {coarse / fine - 1:+.1%}",
                    flush=True,
                )
