"""Every demo runs, shortened, on one rank and on two, and gives the same figures on both."""

import fcntl
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DEMOS = Path(__file__).parents[2] / "demos"
PICTURES = {
    "optimise_parking": ["maps", "plan"],
    "inputs": ["inputs"],
    "porosity": ["porosity", "maps"],
    "relaxation_time": ["maps", "curves"],
    "parking_rate": ["maps", "curves"],
    "rush_hour": ["demand", "profile", "density"],
    "compare_models": ["maps", "curves"],
    "own_speed_law": ["maps", "plan"],
    "parking_in_time": ["plan"],
    "exhaust": ["exhaust", "plan"],
}
# One process runs them all, to save the start-ups.
IN_TURN = """
import runpy, sys
folder, *names = sys.argv[1:]
sys.path.insert(0, folder)
for name in names:
    sys.argv = [name, "--quick"]
    runpy.run_path(f"{folder}/{name}.py", run_name="__main__")
"""


def run_all(folder, *launcher):
    """What the demos printed, and their summaries."""
    command = [*launcher, sys.executable, "-c", IN_TURN, str(DEMOS), *PICTURES]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert (done.returncode, done.stderr) == (0, "")
    paths = {name: folder / "output" / name / "summary.json" for name in PICTURES}
    return done.stdout, {name: json.loads(path.read_bytes()) for name, path in paths.items()}


@pytest.fixture(scope="module")
def alone(tmp_path_factory, worker_id):
    """The folder and the outcome on one rank. All workers share it, since it takes long."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "demos"
    folder.mkdir(exist_ok=True)
    with (folder / "outcome.json").open("a+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not file.seek(0, os.SEEK_END):
            json.dump(run_all(folder), file)
        file.seek(0)
        return folder, *json.load(file)


def assert_figures(summary, name, ranks):
    assert summary["ranks"] == ranks
    assert "approximate" in summary["name"]
    assert {"report.html", *(f"{each}.png" for each in PICTURES[name])} <= set(summary["files"])


def test_no_demo_is_left_out():
    run_by_other_tests = "guadalajara", "newton", "plain_firedrake", "plain_streets", "real_streets"
    assert {path.stem for path in DEMOS.glob("*.py")} == {*PICTURES, *run_by_other_tests}


@pytest.mark.parametrize("name", PICTURES)
def test_a_demo_writes_its_figures(alone, name):
    assert_figures(alone[2][name], name, 1)


@pytest.mark.launches_ranks
def test_two_ranks_write_over_those_figures_and_print_what_one_does(alone):
    printed, summaries = run_all(alone[0], "mpiexec", "-n", "2")
    assert printed == alone[1]
    for name, summary in summaries.items():
        assert_figures(summary, name, 2)


@pytest.mark.parametrize("name", ["optimise_parking", "own_speed_law"])
def test_a_plan_saves_time_door_to_door_within_its_budget(alone, name):
    summary = alone[2][name]
    assert summary["after"]["door_to_door_hours"] < 0.99 * summary["before"]["door_to_door_hours"]
    assert summary["budget_used"] <= summary["budget"]


def test_the_main_demo_cuts_the_time_on_the_road_with_no_more_walking(alone):
    before, after = (alone[2]["optimise_parking"][run] for run in ("before", "after"))
    assert after["vehicle_hours"] < 0.97 * before["vehicle_hours"]
    assert after["measures"]["onward_hours"] <= before["measures"]["onward_hours"]


def test_a_part_of_ones_own_has_a_right_gradient_and_a_plan_cuts_its_measure(alone):
    _, printed, summaries = alone
    assert float(re.search(r"right: (\S+) or more", printed)[1]) > 1.9
    before, after = (summaries["exhaust"][run]["measures"] for run in ("before", "after"))
    assert after["exposure"] < 0.98 * before["exposure"]


def test_a_demo_takes_its_folder_and_scheme(tmp_path):
    options = ["--quick", "--scheme", "paper", "--out", str(tmp_path / "here")]
    command = [sys.executable, str(DEMOS / "inputs.py"), *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    assert "WARNING" not in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["here"]
    assert (tmp_path / "here" / "inputs.png").exists()
