"""What a `ModelSpec` does by default: fit each country's history of quotes as one lane."""

from collections.abc import Callable, Collection, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from sovjax.data.columns import columns_of
from sovjax.data.dated import warn_by_country, warn_on_dates
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.fitting import tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables, padded, padded_dates, padded_length
from sovjax.fitting.contracts import recovery_of, years_to_run
from sovjax.fitting.inference import parameter_errors
from sovjax.fitting.likelihood import YEARS, Likelihood
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.persistence import FEWEST_DATES
from sovjax.fitting.problem import Problem
from sovjax.fitting.rates import dollar_curves, on_common_knots
from sovjax.fitting.refinement import warn_of_coarse_quadrature
from sovjax.fitting.statistics import pricing_errors
from sovjax.market.cds import quoted_spread
from sovjax.market.curves import Curve
from sovjax.numerics.arrays import stack
from sovjax.numerics.module import Module

_ROUNDING = 1e-9


class History(Module):
    """One country's data beside its quotes, as a likelihood gets it from the default spec.

    Countries are padded to one length. On the padding the quotes are NaN, and these fields repeat
    the last date's.

    Attributes:
        elapsed: The years since the date before. The first date has the second's.
        is_date: False on the padding.
        recovery: The share of face value that is recovered on default.
        usd: The dollar curve of each date.
        years_to_run: By CDS column, the years until that date's contract matures.
    """

    elapsed: Float[Array, " dates"]
    is_date: Bool[Array, " dates"]
    recovery: Float[Array, " dates"]
    usd: Curve
    years_to_run: dict[str, Float[Array, " dates"]]
    _standard_cds: bool = eqx.field(static=True)

    @property
    def last_date(self) -> Array:
        """The place of the last date before the padding."""
        return self.is_date.sum() - 1

    def on_date(self, place: ArrayLike) -> "History":
        """Return the date at this place alone, which lets a filter price inside its loop."""
        usd = Curve(self.usd.times, self.usd.forwards[place])
        by_date = self.elapsed, self.is_date, self.recovery, self.years_to_run
        elapsed, is_date, recovery, years = jax.tree.map(itemgetter(place), by_date)
        return History(elapsed, is_date, recovery, usd, years, self._standard_cds)

    def last_known(self, quotes: Float[Array, " dates"]) -> Float[Array, " dates"]:
        """Return a series with each gap, and the padding, filled by its last quote."""
        return quotes[lax.cummax(jnp.where(jnp.isnan(quotes), 0, jnp.arange(len(quotes))))]

    def cds_spread_bp(self, model: Any, column: str) -> Float[Array, " dates"]:
        """Return a CDS column's spreads in bp, under a model with its fields by date."""
        return 1e4 * quoted_spread(model, self.years_to_run[column], self.usd, self._standard_cds)


class CountryHistory(NamedTuple):
    country: str
    quotes: pd.DataFrame  # by date
    usd: Curve  # by date, as is the next
    recovery: np.ndarray


def read_history(
    country: str, panel: Panel, options: Any, required: Collection[str]
) -> CountryHistory:
    """Return the dates that have every `required` column, and any quote."""
    rows = panel.countries[country]
    names = [c.name for c in columns_of(rows.columns) if c.kind not in ("usd", "recovery_pct")]
    quotes = rows.set_index("date")[names]
    has_required = rows[list(required)].notna().all(axis=1).to_numpy()
    is_usable = quotes.notna().any(axis=1).to_numpy() & has_required
    lacking = " or ".join(required) or "quote"
    dates = rows["date"][~is_usable]
    warn_on_dates("no_quote", country, dates, f"there is no {lacking}", "Nothing is fitted there")
    if is_usable.sum() < FEWEST_DATES:
        raise FitError(
            f"only {is_usable.sum()} dates can be used, and {FEWEST_DATES} are needed. Add dates, "
            "or widen the period."
        )
    usd = dollar_curves(country, rows)
    usd = Curve(usd.times, np.asarray(usd.forwards)[is_usable])
    recovery = recovery_of(country, rows, options).by_row[is_usable]
    return CountryHistory(country, quotes[is_usable], usd, recovery)


