"""Replace the speed-density law with one's own UFL, check its gradient, and optimise with it."""

from guadalajara import output, paper_city, read_options, say
from ufl import exp

import firedrake_traffic as ft

options = read_options(__doc__)
folder = output(options, "A speed law of one's own")
evaluations = 3 if options.quick else 8


def bell_shaped(density, max_speed, max_density):
    """Light traffic hardly slows down, and the flow is greatest at 40% of the jam density."""
    return max_speed * exp(-((density / (0.4 * max_density)) ** 2) / 2)


model = paper_city(ft.guadalajara_mesh(options.cell_size), speed_law=bell_shaped)
simulation = ft.Simulation(model, duration=0.5, scheme=options.scheme)
problem = ft.ParkingProblem(simulation, ft.Objective(door_to_door=1))

rates = ft.check_gradient(problem).taylor_rates
say(f"Taylor rates, which are 2 if the gradient is right: {', '.join(f'{r:.2f}' for r in rates)}")

plan = problem.solve(
    evaluations,
    lambda number, value: say(f"  plan {number} of {evaluations}: objective {value:,.0f}"),
)
say(ft.save_plan(plan, folder)["headline"])
