"""Read numbers as people type them, with either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

_DECORATION = re.compile(r"[\s'’€$£¥°]|\b(?:EUR|USD|GBP|CHF|MXN)\b")
#: Nearly every cell is a number that cannot have a thousands separator.
_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:([.,])(?:[0-9]{1,2}|[0-9]{4,30}))?")
#: For each decimal mark, the mark that may group the digits, and the form of a number.
_GROUPING = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?%?"
    )
    for mark, group in _GROUPING.items()
}


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that makes sense of it."""
    if simple := _SIMPLE.fullmatch(text):
        return dict.fromkeys(simple[1] or ".,", float(text.replace(",", ".")))
    bare = _DECORATION.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-")
    found = {}
    for mark, group in _GROUPING.items():
        if len(bare) < 400 and _NUMBER[mark].fullmatch(bare):
            number = float(bare.replace(group, "").replace(mark, ".").rstrip("%"))
            if math.isfinite(number):
                found[mark] = number / 100 if bare.endswith("%") else number
    return found


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that these cells leave in no doubt."""
    options = (readings(cell) for cell in cells if isinstance(cell, str))
    return {mark for option in options if len(option) == 1 for mark in option}
