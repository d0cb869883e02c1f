"""Run the tests that need the same number of ranks in one MPI job, and not in a job each.

Starting Firedrake costs more than most of them do. The job ends at its first failure, and any test
that it did not pass is left to mpi-pytest, which runs it alone and shows why.
"""

import os
import re
import subprocess
import sys
import tempfile

import pytest

#: Set in the job: the file in which it lists each test's outcome.
RECORD = "FIREDRAKE_TRAFFIC_TEST_OUTCOMES"
#: Seconds after which a job is taken to hang. Its other tests go to a new one.
PATIENCE = 400


def ranks_of(item):
    """mpi-pytest marks each test as ``parallel[N]``."""
    marks = " ".join(marker.name for marker in item.iter_markers())
    return int(re.search(r"parallel\[(\d+)]", marks)[1])


def address(item):
    return f"{item.path}::{item.name}"


class Launcher:
    """In the process that was started by hand."""

    def __init__(self):
        self._outcomes = {}

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item):
        if (ranks := ranks_of(item)) == 1:
            return
        if address(item) not in self._outcomes:
            later = item.session.items[item.session.items.index(item) :]
            self._launch(ranks, [address(each) for each in later if ranks_of(each) == ranks])
        if self._outcomes.get(address(item)) == "passed":
            item.fixturenames = []

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self, pyfuncitem):
        return self._outcomes.get(address(pyfuncitem)) == "passed" or None

    def _launch(self, ranks, tests):
        command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "pytest", "-n0", "-q"]
        with tempfile.NamedTemporaryFile("r") as record:
            settings = {RECORD: record.name, "MPIEXEC_TIMEOUT": str(PATIENCE)}
            subprocess.run([*command, *tests], env=os.environ | settings)
            self._outcomes.update(line.rsplit(maxsplit=1) for line in record)


class Recorder:
    """On each rank of the job."""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item):
        from mpi4py.MPI import COMM_WORLD

        report = yield
        if report.failed:
            self._note(item, "failed")
            COMM_WORLD.Abort(1)
        # A test has passed only when every rank has come to its end.
        if report.when == "call" and all(COMM_WORLD.allgather(report.passed)):
            self._note(item, "passed")
        elif report.skipped:
            self._note(item, "skipped")
        return report

    def _note(self, item, outcome):
        with open(os.environ[RECORD], "a") as record:
            print(address(item), outcome, file=record)


def pytest_configure(config):
    from mpi4py.MPI import COMM_WORLD

    if RECORD in os.environ:
        config.pluginmanager.register(Recorder())
    elif COMM_WORLD.size == 1:
        config.pluginmanager.register(Launcher())
