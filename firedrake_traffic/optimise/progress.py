"""Save a search after each evaluation, and go on from there on any number of ranks."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from firedrake_traffic.errors import InputError, TrafficError
from firedrake_traffic.optimise.constraints import Approximation
from firedrake_traffic.optimise.fingerprint import Fingerprint, first_difference
from firedrake_traffic.optimise.search import Search
from firedrake_traffic.parallel import on_root

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

FORMAT, VERSION = "firedrake-traffic progress", 2


class SavedSearches:
    """The searches of one question, by name, kept in memory."""

    def __init__(self) -> None:
        self.searches: dict[str, Search] = {}
        #: The best points of searches that an earlier model made, whose values no longer hold.
        self.starts: dict[str, np.ndarray] = {}

    def start(self, name: str, usual: np.ndarray) -> Search | np.ndarray:
        """Where a search goes on from."""
        return self.searches.get(name, self.starts.get(name.partition(", with ")[0], usual))

    def save(self, name: str, search: Search) -> None:
        self.searches[name] = search


def open_progress(
    comm: Comm,
    path: str | os.PathLike[str] | None,
    resume: bool,
    subject: Callable[[], Fingerprint],
) -> SavedSearches:
    """Where to keep searches. With ``resume``, it holds those in the file at ``path``."""
    if path is not None:
        return ProgressFile(comm, Path(path), resume, subject())
    if resume:
        raise InputError("resume needs progress: the file that the search was saved in.")
    return SavedSearches()


class ProgressFile(SavedSearches):
    """They are also written to a file, whole or not at all."""

    def __init__(self, comm: Comm, path: Path, resume: bool, subject: Fingerprint) -> None:
        self._comm, self._path, self._subject = comm, path, subject
        self.searches, self.starts = on_root(comm, self._read) if resume else ({}, {})

    def save(self, name: str, search: Search) -> None:
        super().save(name, search)
        on_root(self._comm, self._write)

    def _write(self) -> None:
        path, partial = self._path, self._path.with_name(f".{self._path.name}.partial")
        about = {"format": FORMAT, "version": VERSION, "subject": self._subject}
        arrays: dict[str, Any] = {
            f"{number}/{name}": value
            for number, search in enumerate(self.searches.values())
            for name, value in (vars(search) | vars(search.constraints)).items()
            if name != "constraints"
        }
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                header = json.dumps(about | {"searches": list(self.searches)}).encode()
                np.savez(file, about=np.frombuffer(header, np.uint8), **arrays)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            raise TrafficError(
                f"Cannot save the progress in {path}: {error.strerror or error}. What was saved "
                "before is kept: mend the fault, and go on with --resume."
            ) from error
        finally:
            if partial.is_file():
                partial.unlink()

    def _read(self) -> tuple[dict[str, Search], dict[str, np.ndarray]]:
        if not self._path.exists():
            return {}, {}
        refusal = f"Cannot resume from {self._path}"
        try:
            with self._path.open("rb") as stream, np.load(stream) as file:
                about = json.loads(file["about"].tobytes())
                if about["version"] > VERSION:
                    raise InputError(f"{refusal}: a later firedrake-traffic wrote it. Upgrade.")
                subjects = about["subject"], self._subject
                if on_cells := "city.streets.shortest_hours" in about["subject"]:
                    subjects = _but_the_cells(subjects[0]), _but_the_cells(subjects[1])
                if key := first_difference(*subjects):
                    raise InputError(
                        f"{refusal}: the scenario has changed since, in {key}. Change it back, or "
                        "start afresh with --overwrite in place of --resume."
                    )
                found = {name: _search(file, n) for n, name in enumerate(about["searches"])}
                starts = {name.partition(", with ")[0]: each.point for name, each in found.items()}
                return ({}, starts) if on_cells else (found, {})
        except InputError:
            raise
        except (OSError, EOFError, BadZipFile, KeyError, ValueError, TypeError) as error:
            raise InputError(
                f"{refusal}: it is damaged, or is no file of progress. Start afresh with "
                "--overwrite in place of --resume."
            ) from error


def _but_the_cells(subject: Fingerprint) -> Fingerprint:
    """What a search on streets that were upscaled to cells can be compared in."""
    passed_over = "city.streets.", "study.observations"
    return {key: value for key, value in subject.items() if not key.startswith(passed_over)}


def _search(file: Any, number: int) -> Search:
    folder = f"{number}/"
    saved = {name.removeprefix(folder): file[name][()] for name in file if name.startswith(folder)}
    if "value" not in saved:
        # Version 1 had no constraints.
        none = Approximation.at_start(None, len(saved["point"]))
        saved |= {"value": np.nanmin(saved["history"]), **vars(none)}
    constraints = Approximation(*(saved.pop(each.name) for each in fields(Approximation)))
    saved |= {"history": tuple(saved["history"].tolist()), "value": float(saved["value"])}
    return Search(**saved, constraints=constraints)
