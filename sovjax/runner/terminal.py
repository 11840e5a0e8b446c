"""Text for a terminal. A name in someone else's file must not be able to control it."""

import io
import re
from typing import TextIO

# Control characters other than tabs and line ends, and those that reorder the text around them.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")


def printable(text: str) -> str:
    """Return `text` with each control character written out, as in a Python string."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


class OutputError(Exception):
    """The output cannot be written. The message says why."""


class PrintableStream(io.TextIOBase):
    """A stream that passes only `printable` text on to `raw`.

    A failed write raises `OutputError` if the stream is `essential`, and is otherwise dropped.
    """

    def __init__(self, raw: TextIO, *, essential: bool) -> None:
        self.raw = raw
        self._essential = essential

    def write(self, text: str) -> int:
        try:
            self.raw.write(printable(text))
            self.raw.flush()
        except OSError as error:
            if self._essential:
                raise OutputError(error.strerror) from error
        return len(text)
