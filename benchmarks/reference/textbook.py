"""The baseline: the reference city by the paper's scheme, with Firedrake and nothing else.

Usage: python benchmarks/reference/textbook.py FILE.msh [STEPS]

It is written as Firedrake's manual teaches: P1 elements, variational solvers that are built once
and use the default direct method, and pyadjoint's own tape. Each of the two stages of a step solves
for ψ. It prints JSON: the values after STEPS, and the seconds that all 1,000 would take, without
compilation.
"""

import json
import sys
from time import perf_counter

import firedrake as fd
from firedrake import div, dot, exp, grad, inner, max_value, sqrt
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation
from pyadjoint import set_working_tape, stop_annotating

#: Hours, the steps of a whole run, and enough of them to compile everything.
TIME_STEP, STEPS, FEW = 0.0005, 1000, 3
#: The mesh's tags.
LIMIT, WALL = 1, 2

# The numbers of city.toml.
MAX_SPEED, MAX_DENSITY, RELAXATION_TIME, SMOOTHING = 50, 2000, 0.009, 0.02
DIFFUSION, PRESSURE, VISCOSITY, BLOCK_SIZE = 1.25, 0.01, 3.6e-8, 0.25

dx, ds, lumped = fd.dx(degree=2), fd.ds(degree=2), fd.dx(scheme="KMV", degree=1)


class Textbook:
    def __init__(self, mesh):
        self.scalars = fd.FunctionSpace(mesh, "CG", 1)
        self.vectors = fd.VectorFunctionSpace(mesh, "CG", 1)
        self.normal, x = fd.FacetNormal(mesh), fd.SpatialCoordinate(mesh)

        def bell(width, height, base=0):
            value = base + height * exp(-dot(x, x) / (2 * width**2))
            return fd.Function(self.scalars).interpolate(value)

        self.porosity, self.initial_density = bell(4, -0.44, 0.82), bell(4, -950, 1000)
        self.parking_rate, self.attraction = bell(2.5, 18), bell(0.3, 1)
        self.psi, self.rho, self.rho_t, self.last_rho = (
            fd.Function(self.scalars) for _ in range(4)
        )
        self.u, self.u_t, self.last_u = (fd.Function(self.vectors) for _ in range(3))
        self.speed = MAX_SPEED * (1 - self.rho / MAX_DENSITY)
        problems = self.routing(), self.continuity(), self.momentum()
        self.solvers = [fd.LinearVariationalSolver(problem) for problem in problems]

    def routing(self):
        psi, test = fd.TrialFunction(self.scalars), fd.TestFunction(self.scalars)
        squared_speed = max_value(self.speed, 0) ** 2 + (MAX_SPEED / 50) ** 2
        a = SMOOTHING**2 * dot(grad(psi), grad(test)) * dx + psi / squared_speed * test * lumped
        return fd.LinearVariationalProblem(a, self.attraction * test * lumped, self.psi)

    def continuity(self):
        rho_t, test = fd.TrialFunction(self.scalars), fd.TestFunction(self.scalars)
        rho, u, eps = self.rho, self.u, self.porosity
        flux, parking = rho * u - eps * DIFFUSION * grad(rho), eps * self.parking_rate * rho
        leaving = rho * max_value(dot(u, self.normal), 0)
        gain = (dot(flux, grad(test)) - parking * test) * dx - leaving * test * ds(LIMIT)
        mass = eps * rho_t * test * dx
        return fd.LinearVariationalProblem(mass, gain, self.rho_t, constant_jacobian=True)

    def momentum(self):
        u_t, test = fd.TrialFunction(self.vectors), fd.TestFunction(self.vectors)
        rho, u, eps, n = self.rho, self.u, self.porosity, self.normal

        def length(vector):
            return sqrt(dot(vector, vector) + 0.1**2)

        slope = grad(self.psi) / self.psi
        steering = (self.speed * slope / length(slope) - u) / RELAXATION_TIME
        pressure = PRESSURE * rho * div(u) * fd.as_vector([1, 1])
        kinematic = VISCOSITY / max_value(rho, 1)
        permeability = (BLOCK_SIZE / (1 - eps)) ** 2 * eps**3 / 150
        darcy = kinematic / permeability
        forchheimer = 1.75 * length(u) / sqrt(150 * eps**3 * permeability)
        acceleration = steering + pressure - dot(grad(u), u) / eps - eps * (darcy + forchheimer) * u
        gain = (dot(acceleration, test) - kinematic * inner(grad(u), grad(test))) * dx
        # A penalty keeps cars from driving into the obstacles.
        mass = dot(u_t, test) * dx + 10 * dot(u_t, n) * dot(test, n) * ds(WALL)
        return fd.LinearVariationalProblem(mass, gain, self.u_t, constant_jacobian=True)

    def vehicle_hours(self, steps):
        """Run by SSP-RK2, and add up the cars on the road by the trapezium rule."""
        fields = (self.rho, self.last_rho, self.rho_t), (self.u, self.last_u, self.u_t)
        self.rho.assign(self.initial_density)
        self.u.zero()
        hours = 0.0
        for _ in range(steps):
            for now, last, _ in fields:
                last.assign(now)
            for weight in (1.0, 0.5):
                for solver in self.solvers:
                    solver.solve()
                for now, last, rate in fields:
                    now.assign((1 - weight) * last + weight * (now + TIME_STEP * rate))
            hours += fd.assemble(TIME_STEP * self.porosity * (self.last_rho + self.rho) / 2 * dx)
        return hours

    def directional_derivative(self, steps):
        """Of the vehicle-hours, as the parking rate grows by the same factor everywhere."""
        with set_working_tape(), stop_annotating():
            continue_annotation()
            control = Control(self.parking_rate)
            functional = ReducedFunctional(self.vehicle_hours(steps), control)
        return fd.assemble(fd.action(functional.derivative(), self.parking_rate))


def measure(work, steps):
    """What it gives, and the seconds of a whole run. All steps but the first cost the same."""
    work(FEW)
    seconds = []
    for count in (FEW, steps):
        started = perf_counter()
        value = float(work(count))
        seconds.append(perf_counter() - started)
    each_step = (seconds[1] - seconds[0]) / (steps - FEW)
    return {"value": value, "seconds": seconds[1] + each_step * (STEPS - steps)}


if __name__ == "__main__":
    textbook = Textbook(fd.Mesh(sys.argv[1]))
    steps = int(sys.argv[2]) if sys.argv[2:] else STEPS
    works = {"forward": textbook.vehicle_hours, "gradient": textbook.directional_derivative}
    print(json.dumps({name: measure(work, steps) for name, work in works.items()}))
