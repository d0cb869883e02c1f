"""The text of a drafted scenario on real streets."""

from __future__ import annotations

from pathlib import Path

from firedrake_traffic.city.placing.counts import round_down
from firedrake_traffic.scenario.init.streets.trial import Demand, StreetTrial
from firedrake_traffic.scenario.init.template import heading, relative_to, source_text, toml

#: The study adds this share to the car parks' spaces.
_MORE_SPACES = 0.1


def street_scenario_text(trial: StreetTrial, notes: list[str], folder: Path) -> str:
    """A commented scenario, with its paths relative to ``folder``."""
    tables = [
        heading(notes),
        _city(trial, folder),
        *(_demand(demand, folder) for demand in trial.demands),
        _destination(trial),
        _parking(trial, folder),
        ["[optimise]", "# Driving, searching and walking together.", 'objective = "door_to_door"'],
        _study(trial, folder),
    ]
    return "\n\n".join("\n".join(lines) for lines in tables if lines) + "\n"


def _files(trial: StreetTrial, role: str, folder: Path) -> str:
    files = [source_text(layer, role, folder) for layer in trial.roles.all(role)]
    return f"[{', '.join(files)}]" if len(files) > 1 else "".join(files)


def _city(trial: StreetTrial, folder: Path) -> list[str]:
    files = {role: _files(trial, role, folder) for role in ("streets", "boundary", "obstacles")}
    return [
        "[city]",
        *(f"{role} = {text}" for role, text in files.items() if text),
        f"# This makes {len(trial.layout.mesh.points):,} nodes. Halving it makes a run about 8 "
        "times as long.",
        f"cell_size = {trial.layout.cell_size!r}",
    ]


def _demand(demand: Demand, folder: Path) -> list[str]:
    lines = ["[[demand.trips]]"]
    if demand.trips.is_guess:
        lines.append("# No file has trips, so all of them are a GUESS, by a gravity model.")
    lines += [f"{key} = {toml(value)}" for key, value in relative_to(folder, demand.keys).items()]
    for key, (guess, reason) in demand.guesses.items():
        value = relative_to(folder, {key: guess})[key]
        lines += [
            f"# {''.join(filter(str.isprintable, reason))}",
            f"{key} = {toml(value)}  # GUESS",
        ]
    if demand.trips.stay is None and "stay" not in demand.keys:
        lines.append("# stay = 8  # The mean hours until each drives home.")
    return lines


def _destination(trial: StreetTrial) -> list[str]:
    if trial.destination is None:
        return []
    at, radius = trial.destination
    return ["[[destinations]]", f"at = {toml(at)}", f"radius = {radius}  # GUESS"]


def _parking(trial: StreetTrial, folder: Path) -> list[str]:
    kerbside = _files(trial, "kerbside", folder)
    if not trial.car_parks and not kerbside:
        return [
            "# With no [parking], trips end at their destinations.",
            "# [parking]",
            '# car_parks = { file = "car_parks.csv", column = "spaces" }',
            "# spaces = 200  # Free kerbside spaces per km² of land.",
        ]
    lines = ["[parking]"]
    if trial.car_parks:
        lines.append(f"# {sum(park.spaces for park in trial.car_parks):,.0f} spaces.")
        lines.append(f"car_parks = {_files(trial, 'car_parks', folder)}")
    if kerbside:
        lines += ["# Kerbside spaces.", f"spaces = {kerbside}"]
    else:
        lines += [
            "# Free kerbside spaces per km² of land.",
            f"spaces = {trial.kerbside:g}  # GUESS",
        ]
    if trial.stay:
        lines += ["# The mean hours until a space is given up.", f"stay = {trial.stay:g}  # GUESS"]
    return lines


def _study(trial: StreetTrial, folder: Path) -> list[str]:
    if not trial.car_parks:
        return []
    spaces = round_down(max(_MORE_SPACES * sum(park.spaces for park in trial.car_parks), 10))
    districts = _files(trial, "districts", folder)
    return [
        "[study]",
        "# Where should a tenth more spaces go? A negative number asks which can go at least harm.",
        'question = "spaces"',
        f"spaces = {spaces:g}",
        f"zones = {districts}" if districts else '# zones = "districts.geojson"',
    ]
