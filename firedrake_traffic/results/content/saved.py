"""The content of a folder of results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from firedrake_traffic.results.content.findings import Findings
from firedrake_traffic.results.run import Run


@dataclass(frozen=True, eq=False)
class Saved:
    """All that a folder of results knows."""

    summary: dict[str, Any]
    runs: Sequence[Run]
    findings: Findings
