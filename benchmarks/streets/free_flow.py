"""The mesh's journey times on empty streets, beside the streets' own shortest paths.

Usage: python benchmarks/streets/free_flow.py DATA [CITY...] [--set KEY=VALUE ...]

The times are those that journeys.csv gives as free_flow_minutes. They come from the ψ problem on
the fitted mesh, and no shortest path is looked up, so this is a test of the mesh and its fit.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import published
from product import arguments
from scipy.sparse import csgraph

ORIGINS, DESTINATIONS = 500, 100


def measure(scenario: Path, settings: list[str]) -> str:
    from firedrake_traffic.streets.fit import in_band

    import firedrake_traffic as ft
    from firedrake_traffic.streets.journeys import Journeys

    started = time.process_time()
    medium = ft.load_scenario(scenario, settings).domain.streets
    seconds, network = time.process_time() - started, medium.network
    # The fit draws its junctions from the head of this order, so these are from its tail.
    unseen = np.random.default_rng(0).permutation(len(network.points))[::-1]
    ends, starts = unseen[:DESTINATIONS], unseen[DESTINATIONS:][:ORIGINS]
    true = csgraph.dijkstra(network.graph().T, indices=ends)[:, starts].ravel()
    hours = Journeys(medium, np.tile(starts, len(ends)), ends.repeat(len(starts))).hours()
    good, short = in_band(hours, true), true < np.quantile(true, 0.1)
    return (
        f"{good.mean():.1%} of {len(true):,} journeys in the band, and {good[short].mean():.1%} of "
        f"the shortest tenth; median error {np.median(abs(hours / true - 1)):.1%}; "
        f"{len(medium.points):,} cells of {medium.cell_size:g} km, loaded in {seconds:.1f} CPU s"
    )


if __name__ == "__main__":
    given, sys.argv[1:] = arguments(__doc__, "berlin cottbus lima manhattan"), []
    with tempfile.TemporaryDirectory() as folder:
        for name in given.cases:
            scenario = published.scenario(name, given.data, Path(folder))
            print(f"{name}: {measure(scenario, given.settings)}", flush=True)
