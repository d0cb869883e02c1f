"""Move Guadalajara's parking to save time on the road, at the same budget and no more walking."""

from math import isnan

from guadalajara import output, paper_city, read_options, say

import firedrake_traffic as ft

options = read_options(__doc__)
folder = output(options, "Optimised parking")
evaluations = 4 if options.quick else 25

model = paper_city(ft.guadalajara_mesh(options.cell_size))
simulation = ft.Simulation(model, duration=0.5, scheme=options.scheme)
driving = ft.Objective(vehicle_hours=1)
problem = ft.ParkingProblem(simulation, driving, no_worse=["onward_trip"], max_rate=60)
say(f"{simulation.space.dim():,} nodes. Simulating today's parking, then trying better plans.")


def show(number, value):
    outcome = "it adds to the walking" if isnan(value) else f"objective {value:,.0f}"
    say(f"  plan {number:2} of {evaluations}: {outcome}")


before, after = (ft.Recorder(frames=3 if options.quick else 33) for _ in range(2))
plan = problem.solve(evaluations, show, before_observer=before, after_observer=after)

say("Drawing the maps.")
summary = ft.save_plan(plan, folder, before=before, after=after)
say(summary["headline"])
say(f"Open {options.out / 'report.html'}, or see {options.out / 'maps.png'}.")
