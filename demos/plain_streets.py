"""Solve the equations of real streets with plain Firedrake, and differentiate them with pyadjoint.

Everybody drives to one place in Riverton. The streets slow down with their load, but none reaches
its capacity, so there are no queues to add to the forms.
"""

from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation

import firedrake_traffic as ft
from firedrake_traffic import city
from firedrake_traffic.street_equations import TurnMesh

STEP, STEPS = 0.05, 4
# ψ spans hundreds of decades, so the factorisation must not pivot.
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}


def hours_and_slope(streets, origins, destination, per_hour, driving):
    """The hours on the road, and their derivative by a factor on the cars that set off."""
    mesh = TurnMesh(streets, origins, driving)
    space, test = mesh.space, fd.TestFunction(mesh.space)
    free, capacity = mesh.on_streets(streets.hours), mesh.on_streets(streets.capacity, 1e9)
    setting_off, goal = mesh.leaving(origins, STEP * per_hour), mesh.reaching(destination)
    psi, leaving, before, delay, cost = (fd.Function(space) for _ in range(5))
    demand = fd.Function(fd.FunctionSpace(mesh.mesh, "R", 0), val=1.0)

    load = leaving / STEP / capacity
    hours = free * driving.volume_delay(load, driving.delay_factor, driving.delay_power)
    held, total = leaving * hours / STEP, 0
    continue_annotation()
    for _ in range(STEPS):
        weights = mesh.weights(cost.assign(free + delay))
        routing = mesh.routing(fd.TrialFunction(space), test, weights)
        fd.solve(routing == mesh.total(goal * test), psi, solver_parameters=LU)
        balance = mesh.continuity(leaving, held, test, weights, psi)
        balance -= mesh.total((before + demand * setting_off) * test)
        fd.solve(balance == 0, leaving, solver_parameters=LU | {"snes_rtol": 1e-13})
        before.interpolate(held)
        learnt = delay + (hours - free - delay) * STEP / (STEP + driving.learning_time)
        delay.assign(fd.Function(space).interpolate(learnt))
        total += STEP * fd.assemble(mesh.total(before))
    pause_annotation()
    return total, ReducedFunctional(total, Control(demand)).derivative().dat.data_ro[0]


if __name__ == "__main__":
    streets = city.city_from_streets(
        Path(__file__).with_name("riverton") / "streets.geojson"
    ).streets
    east = streets.network.points[:, 0]
    origins, destination = np.argsort(east)[:8], int(east.argmax())
    hours, slope = hours_and_slope(streets, origins, destination, np.full(8, 50.0), ft.Driving())
    fd.PETSc.Sys.Print(f"{hours:.2f} vehicle-hours. 1% more cars would add {slope / hours:.3f}%.")
