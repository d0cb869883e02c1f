"""The paper's scheme: plain P1 Galerkin with consistent mass. It does not bound the density."""

from __future__ import annotations

import ufl
from ufl.core.expr import Expr

from firedrake_traffic import equations
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.models.porous.state import Rates, Stage


def rates(stage: Stage) -> Rates:
    """ερ and its sources are interpolated, so that both schemes count vehicles alike."""
    p, program, streets, area = stage.p, stage.program, stage.streets, stage.p.grid.node["area"]
    density, velocity = stage.state["density"], stage.state["velocity"]
    exchanges = program.at_nodes(
        parked=p.city.porosity * stage.parking_rate() * density,
        left=stage.outflow() * density / area,
        entered=stage.demand + p.share * p.terms.source(streets),
    )
    drag = stage.medium["darcy"], stage.medium["forchheimer"]
    flow = equations.flow_of(streets, velocity, stage.route["log_psi"], p.routing.smoothing, drag)

    def weak_form(test: Bundle) -> Expr:
        moved = equations.transport(streets, density, velocity, test["density"])
        return moved + equations.acceleration(flow, test["velocity"])

    loads = program.over_cells(weak_form, density=(), velocity=(2,))
    solved = program.inverse_mass(
        density=loads["density"] - area * exchanges["left"], velocity=loads["velocity"]
    )
    return Rates(exchanges, solved["density"], solved["velocity"], ufl.zero())
