"""The study command: its keys, its files, and going on after it was stopped."""

import errno
import json
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

import pytest

from firedrake_traffic import load_scenario
from firedrake_traffic.cli import main

CHECKOUT = Path(__file__).parents[2]
DEMOS = [path for path in sorted(CHECKOUT.glob("demos/studies/*.py")) if path.stem != "common"]
SPACES = ["study.question=spaces", "study.spaces=500"]
DAYS = 'study.days=[{ name = "Usual" }, { factor = 1.2, set = { parking.occupied = 0.1 } }]'


@pytest.fixture
def line(scenario_file, town, monkeypatch):
    """Makes a command line, in a folder with the town's files."""
    monkeypatch.chdir(town)

    def line(out, keys, *flags, command="study"):
        changes = [f"--set={key}" for key in keys]
        return [command, str(scenario_file), "--out", out, "--extras=none", *changes, *flags]

    return line


def launch(arguments, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "firedrake_traffic", *arguments, "--quiet"]
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("keys", [SPACES, [*SPACES, DAYS]], ids=["one mesh", "an ensemble"])
@pytest.mark.launches_ranks
def test_a_killed_study_goes_on_on_two_ranks(line, keys, capsys):
    keys = [*keys, "time.duration=0.05"]
    assert main(line("whole", keys)) == 0
    job = launch(line("killed", keys))
    while job.poll() is None and not Path("killed/progress.npz").exists():
        time.sleep(0.01)
    job.kill()
    assert job.wait() == -9 and not Path("killed/summary.json").exists()

    assert main(line("killed", keys)) == 2
    assert "--resume" in capsys.readouterr().err
    assert main(line("killed", [*keys, "parking.car_parks.1.spaces=1501"], "--resume")) == 2
    assert "has changed since, in parking.car_parks.1.spaces" in capsys.readouterr().err
    assert launch(line("killed", keys, "--resume"), ranks=2).wait(timeout=300) == 0
    whole, resumed = (summary(folder)["searches"]["Plan"] for folder in ("whole", "killed"))
    assert resumed == pytest.approx(whole, rel=1e-6)


def test_optimise_goes_on_after_a_full_disk(line, monkeypatch, capsys):
    def optimise(out, *flags):
        return main(
            line(
                out, ["optimise.evaluations=5", "optimise.budget=1000"], *flags, command="optimise"
            )
        )

    writes = iter(range(2))

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        assert optimise("full") == 1
    assert "--resume" in capsys.readouterr().err and os.listdir("full") == ["progress.npz"]
    assert optimise("full", "--resume") == optimise("whole") == 0
    assert summary("full")["history"] == summary("whole")["history"]
    assert Path("full/rules.csv").exists()

    Path("full/progress.npz").write_bytes(Path("full/progress.npz").read_bytes()[:500])
    assert optimise("full", "--resume") == 2
    assert "damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    "keys",
    [
        SPACES,
        [*SPACES, "study.sites=sites.csv"],
        ["study.question=garages", "study.garages=2", "study.spaces=500"],
        ["study.question=prices", "study.periods=[0, 0.1]"],
        ["study.question=spaces", "study.spaces=-1000"],
        ["study.question=close", "study.car_parks=market"],
    ],
    ids=["field", "sites", "garages", "prices", "removal", "closure"],
)
def test_the_planned_scenario_reproduces_the_plan(line, keys):
    Path("sites.csv").write_text("name,x,y\nA,0.6,-0.4\nB,-0.6,0.3\n")
    assert main(line("out", [*keys, "optimise.evaluations=3"])) == 0
    planned, figures = load_scenario("out/planned.toml"), summary("out")
    value = planned.objective(result := planned.simulation().run())
    assert value == pytest.approx(figures["objective_after"], rel=1e-10)
    spaces_go = result.spaces < figures["runs"]["Today"]["spaces"] - 1
    assert (value > figures["objective_before"]) == spaces_go


def test_calibration_reads_occupancies_by_name_and_clock(line, scenario_file):
    run = load_scenario(scenario_file, {"parking.occupied": 0.2}).simulation().run()
    rows = [
        f"{park.name};8:{round(0.6 * n):02};{100 * park.occupied[n] / park.spaces}"
        for park in run.car_parks
        for n in (0, 5, 10, 15)
    ]
    Path("counts.csv").write_text("\n".join(["car_park;time;occupancy", *rows]))
    keys = [
        'study={ question = "calibrate", quantity = "occupancy", parameters = "parking.occupied" }',
        'study.observations={ file = "counts.csv", start = 8 }',
        "parking.occupied=0.15",
    ]
    assert main(line("out", keys)) == 0
    assert load_scenario("out/planned.toml").model.parking.occupied == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([], "no [study] table"),
        (["study.question=garages"], "needs garages"),
        ([*SPACES, "parking={ rate = 18 }"], "parking that can fill"),
        ([*SPACES, "study.days.0.set={ time.duration = 1 }"], "not time.duration"),
        ([*SPACES, "study.days.0.set={ demand.rat = 1 }"], "Did you mean demand.rate"),
        (["study.question=close", "study.car_parks=Markt"], "Choose among: Market"),
        ([*SPACES, "optimise.no_worse=walking"], "onward_trip"),
        ([*SPACES, "study.forbiden=parks.geojson"], "Did you mean study.forbidden"),
    ],
)
def test_a_bad_study_exits_with_2(line, keys, message, capsys):
    assert main(line("out", keys)) == 2
    assert message in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")
@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_a_demo(demo, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(demo.parent)
    monkeypatch.setattr(sys, "argv", [str(demo), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(demo), run_name="__main__")
    del sys.modules["common"]
    answers = [summary(path.parent) for path in tmp_path.rglob("summary.json")]
    assert answers
    for answer in answers:
        if "error_after" in answer:
            assert answer["error_after"] < answer["error_before"]
        elif "predicted" in answer:
            assert answer["simulated"] == pytest.approx(answer["predicted"], rel=0.05)
        else:
            today, plan = (answer["runs"][run] for run in ("Today", "Plan"))
            if "days.csv" not in answer["files"]:
                for run in (today, plan):
                    assert f"{run['door_to_door_hours']:,.0f}" in answer["headline"]
            if answer.get("budget") == 3000:
                assert abs(plan["spaces"] - today["spaces"]) == pytest.approx(3000, abs=3)
            if plan["spaces"] > today["spaces"] + 1:
                assert answer["objective_after"] < answer["objective_before"]
