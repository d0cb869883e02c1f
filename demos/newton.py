"""Place parking with PETSc TAO's Newton-Krylov method, on Hessians from pyadjoint alone."""

import firedrake as fd
from firedrake.adjoint import Control, ReducedFunctional
from firedrake.petsc import PETSc
from pyadjoint import MinimizationProblem, TAOSolver

import firedrake_traffic as ft

MAX_RATE = 60.0
NEWTON = {
    "tao_type": "bnls",
    "tao_gatol": 0,
    "tao_grtol": 0,
    "tao_gttol": 1e-6,
    "tao_monitor": None,
    "tao_bnk_ksp_rtol": 1e-2,
    "tao_bnk_pc_type": "none",
}


def main(cell_size=0.5, duration=0.5):
    """Find the κ with the least sum of the time on the road and a cost that rises as κ²."""
    mesh = ft.guadalajara_mesh(cell_size)
    x = fd.SpatialCoordinate(mesh)
    centre = fd.exp(-fd.dot(x, x) / 32)
    kappa = fd.Function(fd.FunctionSpace(mesh, "CG", 1), name="parking rate").assign(5)
    model = ft.Model(
        ft.City(mesh, porosity=0.82 - 0.44 * centre),
        traffic=ft.Traffic(initial_density=1000 - 950 * centre),
        parking=ft.Parking(rate=kappa),
    )
    # A replay keeps the time step, so that must suit the highest rate which may be tried.
    simulation = ft.Simulation(model, duration=duration, time_step=0.002)
    with simulation.taping():
        cost = simulation.run().vehicle_hours + fd.assemble(kappa**2 * simulation.dx)
        functional = ReducedFunctional(cost, Control(kappa))

    solver = TAOSolver(MinimizationProblem(functional, bounds=(0.0, MAX_RATE)), NEWTON)
    best = solver.solve()
    PETSc.Sys.Print(f"The cost falls from {cost:,.0f} to {functional(best):,.0f} hours.")
    return best, solver.tao


if __name__ == "__main__":
    fd.VTKFile("output/newton/rate.pvd").write(main()[0])
