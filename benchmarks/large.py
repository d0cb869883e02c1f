"""Some steps of a city 60 km across, with a million nodes. It prints JSON.

Usage: mpiexec -n 2 python benchmarks/large.py free|jam [direct|multigrid] [CELLS_ACROSS]

The exit code is 1 if the run lost vehicles or left its bounds.
"""

import json
import resource
import sys

import firedrake as fd

import firedrake_traffic as ft
from firedrake_traffic.parallel import largest

JAM = 2000


def run(traffic: str, solver: str = "auto", cells: str = "1000") -> bool:
    mesh = fd.RectangleMesh(int(cells), int(cells), 30, 30, originX=-30, originY=-30)
    x, far = fd.SpatialCoordinate(mesh), fd.Constant({"free": JAM / 10, "jam": JAM}[traffic])
    model = ft.Model(
        ft.City(mesh, limit=(1, 2, 3, 4)),
        traffic=ft.Traffic(initial_density=far * (1 - 0.95 * fd.exp(-fd.dot(x, x) / 50))),
        parking=ft.Parking(rate=18 * fd.exp(-fd.dot(x, x) / 12.5)),
    )
    result = ft.Simulation(model, duration=0.015, routing_solver=solver).run()
    longest = largest(mesh.comm, result.final.travel_time.dat.data_ro)
    peak = max(mesh.comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    figures = {
        "nodes": result.nodes,
        "steps": result.steps,
        "seconds": result.seconds,
        "peak_gib": peak / 2**20,
        "least_log_psi": -longest / model.routing.smoothing,
    }
    fd.PETSc.Sys.Print(json.dumps(figures))
    is_bounded = result.density_min >= 0 and result.density_max <= JAM * (1 + 1e-13)
    return is_bounded and result.vehicles.imbalance < 1e-10 and longest < float("inf")


if __name__ == "__main__":
    sys.exit(not run(*sys.argv[1:]))
