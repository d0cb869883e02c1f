"""The commands' results, refusals and exit codes, on one rank."""

import json
import shutil
import signal
from pathlib import Path

import pytest

import firedrake_traffic
from firedrake_traffic.cli import main


def run(command, out, *options, scenario="town.toml"):
    return main([command, str(scenario), "--out", out, "--extras", "none", *options])


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_do_not_import_firedrake(start, flag):
    process = start("-X", "importtime", "-m", "firedrake_traffic", flag)
    output, imports = process.communicate(timeout=60)
    assert process.returncode == 0
    assert {"--help": "check-gradient", "--version": firedrake_traffic.__version__}[flag] in output
    imported = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "argparse" in imported
    assert not imported & {"firedrake", "petsc4py", "mpi4py", "ufl", "matplotlib"}


@pytest.mark.parametrize(
    "line",
    ["", "simulat", "simulate town.toml", "simulate town.toml --out a --extras film"]
    + ["simulate town.toml --out a --checkpoint-every 0"],
)
def test_a_wrong_command_line_gets_the_usage(line, capsys):
    assert main(line.split()) == 2
    assert "usage:" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "override", "cause"),
    [
        ("simulate", "traffic.max_sped=1", "traffic.max_speed"),
        ("simulate", "city.mesh=gone.msh", "gone.msh"),
        ("simulate", "city.limit=ring", "wall"),
        ("simulate", "city.porosity=0", "city.porosity"),
        ("simulate", "city.porosity=0.9 + r", "city.porosity"),
        ("simulate", "destinations.0.at=[40, 0]", "outside"),
        ("simulate", "parking.rate=len('a')", "not arithmetic"),
        ("simulate", "time.step=0.05", "time.step"),
        ("optimise", "optimise.min_rate=50", "budget"),
        ("check-gradient", "optimise.objective.dely=1", "delay"),
    ],
)
def test_a_bad_scenario_exits_with_2_and_names_the_cause(command, override, cause, capsys):
    assert run(command, "out", "--set", override) == 2
    message = capsys.readouterr().err.partition("error: ")[2]
    assert message.startswith("town.toml: ") and cause in message
    assert not Path("out").exists()


def test_earlier_results_are_replaced_only_when_asked(capsys):
    assert run("simulate", "out") == 0
    first = summary("out")
    said = capsys.readouterr().out
    assert said.startswith(first["headline"])
    assert f"take {first['door_to_door_hours']:,.0f} hours door to door" in said
    assert first["scenario"]["numerics"]["scheme"] == "bounded"
    for command in ("simulate", "optimize", "check-gradient"):
        assert run(command, "out") == 2
        refusal = capsys.readouterr().err
        assert refusal.startswith("error: ") and "--overwrite" in refusal
    assert summary("out") == first
    assert run("simulate", "out", "--overwrite", "--quiet", "--set", "parking.rate=0") == 0
    assert capsys.readouterr() == ("", "")
    assert summary("out")["vehicle_hours"] > first["vehicle_hours"]


def test_the_optimised_scenario_reproduces_the_plan_wherever_it_is(town, monkeypatch):
    assert run("optimise", "plan") == 0
    plan = summary("plan")
    assert plan["objective_after"] < plan["objective_before"]
    monkeypatch.chdir(town.parent)
    shutil.move(town, "moved")
    assert run("simulate", "again", scenario="moved/plan/optimised.toml") == 0
    for name in ("vehicle_hours", "vehicles", "steps", "density_max"):
        assert summary("again")[name] == pytest.approx(plan["after"][name], rel=1e-12)


def test_a_run_that_diverges_keeps_its_output(capsys):
    no_drag = ["numerics.scheme=paper", "city.forchheimer=0", "parking.rate=0", "time.duration=1"]
    assert run("simulate", "out", *(f"--set={change}" for change in no_drag)) == 1
    assert summary("out")["status"] == "diverged"
    assert summary("out")["failure"] in capsys.readouterr().err
    assert len(Path("out/timeseries.csv").read_text().splitlines()) > 1


def test_a_restart_ends_where_one_run_does(capsys):
    step = "--set=time.step=0.001"
    assert run("simulate", "whole", step) == 0
    assert run("simulate", "half", step, "--set=time.duration=0.05", "--checkpoint-every=1") == 0
    assert run("simulate", "rest", step, "--restart", "half") == 0
    for name in ("vehicle_hours", "vehicles"):
        assert summary("rest")[name] == pytest.approx(summary("whole")[name], rel=1e-10)
    assert run("simulate", "other", step, "--restart", "half", "--set=city.porosity=0.9") == 2
    assert "another city.porosity" in capsys.readouterr().err
    assert run("simulate", "other", "--restart", "whole") == 2
    assert "checkpoint.h5" in capsys.readouterr().err


def test_another_runs_checkpoint_is_not_replaced():
    Path("out").mkdir()
    Path("out/checkpoint.h5").write_text("hours of work")
    assert run("simulate", "out", "--checkpoint-every=0.01") == 2
    assert Path("out/checkpoint.h5").read_text() == "hours of work"


def test_from_a_citys_files_to_a_report():
    files = ["boundary.geojson", "districts.geojson", "car_parks.csv"]
    assert main(["init", *files, "--cell-size", "0.7", "--destination", "6.957", "50.941"]) == 0
    assert main(["init", *files]) == 2
    assert run("simulate", "out", "--set=time.duration=0.02", scenario="scenario.toml") == 0
    assert summary("out")["spaces"] == pytest.approx(5300)
    assert main(["report", "out"]) == 0
    assert Path("out/report.html").stat().st_size > 100_000
    assert main(["report", "nowhere"]) == 2


def test_a_fault_shows_its_traceback_only_when_asked(monkeypatch, capsys):
    monkeypatch.setattr("firedrake_traffic.cli.report.report_on", lambda *a, **k: 1 / 0)
    assert main(["report", "out"]) == 1
    message = capsys.readouterr().err
    assert "--debug" in message and "Traceback" not in message
    assert main(["report", "out", "--debug"]) == 1
    assert "Traceback" in capsys.readouterr().err


def test_a_run_outlives_the_reader_of_its_output(start):
    process = start(
        "-m", "firedrake_traffic", *["simulate", "town.toml", "--out", "out", "--extras", "none"]
    )
    process.stdout.close()
    process.stderr.close()
    assert process.wait(timeout=120) == 0
    assert summary("out")["status"] == "finished"


def test_ctrl_c_ends_a_run_without_a_traceback(start):
    line = "simulate town.toml --out out --set time.duration=500"
    process = start("-m", "firedrake_traffic", *line.split())
    assert any(line.startswith("Simulating") for line in process.stderr)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60) == ("", "Interrupted.\n")
    assert process.returncode == 130


def test_a_search_tells_of_a_shortage_once(capsys):
    assert run("optimise", "out", "--set=parking.spaces=5", "--set=optimise.finer_mesh=false") == 0
    assert capsys.readouterr().err.count("more cars than spaces") == 1
    assert len(summary("out")["warnings"]) == 1


def test_a_gradient_is_checked_from_no_parking_but_not_without_vehicles(capsys):
    assert run("check-gradient", "out", "--set=parking.rate=0") == 0
    assert run("check-gradient", "empty", "--set=traffic.initial_density=0") == 2
    assert "no gradient to test" in capsys.readouterr().err


def test_a_rate_that_cannot_rise_anywhere_is_pointed_out(capsys):
    assert run("optimise", "out", "--set=parking.rate=80", "--set=optimise.finer_mesh=false") == 0
    assert "can only take parking away" in capsys.readouterr().err
    assert "found no better" in summary("out")["headline"]
