"""The checks that every report makes of its runs."""

from __future__ import annotations

from collections.abc import Sequence

from firedrake_traffic.results.content.findings import Check
from firedrake_traffic.results.content.wording import count, number
from firedrake_traffic.results.run import Run

#: The share of the vehicles that rounding may make or lose.
BALANCE_TOLERANCE = 1e-10
#: The least and greatest sound densities, as shares of the jam density.
DENSITY_BOUNDS = (-0.001, 1.02)
FINER_MESH = "Finer mesh"


def all_checks(runs: Sequence[Run], given: Sequence[Check]) -> list[Check]:
    """The runs' checks, then those given. A finer mesh that was not tried is owned up to."""
    checks = [*(check(run) for check in (_balance, _bounds) for run in runs), *given]
    if runs and not any(check.name.startswith(FINER_MESH) for check in given):
        detail = (
            f"The result was not repeated on a finer mesh than this one of "
            f"{count(runs[-1].totals['nodes'])} nodes. Do so before relying on a small difference."
        )
        checks.append(Check(FINER_MESH, None, detail))
    return checks


def _balance(run: Run) -> Check:
    vehicles = {name: count(value) for name, value in run.totals["vehicles"].items()}
    imbalance = run.totals["imbalance"]
    return Check(
        run.titled("Vehicle balance"),
        imbalance is not None and imbalance <= BALANCE_TOLERANCE,
        "{initial} at the start + {entered} that set off = {parked} parked + {left_city} that "
        "left + {on_street} still driving. ".format(**vehicles)
        + f"The two sides differ by {number(imbalance)} of the total.",
    )


def _bounds(run: Run) -> Check:
    low, high, jam = (run.totals[key] for key in ("density_min", "density_max", "jam_density"))
    passed = None not in (low, high) and DENSITY_BOUNDS[0] <= low / jam <= high / jam
    passed = passed and high / jam <= DENSITY_BOUNDS[1]
    unit = "km of lane" if run.on_streets else "km² of street"
    return Check(
        run.titled("Density bounds"),
        passed,
        f"The density ranges from {count(low)} to {count(high)} vehicles per {unit}, and "
        f"a standing jam holds {count(jam)}."
        + ("" if passed else " No street can hold such densities, so treat the jams with care."),
    )
