"""The errors and warnings that sovjax raises. Each message says what to do."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LOGS: ContextVar[tuple[list[str], ...]] = ContextVar("warning_logs", default=())
Held = tuple[str, str]  # a warning's message, and the name of its category
_HELD: ContextVar[list[Held] | None] = ContextVar("held_warnings", default=None)


class SovjaxError(Exception):
    """Base of every error that sovjax raises on purpose."""


class InputError(SovjaxError, ValueError):
    """A file, column, row or argument cannot be used."""


class FitError(SovjaxError, RuntimeError):
    """Nothing could be estimated."""


class SovjaxWarning(UserWarning):
    """Base of every warning that sovjax gives."""


class DataWarning(SovjaxWarning):
    """Part of the input was left out, or something was assumed in its place."""


class ConvergenceWarning(SovjaxWarning):
    """A search or an integral fell short, so a result deserves less trust."""


def suggestion(name: str, choices: Collection[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    near = difflib.get_close_matches(name, choices, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(choices)}."


def warn(message: str, category: type[SovjaxWarning]) -> None:
    """Give a warning that points at the caller's own code, and add it to any open recording."""
    if (held := _HELD.get()) is not None:
        held.append((message, category.__name__))
        return
    for log in _LOGS.get():
        log.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("sovjax.", "equinox.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Collect the messages given to `warn`, whatever the warning filters hide."""
    log: list[str] = []
    token = _LOGS.set((*_LOGS.get(), log))
    try:
        yield log
    finally:
        _LOGS.reset(token)


@contextmanager
def holding() -> Iterator[list[Held]]:
    """Hold warnings back, for another thread or process to `give`."""
    held: list[Held] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def give(held: list[Held]) -> None:
    categories = {each.__name__: each for each in SovjaxWarning.__subclasses__()}
    for message, name in held:
        warn(message, categories.get(name, SovjaxWarning))
