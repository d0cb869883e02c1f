"""Do what ``conda create`` does, on a machine without it.

Usage: python3 create_with_rattler.py PREFIX PACKAGES_FILE DOWNLOADS_FOLDER
"""

import asyncio
import sys
from pathlib import Path

import rattler


async def create(prefix: Path, packages: Path, downloads: Path) -> None:
    lines = packages.read_text(encoding="utf-8").splitlines()
    records = await rattler.solve(
        ["conda-forge"],
        [rattler.MatchSpec(line) for line in lines if line and not line.startswith("#")],
        gateway=rattler.Gateway(cache_dir=downloads / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, prefix, cache_dir=downloads, show_progress=False)


if __name__ == "__main__":
    asyncio.run(create(*map(Path, sys.argv[1:])))
