"""Save a run's state as HDF5, and go on from it on any number of ranks."""

from __future__ import annotations

import json
import os
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from firedrake_traffic.errors import InputError, TrafficError, TrafficWarning
from firedrake_traffic.parallel import in_turn, on_all, on_root
from firedrake_traffic.solver.log import Log, Sample
from firedrake_traffic.solver.snapshot import Snapshot
from firedrake_traffic.solver.stepper import Stepper, Values

FORMAT, VERSION = "firedrake-traffic checkpoint", 3


def save_checkpoint(snapshot: Snapshot, path: str | os.PathLike[str]) -> None:
    """Write a file for ``Simulation.run(restart=path)``, whole or not at all.

    All ranks share one file, which is the one that rank 0 names.
    """
    stepper = snapshot.stepper
    path = Path(stepper.grid.comm.bcast(os.fspath(path)))
    grid, partial = stepper.grid, path.with_name(f".{path.name}.partial")
    pieces = stepper.stored(snapshot.moment.values)

    def create() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with h5py.File(partial, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION, time_h=snapshot.time)
            file.attrs.update(time_step=stepper.timeline.time_step)
            file["log"] = json.dumps(asdict(snapshot.moment.log))
            for name, piece in pieces.items():
                file.create_dataset(name, piece.shape, float)

    def fill() -> None:
        with h5py.File(partial, "r+") as file:
            for name, piece in pieces.items():
                file[name][piece.where] = piece.values
        with partial.open("rb") as file:
            os.fsync(file.fileno())

    try:
        on_root(grid.comm, create)
        in_turn(grid.comm, fill)
        on_root(grid.comm, lambda: partial.replace(path))
    except (OSError, RuntimeError) as error:
        raise TrafficError(f"Cannot write the checkpoint {path}: {error}") from error
    finally:
        if grid.comm.rank == 0 and partial.is_file():
            partial.unlink()


def load_checkpoint(
    path: str | os.PathLike[str], stepper: Stepper, values: Values
) -> tuple[int, Log] | None:
    """Put the saved state into ``values``, and return its step and its log.

    It returns None, with a warning, if the run has to begin again.
    """
    path = stepper.grid.comm.bcast(os.fspath(path))

    def read() -> tuple[int, Log, dict[Any, np.ndarray]] | None:
        try:
            with h5py.File(path, "r") as file:
                _check_format(file)
                log = _log(file, stepper)
                arrays = stepper.read(file, log)
                return None if arrays is None else (_step(file, stepper), log, arrays)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError) as error:
            fault = "is damaged, or is no checkpoint" if os.path.exists(path) else "does not exist"
            raise InputError(f"it {fault}.") from error

    try:
        if (found := on_all(stepper.grid.comm, read)) is None:
            message = f"{path} is of an earlier model of streets, so the run begins again."
            warnings.warn(message, TrafficWarning, stacklevel=4)
            return None
        step, log, arrays = found
        values |= {symbol: stepper.engine.from_array(array) for symbol, array in arrays.items()}
        stepper.resume(values, step, log)
    except InputError as error:
        raise InputError(f"Cannot restart from {path}: {error}") from error
    return step, log


def _check_format(file: h5py.File) -> None:
    if file.attrs["format"] != FORMAT:
        raise ValueError(file.attrs["format"])
    if file.attrs["version"] > VERSION:
        raise InputError("a later version of firedrake-traffic wrote it. Upgrade to that.")


def _step(file: h5py.File, stepper: Stepper) -> int:
    time, timeline = float(file.attrs["time_h"]), stepper.timeline
    step = round(time / timeline.time_step)
    if step > timeline.steps:
        raise InputError(f"it is at t = {time:g} h, after the run's end. Raise time.duration.")
    if abs(timeline.time(step) - time) > 1e-6 * timeline.time_step:
        raise InputError(
            f"no step ends at its time, {time:g} h. Set time.step to {file.attrs['time_step']:.15g}"
            " and time.duration to a multiple of that."
        )
    return step


def _log(file: h5py.File, stepper: Stepper) -> Log:
    saved = json.loads(file["log"][()])
    if len(saved["occupied"][0]) != len(stepper.model.parking.car_parks):
        raise InputError("it has other car parks. Use the scenario that it was saved from.")
    return Log(
        tuple(saved["initial"]),
        saved["density_min"],
        saved["density_max"],
        tuple(Sample(**sample) for sample in saved["history"]),
        tuple(map(tuple, saved["occupied"])),
    )
