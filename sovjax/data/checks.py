"""Check for values that cannot be right, and values that are likely in the wrong unit."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of
from sovjax.data.joining.countries import code_of
from sovjax.errors import InputError
from sovjax.notices import warn


class _Range(NamedTuple):
    """The limits are in the column's units, and allow for pegs, crises and hyperinflation."""

    least_median: float
    greatest_median: float
    greatest: float


POSITIVE = {"fx", "fwd", "atm", "cds", "duration", "cpi", "us_cpi", "equity", "reserves", "debt"}
RANGES = {
    "atm": _Range(0.75, 150, 500),
    "rr": _Range(0, 50, 150),
    "bf": _Range(0, 20, 100),
    "cds": _Range(1, 50_000, 500_000),
    "spread_bp": _Range(12, 50_000, 500_000),
    "spread": _Range(5, 50_000, 500_000),
    "duration": _Range(0, 40, 100),
    "usd": _Range(0, 20, 30),
    "local": _Range(0, 200, 1000),
    "debt_to_gdp_pct": _Range(2, 400, 1000),
    "vix_pct": _Range(2, 100, 200),
    "floating_share_pct": _Range(0, 100, 100),
    "recovery_pct": _Range(1, 99, 99),
}
_LOWEST_FX = 0.2  # no currency is worth five dollars
_PEGGED = "AE BH HK JO KW OM QA SA"  # to the dollar
_PEGS_VOL = 0.05  # the least, in percent
# Sovereigns whose CDS have traded at a few basis points.
_TIGHT = "AT AU BE CA CH CZ DE DK ES FI FR GB GR HK IE IT JP LT NL NO NZ PL PT SE SG SI SK US"


def unit_of(name: str) -> str:
    units = {"_bp": "basis points: 150 for 1.5%", "pct": "percent: 15 for 15%"}
    return units.get(name[-3:], "years")


def check_country(rows: pd.DataFrame, country: str) -> None:
    """Raise for the first thing wrong with one country's rows. The index says where each is."""
    for column in columns_of(rows.columns):
        values = rows[column.name]
        numbers = values.to_numpy()
        if column.kind in POSITIVE:
            refuse_rows(values, numbers <= 0, "It must be positive: correct it or leave it empty.")
        if column.kind in ("debt_to_gdp_pct", "floating_share_pct", "recovery_pct"):
            refuse_rows(values, numbers < 0, "It cannot be negative: correct it or leave it empty.")
        if column.kind in RANGES and (is_known := ~np.isnan(numbers)).any():
            known = values if is_known.all() else values[is_known]
            _check_unit(known, column, country, rows)
    _check_wing_units(rows, country)
    if "fx" in rows and rows["fx"].notna().any():
        _check_direction(rows, country)


def refuse_rows(values: pd.Series, bad: pd.Series | np.ndarray, remedy: str) -> None:
    """Raise if any row is `bad`, naming the first."""
    if bad.any():
        first = int(np.argmax(bad))
        others = int(bad.sum()) - 1
        more = f" (and {others} more like it)" if others else ""
        shown = "empty" if pd.isna(value := values.iloc[first]) else f"{value:g}"
        raise InputError(f"{values.index[first]}: {values.name} is {shown}{more}. {remedy}")


def _wrong_unit(values: pd.Series, country: str, likely: str, unit: str = "") -> InputError:
    source = str(values.index[0]).rpartition(", ")[0]
    return InputError(
        f"{source}: {values.name} for {country} is typically {values.abs().median():g}, which "
        f"looks like {likely}. Give it in {unit or unit_of(str(values.name))}."
    )


def least_level(column: Column, country: str | None) -> float:
    """Return the level that a country's series must reach, if it is in the column's unit."""
    code = code_of(country or "") or "?"
    if column.kind == "cds" and code not in _TIGHT:
        return 8 if column.tenor >= 5 else 3
    if column.kind == "usd" and column.tenor >= 2:  # only shorter rates have stayed near zero
        return 0.1
    pegged = column.kind == "atm" and code in _PEGGED
    return _PEGS_VOL if pegged else RANGES[column.kind].least_median


