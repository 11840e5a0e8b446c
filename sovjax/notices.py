"""Warnings as records, so that reports can group and choose them without reading their text."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from sovjax.errors import ConvergenceWarning, DataWarning, SovjaxWarning

CREDIT_MARKET = "credit"
OPTION_MARKET = "options"
_INSIDE = ("sovjax.", "equinox.", "contextlib")  # the modules that a warning is not blamed on
_CATEGORIES = {category.__name__: category for category in (DataWarning, ConvergenceWarning)}


class Notice(NamedTuple):
    """A warning, with what it is about.

    Attributes:
        country: The country that it concerns, or "" if it concerns none.
        code: The kind of warning, such as "stale_quotes". It is "" in results from before 0.3.
        text: The whole message.
        series: The panel column or bond that it concerns, or "".
        market: "credit" or "options" if it concerns that market alone, and otherwise "".
        dates: The dates that it concerns, as YYYY-MM-DD. It is empty if it concerns them all.
        category: The name of its class of warning.
    """

    country: str
    code: str
    text: str
    series: str = ""
    market: str = ""
    dates: tuple[str, ...] = ()
    category: str = DataWarning.__name__


_RECORDINGS: ContextVar[tuple[list[Notice], ...]] = ContextVar("recordings", default=())
_WITHHELD: ContextVar[list[Notice] | None] = ContextVar("withheld", default=None)


def warn(
    code: str,
    message: str,
    category: type[SovjaxWarning] = DataWarning,
    *,
    country: str = "",
    series: str = "",
    market: str = "",
    dates: Iterable[str] = (),
) -> None:
    """Give a warning. If it has a `country`, its text starts with that name."""
    text = f"{country}: {message}" if country else message
    emit([Notice(country, code, text, series, market, tuple(dates), category.__name__)])


def emit(notices: Iterable[Notice]) -> None:
    """Add each notice to the open recordings, and warn of it at the caller's own code."""
    if (withheld := _WITHHELD.get()) is not None:
        withheld.extend(notices)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame = frame.f_back
        level = level + 1
    for notice in notices:
        for recorded in _RECORDINGS.get():
            recorded.append(notice)
        category = _CATEGORIES.get(notice.category, SovjaxWarning)
        warnings.warn(notice.text, category, stacklevel=level)


@contextmanager
def recording() -> Iterator[list[Notice]]:
    """Collect the notices that are given inside, whatever the warning filters hide."""
    recorded: list[Notice] = []
    token = _RECORDINGS.set((*_RECORDINGS.get(), recorded))
    try:
        yield recorded
    finally:
        _RECORDINGS.reset(token)


@contextmanager
def capture_notices() -> Iterator[list[Notice]]:
    """Collect the notices that are given inside, and do not warn. The caller may `emit` them."""
    withheld: list[Notice] = []
    token = _WITHHELD.set(withheld)
    try:
        yield withheld
    finally:
        _WITHHELD.reset(token)