def build_histories(
    likelihood: Likelihood, inputs: Sequence[CountryHistory], options: Any
) -> Batch:
    length = padded_length(max(len(history.quotes) for history in inputs))
    knots, forwards = on_common_knots([history.usd for history in inputs])
    cds = columns_of(inputs[0].quotes.columns, "cds")
    quotes, data, longest = [], [], []
    for history, country_forwards in zip(inputs, forwards, strict=True):
        dates = history.quotes.index
        steps = np.diff(dates.to_numpy()) / np.timedelta64(365, "D")
        years = padded(years_to_run(dates, cds, options.standard_cds), length)
        columns = {str(name): column.to_numpy(float) for name, column in history.quotes.items()}
        quotes.append(padded(columns, length, np.nan))
        data.append(
            History(
                elapsed=padded(np.r_[steps[0], steps], length),
                is_date=padded(np.ones(len(dates), bool), length, False),
                recovery=padded(history.recovery, length),
                usd=Curve(knots, padded(country_forwards, length)),
                years_to_run={column.name: years[:, n] for n, column in enumerate(cds)},
                _standard_cds=options.standard_cds,
            )
        )
        quoted = [column.tenor for column in cds if history.quotes[column.name].count()]
        longest.append(max(quoted, default=np.inf))
    parameters = [options.limits[name] for name in likelihood.names if name in options.limits]
    starts = _starts_from_priors(parameters, options.starts)
    problem = Problem.from_arrays(
        likelihood, stack(quotes), parameters, data=stack(data), starts=starts
    )
    all_dates = padded_dates([history.quotes.index for history in inputs], length)
    return Batch.of(problem, [history.country for history in inputs], all_dates, longest)


def tabulate_histories(solved: SolvedBatch) -> Tables:
    batch = solved.batch
    outputs = solved.outputs()
    warn_of_coarse_quadrature(batch.lanes["country"], outputs.quadrature_error)
    _warn_of_impossible_curves(batch, outputs.default_probabilities)
    terms = solved.estimate.terms
    if terms.shape[:2] != batch.dates.shape:
        raise InputError("log_likelihood must return a term for each date. Do not sum the terms.")
    log_likelihoods = terms.reshape(*terms.shape[:2], -1).sum(axis=-1)
    fitted = tables.fitted_table(batch, outputs.fitted)
    diagnostics = {
        "country": batch.lanes["country"],
        "dates": np.sum(~np.isnat(batch.dates), axis=1),
        "converged": solved.converged,
        "log_likelihood": solved.estimate.log_likelihood,
    }
    return {
        "parameters": tables.parameter_table(solved, parameter_errors(solved)),
        "diagnostics": pd.DataFrame(diagnostics),
        "fitted": fitted,
        "states": batch.by_date(outputs.states | {"log_likelihood": log_likelihoods}),
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": pricing_errors(fitted),
        "modelled": batch.by_date(outputs.fitted),
    }


def _warn_of_impossible_curves(batch: Batch, probabilities: np.ndarray) -> None:
    """Warn of default probabilities that are negative, above 1 or falling with the horizon."""
    steps = np.diff(probabilities, prepend=0, append=1, axis=-1)
    dates = batch.by_date({"is_impossible": (steps < -_ROUNDING).any(axis=-1)})
    warn_by_country(
        "impossible_default_curve",
        dates[dates["is_impossible"]],
        "the fair default probabilities are outside 0 to 1, or fall with the horizon",
        "Do not rely on them there. Keep the model's default intensity above zero",
    )


def check_pricer(pricer: Callable[..., Any], fitted: Tables, options: Any) -> None:
    """Raise unless a spec's `pricer` rebuilds the likelihood's model on one date of the tables."""
    last = tables.values_by_date(fitted).tail(1)
    for values in last.to_dict("records"):
        try:
            rebuilt = pricer(values, options).default_probability(YEARS)
        except KeyError as error:
            raise InputError(
                f"The pricer reads {error}, which is neither a parameter nor a state. Add it to "
                "the states of the likelihood's outputs."
            ) from None
        expected = fitted["default_probabilities"].loc[last.index[0], tables.DEFAULTS]
        if not np.allclose(rebuilt, expected.to_numpy(float), rtol=1e-6, equal_nan=True):
            raise InputError(
                "The pricer's default probabilities differ from those of the model in the "
                "likelihood's outputs. Have both build the same model."
            )


def _starts_from_priors(parameters: Sequence[Parameter], count: int) -> np.ndarray:
    """Return the priors' centres, and then seeded draws from the priors."""
    centre, width, scale = np.array([p.prior_distribution() for p in parameters]).T
    scores = np.random.default_rng(0).normal(size=(count, len(parameters)))
    scores[0] = 0
    return scale * np.sinh(centre + width * scores)
