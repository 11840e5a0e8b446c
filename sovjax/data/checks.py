"""Values that cannot be right, and values that are likely in the wrong unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of
from sovjax.errors import InputError


class _Range(NamedTuple):
    """In the column's own units. Wide enough for pegs, crises and hyperinflation."""

    least_median: float
    greatest_median: float
    greatest: float
    expected: str


POSITIVE = {"fx", "fwd", "atm", "cds", "duration", "cpi", "us_cpi", "equity", "reserves", "debt"}
RANGES = {
    "atm": _Range(0.75, 150, 500, "percent: 15 for a vol of 15%"),
    "rr": _Range(0, 50, 150, "percent: 1.5 for 1.5 vol points"),
    "bf": _Range(0, 20, 100, "percent: 0.5 for half a vol point"),
    "cds": _Range(1, 50_000, 500_000, "basis points: 150 for 1.5%"),
    "spread_bp": _Range(12, 50_000, 500_000, "basis points: 150 for 1.5%"),
    "spread": _Range(5, 50_000, 500_000, "basis points: 150 for 1.5%"),
    "duration": _Range(0, 40, 100, "years"),
    "usd": _Range(0, 20, 30, "percent: 4.5 for 4.5%"),
    "local": _Range(0, 200, 1000, "percent: 4.5 for 4.5%"),
    "debt_to_gdp_pct": _Range(2, 400, 1000, "percent: 35 for 35%"),
    "vix_pct": _Range(2, 100, 200, "percent: 20 for 20%"),
    "floating_share_pct": _Range(0, 100, 100, "percent: 45 for 45%"),
    "recovery_pct": _Range(1, 99, 99, "percent, up to 99: 40 for 40%"),
}
_DEAREST_CURRENCY = 0.2  # no currency is worth five dollars


def check_country(rows: pd.DataFrame, country: str) -> None:
    """Raise for the first thing wrong with one country's rows. The index says where each is."""
    for column in columns_of(rows.columns):
        values = rows[column.name].dropna()
        if values.empty:
            continue
        if column.kind in POSITIVE:
            refuse_rows(values, values <= 0, "It must be positive: correct it or leave it empty.")
        if column.kind in ("debt_to_gdp_pct", "floating_share_pct", "recovery_pct"):
            refuse_rows(values, values < 0, "It cannot be negative: correct it or leave it empty.")
        if column.kind in RANGES:
            _check_unit(values, column, country)
    _check_wing_units(rows, country)
    if "fx" in rows and rows["fx"].notna().any():
        _check_direction(rows, country)


def refuse_rows(values: pd.Series, bad: pd.Series | np.ndarray, remedy: str) -> None:
    """Raise if any row is `bad`, naming the first."""
    if bad.any():
        first, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f" (and {others} more like it)" if others else ""
        shown = "empty" if pd.isna(value := values.iloc[first]) else f"{value:g}"
        raise InputError(f"{values.index[first]}: {values.name} is {shown}{more}. {remedy}")


def _wrong_unit(values: pd.Series, country: str, likely: str, expected: str) -> InputError:
    source = str(values.index[0]).rpartition(", ")[0]
    return InputError(
        f"{source}: {values.name} for {country} is typically {values.abs().median():g}, which "
        f"looks like {likely}. Give it in {expected}."
    )


def _check_unit(values: pd.Series, column: Column, country: str) -> None:
    limits, typical = RANGES[column.kind], values.abs().median()
    in_bp = column.name.endswith("_bp")
    # Some one-year spreads are a few basis points, but none stays under 8 at five years.
    small_for_long_cds = in_bp and column.tenor >= 5 and values.max() < 8
    if typical < limits.least_median or small_for_long_cds:
        likely = "percent or decimals" if in_bp else "decimals"
        raise _wrong_unit(values, country, likely, limits.expected)
    if typical > limits.greatest_median:
        likely = "basis points" if column.name.endswith("_pct") else "another unit"
        raise _wrong_unit(values, country, likely, limits.expected)
    refuse_rows(values, values.abs() > limits.greatest, f"Give it in {limits.expected}.")
    if column.kind == "atm":
        refuse_rows(
            values, values < typical / 30, f"That looks like decimals. Use {limits.expected}."
        )
    # Dollar rates have been near zero, but longer ones never under 0.15% for long.
    if column.kind == "usd" and column.tenor >= 2 and 0 < values.max() < 0.1:
        raise _wrong_unit(values, country, "decimals", limits.expected)


def _check_wing_units(rows: pd.DataFrame, country: str) -> None:
    straddles = {column.tenor: column.name for column in columns_of(rows.columns, "atm")}
    for column in columns_of(rows.columns, "rr", "bf"):
        if column.tenor in straddles:
            share = (rows[column.name] / rows[straddles[column.tenor]]).abs()
            # In decimals a wing quote is a hundredth of its usual 1% to 50% of the straddle's.
            ceiling = 0.005 if column.kind == "rr" else 0.002
            if share.count() >= 10 and 0 < share.quantile(0.9) < ceiling:
                values = rows[column.name].dropna()
                raise _wrong_unit(values, country, "decimals", RANGES[column.kind].expected)


def is_far_from_fx(forward: pd.Series, fx: pd.Series, years: float) -> pd.Series:
    """By more than any interest rate would explain."""
    most = np.exp(0.4 + years)
    return (forward > most * fx) | (forward < fx / most)


def _check_direction(rows: pd.DataFrame, country: str) -> None:
    fx = rows["fx"].dropna()
    if fx.max() < _DEAREST_CURRENCY or (fx.max() < 1 and _falls_in_a_crisis(rows)):
        raise _wrong_unit(fx, country, "dollars per local unit", "local currency per US dollar")
    for column in columns_of(rows.columns, "fwd"):
        refuse_rows(
            rows[column.name],
            is_far_from_fx(rows[column.name], rows["fx"], column.tenor),
            "That is far from fx. Give both in local currency per US dollar, and the forward "
            "outright, not in points.",
        )


def _falls_in_a_crisis(rows: pd.DataFrame) -> bool:
    """Whether fx clearly drops as spreads widen, as only an inverted rate does."""
    for column in columns_of(rows.columns, "cds", "spread_bp", "spread"):
        if rows[column.name].min() <= 0:
            continue
        quotes = rows[["fx", column.name]].dropna()
        moves = quotes.apply(np.log).diff().dropna()
        # The euro and the pound are above a dollar and fall in a crisis, so their fx rises.
        if len(moves) >= 12 and moves.std().all():
            return bool(moves["fx"].corr(moves[column.name]) < -max(0.2, 3 / len(moves) ** 0.5))
    return False
