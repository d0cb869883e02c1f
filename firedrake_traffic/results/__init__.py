"""Summaries, tables, pictures and the report. Importing this does not import Firedrake."""

from firedrake_traffic.results.content.findings import (
    Check,
    Curves,
    Findings,
    KeyFigure,
    Map,
    Maps,
    Section,
    Table,
)
from firedrake_traffic.results.folder import EXTRAS, Output
from firedrake_traffic.results.recorder import Recorder
from firedrake_traffic.results.report.writing import write_report
from firedrake_traffic.results.save import (
    draw_maps,
    save_gradient_check,
    save_plan,
    save_result,
    save_study,
)

__all__ = [
    "EXTRAS",
    "Check",
    "Curves",
    "Findings",
    "KeyFigure",
    "Map",
    "Maps",
    "Output",
    "Recorder",
    "Section",
    "Table",
    "draw_maps",
    "save_gradient_check",
    "save_plan",
    "save_result",
    "save_study",
    "write_report",
]
