"""Keep the folders of the analyst's machine out of a report that is handed on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any


class ShortPaths:
    """Cuts each absolute path of a summary to its file's name, wherever it occurs in a text.

    Files of the same name keep as many folders as tell them apart.
    """

    def __init__(self, summary: dict[str, Any]) -> None:
        paths = {path: PurePosixPath(path).parts[1:] for path in _absolute_paths(summary)}
        self._short = {}
        for path, parts in paths.items():
            others = set(paths.values()) - {parts}
            kept = 1
            while any(other[-kept:] == parts[-kept:] for other in others):
                kept += 1
            self._short[path] = "/".join(parts[-kept:])
        self._pattern = re.compile("|".join(map(re.escape, sorted(paths, key=len, reverse=True))))

    def __call__(self, value: Any) -> Any:
        """Text, or nested tables of it, with short paths. Anything else, markup too, is kept."""
        if isinstance(value, dict):
            return {key: self(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self(item) for item in value]
        if type(value) is str and self._short:
            return self._pattern.sub(lambda found: self._short[found[0]], value)
        return value


def _absolute_paths(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _absolute_paths(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _absolute_paths(item, key)
    elif isinstance(value, str) and key.endswith(("file", "mesh")) and value.startswith("/"):
        yield value
