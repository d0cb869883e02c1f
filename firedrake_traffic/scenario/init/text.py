"""The text of a drafted scenario, in which each guess is marked."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

from firedrake_traffic.scenario.schema import FORMAT_VERSION

_PATHS = {"file", "join", "mesh", "nodes", "zones", "destination_zones"}


class ScenarioText:
    """Tables of keys and comments, with paths as they are seen from a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lines = folder, list[str]()
        #: A line for each value that did not come from the files.
        self.guesses: list[str] = []

    def table(self, header: str) -> None:
        self._lines += ["", header]

    def comment(self, *lines: str) -> None:
        self._lines += map(_comment, filter(None, lines))

    def set(self, key: str, value: Any, why: str = "") -> None:
        """A file's table with no other key is written as the path alone."""
        self.comment(why)
        self._lines.append(f"{key} = {self._toml(value, key)}")

    def guess(self, key: str, value: Any, why: str) -> None:
        self.set(key, value, why)
        note = f"GUESS: {key if isinstance(value, dict) else self._lines[-1]}. {why}"
        self.guesses += [note] * (note not in self.guesses)
        self._lines[-1] += "  # GUESS"

    def finished(self, notes: list[str]) -> str:
        """The whole file, under a heading with these notes."""
        heading = [
            "Drafted by firedrake-traffic init. Units are km, hours and vehicles.",
            "Values marked GUESS are not from your files: replace them before you rely on it.",
            "",
            *(line for note in notes for line in note.splitlines()),
        ]
        return "\n".join(
            [*map(_comment, heading), f"format_version = {FORMAT_VERSION}", *self._lines, ""]
        )

    def _toml(self, value: Any, key: str) -> str:
        if isinstance(value, dict) and list(value) == ["file"]:
            return self._toml(value["file"], "file")
        if isinstance(value, dict):
            names = (
                name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _text(name) for name in value
            )
            cells = (
                self._toml(cell, "" if key == "where" else name) for name, cell in value.items()
            )
            return f"{{ {', '.join(map('{} = {}'.format, names, cells))} }}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(self._toml(each, key) for each in value)}]"
        return _text(self._path(value) if key in _PATHS and isinstance(value, str) else value)

    def _path(self, given: str) -> str:
        file = Path(given).parent.resolve() / Path(given).name
        relative = os.path.relpath(file, self._folder.resolve())
        # A path that climbs far is easier to read, and survives a move, if it is absolute.
        return str(file) if relative.startswith("../../") else relative


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _comment(line: str) -> str:
    return f"# {''.join(filter(str.isprintable, line))}".rstrip()
