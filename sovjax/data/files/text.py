"""Delimited text as rows, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sovjax.data.files.dates import parts_of
from sovjax.data.files.hints import hints
from sovjax.data.files.limits import Budget, check_limit
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Rows
from sovjax.errors import InputError

_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LEGACY = [
    "cp1252",
    "cp1251",
    "cp1250",
    "cp1254",
    "cp850",
    "mac_roman",
    "cp932",
    "gb18030",
    "cp949",
]
_ALIKE = ("gb18030", "cp949")
_SEPARATORS = "\t;,| "
_SAMPLE = 200  # lines
_Cells = tuple[np.ndarray, np.ndarray, pa.Array]  # what `Rows.of_text` takes


def decode(content: bytes) -> tuple[str, str]:
    """The text, and a remark if its encoding was inferred."""
    known = next((name for mark, name in _MARKED.items() if content.startswith(mark)), None)
    even, odd = (content[n:400:2].count(0) for n in (0, 1))
    if not known and max(even, odd) > len(content[:400]) / 3:
        known = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(known or "utf-8"), ""
    except UnicodeDecodeError as error:
        mended = content[:1_000_000].decode("utf-8", "replace")
        if not hints().encoding and 3 * mended.count("\ufffd") < len(
            re.findall("[\xa0-\u04ff]", mended)
        ):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not UTF-8, though the rest is. Retype it.") from None
        encoding = hints().encoding or known or _likeliest(content)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError(f"is not {encoding} text. Give its encoding (--encoding).") from None
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    if hints().encoding or example is None:
        return text, ""
    return text, f"read as {encoding}. If '{example[0]}' is wrong, give --encoding"


def _likeliest(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Accents inside Latin words are Western. Statistics on so few would often disagree.
    sample = b" ".join(m[0] for m in islice(re.finditer(rb"[\x80-\xff]+", content), 500))
    if len(sample) < 3 * len(sample.split()) and not re.search(
        rb"[\x81-\x90\x9d]", sample.replace(b"\x85", b"")
    ):
        return _LEGACY[0]
    lines = islice((line for line in io.BytesIO(content) if not line.isascii()), 200)
    best = from_bytes(b"".join(lines), cp_isolation=_LEGACY).best()
    if best and best.encoding in _ALIKE and all(_decodes(content, each) for each in _ALIKE):
        raise InputError(f"could be Chinese or Korean. Give --encoding {' or '.join(_ALIKE)}.")
    return best.encoding if best else _LEGACY[0]


def _decodes(content: bytes, encoding: str) -> bool:
    return "\ufffd" not in content.decode(encoding, "replace")


def split(text: str, budget: Budget) -> tuple[Rows, str]:
    """The rows by line number, and the separator."""
    if "\0" * 2 in text[:4000] or text.lstrip()[:20].lower().startswith(
        ("<!doc", "<html", "<?xml", "%pdf")
    ):
        raise InputError("is not a table. Save it as CSV or xlsx.")
    text = text.rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.I)
    sample = [line[:5000] for line in islice(io.StringIO(text[:1_000_000], newline=""), _SAMPLE)]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda s: _values(sample, s))
    budget.check("cells", _runs_of_spaces(text) if separator == " " else text.count(separator))
    plain = '"' not in text and separator in _SEPARATORS.strip(" ")
    lines, widths, cells = (_cut if plain else _parsed)(text, separator, int(bool(declared)))
    budget.spend_shape(len(lines), widths.max(initial=0))
    return Rows.of_text(lines, widths, cells), separator


def _runs_of_spaces(text: str) -> int:
    spaces = np.frombuffer(text.encode(errors="replace"), np.uint8) == ord(" ")
    return int(np.count_nonzero(spaces[1:] > spaces[:-1]))


def _cut(text: str, separator: str, skipped: int) -> _Cells:
    """Without quotes, every separator and every end of line counts."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    content = (text.split("\n", skipped)[-1] + "\n" * (not text.endswith("\n"))).encode()
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
    widths = np.diff(np.flatnonzero(codes[ends] == ord("\n")), prepend=-1)
    offsets = np.r_[0, ends - np.arange(len(ends))]
    buffers = map(pa.py_buffer, (offsets, content.translate(None, f"{separator}\n".encode())))
    cells = pa.LargeStringArray.from_buffers(len(ends), *buffers)
    cells = pc.ascii_ltrim(cells, " ") if " " in text else cells
    return np.arange(len(widths)) + 1 + skipped, widths, cells


def _parsed(text: str, separator: str, skipped: int) -> _Cells:
    reader: Any = _reader(_short_lines(text, separator), separator)
    rows = {}
    try:
        for row in islice(reader, skipped, None):
            rows[reader.line_num] = tuple(row)  # which the garbage collector soon ignores
    except csv.Error as error:
        line = max(rows, default=0) + 1
        raise InputError(f"line {line} is not valid CSV ({error}). Check its quotes.") from None
    cells = pa.array(list(chain.from_iterable(rows.values())), pa.large_string())
    return np.fromiter(rows, int), np.fromiter(map(len, rows.values()), int), cells


def _short_lines(text: str, separator: str) -> Iterator[str]:
    for whole in io.StringIO(text, newline=""):
        line = whole.strip() if separator == " " else whole
        check_limit("columns", line.count(separator))
        # A comment may hold a stray quote.
        yield line.replace('"', "") if line.startswith("# ") else line


def _reader(lines: Any, separator: str, strict: bool = True) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _values(lines: list[str], separator: str) -> float:
    """How many whole numbers and dates this separator cuts out. Spaces are the last resort."""
    rows = [row for line in lines for row in _reader([line], separator, False) if len(row) > 1]
    count = sum(is_number(c) or bool(parts_of(c.strip())) for row in rows for c in row[:50])
    return (count + len(rows) / _SAMPLE) * (0.6 if separator == " " else 1)
