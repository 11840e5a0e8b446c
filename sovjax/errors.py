"""The errors and warnings that sovjax raises. Each message says what to do."""

import difflib
from collections.abc import Collection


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
    """Return the remedy for a name that is not among `choices`."""
    near = difflib.get_close_matches(name, choices, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(choices)}."
