"""Choose the quotes that a date is marked to."""

from typing import Any

import numpy as np
import pandas as pd

from sovjax.calibration.spreads import INDEX
from sovjax.data.columns import columns_of, nearest
from sovjax.desk.book import expiry
from sovjax.desk.marking import Marks
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.errors import ConvergenceWarning, DataWarning, warn
from sovjax.estimation.cdfx.model_quotes import model_quotes
from sovjax.estimation.cdfx.posing import flags_by_tenor, layout_of
from sovjax.estimation.cdfx.quotes import arrange_quotes
from sovjax.estimation.cdfx.subsets import OPTION_KINDS
from sovjax.estimation.contracts import maturities
from sovjax.estimation.options import convention_of
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import StandardCDS, with_spare_periods

BENCHMARK = "cds_5y_bp"
_OTHER_HALF = {"rr": "bf", "bf": "rr"}


def marks_of(snapshot: Snapshot, market: Market, *, with_options: bool) -> Marks:
    credit, years = _credit_quotes(snapshot), _index_years(snapshot)
    contracts = None
    if zeros := columns_of(credit, "spread"):
        zero = nearest(zeros, 5.0)
        credit, years = {zero.name: credit[zero.name]}, zero.tenor
    elif INDEX not in credit:
        ends = np.hstack([maturities([snapshot.date], column) for column in columns_of(credit)])
        contracts = with_spare_periods(StandardCDS(snapshot.date, ends))
        years = (ends - snapshot.date.to_datetime64()) / np.timedelta64(365, "D")
    options = _quoted(snapshot, OPTION_KINDS) if with_options else {}
    straddles = {column.tenor for column in columns_of(options, "atm")}
    options = {c.name: options[c.name] for c in columns_of(options) if c.tenor in straddles}
    smiles = _smiles(snapshot, market, options) if options else ()
    return Marks(credit | options, np.ravel(years), contracts, _is_consol(snapshot), *smiles)


def warn_of_misses(snapshot: Snapshot, marks: Marks, found: Any) -> None:
    if missed := [c.name for c, ok in zip(marks.credit, found, strict=True) if not ok]:
        warn(
            f"{snapshot.country}: no curve reprices {', '.join(missed)} on "
            f"{snapshot.date:%Y-%m-%d}, so the marks miss it. Check that quote against the shorter "
            "ones, and the recovery.",
            ConvergenceWarning,
        )


def quoted_bonds(snapshot: Snapshot, positions: pd.DataFrame) -> pd.DataFrame:
    """By position: the `bond` of its coupon and maturity, and its `clean_price`. NaN if none."""
    terms, columns = ["coupon_pct", "maturity"], ["bond", "clean_price"]
    own = positions.reset_index(drop=True)
    if snapshot.bonds is None:
        return own.reindex(columns=columns)
    quotes = snapshot.bonds.dropna(subset="clean_price").drop_duplicates(terms).assign(kind="bond")
    return own[["kind", *terms]].astype(quotes[terms].dtypes).merge(quotes, "left")[columns]


def _credit_quotes(snapshot: Snapshot) -> dict[str, float]:
    """The date's CDS, or else a bond spread. A curve that is fitted to its bonds needs neither."""
    has_bonds = snapshot.bonds is not None and len(snapshot.bonds) > 0
    index = [INDEX] * bool(np.isfinite(_index_years(snapshot)) and not has_bonds)
    for read in (_on_the_date, _nowcast)[: 2 - has_bonds]:
        for kinds in filter(None, (["cds"], index, ["spread"] * (not has_bonds))):
            if found := read(snapshot, kinds):
                return found
    if not has_bonds:
        warn(
            f"{snapshot.country} has no credit quote on {snapshot.date:%Y-%m-%d}, so the model's "
            "curve is the mark. Choose a date that has one (--date).",
            DataWarning,
        )
    return {BENCHMARK: np.nan}


def _quoted(snapshot: Snapshot, kinds: Any) -> dict[str, float]:
    return _on_the_date(snapshot, kinds) or _nowcast(snapshot, kinds)


def _on_the_date(snapshot: Snapshot, kinds: Any) -> dict[str, float]:
    last = snapshot.rows.iloc[-1] if len(snapshot.rows) else pd.Series({"date": None})
    names = (
        c.name for c in columns_of(snapshot.rows.columns, *kinds) if last["date"] == snapshot.date
    )
    return {name: float(last[name]) for name in names if pd.notna(last[name])}


def _nowcast(snapshot: Snapshot, kinds: Any) -> dict[str, float]:
    """Of the series that this market last quoted."""
    rows = snapshot.rows[[c.name for c in columns_of(snapshot.rows.columns, *kinds)]].dropna(
        how="all"
    )
    if rows.empty or (table := snapshot.tables.get("nowcast")) is None:
        return {}
    own = table[
        (table["date"] == snapshot.date) & table["series"].isin(rows.iloc[-1].dropna().index)
    ]
    if len(own):
        warn(
            f"{snapshot.country}: {', '.join(own['series'])} is not quoted on "
            f"{snapshot.date:%Y-%m-%d}, so the marks are to its nowcast.",
            DataWarning,
        )
    return dict(zip(own["series"], own["expected"].tolist(), strict=True))


def _is_consol(snapshot: Snapshot) -> bool:
    return hasattr(snapshot.model, "perpetual_spread")


def _index_years(snapshot: Snapshot) -> Any:
    """NaN if it has no duration. A consol needs none, and takes any."""
    known = snapshot.rows.get("duration", pd.Series(dtype=float)).dropna()
    return snapshot.settings.get("duration") or (
        5.0 if _is_consol(snapshot) else np.append(np.nan, known)[-1]
    )


def _smiles(snapshot: Snapshot, market: Market, options: dict[str, float]) -> tuple[Any, ...]:
    """The fields of `Marks` from `layout` on."""
    halves = (_OTHER_HALF[c.kind] + c.name[2:] for c in columns_of(options, *_OTHER_HALF))
    unquoted = {name: 0.0 for name in halves if name not in options}
    curves = Curve(market.usd.times, np.asarray(market.usd.forwards)[None])
    convention = convention_of({"convention": {}, **snapshot.settings}, snapshot.country)
    quotes = arrange_quotes(
        snapshot.country, pd.DataFrame([options | unquoted]), curves, convention
    )
    layout, _ = layout_of([quotes])
    if unquoted:
        fair = model_quotes(snapshot.model, quotes, (len(layout.places), 1), as_published=False)
        unquoted = {name: float(np.nan_to_num(fair[name].item())) for name in unquoted}
    ends = (expiry(snapshot.date, column.tenor_label) for column in columns_of(layout.straddles))
    years = np.array([(end - snapshot.date).days / 365 for end in ends])
    return layout, years, flags_by_tenor(quotes, layout.tenors), unquoted
