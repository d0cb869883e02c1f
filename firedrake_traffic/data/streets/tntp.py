"""Parse the text files of the Transportation Networks for Research collection."""

from __future__ import annotations

import re

import numpy as np

from firedrake_traffic.data.files.archives import kind_of, unpacked
from firedrake_traffic.data.files.text import no_collection, opened, read_text
from firedrake_traffic.data.source import RowLimit, Source
from firedrake_traffic.data.tables import units
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError, warn

_LINK_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll"
#: What a header may say of a column, and the name that says the same.
_HEADER_NOTES = {
    r"toll\s*\(cents?\)": ("toll", "toll_cents"),
    r"capacity\s*\([^)]*(per |/)lane": ("capacity", "capacity_per_lane"),
}
#: The metadata and the header lie within this many characters.
_START = 5000


def content_of(source: Source) -> str | None:
    """One of "links", "trips" and "nodes", if the file starts as that TNTP file does."""
    with unpacked(source) as plain:
        if kind_of(plain.path) != "text":
            return None
        with opened(plain.path) as stream:
            start = stream.read(_START).replace(b"\0", b"").decode("ascii", errors="ignore")
    if re.search(r"<NUMBER OF (LINKS|NODES)>|<FIRST THRU NODE>", start, re.I):
        return "links"
    if re.search(r"<NUMBER OF ZONES>|<TOTAL OD FLOW>|^\s*Origin\s+\d+\s+\d+\s*:", start, re.I):
        return "trips"
    has_header = re.match(r"\s*~?\s*node\w*[ \t]+x\w*[ \t]+y\w*[ \t]*;?\s*[\r\n]", start, re.I)
    is_bare = re.match(r"\s*\d+[ \t]+\S+[ \t]+[^\s;]+[ \t]*;?\s*[\r\n]", start)
    return "nodes" if has_header or (is_bare and _is_so_named(source)) else None


def _is_so_named(source: Source) -> bool:
    return ".tntp" in source.path.name.lower()


def is_tntp(source: Source) -> bool:
    return _is_so_named(source) or content_of(source) is not None


def text_of(source: Source, limit: RowLimit, mark: str = "\n") -> str:
    """The file's text, unless it has too many entries, each of which has one ``mark``."""
    with unpacked(source) as plain:
        text = read_text(plain.path, name=str(source))
    limit.check(source, text.count(mark))
    return text


def stated(text: str, key: str, default: int) -> int:
    """A number in the metadata."""
    found = re.search(rf"<{key}>\s*(\d{{1,15}}(?:\.\d*)?(?:e\+?\d\d?\b)?)", text[:_START], re.I)
    return round(float(found[1])) if found else default


def stated_units(text: str) -> dict[str, str | None]:
    """The units in the header, where it has them, as in "Length (ft)"."""
    known = {"length": units.LENGTHS, "time": units.TIMES}
    found = {role: re.search(rf"{role}\s*(\([^)]*\))", text[:_START], re.I) for role in known}
    return {role: units.unit_in(unit and unit[1], known[role]) for role, unit in found.items()}


def parse_links(text: str, origin: str) -> Sheet:
    names = _LINK_COLUMNS.split()
    # The first eight columns are fixed. Some networks have others in place of the toll.
    if header := re.search(r"(?mi)^\s*~\s*(init_node\s[^;\n]*)", text[:_START]):
        names[8:] = header[1].lower().split()[8:]
    for mark, (old, new) in _HEADER_NOTES.items():
        if re.search(mark, text[:_START], re.I):
            names = [new if name == old else name for name in names]
    table = _parse_rows(text, origin, names, 5)
    if len(table) < (count := stated(text, "NUMBER OF LINKS", 0)):
        raise InputError(
            f"{origin} has {len(table):,} links, but says that it has {count:,}. If it was not "
            "cut short, mend <NUMBER OF LINKS>."
        )
    return table


def parse_nodes(text: str, origin: str) -> Sheet:
    return _parse_rows(text, origin, ["node", "x", "y"], 3)


def parse_trips(text: str, origin: str) -> Sheet:
    """A row for each pair of zones that the file lists."""
    columns: dict[str, list[str]] = {"origin": [], "destination": [], "trips": []}
    lines: list[int] = []
    zone = None
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("~")[0].strip()
        if heading := re.match(r"origin\s+(\S+)", line, re.I):
            zone, line = heading[1], line[heading.end() :]
        if line and not line.startswith("<"):
            words = line.replace(":", " ").replace(";", " ").split()
            if zone is None or len(words) != 2 * line.count(":"):
                raise InputError(
                    f'{origin}, line {number}: expected "Origin 1", or entries such as '
                    '"2 : 10.5;". Mend or remove the line.'
                )
            columns["origin"] += [zone] * (len(words) // 2)
            columns["destination"] += words[::2]
            columns["trips"] += words[1::2]
            lines += [number] * (len(words) // 2)
    table = Sheet(origin, dict(columns), lines, ",", "line")
    total, said = np.nansum(table.numbers("trips")), stated(text, "TOTAL OD FLOW", 0)
    if said and abs(total - said) > 1 + 0.005 * said:
        warn(
            f"{origin} has {total:,.0f} trips, but says that it has {said:,}. If it was not cut "
            "short, mend <TOTAL OD FLOW>."
        )
    return table


@no_collection()
def _parse_rows(text: str, origin: str, names: list[str], needed: int) -> Sheet:
    rows, lines = [], []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.replace(";", " ").split()[: len(names)]
        if not words or not words[0][0].isdigit():
            continue
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = []
        if len(values) < needed:
            raise InputError(
                f"{origin}, line {number}: expected numbers for {', '.join(names[:needed])}. "
                "Mend or remove the line."
            )
        rows.append(values + [np.nan] * (len(names) - len(values)))
        lines.append(number)
    columns = np.array(rows).reshape(-1, len(names)).T.tolist()
    return Sheet(origin, dict(zip(names, columns, strict=True)), lines, ",", "line")
