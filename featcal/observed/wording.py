"""What a reader has to tell the user, and the phrases it says it in."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import SupportsInt

from featcal.core.errors import warn

logger = logging.getLogger("featcal.observed")

SECOND = 10**9  # times and durations are whole nanoseconds
DAY = 86_400 * SECOND


@dataclass
class Remarks:
    """Notes say what was skipped or assumed; warnings, what may make the runs unfit.

    If it may `ask`, what could be read in two ways is an error, and not plain data.
    """

    ask: bool = True
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, dict[float | str, str]] = field(default_factory=dict)  # as met so far
    digests: dict[str, bytes] = field(default_factory=dict)  # of the files so far
    _sources: dict[str, list[str]] = field(default_factory=dict)

    def note(self, text: str, source: str = "") -> None:
        self._sources.setdefault(text, []).append(source)

    def warn_once(self, text: str, source: str) -> None:
        """Of many files with the same flaw, the first is named."""
        if not any(warning.endswith(text) for warning in self.warnings):
            self.warnings.append(f"{source} {text}")

    @property
    def notes(self) -> list[str]:
        """A note that holds for many files stands once."""
        notes = []
        for text, (first, *others) in self._sources.items():
            count = len(set(others) - {first})
            more = f" and {counted(count, 'other file')}" if count else ""
            notes.append(f"{first}{more}: {text}" if first else text)
        return notes


def tell(notes: Iterable[str], warnings: Iterable[str], level: int = logging.INFO) -> None:
    for note in notes:
        logger.log(level, note)
    for warning in warnings:
        warn(warning)


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def shown(text: object) -> str:
    """A user's text, quoted, short, and free of control characters."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Iterable[object], most: int = 12) -> str:
    items = list(names)
    return ", ".join(map(shown, items[:most])) + (", ..." if len(items) > most else "")


def duration_text(nanoseconds: float) -> str:
    for unit, size in (("d", DAY), ("h", 3600 * SECOND), ("min", 60 * SECOND)):
        if (nanoseconds >= size and nanoseconds % size == 0) or nanoseconds >= 10 * size:
            return f"{nanoseconds / size:.4g} {unit}"
    return f"{nanoseconds / SECOND:.4g} s"
