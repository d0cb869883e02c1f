"""What the code imports, what setup.cfg requires and what ./run installs stay the same."""

import ast
import importlib
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name

CHECKOUT = Path(__file__).parents[1]
CURE = "List it in setup.cfg, and run: ./run python tools/environment/pin.py wheels"


@pytest.fixture
def pin(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "tools" / "environment")
    return importlib.import_module("pin")


@pytest.fixture
def pins(pin):
    return pin.read_pins("conda-linux-64.txt", "compiled.txt", "wheels.txt")


def test_every_requirement_is_pinned_to_a_version_that_it_allows(pin, pins):
    unmet = [
        str(needed)
        for needed in pin.requirements(pin.EXTRAS)
        if not (version := pins.get(canonicalize_name(needed.name)))
        or version not in needed.specifier
    ]
    assert unmet == [], CURE


@pytest.mark.skipif(not Path(sys.prefix, "steps").is_dir(), reason="needs ./run's own environment")
def test_the_pins_are_what_the_requirements_need_in_turn_and_no_more(pin):
    pinned = {f"{name}=={version}" for name, version in pin.read_pins("wheels.txt").items()}
    assert set(pin.wheel_pins()) == pinned, CURE


def imported_on_loading(file):
    for statement in ast.parse(file.read_bytes()).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom) and not statement.level:
            yield statement.module


def test_no_module_needs_a_package_that_only_happens_to_be_installed(pins):
    providers = metadata.packages_distributions()
    strays = {
        (str(file.relative_to(CHECKOUT)), module)
        for folder in ("firedrake_traffic", "tests", "demos")
        for file in (CHECKOUT / folder).rglob("*.py")
        for module in imported_on_loading(file)
        if (packages := providers.get(module.partition(".")[0]))
        and not any(canonicalize_name(name) in pins for name in [*packages, module])
        and not module.startswith("firedrake_traffic")
    }
    assert strays == set(), CURE


def test_a_wheel_with_cpp_in_it_may_be_imported_first():
    """It must not load a C++ library that is too old for the packages that come after it."""
    pytest.importorskip("rtree")
    done = subprocess.run([sys.executable, "-c", "import rtree, sqlite3"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
