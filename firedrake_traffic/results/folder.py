"""Write every file of a folder of results, from gathered data, on one rank."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.results.content.findings import Curves, Maps, Saved, Table
from firedrake_traffic.results.content.run_sections import curves
from firedrake_traffic.results.formats import tables
from firedrake_traffic.results.formats.archive import write_archive
from firedrake_traffic.results.formats.directory import (
    FIELDS,
    REPORT,
    SUMMARY,
    check_directory,
    publish,
    staging,
)
from firedrake_traffic.results.places import Landmark, distinct
from firedrake_traffic.results.run import Run

#: What is written beside the summary, the tables and the archive, unless fewer are asked for.
EXTRAS = ("report", "pictures", "animation", "paraview", "gis")
Named = TypeVar("Named", Table, Curves, Maps)


@dataclass(frozen=True)
class Output:
    """A folder for results, what to put in it, and where the results came from.

    The functions that save take one of these, or just the folder's path.
    """

    directory: str | os.PathLike[str]
    _: KW_ONLY
    overwrite: bool = False
    #: Which of ``EXTRAS`` to write beside the summary, the tables and ``fields.npz``.
    extras: Collection[str] = EXTRAS
    #: The report's title.
    name: str = ""
    #: The scenario with every default filled in, as plain data.
    scenario: Mapping[str, Any] | None = None
    #: The city's projection, which allows the export for GIS.
    projection: Any = None
    #: What became of the city's data: area and counts placed or dropped, as plain data.
    account: Mapping[str, Any] | None = None
    warnings: Sequence[str] = ()
    #: The scenario's keys that are guesses, with their values.
    guesses: Mapping[str, Any] = field(default_factory=dict)
    #: Finds the water, borders and districts that maps show. Every rank calls it.
    landmarks: Callable[[], Sequence[Landmark]] = tuple
    #: Further files to put in place with the results, by name. Rank 0's content is used.
    attachments: Mapping[str, str | bytes] = field(default_factory=dict)

    def check(self) -> None:
        """Raise ``InputError`` unless results can go here. Call it before a long run."""
        if unknown := sorted(set(self.extras) - set(EXTRAS)):
            raise InputError(f"The extras are {', '.join(EXTRAS)}, and not {', '.join(unknown)}.")
        check_directory(self.directory, self.overwrite)


def write_folder(saved: Saved, output: Output) -> dict[str, Any]:
    """Write all files in a hidden folder, then move them into place. Return the summary."""
    directory = Path(output.directory)
    with staging(directory) as stage:
        write_archive(stage / FIELDS, saved.runs, saved.findings)
        for run, suffix in _suffixed(saved.runs):
            tables.write_run_tables(stage, run, suffix, output.projection)
        for table in _named(saved, Table):
            tables.write_table(_new_file(stage, f"{table.name}.csv"), table.columns, table.rows)
        for extra in (extra for extra in EXTRAS if extra in output.extras):
            _write_extra(extra, stage, saved, output)
        files = sorted(entry.name for entry in stage.iterdir())
        for name, content in output.attachments.items():
            _new_file(stage, name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        summary = saved.summary | {"files": files}
        (stage / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        publish(stage, directory, output.overwrite)
    return summary


def _write_extra(extra: str, stage: Path, saved: Saved, output: Output) -> None:
    """A picture that cannot be drawn must not cost the user a long run's numbers."""
    try:
        with staging(stage) as folder:
            WRITERS[extra](folder, saved, output)
            for entry in folder.iterdir():
                entry.rename(stage / entry.name)
    except Exception as error:
        warnings.warn(
            f"The results are saved without '{extra}', which failed: {error}",
            TrafficWarning,
            stacklevel=2,
        )


def _suffixed(runs: Sequence[Run]) -> list[tuple[Run, str]]:
    """Each run with the ending of its files' names. The last run, the answer, has none."""
    labels = distinct(re.sub(r"\W+", "_", run.label.lower())[:60] for run in runs[:-1])
    suffixes = ["_" + "_".join(re.findall(r"[^\W_]+", label)) for label in labels]
    return list(zip(runs, [*suffixes, ""], strict=False))


def _named(saved: Saved, kind: type[Named]) -> list[Named]:
    return [block for block in saved.findings.blocks() if isinstance(block, kind) and block.name]


def _new_file(folder: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w .-]*", name):
        raise InputError(f"{name!r} cannot name a file. Use letters, digits, '-' and '_'.")
    if name == SUMMARY or (folder / name).exists():
        raise InputError(f"The results already have a file {name}. Choose another name.")
    return folder / name


def _write_report(folder: Path, saved: Saved, output: Output) -> None:
    from firedrake_traffic.results.report.render import render

    (folder / REPORT).write_bytes(render(saved))


def _write_pictures(folder: Path, saved: Saved, output: Output) -> None:
    from firedrake_traffic.results.drawing import pictures, run_maps
    from firedrake_traffic.results.drawing.panel import panels_of, zoomed_in

    if saved.runs:
        panels, title = run_maps.overview(saved.runs)
        columns = len(panels) // len(saved.runs) if len(saved.runs) > 1 else None
        pictures.save_maps(folder / "maps.png", panels, columns, title)
        if all(run.roads for run in saved.runs):
            pictures.save_maps(folder / "roads.png", run_maps.whole_run(saved.runs), width=7.5)
        pictures.save_curves(folder / "curves.png", curves(saved.runs))
    for block in _named(saved, Maps):
        path = _new_file(folder, f"{block.name}.png")
        pictures.save_maps(path, [*map(zoomed_in, panels_of(block.maps))], title=block.title)
    for chart in _named(saved, Curves):
        pictures.save_curves(_new_file(folder, f"{chart.name}.png"), [chart])


def _write_animation(folder: Path, saved: Saved, output: Output) -> None:
    from firedrake_traffic.results.drawing.animation import save_animation
    from firedrake_traffic.results.drawing.run_maps import animated

    if runs := [run for run in saved.runs if len(run.times) > 1]:
        save_animation(folder / "animation.gif", *animated(runs))


def _write_paraview(folder: Path, saved: Saved, output: Output) -> None:
    from firedrake_traffic.results.formats.paraview import write_series

    for run, suffix in _suffixed(saved.runs):
        write_series(folder / "paraview", run, suffix)


def _write_gis(folder: Path, saved: Saved, output: Output) -> None:
    if output.projection is not None:
        from firedrake_traffic.results.formats.gis import write_gis

        write_gis(folder, _suffixed(saved.runs), _named(saved, Maps), output.projection)


WRITERS: dict[str, Callable[[Path, Saved, Output], None]] = {
    "report": _write_report,
    "pictures": _write_pictures,
    "animation": _write_animation,
    "paraview": _write_paraview,
    "gis": _write_gis,
}
