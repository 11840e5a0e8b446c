"""Calibrate either of Carr & Wu's models afresh to each date of each country."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.calibration.cdfx.variants import Variant
from sovjax.calibration.parameters import Parameter, Space
from sovjax.data.columns import columns_of
from sovjax.errors import FitError
from sovjax.estimation.cdfx.design import common_shape
from sovjax.estimation.cdfx.model_quotes import model_quotes
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.estimation.cdfx.subsets import needed_kinds
from sovjax.estimation.cdfx.surface import ANCHOR_WIDTH, Setting, arrange_days, calibrate, unknowns
from sovjax.estimation.cdfx.tables import fitted_quotes, quote_errors
from sovjax.estimation.dated import report
from sovjax.estimation.procedure import Request, Sections, Tables
from sovjax.estimation.tables import default_curves, default_table, estimate_row
from sovjax.jobs import map_rows, or_reason
from sovjax.numerics.least_squares import Minimum

_DAYS_AT_ONCE = 8
_WEEK = 7 / 365 - 1e-9
_SET_BY_QUOTES = 0.7 * ANCHOR_WIDTH  # a wider error is mostly the anchor's own


def calibrate_dates(
    variant: Variant, countries: list[Quotes], request: Request
) -> list[Tables | str]:
    """Each country's tables, or why it has none."""
    return [or_reason(_calibrate_country, variant, quotes, request) for quotes in countries]


def complete_dates(quotes: Quotes, subset: str | None) -> np.ndarray:
    """Which dates quote each market that is fitted."""
    markets = ([c.name for c in columns_of(quotes.rows.columns, k)] for k in needed_kinds(subset))
    return np.all([quotes.rows[names].notna().any(axis="columns") for names in markets], axis=0)


def start_offsets(names: list[str], count: int) -> np.ndarray:
    """The anchor; a larger, rarer jump; and then seeded variations."""
    offsets = np.random.default_rng(0).normal(size=(max(count, 2), len(names)))
    offsets[:2] = 0
    offsets[1, [names.index("jump_mean"), names.index("z")]] = 1.5, -1.0
    return offsets[:count]


def _calibrate_country(variant: Variant, quotes: Quotes, request: Request) -> Tables:
    limits = unknowns(variant, request.parameters)
    names, space = [limit.name for limit in limits], Space.of(limits)
    usable, dates = complete_dates(quotes, request.options["subset"]), quotes.rows.index
    report(quotes.country, dates[~usable], "options or CDS are lacking", "Nothing is fitted there")
    layout, _, days = arrange_days(quotes)
    setting = Setting(quotes.curves.times, request.recovery, space, np.full(len(names), np.nan))
    found = map_rows(
        partial(calibrate, variant=variant, layout=layout),
        jax.tree.map(lambda field: np.asarray(field)[usable], days),
        start_offsets(names, request.starts),
        setting,
        size=1 if len(dates) == 1 else _DAYS_AT_ONCE,
        description=f"Calibrating {quotes.country}",
        progress=request.progress,
    )
    finite = np.isfinite(found.residuals).all(axis=1)
    if not finite.any():
        raise FitError("no date has both options and CDS that can be priced. Check the quotes.")
    report(quotes.country, dates[usable][~finite], "no price is finite", "Nothing is fitted there")
    found = Minimum(*(field[finite] for field in found))
    states = pd.DataFrame(space.values(found.point), dates[usable][finite], names)
    stalled = states.index[~found.converged]
    report(quotes.country, stalled, "the search did not converge", "Its last point is kept")

    shape = common_shape([quotes])
    filled = states.reindex(dates).ffill().bfill().to_numpy()
    padded = dict(zip(names, filled[np.minimum(range(shape.dates), len(dates) - 1)].T, strict=True))
    model = variant.pricer(padded, [padded[x] for x in variant.factors], request.recovery)
    modelled = model_quotes(model, quotes, shape, as_published=False).loc[states.index]
    fitted = fitted_quotes(quotes.rows.loc[states.index], modelled)
    defaults = np.asarray(default_curves(model))[dates.get_indexer(states.index)]
    states["intensity"] = states["beta"] * states["v"] + states["z"]
    states["devaluation_on_default"] = -np.expm1(states["jump_variance"] / 2 - states["jump_mean"])
    return {
        "parameters": _latest(limits, space, found).iloc[len(variant.factors) :],
        "diagnostics": _diagnostics(quotes, modelled, found),
        "fitted": fitted,
        "states": states.assign(converged=found.converged).reset_index(),
        "default_probabilities": default_table(defaults, states.index, states.index),
        "errors": quote_errors(quotes, modelled),
    }


def _latest(limits: list[Parameter], space: Space, found: Minimum) -> pd.DataFrame:
    """The last date's estimates. The errors scale the assumed noise up to the misses."""
    point, misses, slopes, converged = (field[-1] for field in found)
    inside = (space.box[0] < point) & (point < space.box[1])
    quoted = misses[: -len(point)]
    noise = max(1, np.sum(quoted**2) / np.count_nonzero(quoted))
    slopes = (
        slopes[:, inside] / np.r_[np.full(len(quoted), noise**0.5), np.ones(len(point))][:, None]
    )
    errors = np.full(len(point), np.inf)
    errors[inside] = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    errors = np.where(errors < _SET_BY_QUOTES, errors * space.stretch(point), np.inf)
    rows = zip(limits, space.values(point), errors, strict=True)
    return pd.DataFrame([estimate_row(*row, bool(converged)) for row in rows])


def _diagnostics(quotes: Quotes, modelled: pd.DataFrame, found: Minimum) -> pd.DataFrame:
    market = quotes.rows.join(quotes.wing_vols)
    groups = {
        "rms_options": [p.name for p in quotes.pillars if p.tenor >= _WEEK and p.name in market],
        "rms_cds": [column.name for column in quotes.cds],
    }
    row: dict[str, Any] = {"dates": len(modelled), "converged": bool(found.converged.all())}
    for label, names in groups.items():
        row[label] = (
            pd.Series(np.ravel(market[names] - modelled[names]) ** 2, dtype=float).mean() ** 0.5
        )
    return pd.DataFrame([row])


def describe(tables: Tables) -> Sections:
    row = tables["diagnostics"].iloc[0]
    labels = {"rms_options": "vol points, from one week out", "rms_cds": "cds, bp"}
    return {
        "": {
            "Dates, each calibrated alone": str(row["dates"]),
            "Converged": "yes" if row["converged"] else "NOT ALL",
        },
        "RMS error": {label: f"{row[n]:.2f}" for n, label in labels.items() if pd.notna(row[n])},
    }
