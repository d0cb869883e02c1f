"""The exceptions and warnings that the package raises."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any


class TrafficError(Exception):
    """Base of the package's errors. The message is written for the user."""


class InputError(TrafficError, ValueError):
    """An input cannot be used. The message names the file or key, and the cure."""


class ReplayError(InputError):
    """A tape was replayed with inputs that its run could not have taken."""


class DivergedError(TrafficError, ArithmeticError):
    """A run blew up. ``result`` holds the run up to its last sound state."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class TrafficWarning(UserWarning):
    """Something was dropped, repaired or assumed, and the work went on."""


class ShortageWarning(TrafficWarning):
    """A run ended with more cars under way than free spaces."""


def warn(message: str) -> None:
    warnings.warn(message, TrafficWarning, stacklevel=2)


def listing(names: Sequence[object], most: int = 20) -> str:
    """Names for a message, cut short if there are many."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
