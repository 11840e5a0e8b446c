"""A default curve from an index alone: the usual shape, at the level that gives its spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import INDEX
from sovjax.data.dated import warn_on_dates
from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting import tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.likelihood import Estimate, LeastSquares, Outputs, Quotes, status_of
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.fitting.problem import Problem
from sovjax.fitting.spread_quotes import index_spreads, recovery_on
from sovjax.fitting.statistics import pricing_errors
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.curve_shape import HAZARDS, CurveShape, usual_log_hazards, years_in_spans
from sovjax.models.hazard_curve import HazardCurve
from sovjax.notices import CREDIT_MARKET
from sovjax.priors.cds_curve import TENORS, CDSCurvePrior

_HAZARD = Parameter("mean_hazard", 0.0, HIGHEST_HAZARD, 0.001)


class IndexInputs(NamedTuple):
    country: str
    quotes: pd.DataFrame  # by date: the `quote` in bp, its duration in `years`, and the `recovery`


class _IndexQuote(NamedTuple):
    spread: Any  # in decimals
    duration: Any
    recovery: Any


@dataclass(frozen=True)
class IndexLikelihood(LeastSquares):
    """One date's index, as a zero-coupon bond. The parameter is the mean hazard up to its end."""

    prior: CDSCurvePrior | None
    names = (_HAZARD.name,)
    noise_sd = 1.0  # bp
    searches_take_equal_time = True
    lanes_per_job = 1024

    def prepare(self, quotes: Quotes, data: tuple[Any, Any]) -> _IndexQuote:
        return _IndexQuote(quotes[INDEX] / 1e4, *data)

    def last_model(self, values: Array, prepared: _IndexQuote) -> HazardCurve:
        spread, duration, recovery = prepared
        shape = jnp.ones(len(TENORS))
        if self.prior is not None:
            log_hazards = usual_log_hazards(self.prior, duration[None], spread[None])
            shape = CurveShape(log_hazards).curve().forwards
        hazards = values * shape * duration / (years_in_spans(duration) @ shape)
        return HazardCurve(Curve(TENORS, hazards), recovery)

    def errors(self, values: Array, prepared: _IndexQuote) -> Array:
        spread, duration, recovery = prepared
        lost = (1 - recovery) * -jnp.expm1(-values * duration)
        return 1e4 * (-jnp.log1p(-lost) / duration - spread)

    def is_quoted(self, prepared: _IndexQuote) -> Array:
        return ~jnp.isnan(prepared.spread[None])

    def quotes_with_errors(self, values: Array, prepared: _IndexQuote, errors: Array) -> Quotes:
        return {INDEX: 1e4 * prepared.spread + (self.errors(values, prepared) - errors)[0]}

    def search(self, prepared: _IndexQuote, start: Array, bounds: Bounds) -> Estimate:
        values = -jnp.log1p(-_default_probability(prepared))[None] / prepared.duration
        terms = self.log_likelihood(values, prepared)
        status = status_of(jnp.isfinite(terms.sum()))
        return Estimate(values, terms.sum(), terms.sum(), status, terms, None, None)

    def outputs(self, values: Array, prepared: _IndexQuote, key: Array | None = None) -> Outputs:
        model = self.last_model(values, prepared)
        states = dict(zip(HAZARDS, model.hazards.forwards, strict=True))
        states |= {"recovery": prepared.recovery, "duration": prepared.duration}
        by_date = {name: state[None] for name, state in states.items()}
        return Outputs(model, {INDEX: 1e4 * model.spread(prepared.duration)}, by_date)


def _default_probability(quote: _IndexQuote) -> Any:
    xp = quote.spread.__array_namespace__()
    return -xp.expm1(-quote.spread * quote.duration) / (1 - quote.recovery)


def read_index(country: str, panel: Panel, options: Any) -> IndexInputs:
    """Return a country's inputs, or raise `FitError` if no curve has any of its spreads."""
    rows = panel.countries[country].set_index("date")
    if (index := index_spreads(country, rows, options.duration)) is None:
        raise FitError(f"{INDEX} has no duration. Give --duration, or a column duration.")
    quotes = index.table
    quotes = quotes.assign(recovery=recovery_on(pd.Index(quotes["date"]), country, rows, options))
    quote = _IndexQuote(*quotes[["market", "years", "recovery"]].to_numpy().T)
    is_too_wide = _default_probability(quote) >= 1
    warn_on_dates(
        "too_wide",
        country,
        quotes["date"][is_too_wide],
        f"no curve reprices {INDEX}, which is wider than certain default would give",
        "Nothing is fitted there. Check the duration, which falls as spreads rise, or lower the "
        "recovery",
        series=INDEX,
        market=CREDIT_MARKET,
    )
    if is_too_wide.all():
        raise FitError("no curve has a spread so wide. Lower the duration or the recovery.")
    return IndexInputs(country, quotes[~is_too_wide])


def build_problem(countries: Sequence[IndexInputs], options: Any) -> Batch:
    """Return a lane for each date of each country."""
    quotes = pd.concat(inputs.quotes.assign(country=inputs.country) for inputs in countries)
    problem = Problem.from_arrays(
        IndexLikelihood(options.market_priors.cds_curve),
        {INDEX: quotes["quote"].to_numpy()},
        [_HAZARD],
        data=(quotes["years"].to_numpy(), quotes["recovery"].to_numpy()),
        starts=(quotes["market"] / (1 - quotes["recovery"])).to_numpy()[:, None, None],
    )
    dates = quotes["date"].to_numpy()[:, None]
    return Batch.of(problem, quotes["country"].array, dates, quotes["years"].to_numpy())


def tabulate(solved: SolvedBatch) -> Tables:
    batch = solved.batch
    outputs = solved.outputs()
    fitted = tables.fitted_table(batch, outputs.fitted)
    last = solved.take(batch.last_lanes)
    countries = last.batch.lanes["country"]
    parameters = {"parameter": _HAZARD.name, "estimate": last.estimate.values[:, 0]}
    diagnostics = {
        "dates": countries.map(batch.lanes["country"].value_counts()),
        "log_likelihood": last.estimate.log_likelihood,
        "rests_on": "one index spread, and the usual shape",
    }
    return {
        "parameters": countries.to_frame().assign(**parameters, std_error=np.nan, status="exact"),
        "diagnostics": countries.to_frame().assign(**diagnostics),
        "fitted": fitted,
        "states": batch.by_date(outputs.states),
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": pricing_errors(fitted),
    }
