"""Rewrite the pins of the environment that ./run builds.

Usage: ./run python tools/environment/pin.py conda|wheels

``conda`` solves conda.txt afresh, with micromamba. ``wheels`` records the installed versions of
all that setup.cfg needs, so first ``./run pip install`` whatever is new or is to change.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from install_requirements import requirements
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

HERE = Path(__file__).parent
#: The extras of setup.cfg that are part of the environment.
EXTRAS = ["test", "lint", "benchmarks"]


def read_pins(*files: str) -> dict[str, str]:
    """The version of each package in these files."""
    text = "".join((HERE / file).read_text(encoding="utf-8") for file in files)
    pins = re.findall(r"^([\w.-]+)==?([^=\s]+)", text, re.MULTILINE)
    return {canonicalize_name(name): version for name, version in pins}


def conda_pins() -> Iterable[str]:
    """Builds that suit any x86-64 processor, and any Linux since 2018."""
    oldest = {"CONDA_OVERRIDE_GLIBC": "2.28", "CONDA_OVERRIDE_ARCHSPEC": "x86_64"}
    command = "micromamba create --dry-run --json --yes --name pins --override-channels"
    solved = subprocess.check_output(
        [*command.split(), "--channel=conda-forge", f"--file={HERE / 'conda.txt'}"],
        env=os.environ | oldest,
    )
    return ("{name}={version}={build}".format(**p) for p in json.loads(solved)["actions"]["LINK"])


def is_from_conda(name: str) -> bool:
    """The name alone does not say: conda-forge's tzdata is not PyPI's."""
    installer = metadata.distribution(name).read_text("INSTALLER") or ""
    return name in read_pins("conda-linux-64.txt") and installer.strip() != "pip"


def wheel_pins() -> Iterable[str]:
    """The requirements, and theirs in turn, except what conda-forge gives or is compiled."""
    waiting, seen = [Requirement("firedrake"), *requirements(EXTRAS)], set()
    while waiting:
        needed = waiting.pop()
        name = canonicalize_name(needed.name)
        for extra in {"", *needed.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                theirs = map(Requirement, metadata.requires(name) or ())
                waiting += [
                    r for r in theirs if not r.marker or r.marker.evaluate({"extra": extra})
                ]
    names = {name for name, _ in seen} - set(read_pins("compiled.txt"))
    return (f"{name}=={metadata.version(name)}" for name in names if not is_from_conda(name))


if __name__ == "__main__":
    file, pins = {
        "conda": ("conda-linux-64.txt", conda_pins),
        "wheels": ("wheels.txt", wheel_pins),
    }[sys.argv[1]]
    (HERE / file).write_text("\n".join(["# Written by pin.py.", *sorted(pins()), ""]))
