"""Install whichever of setup.cfg's requirements are missing, but not the package itself.

Usage: python install_requirements.py [EXTRA...]
"""

import configparser
import fcntl
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement


def requirements(extras: list[str]) -> list[Requirement]:
    """What the package and the given extras need. Firedrake is never pip's to replace."""
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[2] / "setup.cfg", encoding="utf-8")
    lists = [setup["options"]["install_requires"]]
    lists += [setup["options.extras_require"][extra] for extra in extras]
    wanted = [Requirement(line) for text in lists for line in text.splitlines() if line]
    return [requirement for requirement in wanted if requirement.name != "firedrake"]


def is_installed(requirement: Requirement) -> bool:
    try:
        version = metadata.version(requirement.name)
    except metadata.PackageNotFoundError:
        return False
    return requirement.specifier.contains(version, prereleases=True)


def main() -> int:
    # Two runs of pip in one environment corrupt it. The lock goes when the process ends.
    fcntl.flock(os.open(sys.prefix, os.O_RDONLY), fcntl.LOCK_EX)
    missing = [str(wanted) for wanted in requirements(sys.argv[1:]) if not is_installed(wanted)]
    if not missing:
        return 0
    print(f"Installing {', '.join(missing)} in {sys.prefix} (a minute or two)", file=sys.stderr)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *missing]
    return subprocess.run(pip, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode


if __name__ == "__main__":
    sys.exit(main())
