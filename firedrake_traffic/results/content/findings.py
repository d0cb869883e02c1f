"""What a report says: a headline, key figures, checks, and sections of tables, curves and maps.

Findings are saved beside the runs, so a rebuilt report carries them too. All text is plain
text, never markup. A study describes itself with them::

    Findings(
        "200 more spaces at the station save 310 vehicle-hours.",
        figures=[KeyFigure("Time saved", "310 h", "against today")],
        checks=[Check("Finer mesh", True, "The gain is 305 h with four times the nodes.")],
        sections=[
            Section("Against simple rules", [
                "Each rule places the same 200 spaces.",
                Table(["Rule", "Vehicle-hours"], [["Uniform", 9120.0]], name="rules"),
                Curves({"Plan": (budgets, hours)}, "Spaces", "Vehicle-hours", name="sweep"),
                Maps([Map(worth, "One more space", "Hours saved")], name="worth"),
            ]),
        ],
    )

A block with a ``name`` is also written as a file of its own: ``rules.csv``, ``sweep.png``.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from firedrake_traffic.results.places import Landmark
from firedrake_traffic.results.run import Run

#: A chart with this label on its x axis shows those hours as the clock does.
TIME_OF_DAY = "Time of day"


@dataclass(frozen=True)
class KeyFigure:
    """A number under the headline, already written out with its unit."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Check:
    """A reason to trust the result, or not to. ``passed`` is None if the check was not made.

    A report always has a check named "Finer mesh", which says "not made" unless one is given.
    """

    name: str
    passed: bool | None
    detail: str


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. None is an empty cell."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    _: KW_ONLY
    title: str = ""
    name: str = ""
    #: One that is too long to read is only written as its file.
    in_report: bool = True


@dataclass(frozen=True, eq=False)
class Curves:
    """A chart with one labelled curve for each ``(x, y)`` pair of sequences."""

    series: Mapping[str, tuple[ArrayLike, ArrayLike]]
    x_label: str
    y_label: str
    _: KW_ONLY
    title: str = ""
    name: str = ""
    lines: bool = True
    markers: bool = False


@dataclass(frozen=True, eq=False)
class Map:
    """One map. Maps side by side with the same ``label`` share a colour scale.

    ``field`` is a ``Function`` or a UFL expression: a scalar is drawn in colour, and a vector
    as arrows over its length. A mesh is drawn as its cells.
    """

    field: Any
    title: str = ""
    #: The quantity and its unit, for the colour bar: "Speed (km/h)".
    label: str = ""
    _: KW_ONLY
    #: The ends of the colour scale; by default, those of the values.
    limits: tuple[float, float] | None = None
    #: "viridis", "heat", "cividis", "blues", or "diverging" for changes about zero.
    colours: str = "viridis"
    #: Named places to mark, as (name, x, y) in km.
    places: Sequence[tuple[str, float, float]] = ()
    #: Short texts to write on the map, as (text, x, y) in km.
    notes: Sequence[tuple[str, float, float]] = ()
    #: Districts, each drawn in the one colour of its value, in place of the field.
    areas: Sequence[Landmark] = ()
    #: A signed value for each of ``city.streets``, to draw on a mesh. The two directions are added.
    streets: Any = None


@dataclass(frozen=True, eq=False)
class Maps:
    """Maps side by side."""

    maps: Sequence[Map]
    _: KW_ONLY
    title: str = ""
    name: str = ""


#: A string is a paragraph.
Block: TypeAlias = str | Table | Curves | Maps


@dataclass(frozen=True, eq=False)
class Section:
    """A titled part of the report. It follows the runs' maps and curves, unless it ``leads``."""

    title: str
    blocks: Sequence[Block]
    _: KW_ONLY
    leads: bool = False


@dataclass(frozen=True, eq=False)
class Findings:
    """The answer in plain words and numbers, and what stands behind it."""

    headline: str = ""
    _: KW_ONLY
    paragraphs: Sequence[str] = ()
    figures: Sequence[KeyFigure] = ()
    checks: Sequence[Check] = ()
    sections: Sequence[Section] = ()
    assumptions: Sequence[str] = ()

    def __add__(self, other: Findings) -> Findings:
        """These findings followed by the other's, under its headline if it has one."""
        return Findings(
            other.headline or self.headline,
            paragraphs=[*self.paragraphs, *other.paragraphs],
            figures=[*self.figures, *other.figures],
            checks=[*self.checks, *other.checks],
            sections=[*self.sections, *other.sections],
            assumptions=[*self.assumptions, *other.assumptions],
        )

    def blocks(self) -> Iterator[Block]:
        """The blocks of all sections."""
        return (block for section in self.sections for block in section.blocks)


@dataclass(frozen=True, eq=False)
class Saved:
    """All that a folder of results knows."""

    summary: dict[str, Any]
    runs: Sequence[Run]
    findings: Findings
