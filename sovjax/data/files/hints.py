"""Hints are the user's answers to what a file leaves open. They never overrule a clear file."""

import codecs
import datetime
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from sovjax.errors import InputError, suggestion
from sovjax.notices import warn

_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": (".", ",")}


class Hints(NamedTuple):
    sheet: Sequence[str] = ()
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date: str | None = None  # of a file that has none

    def chooses(self, sheet: str) -> bool:
        """Return whether the user chose this sheet. A zip's member may omit its folder."""
        names = sheet.casefold(), sheet.casefold().split("/")[-1]
        return any(chosen.casefold() in names for chosen in self.sheet)


_CURRENT = ContextVar("hints", default=Hints())  # noqa: B039 (it is immutable)
_SOURCE = ContextVar("source", default="")  # the name of the file that is being read


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Begin any error or remark with the source's name."""
    token = _SOURCE.set(name)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    finally:
        _SOURCE.reset(token)


def remark(code: str, message: str) -> None:
    """Warn about the source that is being read."""
    warn(code, f"{_SOURCE.get()}: {message}.")


def hints() -> Hints:
    return _CURRENT.get()


@contextmanager
def hinting(**given: Any) -> Iterator[None]:
    """Apply these hints to every file that is read inside the block."""
    given = {name: value for name, value in given.items() if value}
    for name, value in given.items():
        if name not in Hints._fields:
            raise InputError(f"There is no option '{name}'. {suggestion(name, Hints._fields)}")
        if name in _CHOICES and value not in _CHOICES[name]:
            raise InputError(f"{name} is {value!r}. Choose from: {' '.join(_CHOICES[name])}")
    if isinstance(sheet := given.get("sheet"), str):
        given["sheet"] = [sheet]
    if "date" in given:
        try:
            given["date"] = datetime.date.fromisoformat(str(given["date"])[:10]).isoformat()
        except ValueError:
            raise InputError(f"The date is '{given['date']}'. Write it as YYYY-MM-DD.") from None
    try:
        codecs.lookup(given.get("encoding", "utf-8"))
    except LookupError:
        raise InputError(f"encoding is {given['encoding']!r}. Give one such as cp1252.") from None
    token = _CURRENT.set(hints()._replace(**given))
    try:
        yield
    finally:
        _CURRENT.reset(token)
