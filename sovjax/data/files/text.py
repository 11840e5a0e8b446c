"""Split delimited text into rows, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
from typing import Any

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sovjax.data.files.dates import parts_of
from sovjax.data.files.hints import hints, remark
from sovjax.data.files.limits import Budget, check_limit
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Rows
from sovjax.errors import InputError

_SEPARATORS = "\t;,| "
_SAMPLE = 1_000_000  # characters
_SAMPLE_LINES = 200
# A spreadsheet that expects another separator saves each line as one quoted cell.
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*)"[;,]*$', re.M)


def decode(content: bytes) -> str:
    # Big5 takes a few Spanish accents for Chinese. Control characters get no encoding at all.
    detected = chardet.detect(content, max_bytes=len(content) + 1, exclude_encodings=["big5"])
    encoding = detected["encoding"] or "utf-8"
    is_legacy = not encoding.lower().startswith(("utf", "ascii"))
    encoding = codecs.lookup((is_legacy and hints().encoding) or encoding).name
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding} text. Save it as UTF-8 CSV.") from None
    if is_legacy and not hints().encoding and (word := re.search(r"\w{0,20}[^\0-~]\w{0,20}", text)):
        remark("encoding_guessed", f"read as {encoding}. If '{word[0]}' is wrong, give --encoding")
    return text


def split(text: str, budget: Budget) -> tuple[Rows, str]:
    """Return the rows by line number, and the separator."""
    if "\0\0" in text[:4000] or re.match(r"\s*(?:<!doc|<html|<\?xml|%pdf)", text, re.I):
        raise InputError("is not a table. Save it as CSV or xlsx.")
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if len(_QUOTED_LINE.findall(text[:_SAMPLE])) > text.count("\n", 0, _SAMPLE) / 2:
        text = _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
    if declared := re.match(r'"?sep=(.)"? *(?=\n)', text, re.I):
        text = text[declared.end() :]
        separator = declared[1]
    else:
        sample = [line[:5000] for line in text[:_SAMPLE].split("\n")[:_SAMPLE_LINES]]
        separator = max(_SEPARATORS, key=lambda candidate: _separator_score(sample, candidate))
    check_limit("rows", text.count("\n"))
    check_limit("cells", text.count(separator))
    lines, rows = (_parsed if '"' in text or separator == " " else _split_unquoted)(text, separator)
    budget.spend_shape(len(lines), pc.max(rows.value_lengths()).as_py() or 0)
    return Rows.of_text(lines, rows), separator


def _split_unquoted(text: str, separator: str) -> tuple[np.ndarray, pa.ListArray]:
    """Split text that has no quotes, so that every separator and every end of line counts."""
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    rows = pc.split_pattern(lines, separator)
    return np.arange(len(lines)) + 1, rows


def _parsed(text: str, separator: str) -> tuple[np.ndarray, pa.ListArray]:
    # A comment may hold a stray quote.
    lines = (x.replace('"', "") if x.startswith("# ") else x for x in io.StringIO(text))
    reader = _reader(map(str.strip, lines) if separator == " " else lines, separator)
    rows = {}
    try:
        for row in reader:
            rows[reader.line_num] = tuple(row)  # which the garbage collector soon ignores
    except csv.Error as error:
        line = max(rows, default=0) + 1
        raise InputError(f"line {line} is not valid CSV ({error}). Check its quotes.") from None
    return np.fromiter(rows, int), pa.array(rows.values(), pa.list_(pa.large_string()))


def _reader(lines: Any, separator: str, strict: bool = True) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator_score(lines: list[str], separator: str) -> float:
    """Count the numbers and dates that this separator cuts out. Spaces are the last resort."""
    rows = [row for line in lines for row in _reader([line], separator, False) if len(row) > 1]
    count = sum(is_number(c) or bool(parts_of(c.strip())) for row in rows for c in row[:50])
    return (count + len(rows) / _SAMPLE_LINES) * (0.6 if separator == " " else 1)
