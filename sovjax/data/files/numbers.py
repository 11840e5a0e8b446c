"""Parse a column of numbers, with one decimal mark for all of it."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_MISSING = (
    "|[.]{1,3}|[-\u2013\u2014\u2026]{1,3}|#(?:n/a.*|n/d|[a-z/0\u00a1]+[!?])"
    "|n[./]?[ade][.]?|s/d|nan|nat|null|none|<na>"
)
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_MULTIPLES = {"k": 1e3, "m": 1e6, "b": 1e9}
MARKS = (".", ",")


def _pattern(decimal: str) -> str:
    other = MARKS[decimal == "."]
    mark = re.escape(decimal)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+|[kmb])?"


def is_missing(text: pd.Series) -> np.ndarray:
    return text.str.lower().str.fullmatch(_MISSING).to_numpy(bool)


def plain_values(text: pd.Series, decimal: str) -> np.ndarray | None:
    """Read a column quickly, or return None if it has a word, a unit or the other mark."""
    cells = pc.ascii_ltrim(pa.array(text, pa.large_string()), " ")
    cells = pc.if_else(pc.is_in(cells, pa.array(["", ".", "NA", "N/A", "#N/A"])), None, cells)
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, decimal, ".")
    try:
        return np.array(cells.cast(pa.float64()), float)
    except pa.ArrowInvalid:
        return None


def bare(text: pd.Series) -> pd.Series:
    """Return the text without a percent or dollar sign, and with a plain minus."""
    if (wide := text.str.contains("[^ -~]")).any():
        text = text.mask(wide, text[wide].str.normalize("NFKC").str.replace("\u2212", "-"))
    text = text.str.lower().str.replace("^'|(?:r|us)?[$] ?| ?%$", "", regex=True)
    return text.str.replace(r"^\((.+)\)$", r"-\1", regex=True).str.replace(
        "^(.+)-$", r"-\1", regex=True
    )


def fits(text: pd.Series) -> dict[str, np.ndarray]:
    """Return which cells of `bare` text are numbers, under each decimal mark."""
    return {mark: text.str.fullmatch(_pattern(mark)).to_numpy(bool) for mark in MARKS}


def values_of(text: pd.Series, decimal: str) -> np.ndarray:
    """Return the numbers in `bare` text that `fits` this decimal mark."""
    text = text.str.replace(f"[{MARKS[decimal == '.']}{_SPACERS}]", "", regex=True)
    multiple = text.str[-1].map(_MULTIPLES).fillna(1).to_numpy(float)
    # Python's own parser rounds correctly, so a file and its DataFrame give the same fit.
    return text.str.rstrip("kmb").str.replace(",", ".").to_numpy(object).astype(float) * multiple


_EITHER = re.compile(rf"\(?\$?(?:{_pattern('.')}|{_pattern(',')}) ?[%)]?", re.I)


def is_number(cell: object) -> bool:
    return bool(_EITHER.fullmatch(str(cell).strip().replace("\u2212", "-")))
