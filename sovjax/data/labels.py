"""Words for the names of series."""

import re
from collections.abc import Collection
from contextlib import suppress

from sovjax.data.columns import parse_column
from sovjax.errors import InputError

# A backtest of curves from bonds, and the two series that it scores.
LEFT_OUT_BOND = "left-out bond"
BOND_SPREADS = "bonds"
BOND_PRICES = "bond prices"

_VOLS = "vol points"
# By kind of series: its words, after any tenor and delta, and its unit.
_BY_TENOR = {
    "atm": ("at-the-money vol", _VOLS),
    "rr": ("risk reversal", _VOLS),
    "bf": ("butterfly", _VOLS),
    "put": ("put vol", _VOLS),
    "call": ("call vol", _VOLS),
    "cds": ("CDS spread", "bp"),
    "spread": ("bond spread", "bp"),
    "usd": ("dollar rate", "percent"),
}
_PLAIN = {
    "spread_bp": ("index spread", "bp"),
    "fx": ("exchange rate", "local currency per dollar"),
    "reserves": ("reserves", "the panel's unit"),
    "model_spread_bp": ("fair spread", "bp"),
    "vol_pct": ("currency's vol", _VOLS),
    "revenue": ("stock index", "points, in dollars"),
    "stock_vol": ("stock index's vol", "decimals"),
    "treasury": ("Treasury yield", "decimals"),
    "vix": ("VIX", "decimals"),
}
_WITH_TENOR = re.compile(r"(atm|rr|bf|put|call|cds|spread|usd)(\d*)_(\d+[dwmy])_(?:pct|bp)")
_IN_TEXT = re.compile(rf"(\b(?:[Tt]he|last|no) )?\b({_WITH_TENOR.pattern}|spread_bp)\b")


def _parts(series: str) -> tuple[str, str] | None:
    if match := _WITH_TENOR.fullmatch(series):
        kind, delta, tenor = match.groups()
        words, unit = _BY_TENOR[kind]
        return f"{tenor.upper()} {f'{delta}-delta ' * bool(delta)}{words}", unit
    return _PLAIN.get(series)


def series_name(series: str) -> str:
    """Return words such as "1M 25-delta risk reversal". A bond keeps its own name."""
    return capitalised(parts[0]) if (parts := _parts(series)) else series


def series_unit(series: str) -> str:
    return parts[1] if (parts := _parts(series)) else "bp"


def series_label(series: str) -> str:
    """Return words such as "1M 25-delta risk reversal, vol points"."""
    return f"{series_name(series)}, {series_unit(series)}" if _parts(series) else series


def tested_name(test: str, series: str) -> str:
    """In a backtest, a hedge's series stands for the position that is quoted by it."""
    if test == LEFT_OUT_BOND:
        return "Prices" if series == BOND_PRICES else "Z-spreads"
    name = series_name(series)
    return (
        name.replace("at-the-money vol", "call").removesuffix(" spread")
        if test == "hedge"
        else name
    )


def tested_label(test: str, series: str) -> str:
    if test == LEFT_OUT_BOND:
        return (
            f"{tested_name(test, series)}, {'per 100 of face' if series == BOND_PRICES else 'bp'}"
        )
    return (
        f"{tested_name(test, series)}, bp of notional" if test == "hedge" else series_label(series)
    )


def series_kind(series: str) -> str:
    """Return a panel column's kind, or else "bond"."""
    with suppress(InputError):  # a bond may have any name
        if (column := parse_column(series)) and column.kind in (*_BY_TENOR, "spread_bp"):
            return column.kind
    return "bond"


def worded(text: str, series: Collection[str] | None = None) -> str:
    """Put these series into words, or all. A sentence about columns keeps their names."""

    def words(match: re.Match[str]) -> str:
        parts = _parts(match[2]) if series is None or match[2] in series else None
        return (match[1] or "the ") + parts[0] if parts else match[0]

    sentences = text.split(". ")
    return ". ".join(x if "column" in x else _IN_TEXT.sub(words, x) for x in sentences)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
