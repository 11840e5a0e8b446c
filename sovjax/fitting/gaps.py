"""The gap between the market and the model that `pricer` returns: its usual size and half-life."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.fitting.batch import Tables

_FEWEST = 8  # earlier gaps
_WILD = 3.0  # times the gaps' 90th percentile, which is five deviations of a normal


class Gap(NamedTuple):
    """One series' last quote, and what came before it. In the series' units."""

    date: pd.Timestamp
    market: float
    model: float
    usual: float  # the root mean square, once winsorised. NaN on a short history, as is the next
    half_life_days: float


def priced_by_the_pricer(tables: Tables) -> pd.DataFrame:
    """Return the rows of `fitted` that the pricer gives, if each tenor has a model of its own."""
    fitted = tables["fitted"]
    diagnostics = tables["diagnostics"]
    if "tenor" not in diagnostics:
        return fitted
    leading = fitted["country"].map(diagnostics.set_index("country")["tenor"])
    return fitted[fitted.get("tenor", fitted["series"]) == leading]


def last_complete_row(table: pd.DataFrame, until: pd.Timestamp | None = None) -> dict[Any, Any]:
    """Return the last row that has no empty cell, by column. The result is empty if none has."""
    table = table if until is None else table[table["date"] <= until]
    if len(table) and not pd.isna(row := table.iloc[-1].to_numpy()).any():
        return dict(zip(table.columns.tolist(), row, strict=True))
    return last_complete_row(complete) if len(complete := table.dropna()) else {}


def longest_quote(tables: Tables, until: pd.Timestamp | None = None) -> float:
    """Return the years beyond which the pricer's default curve is extrapolated."""
    last = last_complete_row(tables["default_probabilities"], until)
    if "extrapolated_after" in last:
        return last["extrapolated_after"]
    # The first release saved none.
    return max(
        (c.tenor for c in columns_of(priced_by_the_pricer(tables)["series"].unique(), "cds")),
        default=np.inf,
    )


def shortest_quote(tables: Tables, until: pd.Timestamp | None = None) -> float:
    """Return the years before which the marked curve is extrapolated. Before 0.3 it was 0."""
    return last_complete_row(tables["default_probabilities"], until).get("extrapolated_before", 0)


def gaps_of(tables: Tables, until: pd.Timestamp | None = None) -> dict[str, Gap]:
    """Return one country's gaps, by series."""
    gaps = {}
    for table in (priced_by_the_pricer(tables), tables.get("implied_cds")):
        if table is None or table.empty:
            continue
        dates, market, model = (table[name].to_numpy() for name in ("date", "market", "model"))
        is_usable = ~np.isnan(market - model)
        if until is not None:
            is_usable &= dates <= until.to_datetime64()
        codes, names = table["series"].factorize()
        for n, name in enumerate(names):
            if (rows := is_usable & (codes == n)).any():
                gaps[name] = _gap(dates[rows], market[rows], model[rows])
    return gaps


def winsorised(gaps: np.ndarray) -> np.ndarray:
    """Return the finite gaps, capped. Near a barrier, one day's would outweigh all the rest."""
    gaps = gaps[np.isfinite(gaps)]
    most = _WILD * np.quantile(abs(gaps), 0.9) if len(gaps) else 0
    return np.clip(gaps, -most, most)


def _gap(dates: np.ndarray, market: np.ndarray, model: np.ndarray) -> Gap:
    last = pd.Timestamp(dates[-1]), market[-1], model[-1]
    past = winsorised((market - model)[:-1])
    if len(past) < _FEWEST:
        return Gap(*last, np.nan, np.nan)
    ar_coefficient = np.clip(past[1:] @ past[:-1] / max(past @ past, 1e-12), 1e-9, 1)
    step = np.mean(np.diff(dates) / np.timedelta64(1, "D"))
    return Gap(*last, np.sqrt(np.mean(past**2)), -step / np.log2(ar_coefficient))
