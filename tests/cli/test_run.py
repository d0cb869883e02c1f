"""./run and the build behind it, with stand-ins for the commands that would take minutes."""

import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]

SYSTEM = (
    "bash basename cat chmod cksum cmp cp cut dirname env flock grep mkdir readlink rm sh sleep"
)
SYSTEM += " tail touch true echo uname"
# One script stands in for every tool. It logs its call, and fails if that matches $FAIL_ON.
STAND_IN = r"""#!/bin/bash
call="${0##*/} $*"
echo "$call" >>"$CALLS"
[[ -n $FAIL_ON && $call == $FAIL_ON* ]] && echo "stand-in failure" && exit 1
create() { sleep 0.2 && mkdir -p "$1/bin" && cp "$0" "$1/bin/python" && cp "$0" "$1/bin/pip"; }
case $call in
    *" create "*) create "$5" ;;
    "python3 "*create_with_rattler*) create "$2" ;;
    "python3 -m pip install"*) mkdir -p "$7" ;;
    "python -c "*find_spec*) [[ -e ${0%/*}/../has-firedrake ]] ;;
esac
"""


class Machine:
    """A checkout on a machine with no compiler, apt-get or sudo, and stand-ins for the rest."""

    def __init__(self, folder):
        self.folder, self.cache, self.log = folder, folder / "cache", folder / "calls"
        self.checkout = self.clone("checkout")
        (folder / "bin").mkdir()
        for tool in SYSTEM.split():
            (folder / "bin" / tool).symlink_to(shutil.which(tool))
        self.environment = {
            "PATH": str(folder / "bin"),
            "HOME": str(folder),
            "FIREDRAKE_TRAFFIC_CACHE": str(self.cache),
            "CALLS": str(self.log),
        }

    def install(self, tool, folder=None):
        path = (folder or self.folder) / "bin" / tool
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(STAND_IN)
        path.chmod(0o755)

    def make_venv(self, folder):
        self.install("python", folder)
        (folder / "has-firedrake").touch()
        (folder / "bin" / "activate").write_text(f"export VIRTUAL_ENV={folder}")
        return folder

    def clone(self, name):
        shutil.copytree(CHECKOUT / "tools", self.folder / name / "tools")
        for file in ("run", "setup.cfg"):
            shutil.copy(CHECKOUT / file, self.folder / name)
        return self.folder / name

    def start(self, *command, checkout=None, **environment):
        return subprocess.Popen(
            [(checkout or self.checkout) / "run", *command],
            cwd=self.folder,
            env=self.environment | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *command, **options):
        """The exit code, output and errors. ``calls`` then holds what this run called."""
        self.log.write_text("")
        process = self.start(*command, **options)
        output, errors = process.communicate(timeout=60)
        return process.returncode, output, errors

    @property
    def calls(self):
        return self.log.read_text()


@pytest.fixture
def machine(tmp_path):
    machine = Machine(tmp_path)
    machine.install("micromamba")
    return machine


def test_first_use_builds_and_says_so_and_later_uses_call_nothing(machine):
    code, output, errors = machine.run("echo", "two words")
    assert (code, output) == (0, "two words\n")
    assert "minutes" in errors and str(machine.cache) in errors
    assert "conda-linux-64.txt" in machine.calls and "firedrake==" in machine.calls

    assert machine.run("sh", "-c", "exit 7") == (7, "", "")
    assert machine.calls == ""


@pytest.mark.parametrize("tool", ["mamba", "conda", "python3"])
def test_any_one_tool_is_enough(tmp_path, tool):
    machine = Machine(tmp_path)
    code, _, errors = machine.run("true")
    assert code == 1 and "Install any one" in errors

    machine.install(tool)
    assert machine.run("echo", "ran")[:2] == (0, "ran\n")
    assert ("py-rattler==" in machine.calls) == (tool == "python3")


def test_a_failed_build_goes_on_from_what_failed(machine):
    code, output, errors = machine.run("echo", "ran", FAIL_ON="pip wheel *h5py==")
    assert (code, output) == (1, "")
    assert "stand-in failure" in errors and "build.log" in errors

    assert machine.run("echo", "ran")[:2] == (0, "ran\n")
    assert "h5py==" in machine.calls
    assert "micromamba" not in machine.calls and "firedrake==" not in machine.calls


def test_it_says_so_if_it_must_leave_the_pins(machine):
    code, _, errors = machine.run("true", FAIL_ON="micromamba *conda-linux-64.txt")
    assert code == 0 and "pinned builds cannot be had" in errors


def test_two_first_uses_at_once_build_once(machine):
    processes = [machine.start("true") for _ in range(2)]
    for process in processes:
        process.communicate(timeout=60)
    assert [process.returncode for process in processes] == [0, 0]
    assert machine.calls.count("micromamba") == 1


def test_a_cache_that_the_release_built_is_used(machine):
    venv = machine.make_venv(machine.cache / "venv")
    assert machine.run("sh", "-c", "command -v python") == (0, f"{venv}/bin/python\n", "")
    assert "install_requirements.py" in machine.calls and "micromamba" not in machine.calls


def test_an_active_firedrake_venv_is_used_and_nothing_is_built(machine, tmp_path):
    venv = machine.make_venv(tmp_path / "venv")
    assert machine.run("true", VIRTUAL_ENV=str(venv)) == (0, "", "")
    assert not machine.cache.exists()


def test_each_clone_runs_its_own_code_with_its_own_pins(machine):
    machine.run("true")
    second = machine.clone("second")
    with open(second / "tools/environment/wheels.txt", "a") as pins:
        pins.write("six==1.17.0\n")
    script = "echo $PYTHONPATH; command -v firedrake-traffic"
    _, output, _ = machine.run("sh", "-c", script, checkout=second)
    assert output.split() == [str(second), str(second / "tools/bin/firedrake-traffic")]
    assert "second/tools/environment/wheels.txt" in machine.calls
    assert "micromamba" not in machine.calls and "pip wheel" not in machine.calls
