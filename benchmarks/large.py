"""Some steps of a city 60 km across with a million nodes, in free flow and in a standing jam.

Usage: mpiexec -n 2 python benchmarks/large.py [CELLS_ACROSS [ROUTING_SOLVER]]

It prints JSON. The exit code is 1 if a run lost vehicles or left its bounds.
"""

import json
import resource
import sys

import firedrake as fd

import firedrake_traffic as ft
from firedrake_traffic.parallel import largest

JAM = 2000


def measure(cells: str = "1000", solver: str = "auto") -> dict:
    mesh = fd.RectangleMesh(int(cells), int(cells), 30, 30, originX=-30, originY=-30)
    x, density = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    model = ft.Model(
        ft.City(mesh, limit=(1, 2, 3, 4)),
        traffic=ft.Traffic(initial_density=density.assign(JAM), max_density=JAM),
        parking=ft.Parking(rate=18 * fd.exp(-fd.dot(x, x) / 12.5)),
    )
    simulation, figures = ft.Simulation(model, duration=0.015, routing_solver=solver), {}
    for name, share in (("free", 0.1), ("jam", 1)):
        density.interpolate(fd.Constant(share * JAM) * (1 - 0.95 * fd.exp(-fd.dot(x, x) / 50)))
        result = simulation.run()
        longest = largest(mesh.comm, result.final.travel_time.dat.data_ro)
        is_bounded = result.density_min >= 0 and result.density_max <= JAM * (1 + 1e-13)
        if not (is_bounded and result.vehicles.imbalance < 1e-10 and longest < float("inf")):
            sys.exit(f"The run {name!r} is unsound.")
        figures[name] = result.seconds | {"least_log_psi": -longest / model.routing.smoothing}
    peak = max(mesh.comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    return figures | {"nodes": result.nodes, "steps": result.steps, "peak_gib": peak / 2**20}


if __name__ == "__main__":
    fd.PETSc.Sys.Print(json.dumps(measure(*sys.argv[1:])))
