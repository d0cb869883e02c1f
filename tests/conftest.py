"""Fixtures and settings for the whole suite."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")

# Tests may start more ranks than there are free cores, so a waiting rank must not spin.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# Dozens of processes start, and each would compile the package and the tests again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Firedrake's millions of objects make each pass of the garbage collector dear.
gc.set_threshold(50_000)
# PETSc would warn that it does not know pytest's options.
del sys.argv[1:]

pytest_plugins = ["one_job"]


def pytest_xdist_auto_num_workers(config):
    """Share the whole suite among the cores. Named tests, as mpi-pytest runs them, run here."""
    if config.args_source is not pytest.Config.ArgsSource.TESTPATHS:
        return 0
    return min(len(os.sched_getaffinity(0)), 4)


def uses_ranks(item):
    """Whether a test runs on more than one rank."""
    marker = item.get_closest_marker("parallel")
    if marker is None:
        return item.get_closest_marker("launches_ranks") is not None
    return "nprocs=1" not in item.name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each file to one worker, and leave the tests on several ranks to the end.

    Ranks that share their cores with other work wait for each other many times longer.
    """
    # The stock tape is the slowest to compile, so it must not be left for last.
    items.sort(key=lambda item: (uses_ranks(item), item.path.name != "test_stock.py"))
    for item in items:
        group = "ranks" if uses_ranks(item) else f"{item.path.parent.name}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))


def leave_mpi_job():
    """Drop the variables that Open MPI sets behind Python's back, which make mpiexec fail."""
    entries = os.fsdecode(subprocess.check_output(["env", "-0"])).split("\0")
    for name in {entry.partition("=")[0] for entry in entries if entry} - set(os.environ):
        os.unsetenv(name)


def pytest_xdist_setupnodes():
    leave_mpi_job()


def pytest_collection_finish():
    leave_mpi_job()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real city data beside the checkout, which is no part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"needs the real city data in {folder}")
    return folder


@pytest.fixture
def town(tmp_path):
    """A folder with the files of a made-up town, 7 km across, that the manual's examples name."""
    return Path(shutil.copytree(Path(__file__).parent / "town", tmp_path / "town"))
