"""Solve the paper's equations, and place their parking, with Firedrake and pyadjoint alone."""

import firedrake as fd
import firedrake.adjoint as adjoint
from firedrake import dot, dx, exp
from firedrake.petsc import PETSc

import firedrake_traffic as ft
from firedrake_traffic import equations

STEP = 0.002  # Hours.

mesh = fd.RectangleMesh(10, 10, 3, 3, originX=-3, originY=-3)
scalars, vectors = fd.FunctionSpace(mesh, "CG", 1), fd.VectorFunctionSpace(mesh, "CG", 1)
x = fd.SpatialCoordinate(mesh)
kappa = fd.Function(scalars, name="parking rate").assign(10)
start = fd.Function(scalars).interpolate(800 - 700 * exp(-dot(x, x) / 8))
model = ft.Model(
    ft.City(mesh, porosity=0.6, limit=(1, 2, 3, 4)),
    traffic=ft.Traffic(initial_density=start),
    parking=ft.Parking(rate=kappa),
)

# Given the density and the velocity, the three equations give ψ and the two rates of change.
rho, rho_t, rho_old, psi, log_psi = (fd.Function(scalars) for _ in range(5))
u, u_t, u_old = (fd.Function(vectors) for _ in range(3))
v, w = fd.TestFunction(scalars), fd.TestFunction(vectors)


def solver(residual, unknown):
    linear = {"snes_type": "ksponly", "ksp_type": "preonly", "pc_type": "lu"}
    problem = fd.NonlinearVariationalProblem(residual, unknown)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=linear)


routing = solver(equations.routing(model, psi, rho, v), psi)
continuity = solver(equations.continuity(model, rho_t, rho, u, v), rho_t)
momentum = solver(equations.momentum(model, u_t, rho, u, log_psi, w), u_t)


def euler_step():
    routing.solve()
    log_psi.interpolate(fd.ln(psi))
    continuity.solve()
    momentum.solve()
    rho.assign(rho + STEP * rho_t)
    u.assign(u + STEP * u_t)


def vehicle_hours(steps):
    """Add up the time on the road. SSP-RK2 is the mean of the old state and two Euler steps on."""
    rho.assign(start)
    u.assign(0.0)
    total = 0.0
    for _ in range(steps):
        rho_old.assign(rho)
        u_old.assign(u)
        euler_step()
        euler_step()
        rho.assign((rho_old + rho) / 2)
        u.assign((u_old + u) / 2)
        total += STEP * fd.assemble(model.city.porosity * (rho_old + rho) / 2 * dx)
    return total


def main(steps=25, tolerance=1e-3):
    """Find the κ with the least sum of the mean traffic and a cost of parking that rises as κ²."""
    adjoint.continue_annotation()
    hours = vehicle_hours(steps)
    cost = hours / (steps * STEP) + fd.assemble(0.2 * kappa**2 * dx)
    adjoint.pause_annotation()
    functional = adjoint.ReducedFunctional(cost, adjoint.Control(kappa))
    best = adjoint.minimize(functional, bounds=(0.0, 60.0), options={"ftol": tolerance})
    PETSc.Sys.Print(f"The cost falls from {cost:.1f} to {functional(best):.1f} vehicles.")
    return best, hours


if __name__ == "__main__":
    fd.VTKFile("output/plain_firedrake/rate.pvd").write(main()[0])
