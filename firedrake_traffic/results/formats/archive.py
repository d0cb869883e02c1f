"""``fields.npz``: runs and findings as arrays and one JSON index, read without Firedrake.

In the index, ``{"array": key}`` stands for an array of the archive, ``{"dict": {...}}`` for a
dictionary and ``{"type": name, "fields": {...}}`` for one of the classes in ``TYPES``. So the
names of those classes and of their fields are part of the format.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.findings import (
    Check,
    Curves,
    Findings,
    KeyFigure,
    Map,
    Maps,
    Saved,
    Section,
    Table,
)
from firedrake_traffic.results.formats.directory import FIELDS, SUMMARY
from firedrake_traffic.results.formats.migration import migrated
from firedrake_traffic.results.geometry import NodalField, StreetLines, Triangles
from firedrake_traffic.results.places import Landmark
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import plain

#: Of ``summary.json`` and ``fields.npz``. It rises when an older reader would misread them.
FORMAT_VERSION = 3
TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Check, Curves, Findings, KeyFigure, Map, Maps, NodalField, Run, Section, Table)
} | {"Landmark": Landmark}
STREET_ARRAYS = [each.name for each in fields(StreetLines)]
#: The entries of the summary that a report reads.
SUMMARY_ENTRIES: dict[str, Any] = {
    "name": str,
    "scenario": dict | None,
    "city": dict | None,
    "warnings": list,
    "versions": dict,
}


def write_archive(path: Path, runs: Sequence[Run], findings: Findings) -> None:
    """Write runs and findings whose fields have been gathered."""
    arrays: dict[str, Any] = {}
    meshes: list[Triangles] = []

    def encode(value: Any, key: str) -> Any:
        if isinstance(value, Triangles):
            if value not in meshes:
                arrays[f"meshes/{len(meshes)}/points"] = value.points
                arrays[f"meshes/{len(meshes)}/cells"] = value.cells
                for name in STREET_ARRAYS if value.streets else ():
                    if (array := getattr(value.streets, name)) is not None:
                        arrays[f"meshes/{len(meshes)}/streets/{name}"] = array
                meshes.append(value)
            return {"mesh": meshes.index(value)}
        if isinstance(value, np.ndarray) and value.dtype != object:
            arrays[key] = value
            return {"array": key}
        if type(value) in TYPES.values():
            entries = {each.name: getattr(value, each.name) for each in fields(value)}
            return {"type": type(value).__name__, "fields": encode(entries, key)["dict"]}
        if isinstance(value, Mapping):
            return {"dict": {name: encode(item, f"{key}/{name}") for name, item in value.items()}}
        if isinstance(value, list | tuple):
            return [encode(item, f"{key}/{place}") for place, item in enumerate(value)]
        return plain(value)

    index = {
        "format_version": FORMAT_VERSION,
        "runs": encode(list(runs), "runs"),
        "findings": encode(findings, "findings"),
        "meshes": len(meshes),
        "landmarks": encode(meshes[0].landmarks if meshes else [], "landmarks"),
    }
    text = json.dumps(index, allow_nan=False).encode()
    np.savez(path, index=np.frombuffer(text, dtype=np.uint8), **arrays)


def load(directory: str | os.PathLike[str]) -> Saved:
    """Read a folder of results, or raise ``InputError`` saying why it cannot be read."""
    directory = Path(directory)
    if not directory.is_dir():
        raise InputError(f"{directory} is not a folder. Give the folder that a run wrote to.")
    with _reading(directory / SUMMARY) as path:
        summary = json.loads(path.read_bytes())
        _check_version(path, summary)
        for key, kind in SUMMARY_ENTRIES.items():
            if not isinstance(summary[key], kind):
                raise TypeError(f"'{key}' has the wrong type")
    with _reading(directory / FIELDS) as path, path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is cut short, or not an archive")
        file.seek(0)
        archive = np.load(file, allow_pickle=False)
        index = json.loads(archive["index"].tobytes())
        _check_version(path, index)
        landmarks = _decode(index.get("landmarks", []), archive, [])
        meshes = [_mesh(archive, f"meshes/{n}", landmarks) for n in range(index["meshes"])]
        runs, findings = _decode([index["runs"], index["findings"]], archive, meshes)
        return migrated(Saved(summary, runs, findings), index["format_version"])


def _mesh(archive: Any, key: str, landmarks: list[Landmark]) -> Triangles:
    arrays = [archive.get(f"{key}/streets/{name}") for name in STREET_ARRAYS]
    streets = None if arrays[0] is None else StreetLines(*arrays)
    return Triangles(archive[f"{key}/points"], archive[f"{key}/cells"], streets, landmarks)


def _decode(value: Any, archive: Any, meshes: list[Triangles]) -> Any:
    match value:
        case list():
            return [_decode(item, archive, meshes) for item in value]
        case {"array": key}:
            return archive[key]
        case {"mesh": place}:
            return meshes[place]
        case {"dict": entries}:
            return {name: _decode(item, archive, meshes) for name, item in entries.items()}
        case {"type": name, "fields": entries}:
            return TYPES[name](**_decode({"dict": entries}, archive, meshes))
    return value


def _check_version(path: Path, content: Any) -> None:
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {content['format_version']}, and this firedrake-traffic reads "
            f"up to format {FORMAT_VERSION}. Upgrade firedrake-traffic to open it."
        )


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    cure = "Restore it from a copy, or run the scenario again."
    try:
        yield path
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} is missing, so this is no whole result. {cure}") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied.") from None
    except LookupError as error:
        raise InputError(f"{path} is damaged: it lacks {error}. {cure}") from error
    except (
        OSError,
        EOFError,
        ValueError,
        TypeError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is damaged: {error}. {cure}") from error
