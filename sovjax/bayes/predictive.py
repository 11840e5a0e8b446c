"""The posterior predictive: a likelihood's outputs, mapped over one country's draws."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.bayes.models import CountryModel, constrain
from sovjax.bayes.posteriors import CountryPosterior
from sovjax.data.columns import Column, columns_of, nearest
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import Batch, Tables
from sovjax.fitting.contracts import years_to_run
from sovjax.fitting.likelihood import YEARS, on_last_date
from sovjax.fitting.problem import lane_outputs
from sovjax.fitting.refinement import warn_of_coarse_quadrature
from sovjax.market.cds import cds_spread, quoted_spread
from sovjax.market.curves import Curve
from sovjax.notices import warn
from sovjax.numerics.arrays import row_count
from sovjax.numerics.platform import map_by_platform
from sovjax.runner.programs import Effort, HashablePartial
from sovjax.runner.remote import platform
from sovjax.runner.rows import cached_jit, chunk_size, map_rows

_MOST_DRAWS = 400
_DRAWS_PER_JOB = 50
_HEADLINE_YEARS = 5.0  # the horizon that has a band on every date
_STATISTICS = ("mean", "size", "largest", "persistence", "clustering")
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


class Prediction(NamedTuple):
    """What one draw implies."""

    history: Any  # by date, the default probability within `_HEADLINE_YEARS`
    prices: dict[str, Any]  # on the last date, by the name of their band
    spreads: Any  # the market's and the model's on the last date, in bp, or NaN
    states: dict[str, Any]  # on the last date
    parameters: dict[str, Any]
    model_fields: dict[str, Any]
    statistics: dict[str, Any]  # of each kind of residual, and of a replica of it
    has_quadrature: Any


def map_draws(function: Callable[..., Any], draws: Any, *shared: Any) -> Any:
    """Return `function(draw, *shared)` for each of the `draws`, a pytree by row."""
    of_rows = partial(_apply_to_draws, HashablePartial.of(function))
    size = chunk_size(row_count(draws), on_cpu=_DRAWS_PER_JOB)
    return map_rows(of_rows, draws, *shared, size=size, effort=Effort.FULL)


def posterior_predictive(
    posterior: CountryPosterior,
    points: np.ndarray,
    usd: Curve | None,
    standard_cds: bool,
    rng: np.random.Generator,
) -> Tables:
    """Return the tables `bands`, `checks` and `pricers`, from some of the `points`.

    `usd` is the last date's dollar curve, if the model is fitted to CDS. `standard_cds` is whether
    those are standard contracts.
    """
    batch = posterior.batch
    country = batch.lanes["country"].item()
    dates = pd.DatetimeIndex(batch.dates[0])
    last = np.flatnonzero(dates.notna())[-1]  # padding may come before the dates, or after
    points = points.reshape(-1, points.shape[-1])
    points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_DRAWS)).astype(int)]
    draws = points, rng.integers(2**62, size=len(points))
    benchmark = _benchmark_column(batch, last)
    contract_years = None
    if benchmark and standard_cds and usd is not None:
        contract_years = years_to_run(dates[[last]], [benchmark], True).item()
    predict = partial(_predict, benchmark.name if benchmark else None)
    quotes = jax.tree.map(itemgetter(0), batch.problem.quotes)
    # A CPU takes the draws in sequence.
    model = posterior.model._unbatched() if platform() == "cpu" else posterior.model
    predictions = map_draws(predict, draws, model, quotes, last, usd, contract_years)
    if predictions.has_quadrature.any():
        # The check prices everything twice, so it is made at one central point.
        error = cached_jit(_quadrature_error)(np.median(points, axis=0), model)
        warn_of_coarse_quadrature([country], [error])
    checks = _checks(predictions.statistics)

    # A state that no draw has is missing from the data, as a balance sheet may be.
    has_states = not any(np.isnan(state).all() for state in predictions.states.values())
    is_priced = np.isfinite(np.hstack(list(predictions.prices.values()))).all(axis=1) & has_states
    if has_states and not is_priced.all():
        message = (
            f"the bands leave out {1 - is_priced.mean():.1%} of the draws, which have no finite "
            "price. Narrow the priors (--prior), or use --method nuts."
        )
        warn("unpriced_draws", message, ConvergenceWarning, country=country)
    predictions = jax.tree.map(itemgetter(is_priced), predictions)
    bands = _bands(predictions, dates[: last + 1])
    longest = float(batch.longest[0])
    labels = {"date": dates[last], "extrapolated_after": longest}
    values = predictions.parameters | predictions.states
    return {
        "bands": bands.assign(extrapolated=bands["years"] > longest),
        "checks": checks,
        "pricers": pd.DataFrame(predictions.model_fields | labels | values),
    }


def _apply_to_draws(function: HashablePartial, draws: Any, *shared: Any) -> Any:
    def of_draw(draw: Any) -> Any:
        return function(draw, *shared)

    return map_by_platform(of_draw, draws)


def _predict(
    benchmark: str | None,
    draw: tuple[Array, Array],
    model: CountryModel,
    quotes: dict[str, Array],
    last: Array,
    usd: Curve | None,
    contract_years: Array | None,
) -> Prediction:
    point, seed = draw
    states_key, replica_key = jax.random.split(jax.random.key(seed))
    values, _ = constrain(point, model._sites())
    outputs = lane_outputs(model._likelihood, model._vector(values), model._prepared, states_key)
    pricer = on_last_date(outputs.model, last)
    prices = {"default_probability": pricer.default_probability(YEARS)}
    spreads = outputs.last_spreads
    if spreads is None and usd is not None:
        prices["cds_bp"] = 1e4 * cds_spread(pricer, YEARS, usd)
    else:
        prices["spread_bp"] = 1e4 * pricer.spread(YEARS)
    if spreads is None and benchmark:
        if usd is not None and contract_years is not None:
            # Reading it from `fitted` would price every date, which takes longer than all the rest.
            model_bp = 1e4 * quoted_spread(pricer, contract_years, usd, True)
        else:
            model_bp = outputs.fitted[benchmark][last]
        spreads = quotes[benchmark][last], model_bp
    if hasattr(pricer, "devaluation_on_default"):
        prices["devaluation_on_default"] = pricer.devaluation_on_default()[None]
    keys = jax.random.split(replica_key, len(outputs.residuals))
    return Prediction(
        history=jnp.atleast_1d(outputs.model.default_probability(_HEADLINE_YEARS)),
        prices=prices,
        spreads=jnp.hstack(spreads or (jnp.nan, jnp.nan)),
        states={name: state[last] for name, state in outputs.states.items()},
        parameters=model._held | values,
        model_fields={
            jax.tree_util.keystr(path[-1:], simple=True): field
            for path, field in jax.tree.leaves_with_path(pricer)
        },
        statistics={
            name: _observed_and_replicated(residuals, key)
            for (name, residuals), key in zip(outputs.residuals.items(), keys, strict=True)
            if residuals.size
        },
        has_quadrature=jnp.asarray(outputs.quadrature_error is not None),
    )


def _quadrature_error(point: Array, model: CountryModel) -> Array:
    values, _ = constrain(point, model._sites())
    return model._likelihood.outputs(model._vector(values), model._prepared).quadrature_error


def _benchmark_column(batch: Batch, last: int) -> Column | None:
    """Return the CDS column nearest to five years, of those that the last date quotes."""
    quotes = batch.problem.quotes
    quoted = [c for c in columns_of(quotes, "cds") if np.isfinite(quotes[c.name][0, last]).all()]
    return nearest(quoted, _HEADLINE_YEARS) if quoted else None


def _bands(predictions: Prediction, dates: pd.DatetimeIndex) -> pd.DataFrame:
    columns = ["date", "quantity", "years", "mean", *_QUANTILES]
    if not len(predictions.history):
        return pd.DataFrame(columns=columns)
    # A model with no field by date has one value for them all.
    history = predictions.history[:, : len(dates)]
    earlier = np.broadcast_to(history, (len(history), len(dates)))[:, :-1]
    is_known = np.isfinite(earlier).all(axis=0) & dates[:-1].notna()
    parts = [
        _band(dates[:-1][is_known], "default_probability", _HEADLINE_YEARS, earlier[:, is_known])
    ]
    prices = dict(predictions.prices)
    if np.isfinite(predictions.spreads).all():
        prices["market_bp"], prices["model_bp"] = np.hsplit(predictions.spreads, 2)
    for quantity, draws in prices.items():
        parts.append(_band(dates[-1], quantity, YEARS if draws.shape[1] > 1 else 0.0, draws))
    return pd.concat(parts).sort_values(columns[:3], ignore_index=True)


def _band(date: Any, quantity: str, years: Any, draws: np.ndarray) -> pd.DataFrame:
    labels = {"date": date, "quantity": quantity, "years": years}
    quantiles = {name: np.quantile(draws, share, axis=0) for name, share in _QUANTILES.items()}
    return pd.DataFrame(labels | {"mean": draws.mean(axis=0)} | quantiles)


def _observed_and_replicated(residuals: Array, key: Array) -> Array:
    replica = jnp.where(jnp.isnan(residuals), jnp.nan, jax.random.normal(key, residuals.shape))
    return jax.vmap(_statistics)(jnp.stack([residuals, replica]))


def _statistics(residuals: Array) -> Array:
    """Return the `_STATISTICS`. The last two are autocorrelations, of values and of sizes."""

    def autocorrelation(x: Array) -> Array:
        return jnp.nansum(x[1:] * x[:-1]) / jnp.nansum(x**2)

    sizes = jnp.abs(residuals)
    moments = jnp.nanmean(residuals), jnp.nanmean(residuals**2) ** 0.5, jnp.nanmax(sizes)
    persistence = autocorrelation(residuals)
    return jnp.stack([*moments, persistence, autocorrelation(sizes - jnp.nanmean(sizes))])


def _checks(statistics: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = []
    for kind, draws in statistics.items():
        draws = draws[np.isfinite(draws).all(axis=(1, 2))]
        if not len(draws):
            continue
        for name, (observed, replicated) in zip(_STATISTICS, draws.T, strict=True):
            interval = np.quantile(replicated, [0.05, 0.95])
            rows.append((kind, name, observed.mean(), *interval, np.mean(replicated >= observed)))
    names = ["shocks", "statistic", "observed", "replicated_q05", "replicated_q95", "p_value"]
    return pd.DataFrame(rows, columns=names)
