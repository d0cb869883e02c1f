"""The commands under mpiexec: the same numbers, each message once, and no rank left waiting."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from firedrake_traffic.cli import main
from firedrake_traffic.cli.ranks import check_job_size
from firedrake_traffic.errors import InputError

pytestmark = pytest.mark.launches_ranks

STEP = "--set time.step=0.001"
COMMANDS = [
    "simulate town.toml --out {0}/simulate",
    "optimise town.toml --out {0}/optimise",
    "check-gradient town.toml --out {0}/gradient",
    f"simulate town.toml --out {{0}}/half {STEP} --set time.duration=0.05 --checkpoint-every 1",
]
# Several commands in one job, which saves starting Firedrake for each.
DRIVER = """
import shlex, sys
from firedrake_traffic.cli import main
lines = sys.argv[1:]
del sys.argv[1:]
sys.exit(max(main(shlex.split(line)) for line in lines))
"""


def lines(commands, folder):
    return [f"{command.format(folder)} --extras none --quiet" for command in commands]


def figures(folder, names):
    summary = json.loads(Path(folder, "summary.json").read_text())
    for name in names.split():
        value = summary
        for part in name.split("."):
            value = value[part]
        yield from np.ravel(list(value.values()) if isinstance(value, dict) else value)


def final_state(folder):
    rows = np.loadtxt(Path(folder, "final.csv"), delimiter=",", skiprows=1)
    return rows[np.lexsort(rows[:, :2].T)]


def test_two_ranks_give_the_results_of_one(start):
    assert [main(shlex.split(line)) for line in lines(COMMANDS, "one")] == [0] * len(COMMANDS)
    crossed = [
        "simulate one/optimise/optimised.toml --out {0}/again",
        f"simulate town.toml --out {{0}}/rest {STEP} --restart one/half",
    ]
    job = start("-c", DRIVER, *lines(COMMANDS + crossed, "two"), ranks=2)
    assert job.communicate(timeout=240) == ("", "")
    assert job.returncode == 0
    back = f"simulate town.toml --out one/rest {STEP} --restart two/half --extras none"
    assert main(back.split()) == 0

    assert list(figures("two/simulate", "ranks")) == [2]
    for folder, names in {
        "simulate": "vehicle_hours vehicles density_min density_max time_step",
        "rest": "vehicle_hours vehicles",
        "optimise": "objective_before objective_after budget_used evaluations after.vehicles",
        "gradient": "value gradient_norm directional_derivative",
    }.items():
        one, two = (list(figures(f"{ranks}/{folder}", names)) for ranks in ("one", "two"))
        assert two == pytest.approx(one, rel=1e-8, abs=1e-8), folder
    assert min(figures("two/gradient", "taylor_rates")) >= 1.9
    for folder in ("two/optimise", "two/again"):
        assert final_state(folder) == pytest.approx(final_state("one/optimise"), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate town.toml", "required: --out"),
        # Only the rank that owns the node at (0, 0) sees this.
        ("simulate town.toml --out out --set parking.rate=1/r", "no finite value"),
    ],
)
def test_bad_input_is_reported_once(start, line, message):
    job = start("-m", "firedrake_traffic", *line.split(), ranks=2)
    _, errors = job.communicate(timeout=60)
    assert job.returncode == 2
    assert errors.count(message) == 1 and "Traceback" not in errors


def test_a_failure_on_one_rank_ends_all(start):
    fault = """
from firedrake_traffic.cli import ranks, simulate
ranks.PATIENCE = 0.5
def record(snapshot):
    if snapshot.time > 0 and snapshot.model.city.mesh.comm.rank == 1:
        raise OSError("the disk has gone")
simulate.recorder_for = lambda duration: record
"""
    job = start("-c", fault + DRIVER, "simulate town.toml --out out", ranks=2)
    _, errors = job.communicate(timeout=120)
    assert job.returncode == 1
    assert "the disk has gone (on rank 1)" in errors and "Traceback" not in errors


def test_a_job_ends_when_only_one_rank_still_has_petsc_objects(start):
    script = """
from firedrake_traffic.cli.ranks import Ranks
ranks = Ranks()
from firedrake import PETSc
vector = PETSc.Vec().create()
PETSc.garbage_cleanup()
ranks.prepare_to_exit()
vector.destroy() if ranks.is_root else vector.incRef()
"""
    assert start("-c", script, ranks=2).wait(timeout=120) == 0


def test_tasks_that_mpi_has_not_joined_are_refused(monkeypatch):
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "64")
    check_job_size(64)
    with pytest.raises(InputError, match="64 tasks were started.*--mpi=pmix"):
        check_job_size(1)
    monkeypatch.setenv("FIREDRAKE_TRAFFIC_SEPARATE_TASKS", "1")
    check_job_size(1)
