"""Tell whether a problem is the one that a saved search belongs to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from hashlib import sha256
from numbers import Real
from typing import Any

import numpy as np
import ufl

from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.simulation import Simulation

#: Fields may differ by this much, relative to their size, between numbers of ranks.
TOLERANCE = 1e-10
#: A longer array, such as those of streets and trips, is summed up in a few numbers.
LONGEST_LIST = 64
#: A simulation's settings that change its results, by their keys in a scenario.
SETTINGS = {
    "duration": "time.duration",
    "time_step": "time.step",
    "scheme": "numerics.scheme",
    "jam_threshold": "traffic.jam_threshold",
}

#: The entry that lists the keys whose values were left at their defaults.
DEFAULTS = "(defaults)"

Fingerprint = dict[str, str | list[float]]


def fingerprint(nodes: Nodes, simulation: Simulation, **subjects: Any) -> Fingerprint:
    """A few numbers or words for each value in a simulation and in the other subjects."""
    settings = {key: getattr(simulation.settings, name) for name, key in SETTINGS.items()}
    if simulation.settings.order != 1:
        settings["numerics.order"] = simulation.settings.order
    entries = list(_entries(nodes, "", [simulation.model, settings, subjects], numbered=False))
    defaults = " ".join(value for key, value in entries if key == DEFAULTS)
    return dict(entries) | {DEFAULTS: defaults}


def first_difference(old: Fingerprint, new: Fingerprint) -> str | None:
    """The key of a value that has changed, if any has.

    An input that did not exist when ``old`` was saved is no change while it has its default.
    """
    added = set(str(new.get(DEFAULTS, "")).split()) - set(old)
    keys = (key for key in new | old if key != DEFAULTS and key not in added)
    return next((key for key in keys if not _agree(old.get(key), new.get(key))), None)


def _agree(old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return bool(np.abs(np.subtract(old, new)).max() <= TOLERANCE * np.abs(old).max())
    return bool(old == new)


def _entries(
    nodes: Nodes, key: str, value: Any, numbered: bool = True
) -> Iterator[tuple[str, Any]]:
    if is_dataclass(value):
        for each in fields(value):
            item = getattr(value, each.name)
            is_plain = isinstance(item, str | int | float | None)
            for entry in _entries(nodes, f"{key}.{each.name}".lstrip("."), item):
                yield entry
                if item is each.default or (is_plain and item == each.default):
                    yield DEFAULTS, entry[0]
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _entries(nodes, f"{key}.{name}".lstrip("."), item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OUS":
        yield key, sha256("\0".join(map(str, value.flat)).encode()).hexdigest()
    elif isinstance(value, np.ndarray) and value.size > LONGEST_LIST:
        yield key, _digest(np.nan_to_num(value.ravel().astype(float), posinf=-1))
    elif isinstance(value, list | tuple | np.ndarray):
        for number, item in enumerate(value):
            yield from _entries(nodes, f"{key}.{number}" if numbered else key, item)
    elif isinstance(value, ufl.Mesh):
        yield key, _digest(nodes.points.ravel())
    elif isinstance(value, ufl.core.expr.Expr):
        yield key, _digest(nodes.values(value))
    elif isinstance(value, Real):
        yield key, [float(value)] if np.isfinite(float(value)) else str(value)
    elif hasattr(value, "wkb"):
        yield key, [value.area, value.length, *np.nan_to_num(value.bounds).tolist()]
    elif callable(value):
        yield key, getattr(value, "__qualname__", type(value).__qualname__)
    else:
        yield key, str(value)


def _digest(values: np.ndarray) -> list[float]:
    waves = np.cos(np.outer([0, 1, np.e], np.arange(len(values))))
    return [float(np.abs(values).sum()), *(waves @ values).tolist()]
