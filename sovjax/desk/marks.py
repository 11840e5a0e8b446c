"""Choose the quotes that a date's prices are marked to."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from sovjax.data.columns import CREDIT_KINDS, OPTION_KINDS, Column, columns_of, nearest
from sovjax.desk.book import expiry
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.errors import ConvergenceWarning, InputError
from sovjax.fitting.credit_quotes import bond_range, credit_quotes, index_years, instruments_of
from sovjax.market.credit import cumulative_hazard
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags
from sovjax.market.option_quotes import Layout, flags_by_tenor, model_vols, quotes_of, smiles_of
from sovjax.models.curve_shape import GRID, CurveShape, log_hazards_of_bonds, usual_log_hazards
from sovjax.models.market_curve import CONSOL_TENOR, Instruments
from sovjax.notices import CREDIT_MARKET, Notice, emit, warn
from sovjax.priors.cds_curve import CDSCurvePrior
from sovjax.runner.rows import cached_jit

BENCHMARK_TENOR = 5.0
_BENCHMARK = "cds_5y_bp"
_OTHER_HALF = {"rr": "bf", "bf": "rr"}


class CurveInterpolation(eqx.Module):
    """How the credit curve runs between and beyond its quotes."""

    prior: CDSCurvePrior | None = eqx.field(static=True)
    between_quotes: bool = eqx.field(static=True)
    tenors: Any  # of the quotes
    shortest_bond: Any  # in years, if the model's own curve is fitted to the date's bonds
    z_score: Any  # a scenario's move in each unquoted tenor, in standard deviations

    def shape(self, model: Any, spreads: Array) -> CurveShape | None:
        if self.shortest_bond is not None:
            cumulative = cumulative_hazard(model.default_probability(GRID))
            return CurveShape(
                log_hazards_of_bonds(self.prior, cumulative, model.recovery, self.shortest_bond)
            )
        if self.prior is None:
            return None
        log_hazards = usual_log_hazards(self.prior, self.tenors, spreads, self.z_score)
        return CurveShape(log_hazards, self.between_quotes)


class OptionMarks(eqx.Module):
    """What a date's option quotes mean."""

    layout: Layout = eqx.field(static=True)
    expiries: Any  # in years, by tenor
    flags: Flags  # by tenor
    unquoted: dict[str, Any]  # the model's value for the other half of a wing with one quote


class Marks(eqx.Module):
    """What a date's prices are marked to."""

    quotes: dict[str, Any]  # by column, in its units. A credit quote of NaN takes the model's value
    instruments: Instruments  # that the credit quotes are the spreads of
    is_consol: bool = eqx.field(static=True)  # if so, the model gives the instruments' rate
    interpolation: CurveInterpolation | None  # None leaves the curve in the model's own shape
    options: OptionMarks | None
    log_vol_errors: Any = 0.0  # by option position: a scenario's move in the log of its vol

    @property
    def columns(self) -> list[Column]:
        return columns_of(self.quotes)

    @property
    def credit_columns(self) -> list[Column]:
        return columns_of(self.quotes, *CREDIT_KINDS)


def marks_of(snapshot: Snapshot, market: Market, *, with_options: bool) -> Marks:
    """Return the date's quotes, or a market's nowcast where it has none."""
    priors = snapshot.options.market_priors
    duration = _index_duration(snapshot)
    bonds = snapshot.bonds
    if bonds is not None and priors:
        bonds = bond_range(bonds, snapshot.options, bonds["date"])
    has_bonds = bonds is not None and len(bonds) > 0
    credit = _credit_quotes(snapshot, bool(np.isfinite(duration)), has_bonds)
    if priors is None and (zero_spreads := columns_of(credit, "spread")):
        name = nearest(zero_spreads, BENCHMARK_TENOR).name
        credit = {name: credit[name]}
    columns = columns_of(credit)
    tenors = np.array([column.tenor or duration for column in columns])
    instruments = instruments_of(snapshot.date.to_datetime64(), columns, tenors, None)
    interpolation = None
    if priors and (has_bonds or np.isfinite(list(credit.values())).any()):
        # A curve that is fitted to bonds alone has the prior's shape before them already.
        shortest = np.asarray(bonds["shortest"].iloc[0]) if has_bonds else None  # type: ignore[index]
        interpolation = CurveInterpolation(
            prior=priors.cds_curve,
            between_quotes=not snapshot.spec.reprices_quotes,
            tenors=tenors,
            shortest_bond=np.zeros(()) if snapshot.has_bond_curve else shortest,
            z_score=np.zeros(()),
        )
    vols = _option_quotes(snapshot) if with_options else {}
    return Marks(
        quotes=credit | vols,
        instruments=instruments,
        is_consol=_is_consol(snapshot) and instruments.contracts is None,
        interpolation=interpolation,
        options=_option_marks(snapshot, market, vols) if vols else None,
    )


def warn_of_unrepriced(snapshot: Snapshot, marks: Marks, is_repriced: Any) -> None:
    pairs = zip(marks.credit_columns, is_repriced, strict=True)
    if missed := [column.name for column, repriced in pairs if not repriced]:
        warn(
            "quote_not_repriced",
            f"no curve reprices {', '.join(missed)} on {snapshot.date:%Y-%m-%d}, so the marks miss "
            "it. Check that quote against the shorter ones, and the recovery.",
            ConvergenceWarning,
            country=snapshot.country,
            market=CREDIT_MARKET,
        )


