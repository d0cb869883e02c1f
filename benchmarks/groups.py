"""The CPU seconds to set up 2 groups of drivers and 20, each from an empty kernel cache.

Usage: python benchmarks/groups.py
"""

import os
import subprocess
import sys
import tempfile
from math import cos, sin


def cpu_seconds() -> float:
    """Of this process and the compilers that it has run."""
    return sum(os.times()[:4])


def set_up(groups: int) -> float:
    """Make a simulation, and run one step."""
    import firedrake as fd

    import firedrake_traffic as ft

    mesh = fd.RectangleMesh(40, 40, 4, 4, originX=-4, originY=-4)
    places = [
        ft.Destination((3 * cos(n), 3 * sin(n)), origins=100.0 + n, profile=[(0, 0), (1 + n, 1)])
        for n in range(groups)
    ]
    model = ft.Model(ft.City(mesh), destinations=places, parking=ft.Parking(spaces=200.0))
    simulation, started = ft.Simulation, cpu_seconds()
    simulation(model, duration=1e-4).run()
    return cpu_seconds() - started


def from_cold(groups: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        names = "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"
        environment = os.environ | dict.fromkeys(names, cache)
        command = [sys.executable, __file__, str(groups)]
        return float(subprocess.check_output(command, env=environment))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(set_up(int(sys.argv.pop())))
    else:
        two, twenty = from_cold(2), from_cold(20)
        print(
            f"2 groups: {two:.1f} s. 20 groups: {twenty:.1f} s, or {twenty / two:.2f} times that."
        )
