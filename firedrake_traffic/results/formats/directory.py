"""Put files in place whole or not at all, and never over earlier results unasked."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firedrake_traffic.errors import InputError, TrafficError

SUMMARY = "summary.json"
FIELDS = "fields.npz"
REPORT = "report.html"


def check_directory(directory: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Raise ``InputError`` unless results can go here. Call it before a long run."""
    path = Path(directory)
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise InputError(f"Results cannot go in {path}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Results cannot go in {path}: {nearest} is not writable.")
    if not overwrite:
        _refuse_existing(path, [SUMMARY, FIELDS, REPORT, "timeseries.csv", "final.csv"])


def _refuse_existing(directory: Path, names: list[str]) -> None:
    if taken := [name for name in names if (directory / name).exists()]:
        raise InputError(
            f"{directory} already holds results ({', '.join(taken)}). Choose another folder, "
            "or replace them with --overwrite (overwrite=True in Python)."
        )


@contextmanager
def staging(directory: Path) -> Iterator[Path]:
    """A hidden folder inside ``directory`` for files that are not yet whole."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=directory) as stage:
            yield Path(stage)
    except OSError as error:
        raise TrafficError(f"Cannot write in {directory}: {error.strerror or error}.") from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path, which takes the place of ``path`` once it is written without error."""
    path = Path(path)
    with staging(path.parent) as stage:
        yield stage / path.name
        _move(stage / path.name, path)


def _earlier_files(directory: Path) -> list[str]:
    """What the last save put in a folder, by its own account."""
    try:
        listed = json.loads((directory / SUMMARY).read_bytes())["files"]
        return [entry.name for entry in directory.iterdir() if entry.name in set(listed)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def publish(stage: Path, directory: Path, overwrite: bool) -> None:
    """Move the staged files into place, with the summary last: it marks a whole save."""
    names = sorted(entry.name for entry in stage.iterdir() if entry.name != SUMMARY)
    if not overwrite:
        _refuse_existing(directory, [*names, SUMMARY])
    stale = set(_earlier_files(directory)) - set(names)
    # An interrupted move must not leave the old summary to vouch for a mixture of two runs.
    for name in [SUMMARY, *stale]:
        _remove(directory / name)
    for name in [*names, SUMMARY]:
        _move(stage / name, directory / name)


def _remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _move(source: Path, target: Path) -> None:
    if source.is_dir():
        _remove(target)
    else:
        # Without this, a power cut can leave an empty file under the final name.
        with source.open("rb") as file:
            os.fsync(file.fileno())
    os.replace(source, target)
