"""Reports rebuilt from a saved result."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from firedrake_traffic.cli import main
from firedrake_traffic.errors import InputError
from firedrake_traffic.results import write_report
from firedrake_traffic.results.formats.archive import load, write_archive
from firedrake_traffic.results.report import render


def edit_summary(folder, **entries):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))


def variant(plan, name, factor, longer=1, to_come=None, **summary):
    """A single run with a multiple of the plan's hours."""
    folder, saved = shutil.copytree(plan, plan.parent / name), load(plan)
    run = saved.runs[-1]
    hours = {key: factor * run.totals[key] for key in ("vehicle_hours", "door_to_door_hours")}
    totals = run.totals | hours | {"unfinished_trips": 0, "trips_to_come": to_come}
    totals["end_time"] *= longer
    write_archive(folder / "fields.npz", [replace(run, totals=totals)], saved.findings)
    edit_summary(folder, kind="simulation", **summary)
    return folder


def test_format_1_opens_without_firedrake(plan):
    script = (
        "import sys; from firedrake_traffic.results import write_report; "
        "write_report(sys.argv[1]); assert not {'firedrake', 'mpi4py', 'ufl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, plan], check=True, timeout=120)
    summary = json.loads((plan / "summary.json").read_text())
    page = (plan / "report.html").read_text(encoding="utf-8")
    assert summary["format_version"] == 1
    assert f"<h1>{summary['headline']}</h1>" in re.sub("</?span>", "", page)
    for run in "before", "after":
        assert f">{summary[run]['vehicle_hours']:,.0f}</td>" in page
    for words in "Vehicle balance", "Density bounds", "Finer mesh", "not validated", "[parking]":
        assert words in page


def test_a_plan_of_format_1_is_judged_door_to_door_before_its_own_headline(plan, capsys):
    summary = json.loads((plan / "summary.json").read_text())
    old, new = (
        run["vehicle_hours"] + run["measures"]["queued_hours"] + run["measures"]["onward_hours"]
        for run in (summary["before"], summary["after"])
    )
    assert main(["report", str(plan)]) == 0
    verdict, found, _ = capsys.readouterr().out.partition(summary["headline"])
    assert found and f"{new:,.0f} hours against {old:,.0f}" in verdict


def test_a_comparison_names_the_best_run_and_what_differs(plan):
    folders = [
        variant(plan, name, factor, scenario={"parking": {"rate": rate, "stay": 3}})
        for name, factor, rate in [("today", 1, 18), ("less", 1.5, 9), ("more", 0.75, 36)]
    ]
    path = write_report(folders, plan.parent / "all")
    page = path.read_text(encoding="utf-8")
    assert "“more”, the best of the others, means 25% less time door to door than “today”" in page
    assert "<p>“less” is worse than “today”" in page
    assert ">parking.rate</th>" in page and "parking.stay" not in page
    with pytest.raises(InputError, match="already exists"):
        write_report(folders[:2], path)
    write_report(folders[:2], path, overwrite=True)
    page = path.read_text(encoding="utf-8")
    assert "<h1>“less” is worse than “today” door to door: trips take 50% longer" in page


@pytest.mark.parametrize("cause", [{"failure": "It blew up."}, {"longer": 0.1, "to_come": 9e4}])
def test_a_run_cut_short_cannot_win_a_comparison(plan, cause):
    cut_short = variant(plan, "short", 0.1, **cause)
    page = write_report([plan, cut_short], plan / "both.html").read_text(encoding="utf-8")
    assert "cannot be ranked.</h1>" in page


def test_runs_that_saw_every_trip_end_are_ranked_however_long_they_went_on(plan):
    folders = variant(plan, "a", 1, to_come=0), variant(plan, "b", 1.25, longer=2, to_come=0)
    page = write_report(folders, plan / "both.html").read_text(encoding="utf-8")
    assert "<h1>“b” is worse than “a” door to door: trips take 25% longer" in page


def test_maps_coarsen_to_keep_the_page_small(plan, monkeypatch):
    full = write_report(plan).stat().st_size
    monkeypatch.setattr(render, "MOST_BYTES", 0)
    assert write_report(plan).stat().st_size < full - 100_000


def test_frames_are_left_out_of_a_page_that_is_still_too_large(plan, monkeypatch):
    saved = load(plan)
    frames = {name: np.repeat(each[:1], 41, axis=0) for name, each in saved.runs[0].frames.items()}
    run = replace(saved.runs[0], times=np.linspace(0, 4, 41), frames=frames)
    monkeypatch.setattr(render, "MOST_BYTES_EVER", 1)
    page = render.render(replace(saved, runs=[run])).decode()
    assert '"times":["4 h 00 min in"]' in page


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_summary_saved_again_by_an_editor_opens(plan, encoding):
    path = plan / "summary.json"
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load(plan).summary["kind"] == "plan"


@pytest.mark.parametrize("file", ["summary.json", "fields.npz"])
@pytest.mark.parametrize("kept", [None, 0, 0.5])
def test_a_missing_or_damaged_file_is_named(plan, file, kept):
    content = (plan / file).read_bytes()
    (plan / file).unlink()
    if kept is not None:
        (plan / file).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"{file} is (missing|damaged).*run the scenario again"):
        write_report(plan)


def test_a_later_format_asks_for_an_upgrade(plan):
    edit_summary(plan, format_version=99)
    with pytest.raises(InputError, match="format 99.*Upgrade"):
        write_report(plan)


def test_a_report_names_files_without_the_analysts_folders(plan):
    def scenario(year):
        census = {"file": f"/home/analyst/{year}/census.shp"}
        return {"city": {"mesh": '/home/analyst/"a"/city.msh'}, "demand": {"rate": census}}

    census = "/home/analyst/2010/census.shp"
    told = {"warnings": [f"{census}: 5 are dropped."], "city": {"counts": [{"file": census}]}}
    old = variant(plan, "old", 1, scenario=scenario(2010), **told)
    new = variant(plan, "new", 2, scenario=scenario(2020))
    page = write_report(old).read_text(encoding="utf-8")
    assert "/home/" not in page and "<li>census.shp: 5 are dropped.</li>" in page
    page = write_report([old, new], plan.parent / "both.html").read_text(encoding="utf-8")
    assert "/home/" not in page and ">2010/census.shp<" in page and ">2020/census.shp<" in page
