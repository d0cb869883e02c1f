"""Measure the optimiser: against simple rules and CMA-ES, and on a coarse and a fine mesh.

Usage: ./run python benchmarks/studies.py rivals|meshes [SCENARIO] [--coarse K=V] [--fine K=V]

The rivals need the package cma. Times are seconds of this process's CPU.
"""

import argparse
import sys
from time import process_time

import numpy as np
from firedrake import PETSc

import firedrake_traffic as ft

#: The rival's unknowns scale the parking on rings of these radii in km.
RADII = np.array([0, 1, 2, 3, 4, 5.5, 7, 9])
HANDICAP = 10


def rivals(scenario, evaluations):
    """The gain of the plan, of each rule, and of CMA-ES in ten times the time."""
    from firedrake_traffic.studies import check_plan

    problem = scenario.problem()
    problem.solve(1)  # compiles
    started = process_time()
    plan = problem.solve(evaluations)
    seconds = process_time() - started
    _, table = check_plan(problem, plan, finer_mesh=False).blocks()

    def show(name, value, effort=""):
        gain = 1 - value / plan.objective_before
        print(f"{name:30} {value:9,.0f} {gain:7.2%}  {effort}", flush=True)

    for name, value, *_ in table.rows[:-1]:
        show(name, value)
    show("Plan", plan.objective_after, f"{plan.evaluations} evaluations, {seconds:.1f} s")
    for name, sectors in (("CMA-ES, 8 rings", 1), ("CMA-ES, 8 rings of 6 sectors", 6)):
        value, count = evolve(problem, sectors, HANDICAP * seconds)
        show(name, value, f"{count} evaluations, {HANDICAP * seconds:.0f} s")


def evolve(problem, sectors, seconds):
    """CMA-ES from today's plan, with the same filter, bounds and budget, and forward runs alone."""
    import cma

    from firedrake_traffic.optimise.functional import Functional, judged_by

    variable = problem.variable
    x, y = variable.nodes.points.T
    rings = [np.interp(np.hypot(x, y), RADII, pulse) for pulse in np.eye(len(RADII))]
    angles = np.linspace(-np.pi, np.pi, sectors, endpoint=False)
    slices = [np.interp(np.arctan2(y, x), angles, p, period=2 * np.pi) for p in np.eye(sectors)]
    shapes = np.array([ring * part for ring in rings for part in slices])
    function = Functional(problem.simulation, variable, judged_by(problem.objective))

    def value(logs):
        return function.value(variable.region.in_proportion(variable.today * np.exp(logs @ shapes)))

    search = cma.CMAEvolutionStrategy(np.zeros(len(shapes)), 0.7, {"seed": 1, "verbose": -9})
    deadline = process_time() + seconds
    while process_time() < deadline:
        population = search.ask()
        search.tell(population, [value(each) for each in population])
    return search.result.fbest, search.result.evaluations


def meshes(*scenarios):
    """The evaluations to 99% of the gain that 20 of them find."""
    for scenario in scenarios:
        plan = scenario.problem().solve(20)
        gains = plan.objective_before - np.fmin.accumulate(plan.history)
        PETSc.Sys.Print(
            f"{plan.after.nodes:7,} nodes: 99% of the gain after "
            f"{1 + np.argmax(gains >= 0.99 * gains[-1])} evaluations; vehicle-hours fall by "
            f"{1 - plan.after.vehicle_hours / plan.before.vehicle_hours:.1%}"
        )


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("measure", choices=["rivals", "meshes"])
parser.add_argument("scenario", nargs="?", default="guadalajara")
parser.add_argument("--coarse", default="city.cell_size=0.35", help="gives about 2,500 nodes")
parser.add_argument("--fine", default="city.cell_size=0.1", help="gives about 30,000 nodes")
parser.add_argument("--evaluations", type=int, default=6, help="of the plan against its rivals")
options = parser.parse_args()
del sys.argv[1:]
coarse = ft.load_scenario(options.scenario, [options.coarse])
if options.measure == "rivals":
    rivals(coarse, options.evaluations)
else:
    meshes(coarse, ft.load_scenario(options.scenario, [options.fine]))
