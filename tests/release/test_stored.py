"""What the releases stored opens whole, and what they began goes on.

The folders are never regenerated. In ``stored/``, with ``--extras none``, the first release ran:

- ``optimise rate.toml --out plan``
- ``study full.toml --out study``
- ``simulate full.toml --set time.step=0.001``, whose summary is ``uninterrupted.json``
- the same with ``--out run --set time.duration=0.05 --checkpoint-every 1``

In ``streets/``, the second ran:

- ``simulate town.toml``, whose summary is ``uninterrupted.json``
- the same with ``--out run --set time.duration=0.2 --checkpoint-every 1``
- ``study town.toml --out study``
- ``study counted.toml --out fit``

The name of the folder in which it ran is taken out of their summaries.
"""

import json
import shutil
from pathlib import Path

import pytest

from firedrake_traffic import load_scenario
from firedrake_traffic.cli import main

STORED = Path(__file__).parent / "stored"
#: The folders of real streets, from within ``stored/``.
RUN, STUDY, FIT = (f"../streets/{name}" for name in ("run", "study", "fit"))


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(STORED.with_name("streets"), tmp_path / "streets")
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def run(line):
    return main([*line.split(), "--extras=none", "--quiet"])


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def dotted(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")


def columns(path):
    return set(path.read_text(encoding="utf-8-sig").partition("\n")[0].split(","))


def assert_writes_all_that_the_release_did(folder):
    for old in (STORED / folder).iterdir():
        new = Path(folder, old.name)
        assert new.exists()
        assert old.suffix != ".csv" or columns(old) <= columns(new), new
    assert set(dotted(summary(STORED / folder))) - set(dotted(summary(folder))) == set()


def leave_only_the_progress(folder):
    """As if the search had been killed."""
    for path in Path(folder).iterdir():
        if path.name != "progress.npz":
            path.unlink()


@pytest.mark.parametrize("path", ["plan/optimised.toml", "study/planned.toml"])
def test_a_stored_plan_gives_the_figure_that_it_gave(path):
    planned = load_scenario(path)
    value = planned.objective(planned.simulation().run())
    assert value == pytest.approx(summary(Path(path).parent)["objective_after"], rel=1e-6)


@pytest.mark.parametrize("folder", ["plan", "study", "run", RUN, STUDY, FIT])
def test_a_stored_folder_makes_a_report(folder):
    headline = summary(folder)["headline"]
    assert main(["report", folder, "--quiet"]) == 0
    assert headline.partition(".")[0] in Path(folder, "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "history"),
    [
        ("optimise rate.toml --out plan", lambda figures: figures["history"]),
        ("study full.toml --out study", lambda figures: figures["searches"]["Plan"]),
    ],
    ids=["plan", "study"],
)
def test_a_search_that_the_release_began_resumes(line, history):
    folder = line.split()[-1]
    leave_only_the_progress(folder)
    assert run(f"{line} --resume --set optimise.evaluations=5") == 0
    old, new = summary(STORED / folder), summary(folder)
    assert history(new)[: len(history(old))] == history(old)
    assert min(history(new)) < min(history(old))
    assert new["objective_before"] == pytest.approx(old["objective_before"], rel=1e-6)
    assert new["objective_after"] <= old["objective_after"] * (1 + 1e-6)
    assert_writes_all_that_the_release_did(folder)


def test_a_stored_search_is_still_told_from_another(capsys):
    assert run("optimise rate.toml --out plan --resume --set traffic.max_speed=49") == 2
    assert "traffic.max_speed" in capsys.readouterr().err


def test_a_run_that_the_release_began_ends_where_it_would_have():
    Path("run").rename("half")
    line = "simulate full.toml --out run --set time.step=0.001 --checkpoint-every 1 --restart half"
    assert run(line) == 0
    whole = json.loads(Path("uninterrupted.json").read_text())
    ended = summary("run")
    ended["measures"] = {name: ended["measures"][name] for name in whole["measures"]}
    for name in ("vehicle_hours", "vehicles", "measures"):
        assert ended[name] == pytest.approx(whole[name], rel=1e-6), name
    assert_writes_all_that_the_release_did("run")


@pytest.mark.parametrize("folder", [STUDY, FIT])
def test_a_plan_that_was_stored_on_streets_runs_with_all_its_trips_and_spaces(folder):
    result = load_scenario(f"{folder}/planned.toml").simulation().run()
    stored = [*summary(folder)["runs"].values()][-1]
    assert result.spaces == pytest.approx(stored["spaces"], rel=1e-6)
    assert result.vehicles.entered == pytest.approx(stored["vehicles"]["entered"], rel=1e-3)


@pytest.mark.parametrize(("scenario", "folder"), [("town", STUDY), ("counted", FIT)])
def test_a_search_that_the_release_began_on_streets_resumes(scenario, folder):
    leave_only_the_progress(folder)
    line = f"study ../streets/{scenario}.toml --out {folder} --resume --set optimise.evaluations=6"
    assert run(line) == 0
    (history,) = summary(folder)["searches"].values()
    assert min(history) < history[0]
    assert_writes_all_that_the_release_did(folder)


def test_a_run_that_the_release_began_on_streets_ends_as_an_unbroken_one_does():
    Path(RUN).rename("half")
    line = "simulate ../streets/town.toml --out "
    assert run(f"{line} {RUN} --checkpoint-every 1 --restart half") == run(f"{line} whole") == 0
    for name in ("vehicle_hours", "vehicles", "measures"):
        assert summary(RUN)[name] == pytest.approx(summary("whole")[name], rel=1e-6), name
    assert_writes_all_that_the_release_did(RUN)
