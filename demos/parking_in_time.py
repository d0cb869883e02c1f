"""Let Guadalajara's parking move during the run, and see what that gains over a fixed plan."""

from dataclasses import replace

from guadalajara import output, paper_city, read_options, say

import firedrake_traffic as ft

options = read_options(__doc__)
folder = output(options, "Parking that varies in time")
evaluations, hours = (4, [0, 0.5]) if options.quick else (25, [0, 0.1, 0.25, 0.5])

fixed = paper_city(ft.guadalajara_mesh(options.cell_size))
varying = replace(fixed, parking=ft.Parking(rate=[(hour, fixed.parking.rate) for hour in hours]))

# Both start from today's parking, and have its budget: for the second, on average over the run.
for name, model in {"Fixed": fixed, "Varying": varying}.items():
    simulation = ft.Simulation(model, duration=0.5, scheme=options.scheme)
    plan = ft.ParkingProblem(simulation, ft.Objective(door_to_door=1, delay=1)).solve(evaluations)
    gain = 1 - plan.objective_after / plan.objective_before
    say(f"{name:>8}: the time door to door, with delays counted twice, falls by {gain:.1%}.")

say(ft.save_plan(plan, folder)["headline"])