def is_too_small(values: pd.Series, column: Column, country: str | None) -> bool:
    return _is_too_small(values.abs().median(), values.max(), column, country)


def _is_too_small(typical: float, highest: float, column: Column, country: str | None) -> bool:
    least = least_level(column, country)
    if column.kind in ("cds", "usd") and typical >= RANGES[column.kind].least_median:
        return bool(0 < highest < least)  # since these can stay low for years
    return bool(typical < least)


def _check_unit(values: pd.Series, column: Column, country: str, rows: pd.DataFrame) -> None:
    limits = RANGES[column.kind]
    numbers = values.to_numpy()
    typical = float(np.median(np.abs(numbers)))
    likely = "percent or decimals" if column.name.endswith("_bp") else "decimals"
    unit_error = partial(_wrong_unit, values, country, likely)
    if _is_too_small(typical, numbers.max(), column, country):
        # A rate that hardly moves is pegged. Without a rate or a known name, nothing can tell.
        move = rows["fx"].dropna().pct_change().abs().median() if "fx" in rows else np.nan
        unknown = np.isnan(move) and not code_of(country)
        if not (column.kind == "atm" and typical > _PEGS_VOL and (move < 0.001 or unknown)):
            raise unit_error()
        if unknown:
            warn("tiny_vols", f"{unit_error()} It is taken as given, for a pegged currency.")
    elif column.kind == "cds" and _is_too_small(typical, numbers.max(), column, None):
        warn("tiny_spreads", f"{unit_error()} It is taken as given, for a tight credit.")
    if typical > limits.greatest_median:
        likely = "basis points" if column.name.endswith("_pct") else "another unit"
        raise _wrong_unit(values, country, likely)
    remedy = f"It can be at most {limits.greatest:,}. Give it in {unit_of(column.name)}."
    refuse_rows(values, np.abs(numbers) > limits.greatest, remedy)
    if column.kind == "atm":
        refuse_rows(values, numbers < typical / 30, "That looks like decimals. Give it in percent.")


def _check_wing_units(rows: pd.DataFrame, country: str) -> None:
    straddles = {column.tenor: column.name for column in columns_of(rows.columns, "atm")}
    for column in columns_of(rows.columns, "rr", "bf"):
        if column.tenor in straddles:
            share = (rows[column.name] / rows[straddles[column.tenor]]).abs()
            # In decimals a wing quote is a hundredth of its usual 1% to 50% of the straddle's.
            ceiling = 0.005 if column.kind == "rr" else 0.002
            if share.count() >= 10 and 0 < share.quantile(0.9) < ceiling:
                raise _wrong_unit(rows[column.name].dropna(), country, "decimals")


def is_far_from_fx(forward: pd.Series, fx: pd.Series, years: float) -> pd.Series:
    """Return where the forward is further from fx than any interest rate would explain."""
    most = np.exp(0.4 + years)
    return (forward > most * fx) | (forward < fx / most)


def _check_direction(rows: pd.DataFrame, country: str) -> None:
    fx = rows["fx"].dropna()
    if fx.max() < _LOWEST_FX or (fx.max() < 1 and _falls_in_a_crisis(rows)):
        raise _wrong_unit(fx, country, "dollars per local unit", "local currency per US dollar")
    for column in columns_of(rows.columns, "fwd"):
        far = is_far_from_fx(rows[column.name], rows["fx"], column.tenor)
        remedy = "That is far from fx. Give it outright and per dollar, not in points."
        refuse_rows(rows[column.name], far, remedy)


def _falls_in_a_crisis(rows: pd.DataFrame) -> bool:
    """Return whether fx clearly drops as spreads widen, as only an inverted rate does."""
    for column in columns_of(rows.columns, "cds", "spread_bp", "spread"):
        if rows[column.name].min() <= 0:
            continue
        quotes = rows[["fx", column.name]].dropna()
        moves = quotes.apply(np.log).diff().dropna()
        # The euro and the pound are above a dollar and fall in a crisis, so their fx rises.
        if len(moves) >= 12 and moves.std().all():
            return bool(moves["fx"].corr(moves[column.name]) < -max(0.2, 3 / len(moves) ** 0.5))
    return False
