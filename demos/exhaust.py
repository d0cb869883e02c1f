"""Add exhaust that drifts on the wind, and place the parking so that residents breathe less."""

from dataclasses import dataclass, replace

from guadalajara import bell, output, paper_city, read_options, say

import firedrake_traffic as ft
from firedrake_traffic.model import NOT_NEGATIVE, POSITIVE, Field, Flux, Part, measure, parameter
from firedrake_traffic.results import Findings, Maps, Section

options = read_options(__doc__)
folder = output(options, "Exhaust on the wind")


@dataclass(frozen=True, kw_only=True)
class Exhaust(Part):
    """Nitrogen oxides, mixed through a layer of air: c_t + ∇·(wind c − mixing ∇c) = source.

    What blows out of the mesh, into an obstacle too, is gone.
    """

    residents: Field = parameter(..., "people/km²", "Who breathes it.", NOT_NEGATIVE)
    wind: tuple[Field, Field] = parameter((8.0, 2.0), "km/h", "Eastward and northward.")
    mixing: Field = parameter(1.0, "km²/h", "How fast eddies spread it.", NOT_NEGATIVE)
    height: Field = parameter(0.1, "km", "The depth of the layer.", POSITIVE)
    idling: float = parameter(3.0, "g/h", "What a running engine emits.", NOT_NEGATIVE)
    driving: float = parameter(0.3, "g/km", "What driving adds.", NOT_NEGATIVE)

    def fields(self):
        return {"nox": 0.0}  # µg/m³, which is kg/km³.

    def fluxes(self, now):
        return {"nox": Flux(self.wind, self.mixing)}

    def sources(self, now):
        grams = now.sum_over_drivers(lambda car: self.idling + self.driving * car.ground_speed)
        return {"nox": grams / 1000 / self.height}

    @measure("person-hours × µg/m³")
    def exposure(self, now):
        """What residents breathe."""
        return self.residents * now.fields["nox"]


def breathed(result):
    """The exposure, with a charge for each car that has yet to park, so that stranding loses."""
    final = result.final
    return final.integral("exposure") + 20 * (final.integral("under_way") + final.integral("lost"))


mesh = ft.guadalajara_mesh(max(options.cell_size, 0.3))
exhaust = Exhaust(residents=bell(mesh, 15_000, 2_000, width=2))
model = replace(paper_city(mesh), parts=[exhaust])
problem = ft.ParkingProblem(ft.Simulation(model, duration=0.5, scheme=options.scheme), breathed)

check = ft.check_gradient(problem)
say(f"Taylor rates, which are 2 if the gradient is right: {min(check.taylor_rates):.2f} or more")
plan = problem.solve(3 if options.quick else 10)

runs = {"Before": plan.before, "After": plan.after}
before, after = (run.measures["exposure"] for run in runs.values())
headline = f"The plan cuts residents' exposure by {1 - after / before:.0%}."
label = "NOx after half an hour (µg/m³)"
maps = [ft.Map(run.final.field("nox"), name, label, colours="heat") for name, run in runs.items()]
section = Section("The air", [headline, Maps(maps, name="exhaust")], leads=True)
ft.save_plan(plan, folder, findings=Findings(headline, sections=[section]))
say(headline)
