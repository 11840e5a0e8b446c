"""Predictions of the tenors that a fit never saw, beside a flat curve and the prior's rule."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import OPTION_KINDS, Column, columns_of, nearest
from sovjax.data.panel import Panel
from sovjax.fitting.backtest.folds import Fold
from sovjax.fitting.backtest.quotes import predictions_table
from sovjax.fitting.completion import model_spreads
from sovjax.fitting.marked_history import marked_cds, pricer_by_date
from sovjax.fitting.options import RecoveryOptions
from sovjax.fitting.spec import ModelSpec
from sovjax.market.deltas import flags_of
from sovjax.market.option_quotes import vols_at_deltas
from sovjax.notices import warn
from sovjax.priors.cds_curve import PIVOT, log_shape, steepness_given
from sovjax.priors.estimated import ESTIMATED
from sovjax.priors.vol_curve import VolHistory
from sovjax.runner.rows import cached_jit

LONG_CDS = "hidden tenor"
SHORT_CDS = "hidden short tenor"
LONG_OPTION = "hidden long option"

Test = tuple[str, Column, pd.Series, dict[str, Any]]  # its name, series, prediction and rules


class Hidden(NamedTuple):
    """The columns that one set of fits does not see."""

    cds: list[Column]
    options: list[Column]

    @property
    def names(self) -> set[str]:
        return {column.name for column in (*self.cds, *self.options)}

    def removed_from(self, panel: Panel, country: str) -> Panel:
        panel = panel.only([country])
        emptied = dict.fromkeys(self.names, np.nan)
        return panel._replace(
            countries={country: panel.countries[country].assign(**emptied)},
            history={country: panel.history[country].assign(**emptied)},
        )


def tenors_to_hide(panel: Panel, country: str, tenor: float | None, options: Any) -> list[Hidden]:
    """Return the sets of columns that some fits are made without.

    The first is the CDS of that `tenor` and longer, or else the longest. The second is what most
    countries lack: CDS under five years, and all but the shortest options.
    """
    rows = panel.countries[country]
    cds = _quoted(rows, "cds") if options.fits_cds and country not in panel.bonds else []
    long = cds[-1:] if tenor is None else [c for c in cds if c.tenor >= tenor - 1e-9]
    long = long if len(long) < len(cds) else []
    if tenor and isinstance(options, RecoveryOptions) and not long:
        message = "no tenor is hidden, as the fit would need CDS on both sides of it."
        warn("no_tenor_hidden", message, country=country)
    straddles = _quoted(rows, "atm") if options.fits_long_options else []
    unusual = Hidden(
        [c for c in cds if c.tenor < nearest(cds, PIVOT).tenor],
        [c for c in _quoted(rows, *OPTION_KINDS) if straddles and c.tenor > straddles[0].tenor],
    )
    return [hidden for hidden in (Hidden(long, []), unusual) if any(hidden)]


def hidden_tenors(
    spec: ModelSpec, panel: Panel, hidden: Hidden, folds: Sequence[Fold], options: Any
) -> Iterator[pd.DataFrame]:
    """Yield a table for each of one country's `hidden` series, which the `folds` never saw."""
    ((country, rows),) = panel.countries.items()
    rows = rows.set_index("date")
    values = pd.concat(fold.values[fold.holds(fold.values["date"])] for fold in folds)
    tests: list[Test] = []
    if hidden.cds:
        tests += _cds_tests(spec, panel, hidden, folds, values, options)
    if straddles := [column for column in hidden.options if column.kind == "atm"]:
        model = pricer_by_date(spec, values, options)
        tests += _option_tests(model, country, rows, straddles, values["date"], options)
    for test, column, predicted, rules in tests:
        columns = {"market": rows[column.name], "predicted": predicted.reindex(rows.index), **rules}
        table = predictions_table(test, column, rows.index, folds, columns)
        yield table.dropna(subset=list(columns))


def _quoted(rows: pd.DataFrame, *kinds: str) -> list[Column]:
    return [c for c in columns_of(rows.columns, *kinds) if rows[c.name].notna().any()]


def _cds_tests(
    spec: ModelSpec,
    panel: Panel,
    hidden: Hidden,
    folds: Sequence[Fold],
    values: pd.DataFrame,
    options: Any,
) -> Iterator[Test]:
    ((country, rows),) = panel.countries.items()
    rows = rows.set_index("date")
    seen = [column for column in _quoted(rows, "cds") if column not in hidden.cds]
    is_short = hidden.cds[0].tenor < seen[0].tenor
    if spec.reprices_quotes:
        fair = pd.concat(fold.fitted[fold.holds(fold.fitted.index)] for fold in folds)
    else:
        fair = model_spreads(spec, values, panel, hidden.cds, options).set_index("date")
    predictions = {SHORT_CDS if is_short else LONG_CDS: fair}
    if is_short and options.marks_to_quotes and not spec.reprices_quotes:
        marked = marked_cds(spec, values, hidden.removed_from(panel, country), options)
        predictions = {SHORT_CDS: marked, f"{SHORT_CDS}, fair model": fair}
    # Both rules start from the nearest tenor that the date has.
    prior: Any = (options.market_priors and options.market_priors.cds_curve) or ESTIMATED.cds_curve
    spreads = rows[[column.name for column in seen]]
    tenors = np.array([column.tenor for column in seen])
    steepness = steepness_given(prior, tenors, spreads.to_numpy() / 1e4)
    levels = spreads / np.exp(log_shape(prior, steepness, tenors))
    flat, level = (
        table.bfill(axis=1).iloc[:, 0] if is_short else table.ffill(axis=1).iloc[:, -1]
        for table in (spreads, levels)
    )
    shape = np.exp(log_shape(prior, steepness, np.array([c.tenor for c in hidden.cds])))
    for test, table in predictions.items():
        for n, column in enumerate(hidden.cds):
            rules = {"flat_curve": flat, "prior_rule": level * shape[:, n]}
            yield test, column, table[column.name], rules


def _option_tests(
    model: Any, country: str, rows: pd.DataFrame, hidden: list[Column], dates: Any, options: Any
) -> Iterator[Test]:
    seen = _quoted(rows, "atm")[0]
    flat = rows[seen.name]
    tenors = np.array([[column.tenor] for column in hidden])
    guess = np.tile(np.sqrt(model.v + 1e-4), (len(hidden), 1))
    flags = flags_of(options.fx_convention(country), tenors)
    vols = 100 * cached_jit(vols_at_deltas)(model, 0 * guess, tenors, guess, flags)
    prior: Any = (options.market_priors and options.market_priors.vol_curve) or ESTIMATED.vol_curve
    years = (rows.index - rows.index[0]).days.to_numpy() / 365
    past = VolHistory.of_moments(
        flat.expanding().mean(), np.log(flat).expanding().var(ddof=0), years
    )
    for column, predicted in zip(hidden, vols, strict=True):
        rules = {
            "flat_curve": flat,
            "prior_rule": prior.long_vol(seen.tenor, flat, past, column.tenor),
        }
        yield LONG_OPTION, column, pd.Series(predicted, pd.DatetimeIndex(dates)), rules
