"""``report.html``: one page that works offline. Nothing here imports Firedrake."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from firedrake_traffic.errors import InputError
from firedrake_traffic.results.content.comparison import compare
from firedrake_traffic.results.formats.archive import load
from firedrake_traffic.results.formats.directory import REPORT, replacing
from firedrake_traffic.results.formats.migration import VERDICT


def write_report(
    directories: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    path: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Rebuild the report of one folder of results, or compare several with the first.

    ``path`` is an HTML file, or a folder for ``report.html``. By default it is the one folder's
    own report, which is replaced, or ``comparison.html`` in the current folder. Any other file
    is replaced only with ``overwrite``. Returns the path written. Call it on one rank.
    """
    if isinstance(directories, str | os.PathLike):
        directories = [directories]
    return report_on(directories, path, overwrite)[0]


def report_on(
    directories: Sequence[str | os.PathLike[str]],
    path: str | os.PathLike[str] | None,
    overwrite: bool,
) -> tuple[Path, str]:
    """As ``write_report``, and with the report's headline."""
    from firedrake_traffic.results.report.render import render

    folders = [Path(directory) for directory in directories]
    if not folders:
        raise InputError("Give at least one folder of results to report on.")
    saved = [load(folder) for folder in folders]
    own = folders[0] / REPORT if len(folders) == 1 else None
    target = Path(path or own or "comparison.html")
    if target.is_dir() or target.suffix.lower() not in (".html", ".htm"):
        target /= REPORT
    if target.exists() and not (overwrite or (own and target.resolve() == own.resolve())):
        raise InputError(
            f"{target} already exists. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    if blocker := next((each for each in target.parents if each.is_file()), None):
        raise InputError(f"The report cannot go in {blocker}, which is not a folder.")
    content = saved[0] if own else compare(folders, saved)
    page = render(content)
    with replacing(target) as temporary:
        temporary.write_bytes(page)
    # The stored headline of a plan of format 1 praises what it saves on the road alone.
    verdicts = [check.detail for check in content.findings.checks if check.name == VERDICT]
    return target, " ".join([*verdicts, content.findings.headline])
