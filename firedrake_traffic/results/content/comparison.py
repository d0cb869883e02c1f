"""Set the results of several folders side by side."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.findings import Findings, KeyFigure, Saved, Section, Table
from firedrake_traffic.results.content.headlines import (
    change_headline,
    changed_figures,
    has_every_trip,
    hours_in_full,
)
from firedrake_traffic.results.content.wording import (
    NO_VALUE,
    change,
    duration,
    number,
)
from firedrake_traffic.results.places import distinct
from firedrake_traffic.results.run import Run


def compare(folders: Sequence[Path], saved: Sequence[Saved]) -> Saved:
    """The last run of each folder, which is a plan's outcome, against that of the first."""
    for folder, each in zip(folders, saved, strict=True):
        if not each.runs:
            raise InputError(f"{folder} holds no simulation to compare. Report on it alone.")
    labelled = dict(zip(_labels(folders), saved, strict=True))
    runs = [replace(each.runs[-1], label=label) for label, each in labelled.items()]
    scenarios = {label: _last_scenario(each.summary) for label, each in labelled.items()}
    diverged = [label for label, each in labelled.items() if each.summary.get("failure")]
    periods = list(dict.fromkeys(duration(run.totals["end_time"]) for run in runs))
    if diverged:
        answer = Findings(f"“{diverged[0]}” diverged, so these runs cannot be ranked.")
    elif len(periods) > 1 and not all(has_every_trip(run.figures) for run in runs):
        times = ", ".join(periods)
        answer = Findings(f"These runs cover different times ({times}), so cannot be ranked.")
    else:
        answer = _ranking(runs)
    findings = answer + Findings(
        paragraphs=[f"Changes are against “{runs[0].label}”."],
        checks=[
            replace(check, name=run.titled(check.name))
            for run, each in zip(runs, saved, strict=True)
            for check in each.findings.checks
        ],
        sections=_differences(scenarios),
        assumptions=_assumptions(labelled),
    )
    summary = {
        "kind": "comparison",
        "name": ", ".join(dict.fromkeys(filter(None, (each.summary["name"] for each in saved)))),
        "scenarios": scenarios,
        "warnings": [
            f"{label}: {text}"
            for label, each in labelled.items()
            for text in each.summary["warnings"]
        ],
        "guesses": {k: v for each in saved for k, v in each.summary.get("guesses", {}).items()},
        "versions": saved[-1].summary["versions"],
    }
    return Saved(summary, runs, findings)


def _labels(folders: Sequence[Path]) -> list[str]:
    """The folders' names, with their parents' where that tells them apart."""
    paths = [Path(os.path.abspath(folder)) for folder in folders]
    if len({path.name for path in paths}) == len(set(paths)):
        return distinct(path.name for path in paths)
    return distinct(f"{path.parent.name}/{path.name}" for path in paths)


def _last_scenario(summary: dict[str, Any]) -> dict[str, Any]:
    optimised = summary["after"]["scenario"] if summary.get("kind") == "plan" else None
    return optimised or summary["scenario"] or summary.get("model") or {}


def _ranking(runs: Sequence[Run]) -> Findings:
    """The best of the later runs against the first, and then each of the rest."""
    first, *others = runs
    others.sort(key=lambda run: hours_in_full(run.figures))
    subjects = [f"“{run.label}”" for run in others]
    subjects[0] += ", the best of the others," * (len(others) > 1)
    headline, *rest = (
        change_headline(subject, first.figures, run.figures, f"“{first.label}”")
        for subject, run in zip(subjects, others, strict=True)
    )
    return Findings(headline, paragraphs=rest, figures=_figures(runs))


def _figures(runs: Sequence[Run]) -> list[KeyFigure]:
    if len(runs) == 2:
        return changed_figures(runs[0].figures, runs[1].figures)
    hours = [run.totals["door_to_door_hours"] for run in runs]
    notes = ["", *(f", {change(hours[0], each)}" for each in hours[1:])]
    return [
        KeyFigure(run.label, number(each), f"hours door to door{note}")
        for run, each, note in zip(runs, hours, notes, strict=True)
    ]


def _assumptions(labelled: dict[str, Saved]) -> list[str]:
    holders: dict[str, list[str]] = {}
    for label, each in labelled.items():
        for text in each.findings.assumptions:
            holders.setdefault(text, []).append(label)
    return [
        text if len(labels) == len(labelled) else f"{', '.join(labels)}: {text}"
        for text, labels in holders.items()
    ]


def is_list_of_tables(data: Any) -> bool:
    """Whether this is what TOML writes as ``[[name]]``."""
    return isinstance(data, list) and bool(data) and all(isinstance(item, dict) for item in data)


def flatten(data: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables, under keys such as ``destinations[1].at``."""
    if isinstance(data, dict):
        for name, item in data.items():
            yield from flatten(item, f"{key}.{name}" if key else name)
    elif is_list_of_tables(data):
        for place, item in enumerate(data, 1):
            yield from flatten(item, f"{key}[{place}]")
    elif data is not None:
        yield key, data


def _differences(scenarios: dict[str, dict[str, Any]]) -> list[Section]:
    settings = [dict(flatten(scenario)) for scenario in scenarios.values()]
    rows = [
        [key, *(_written(each.get(key)) for each in settings)]
        for key in sorted({key for each in settings for key in each})
        if key != "name" and any(each.get(key) != settings[0].get(key) for each in settings)
    ]
    table = Table(["Setting", *scenarios], rows)
    return [Section("What differs", [table], leads=True)] if rows else []


def _written(value: Any) -> str:
    if value is None:
        return NO_VALUE
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