def _is_consol(snapshot: Snapshot) -> bool:
    return hasattr(snapshot.model, "perpetual_spread")


def _index_duration(snapshot: Snapshot) -> Any:
    """Return the duration of the bond index, or NaN. A consol needs none, and takes any."""
    if _is_consol(snapshot):
        return CONSOL_TENOR if snapshot.options.market_priors else BENCHMARK_TENOR
    return np.append(np.nan, index_years(snapshot.rows, snapshot.options))[-1]


def _credit_quotes(snapshot: Snapshot, has_duration: bool, has_bonds: bool) -> dict[str, float]:
    rows = snapshot.rows.set_index("date")
    rows = rows.reindex(rows.index.union([snapshot.date]))
    nowcast = snapshot.tables.get("nowcast")
    chosen = credit_quotes(
        rows,
        None if nowcast is None else nowcast.set_index("date"),
        np.full(len(rows), has_duration),
        np.full(len(rows), has_bonds),
    )
    _warn_of_nowcast(snapshot, chosen.errors.iloc[-1].dropna().index)
    if len(spreads := chosen.spreads.iloc[-1].dropna()):
        return {str(name): float(spread) for name, spread in spreads.items()}
    if not has_bonds:
        text = (
            f"{snapshot.country} has no credit quote on {snapshot.date:%Y-%m-%d}, so the model's "
            "curve is the mark. Choose a date that has one (--date)."
        )
        emit([Notice(snapshot.country, "no_credit_mark", text, market=CREDIT_MARKET)])
    return {_BENCHMARK: np.nan}


def _option_quotes(snapshot: Snapshot) -> dict[str, float]:
    """Return the date's quotes, or else the nowcast of the series that were last quoted."""
    names = [column.name for column in columns_of(snapshot.rows.columns, *OPTION_KINDS)]
    rows = snapshot.rows.set_index("date")[names].dropna(how="all")
    if rows.empty:
        return {}
    quotes = rows.iloc[-1].dropna()
    if rows.index[-1] != snapshot.date:
        if (nowcast := snapshot.tables.get("nowcast")) is None:
            return {}
        is_wanted = (nowcast["date"] == snapshot.date) & nowcast["series"].isin(quotes.index)
        quotes = nowcast[is_wanted].set_index("series")["expected"]
        _warn_of_nowcast(snapshot, quotes.index)
    # A wing's strikes need its straddle.
    tenors = {column.tenor for column in columns_of(quotes.index, "atm")}
    return {c.name: float(quotes[c.name]) for c in columns_of(quotes.index) if c.tenor in tenors}


def _warn_of_nowcast(snapshot: Snapshot, series: Iterable[str]) -> None:
    if names := ", ".join(series):
        message = (
            f"{names} is not quoted on {snapshot.date:%Y-%m-%d}, so the marks are to its nowcast."
        )
        warn("marked_to_nowcast", message, country=snapshot.country)


def _option_marks(snapshot: Snapshot, market: Market, quotes: dict[str, float]) -> OptionMarks:
    halves = (_OTHER_HALF[c.kind] + c.name[2:] for c in columns_of(quotes, *_OTHER_HALF))
    unquoted = {name: 0.0 for name in halves if name not in quotes}
    convention = snapshot.options.fx_convention(snapshot.country)
    layout = Layout.of(columns_of(quotes | unquoted), [convention])
    _check_wings(snapshot, layout, quotes | unquoted)
    ends = (expiry(snapshot.date, column.tenor_label) for column in columns_of(layout.straddles))
    expiries = np.array([(end - snapshot.date).days / 365 for end in ends])
    marks = OptionMarks(layout, expiries, flags_by_tenor(convention, layout.tenors), unquoted)
    if not unquoted:
        return marks
    fair_quotes = cached_jit(partial(_fair_option_quotes, layout))
    fair = fair_quotes(snapshot.model, quotes | unquoted, market.usd, marks.flags)
    return replace(marks, unquoted={name: float(np.nan_to_num(fair[name])) for name in unquoted})


def _check_wings(snapshot: Snapshot, layout: Layout, quotes: dict[str, float]) -> None:
    """A fit to a subset of the options has not checked the others."""
    for wing in layout.wings:
        straddle = layout.straddles[wing.place]
        if quotes[straddle] + quotes[wing.butterfly] <= abs(quotes[wing.risk_reversal]) / 2:
            raise InputError(
                f"{snapshot.country}: on {snapshot.date:%Y-%m-%d}, {wing.risk_reversal} and "
                f"{straddle} give a wing a vol of zero or less. Check the quotes' units."
            )


def _fair_option_quotes(
    layout: Layout, model: Any, quotes: dict[str, Array], usd: Curve, flags: Flags
) -> dict[str, Array]:
    smiles = smiles_of(layout, quotes, usd, flags)
    return quotes_of(layout, model_vols(model, layout, smiles), smiles.deltas, flags)
