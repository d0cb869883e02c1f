"""Write a folder in which ``sumo -c city.sumocfg`` replays a model's streets, trips and parking."""

from __future__ import annotations

import os
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.errors import InputError, TrafficError, listing, warn
from firedrake_traffic.model.search import CHOICE_SMOOTHING
from firedrake_traffic.results.formats.directory import check_directory, staging
from firedrake_traffic.results.sumo.drivers import Drivers
from firedrake_traffic.results.sumo.markup import SECONDS, write, write_options
from firedrake_traffic.results.sumo.roads import Edges
from firedrake_traffic.results.sumo.spaces import ParkingAreas, ParkingFields

if TYPE_CHECKING:
    from firedrake_traffic.city import Domain
    from firedrake_traffic.model.inputs import Model

CONFIGURATION, _NET_CONFIGURATION = "city.sumocfg", "city.netccfg"
_FIELDS = "spaces private price hourly_price occupied onward_speed value_of_time"

_NET_OPTIONS: dict[str, object] = {
    "node-files": "city.nod.xml",
    "edge-files": "city.edg.xml",
    "output-file": "city.net.xml",
    "offset.disable-normalization": "true",
    # The segments' lengths and times already run from the middle of one junction to the next.
    "no-internal-links": "true",
    "tls.join": "true",
    "no-warnings": "true",
}
_OPTIONS: dict[str, object] = {
    "net-file": "city.net.xml",
    "route-files": "city.rou.xml",
    "additional-files": "city.add.xml",
    "tripinfo-output": "tripinfo.xml",
    "tripinfo-output.write-unfinished": "true",
    "tripinfo-output.write-undeparted": "true",
    "stop-output": "stops.xml",
    "stop-output.write-unfinished": "true",
    "junction-taz": "true",
    # Without this the mesoscopic model lets every car through a junction at once.
    "meso-junction-control": "true",
    "default.speeddev": 0,
    "routing-algorithm": "astar",
    "device.rerouting.probability": 1,
    "device.rerouting.period": 300,
    "device.rerouting.pre-period": 0,
    "device.rerouting.adaptation-interval": 30,
    "device.rerouting.adaptation-steps": 4,
    "duration-log.statistics": "true",
    "no-step-log": "true",
    "xml-validation": "never",
}


def check_folder(folder: Path, overwrite: bool) -> None:
    check_directory(folder, overwrite=True)
    if not overwrite and (taken := sorted(folder.glob("city.*"))):
        raise InputError(f"{taken[0]} already exists. Choose another folder, or add --overwrite.")


def export_sumo(
    domain: Domain,
    model: Model,
    folder: str | os.PathLike[str],
    *,
    duration: float,
    seed: int = 0,
    overwrite: bool = False,
) -> dict[str, int]:
    """Write the files, and count what is in them. It is collective.

    ``model`` is on the mesh of ``domain``. ``seed`` draws the vehicles, and seeds SUMO too.
    """
    if model.city.streets is None:
        raise InputError("SUMO needs real streets and trips. Give city.streets and demand.trips.")
    parking = model.parking
    given = {name: getattr(parking, name) for name in _FIELDS.split()}
    fields = {name: domain.gather(0.0 if f is None else f) for name, f in given.items()}
    surcharges = [(float(start), domain.gather(price)) for start, price in parking.surcharges]

    def work(layout: Layout) -> dict[str, int]:
        check_folder(Path(folder), overwrite)
        for name in ("spaces", "private"):
            fields[name] *= layout.mesh.nodal_areas
        land = ParkingFields(points=layout.mesh.points, surcharges=surcharges, **fields)
        with staging(Path(folder)) as stage:
            counts = _write(stage, layout, model, land, duration, seed)
            (Path(folder) / "city.net.xml").unlink(missing_ok=True)
            for file in stage.iterdir():
                os.replace(file, Path(folder) / file.name)
        return counts

    return domain.on_root(work)


def program(name: str) -> str | None:
    """One of SUMO's programs: from the package eclipse-sumo, ``SUMO_HOME`` or the path."""
    folders = [sysconfig.get_path("scripts")]
    if home := os.environ.get("SUMO_HOME"):
        folders.append(os.path.join(home, "bin"))
    return shutil.which(name, path=os.pathsep.join([*folders, *os.get_exec_path()]))


def _write(
    folder: Path, layout: Layout, model: Model, land: ParkingFields, duration: float, seed: int
) -> dict[str, int]:
    medium, parking, tables = model.city.streets, model.parking, model.demand.trips
    assert medium is not None
    ends = [np.empty(0, dtype=int), *(e for t in tables for e in (t.origin, t.destination))]
    roads = Edges(medium.network, np.concatenate(ends))
    spaces = ParkingAreas(roads, land, parking.car_parks)
    smoothing = float(parking.choice_smoothing or CHOICE_SMOOTHING)
    drivers = Drivers(roads, spaces, parking.stay, smoothing, np.random.default_rng(seed))
    factor = medium.capacity_factor
    if any(each != 1 for each in (factor.values() if isinstance(factor, Mapping) else [factor])):
        warn("SUMO's capacities follow from its lanes, so the factor on capacities is left out.")
    left_out = {"parking.kerbs": parking.kerbs is not None, "parking.tariffs": parking.tariffs}
    left_out["the rides from car parks"] = any(park.ride for park in parking.car_parks)
    if names := [name for name, is_given in left_out.items() if is_given]:
        warn(f"SUMO's files leave out {listing(names)}, so its parking is not the scenario's.")

    write(folder / "city.nod.xml", "nodes", roads.nodes(layout.projection))
    write(folder / "city.edg.xml", "edges", roads.edges())
    signs = roads.speed_signs(medium.speed_factors)
    write(folder / "city.add.xml", "additional", [*spaces.elements(), *signs])
    write(folder / "city.rou.xml", "routes", drivers.elements(tables))
    write_options(folder / _NET_CONFIGURATION, _NET_OPTIONS)
    options = {
        "end": SECONDS * duration,
        "seed": seed,
        "mesosim": str(not len(spaces.edge)).lower(),
    }
    write_options(folder / CONFIGURATION, _OPTIONS | options)
    _build_network(folder)
    return {
        "edges": len(roads.km),
        "vehicles": drivers.count,
        "already_there": drivers.already_there,
        "parking_areas": len(spaces.edge),
        "spaces": int(spaces.spaces.sum()),
    }


def _build_network(folder: Path) -> None:
    if not (netconvert := program("netconvert")):
        warn(
            "SUMO is not installed, so city.net.xml is not built. Get it with `pip install "
            f"eclipse-sumo`, and run `netconvert -c {_NET_CONFIGURATION}` in the folder."
        )
        return
    command = [netconvert, "-c", _NET_CONFIGURATION, "--xml-validation", "never"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise TrafficError(f"SUMO's netconvert refused the streets: {done.stderr.strip()[:500]}")
