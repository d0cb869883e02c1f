"""Write SUMO's XML a line at a time, since a city has hundreds of thousands of trips."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

#: SUMO works in metres and seconds.
METRES, SECONDS = 1000.0, 3600.0

_NOT_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, /, *children: str, **attributes: object) -> str:
    """An element as text. An attribute's name loses any underscore at its end."""
    text = "".join(f" {name.rstrip('_')}={_quoted(value)}" for name, value in attributes.items())
    return f"<{tag}{text}>{''.join(children)}</{tag}>" if children else f"<{tag}{text}/>"


def write(path: Path, root: str, elements: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>\n')
        file.writelines(f"  {each}\n" for each in elements)
        file.write(f"</{root}>\n")


def write_options(path: Path, options: dict[str, object]) -> None:
    write(path, "configuration", (element(name, value=value) for name, value in options.items()))


def _quoted(value: object) -> str:
    if isinstance(value, float):
        return f'"{value:.2f}"'
    return quoteattr(_NOT_XML.sub(" ", str(value)))
