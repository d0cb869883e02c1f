"""Give results of an earlier format what today's reports need."""

from __future__ import annotations

from dataclasses import replace

from firedrake_traffic.results.content.findings import Check, Findings, Saved
from firedrake_traffic.results.content.headlines import change_headline, hours_in_full
from firedrake_traffic.results.run import Run
from firedrake_traffic.results.totals import trip_counts

VERDICT = "Time door to door"


def migrated(saved: Saved, version: int) -> Saved:
    """Results of any format, as the present one has them."""
    if version < 2:
        saved = _with_door_to_door(saved)
    if version < 3:
        saved = replace(saved, runs=[*map(_with_unit, saved.runs)])
    return saved


def _with_door_to_door(saved: Saved) -> Saved:
    """Add the time door to door. A plan's headline did not give it, so its report must."""
    has_exits = any("head for the exits" in text for text in saved.findings.assumptions)
    runs = [_with_trips(run, has_exits) for run in saved.runs]
    findings = saved.findings
    if [run.label for run in runs] in (["Before", "After"], ["Today", "Plan"]):
        before, after = (run.figures for run in runs)
        verdict = change_headline("The plan", before, after)
        is_worse = hours_in_full(after) > hours_in_full(before)
        checks = [Check(VERDICT, not is_worse, verdict)]
        findings = Findings(paragraphs=[verdict], checks=checks) + findings
    return Saved(saved.summary, runs, findings)


def _with_unit(run: Run) -> Run:
    unit = "km of lane" if run.roads else "km² of street"
    return replace(run, totals=run.totals | {"density_unit": unit})


def _with_trips(run: Run, has_exits: bool) -> Run:
    figures = dict.fromkeys(run.totals["vehicles"], 0.0) | run.figures
    hours = sum(figures.get(key, 0) for key in ("queued_hours", "vehicle_hours", "onward_hours"))
    added = {"door_to_door_hours": hours, "guessed_share": 0.0} | trip_counts(figures, has_exits)
    return replace(run, totals=run.totals | added)
