"""Keep meshes and fitted media between runs, in files named after all that they depend on."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import Network
from firedrake_traffic.streets.upscaling import upscale

FORMAT = 1
#: The files that were used least recently go, once there are more than this.
_MOST_FILES = 200


def cached_medium(
    network: Network, nodes: np.ndarray, cell_size: float
) -> tuple[StreetMedium, dict[str, Any]]:
    """The network upscaled to a mesh's nodes and fitted, with its account. Not collective."""

    def work() -> dict[str, Any]:
        medium, account = upscale(network, nodes, cell_size)
        found = {k: v for k, v in vars(medium).items() if isinstance(v, np.ndarray | float)}
        return found | {"cell_size": cell_size, "account": json.dumps(account)}

    parts = [getattr(network, each.name) for each in fields(Network)[:8]]
    stored = cached("medium", [*parts, nodes, cell_size], work)
    account = json.loads(stored.pop("account"))
    # The cells use none of the fields from ``row`` on, and a stored search on cells lacks them.
    bare = Network(**{each.name: getattr(network, each.name) for each in fields(Network)[:9]})
    return StreetMedium(network=bare, **stored), account


def cached(name: str, inputs: list[Any], work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The arrays, numbers and texts that ``work`` makes of these inputs, made once if possible."""
    digest = hashlib.sha256(_method())
    for array in map(np.asarray, inputs):
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    path = _folder() / f"{name}-{FORMAT}-{digest.hexdigest()[:32]}.npz"
    # A file can be damaged in more ways than can be listed, and the cure is always the same.
    with suppress(Exception), open(path, "rb") as file, np.load(file) as stored:
        found = {key: value if value.ndim else value.item() for key, value in stored.items()}
        with suppress(OSError):
            path.touch()
        return found
    found = work()
    with suppress(OSError):
        _store(path, found)
    return found


def _folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home) / "firedrake-traffic" / "streets"


@cache
def _method() -> bytes:
    """The code that meshes and fits, so that no release reads what another has left."""
    package = Path(__file__).parents[2]
    names = "bottlenecks cells fit graphs journeys medium routing upscaling"
    files = [package / "streets" / f"{name}.py" for name in names.split()]
    files += [Path(__file__).with_name("domain.py"), package / "__init__.py"]
    return b"".join(file.read_bytes() for file in files if file.exists())


def _store(path: Path, arrays: dict[str, Any]) -> None:
    """Write the whole file or none of it, since other runs may be reading."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        np.savez(Path(scratch) / path.name, **arrays)
        os.replace(Path(scratch) / path.name, path)
    for old in sorted(path.parent.glob("*.npz"), key=os.path.getmtime)[:-_MOST_FILES]:
        old.unlink()
