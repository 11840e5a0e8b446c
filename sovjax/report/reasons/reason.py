"""A reason for a verdict, and the one scale on which the size of an error is judged."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from sovjax.data.labels import series_kind
from sovjax.fitting.uses import Use

EVERY_USE = tuple(Use)
CURVE = (Use.DEFAULT, Use.ENDS)
CREDIT = (*CURVE, Use.FAIR)
MODEL = (Use.FAIR, Use.CURRENCY)
VOLS = ("atm", "rr", "bf")


class Level(IntEnum):
    FINE = 0
    CARE = 1
    GRAVE = 2

    @property
    def text(self) -> str:
        return ("No problem found", "Use with care", "Do not rely on it")[self]


# An error reaches a level if it exceeds both this ratio and this many bp of spread.
_THRESHOLDS = {Level.GRAVE: (1.5, 100.0), Level.CARE: (1.1, 10.0)}


class Reason(NamedTuple):
    """Something that bears on a country's verdicts.

    Attributes:
        uses: Those that it touches.
        level: The best verdict that they can then have.
        title: What was found, in a few words.
        evidence: The country's own figures, as a sentence. It may be empty.
        advice: What is affected and what to do. It is the same for every country.
        is_note: Whether it is a fault too small to count, rather than a reason for trust.
    """

    uses: tuple[Use, ...]
    level: Level
    title: str
    evidence: str
    advice: str
    is_note: bool = False

    @property
    def bearing(self) -> str:
        """A sentence with its level and uses, such as "Use with care: curve's ends"."""
        if self.is_note:
            return "For information only."
        return f"{self.level.text}: {'every use' if self.uses == EVERY_USE else listed(self.uses)}."

    @property
    def text(self) -> str:
        return " ".join(filter(None, [f"{self.title}.", self.evidence, self.advice]))


def level_of_error(spread_bp: float, other_bp: float) -> Level:
    """Judge the error of taking one spread for the other."""
    wider = max(spread_bp, other_bp)
    tighter = min(spread_bp, other_bp)
    for level, (ratio, least_bp) in _THRESHOLDS.items():
        if wider > ratio * tighter and wider - tighter > least_bp:
            return level
    return Level.FINE


def level_of_ratio(ratio: float) -> Level:
    """Judge an error that is known only as a ratio above 1."""
    reached = (level for level, (least, _) in _THRESHOLDS.items() if ratio > least)
    return max(reached, default=Level.FINE)


def is_vol(series: str) -> bool:
    return series_kind(series) in VOLS


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last
