"""TOML as people save it, the changes that ``--set`` makes, and the files that it names."""

from __future__ import annotations

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.data.files.text import read_text
from firedrake_traffic.errors import InputError

MAX_BYTES = 16 * 2**20
BUILT_IN = Path(__file__).parent / "built_in"

#: Keys with their values, or ``table.key=VALUE`` as on the command line.
Overrides = Mapping[str, Any] | Iterable[str]

_QUOTED_PATH = re.compile(
    r'"[^"\n]*\.(?:msh|geojson|json|shp|zip|gpkg|csv|tsv|txt|pbf|osm|xlsx)"', re.IGNORECASE
)
_PATH_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")
#: What a line that does not parse may look like, with the cure.
_SLIPS = {
    r"[“”‘’„]": 'Use straight quotes, as in "text".',
    r"=\s*-?\d+,\d": "Write decimals with a point, as in 0.5, and thousands with no comma.",
    r"=\s*-?\.\d|=\s*-?\d+\.\s*$": "A decimal point needs a digit on both sides, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*-?[\d.]+\s*[A-Za-z%][\w/²]*\s*(#|$)": "Leave the unit out: all is in km and hours.",
    r'"[^"]*\\[^"]*"': "Write a path with / in place of \\.",
    r"=\s*[^\s\"'\[{][^\"']*[A-Za-z(*]": "Put text and formulas in quotes.",
}


def built_in_names() -> list[str]:
    """The scenarios that come with the package."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """The file that a path, or the name of a built-in scenario, stands for."""
    path = Path(os.path.expanduser(source))
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(source).lower() in built_in_names():
        return BUILT_IN / f"{str(source).lower()}.toml"
    problem = "is a folder." if os.path.isdir(path) else f"does not exist.{_similar_file(path)}"
    raise InputError(
        f"The scenario {source} {problem} Give a TOML file, or the name of a built-in scenario: "
        f"{', '.join(built_in_names())}."
    )


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a scenario file."""
    # Text pasted from a page has no-break spaces, which TOML refuses between a key and its value.
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")
    if text.lstrip().startswith(("{", "<", "$MeshFormat")):
        raise InputError(
            f"{path} is not a TOML scenario. If it holds a city's data or mesh, make a scenario "
            f"for it with: firedrake-traffic init {path}"
        )
    try:
        return _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_cure(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has brackets nested too deeply, or a number too long.") from None


def _parse(text: str) -> dict[str, Any]:
    # In "data\boundary.shp", TOML would take \b for a backspace.
    return tomllib.loads(_QUOTED_PATH.sub(lambda path: _PATH_SEPARATOR.sub("/", path[0]), text))


def _cure(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]).strip()
    if "twice" in str(error) or "overwrite" in str(error):
        cure = "Give each table and each key once."
    else:
        cure = next((cure for slip, cure in _SLIPS.items() if re.search(slip, line)), "")
    return f" The line reads {line[:100]!r}. {cure}".rstrip() if line else ""


def parse_overrides(overrides: Overrides) -> list[tuple[str, Any]]:
    """Each override as a dotted key and a value, which is None if nothing follows the =."""
    if isinstance(overrides, Mapping):
        return [(name, _as_toml(value)) for name, value in overrides.items()]
    parsed = []
    for override in [overrides] if isinstance(overrides, str) else overrides:
        name, equals, text = override.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set {override}: write table.key=VALUE, as in time.duration=1")
        parsed.append((name.strip(), _value(text.strip(), name) if text.strip() else None))
    return parsed


def _as_toml(value: Any) -> Any:
    """A copy of a script's value, in the types that a file would have given."""
    if isinstance(value, Mapping):
        return {name: _as_toml(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _value(text: str, name: str) -> Any:
    try:
        (value,) = _parse(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(
                f"--set {name}: {text[:100]!r} is not a TOML list or table. Put text inside it in "
                """double quotes, and the whole in single quotes: 'key={ file = "a.csv" }'"""
            ) from None
        return text
    return value


def apply_override(content: dict[str, Any], name: str, value: Any) -> None:
    """Set a dotted key, making tables on the way. A number picks from a list; None removes."""
    parts = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    place: Any = content
    for depth, part in enumerate(parts):
        index: Any = part
        if isinstance(place, list) and len(place) == 1 and not part.isdecimal():
            place = place[0] if isinstance(place[0], dict) else place
        if isinstance(place, list):
            if not part.isdecimal() or len(part) > 9 or int(part) > len(place):
                above = ".".join(parts[:depth])
                raise InputError(
                    f"--set {name}: {above} is a list of {len(place)}. Choose an entry by its "
                    f"number, counting from 0, as in {above}.0"
                )
            index = int(part)
            if index == len(place):
                place.append({})
        if depth < len(parts) - 1:
            inner = place[index] if isinstance(place, list) else place.get(index)
            if isinstance(inner, str) and part in ("streets", "trips"):
                place[index] = {"file": inner}
            elif not isinstance(inner, dict | list):
                place[index] = [] if parts[depth + 1].isdecimal() else {}
            place = place[index]
        else:
            place[index] = value
            if value is None:
                del place[index]


def locate(text: str, folders: Iterable[Path]) -> str:
    """The absolute path of a file that a scenario names, from the first folder that has it."""
    spellings = [os.path.expanduser(text), text.strip().replace("\\", "/")]
    candidates = [folder / spelling for folder in folders for spelling in spellings]
    for path in candidates:
        if text.strip() and os.path.exists(path):
            return os.path.realpath(path)
    if re.match(r"[A-Za-z]:[/\\]", text):
        raise InputError(f"{text} is on a Windows drive. Give its path from the scenario's folder")
    raise InputError(
        f"there is no file {text!r} (looked for {candidates[0]})."
        + (_similar_file(candidates[1]) or " Paths start from the scenario's folder.")
    )


def _similar_file(path: Path) -> str:
    try:
        names = {name.lower(): name for name in os.listdir(path.parent)}
    except (OSError, ValueError):
        return ""
    close = difflib.get_close_matches(path.name.lower(), names, n=1, cutoff=0.75)
    return f" Did you mean {names[close[0]]}?" if close else ""
