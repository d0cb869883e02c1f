"""The exceptions and the warning that the package raises."""

from __future__ import annotations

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
