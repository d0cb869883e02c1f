"""Every demo runs, shortened, on one rank and on two, and gives the same figures on both."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.launches_ranks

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


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """For each number of ranks, what the demos printed and their summaries."""
    folder, found = tmp_path_factory.mktemp("demos"), {}
    # The second run writes over the first.
    for ranks, launcher in {1: [], 2: ["mpiexec", "-n", "2"]}.items():
        command = [*launcher, sys.executable, "-c", IN_TURN, str(DEMOS), *PICTURES]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
        assert (done.returncode, done.stderr) == (0, "")
        summaries = {
            name: json.loads((folder / "output" / name / "summary.json").read_bytes())
            for name in PICTURES
        }
        found[ranks] = done.stdout, summaries
    return found


def test_no_demo_is_left_out():
    run_by_other_tests = "guadalajara", "plain_firedrake", "real_streets"
    assert {path.stem for path in DEMOS.glob("*.py")} == {*PICTURES, *run_by_other_tests}


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", PICTURES)
def test_a_demo_writes_its_figures(runs, name, ranks):
    summary = runs[ranks][1][name]
    assert summary["ranks"] == ranks
    assert "approximate" in summary["name"]
    assert {"report.html", *(f"{each}.png" for each in PICTURES[name])} <= set(summary["files"])


def test_two_ranks_print_what_one_does(runs):
    assert runs[2][0] == runs[1][0]


@pytest.mark.parametrize("name", ["optimise_parking", "own_speed_law"])
def test_a_plan_saves_time_door_to_door_within_its_budget(runs, name):
    summary = runs[1][1][name]
    assert summary["after"]["door_to_door_hours"] < 0.99 * summary["before"]["door_to_door_hours"]
    assert summary["budget_used"] <= summary["budget"]


def test_the_main_demo_cuts_the_time_on_the_road_with_no_more_walking(runs):
    before, after = (runs[1][1]["optimise_parking"][run] for run in ("before", "after"))
    assert after["vehicle_hours"] < 0.97 * before["vehicle_hours"]
    assert after["measures"]["onward_hours"] <= before["measures"]["onward_hours"]


def test_a_part_of_ones_own_has_a_right_gradient_and_a_plan_cuts_its_measure(runs):
    printed, summaries = runs[1]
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
