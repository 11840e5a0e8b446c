"""The likelihood of a whole panel's log spreads, as random walks that share a global factor."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.data.columns import INDEX
from sovjax.fitting.likelihood import (
    YEARS,
    Estimate,
    JointLikelihood,
    Outputs,
    Quotes,
    qualified,
    status_of,
)
from sovjax.fitting.parameters import Bounds
from sovjax.numerics.arrays import known_or
from sovjax.numerics.bfgs import Box, Evaluation, checked_evaluation, search_from
from sovjax.numerics.factor_filter import Steps, conditioned, factor_filter
from sovjax.numerics.parallel_scan import Gaussian
from sovjax.priors.cds_curve import CDSCurvePrior
from sovjax.priors.sinh_normal import SinhNormal
from sovjax.recipes.global_factor.curves import Contracts, GridCurve, curve_through
from sovjax.recipes.global_factor.information import fisher_information
from sovjax.recipes.global_factor.tree import FACTOR, Tree

# Times the root of the years: a currency's collapse does not move spreads in proportion.
_LARGEST_RETURN = 0.6


class PanelData(NamedTuple):
    """The panel's data beside its quotes."""

    elapsed: Any  # by date, the years since the one before
    last: Any  # the place of the last date before the padding
    contracts: Contracts  # with the countries first
    priors: SinhNormal  # by parameter. A width of infinity is no prior


class LogQuotes(NamedTuple):
    levels: Array  # dates x columns x countries, with NaN where missing
    data: PanelData


@dataclass(frozen=True)
class GlobalFactorLikelihood(JointLikelihood):
    """The likelihood of every country's spreads and exchange rate. `prior` shapes the curves."""

    tree: Tree
    prior: CDSCurvePrior | None

    @property
    def countries(self) -> tuple[str, ...]:
        return self.tree.countries

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(qualified(country, name) for country, name, _ in self.tree.parameter_names())

    @property
    def declared_names(self) -> tuple[str, ...]:
        return tuple(declared for *_, declared in self.tree.parameter_names())

    @property
    def credit_columns(self) -> list[str]:
        return [column for column in self.tree.columns if column != "fx"]

    def prepare(self, quotes: Quotes, data: PanelData) -> LogQuotes:
        levels = {name: _log(quotes[name]) for name in self.tree.columns}
        if "fx" in levels:
            levels["fx"] = _with_limited_returns(levels["fx"], data.elapsed)
        return LogQuotes(jnp.stack(list(levels.values()), axis=1), data)

    def log_likelihood(self, values: Array, prepared: LogQuotes) -> Array:
        return factor_filter(self._steps(values, prepared), prepared.levels).log_likelihood

    def log_prior(self, values: Array, prepared: LogQuotes) -> Array:
        centre, width, scale = prepared.data.priors
        return -jnp.sum(((jnp.arcsinh(values / scale) - centre) / width) ** 2) / 2

    def log_market_prior(
        self, values: Array, prepared: LogQuotes, given: Collection[str] = ()
    ) -> Array:
        return jnp.zeros(())

    def search(self, prepared: LogQuotes, start: Array, bounds: Bounds) -> Estimate:
        """Search by BFGS from Fisher's information, so that the cost is linear in the countries.

        A date's score is the gradient in that date's step, which the same reverse pass gives.
        """
        box = Box(*bounds.in_coordinates)
        has_change = ~jnp.isnan(prepared.levels) & _was_quoted(prepared.levels)

        def steps_at(point: Array, elapsed: Array = prepared.data.elapsed) -> Steps:
            return _steps_of(*self.tree.walks(bounds.values(point)), elapsed)

        def of_steps(steps: Steps) -> tuple[Array, Array]:
            terms = factor_filter(steps, prepared.levels).log_likelihood
            return terms.sum(), terms

        def evaluate(point: Array) -> Evaluation:
            steps, pull_back = jax.vjp(steps_at, point)
            by_step, terms = jax.grad(of_steps, has_aux=True)(steps)
            prior, of_prior = jax.value_and_grad(
                lambda point: self.log_prior(bounds.values(point), prepared)
            )(point)
            gradient = pull_back(by_step)[0] + of_prior
            return checked_evaluation(terms.sum() + prior, gradient, (terms, by_step), box)

        def information_at(values: Array) -> Array:
            jacobian = bounds.jacobian(values)
            fisher = jacobian[:, None] * fisher_information(self.tree, values, has_change)
            return fisher * jacobian + jnp.diag(prepared.data.priors.width**-2.0)

        # The ridge keeps it invertible, even for a series that has no changes and no prior.
        information = jnp.where(box.free & box.free[:, None], information_at(start), 0)
        covariance = jnp.linalg.inv(information + jnp.eye(len(start)))
        end = search_from(jax.jit(evaluate), bounds.coordinates(start), covariance, box)
        terms, by_step = end.here.terms

        def score(elapsed: Array, of_step: Steps) -> Array:
            return jax.vjp(partial(steps_at, elapsed=elapsed), end.point)[1](of_step)[0]

        values = bounds.values(end.point)
        return Estimate(
            values=values,
            objective=end.here.value,
            log_likelihood=terms.sum(),
            status=status_of(end.evaluations_left > 0),
            terms=terms,
            information=information_at(values),
            scores=jax.vmap(score)(prepared.data.elapsed, by_step),
        )

    def outputs(self, values: Array, prepared: LogQuotes, key: Array | None = None) -> Outputs:
        by_country = self._by_country(values, prepared)
        outputs = lax.map(partial(self._country_outputs, key=key), by_country)
        return jax.tree.map(lambda field: jnp.swapaxes(field, 0, 1), outputs)

    def country_outputs(
        self, values: Array, prepared: LogQuotes, country: Array, key: Array | None = None
    ) -> Outputs:
        by_country = self._by_country(values, prepared)
        return self._country_outputs(jax.tree.map(itemgetter(country), by_country), key)

    def last_model(self, values: Array, prepared: LogQuotes) -> GridCurve:
        return jax.tree.map(itemgetter(prepared.data.last), self.outputs(values, prepared).model)

    def simulate(self, values: Array, prepared: LogQuotes, key: Array) -> Quotes:
        """Draw each series on from its first quote."""
        levels = prepared.levels
        loadings, responses = self.tree.walks(values)
        factor_key, own_key = jax.random.split(key)
        own = jnp.einsum("ijc,tjc->tic", responses, jax.random.normal(own_key, levels.shape))
        moves = loadings * jax.random.normal(factor_key, (len(levels), 1, 1)) + own
        paths = jnp.cumsum(moves * jnp.sqrt(prepared.data.elapsed)[:, None, None], axis=0)
        drawn = jnp.exp(paths + _at_first_quote(levels - paths))
        return dict(zip(self.tree.columns, jnp.swapaxes(drawn, 0, 1), strict=True))

    def _steps(self, values: Array, prepared: LogQuotes) -> Steps:
        return _steps_of(*self.tree.walks(values), prepared.data.elapsed)

    def _by_country(self, values: Array, prepared: LogQuotes) -> "_Country":
        """Filter the panel, and return what `_country_outputs` takes with the countries first."""
        path = factor_filter(self._steps(values, prepared), prepared.levels)
        is_benchmark = self.tree.parent_columns == FACTOR
        loadings = jnp.sum(self.tree.slopes_and_vols(values)[0], axis=0, where=is_benchmark)
        given_peers, levels = jax.tree.map(
            lambda field: jnp.moveaxis(field, -1, 0), (path.given_others, prepared.levels)
        )
        factor = jnp.broadcast_to(path.factor, levels.shape[:2])
        benchmarks = jnp.asarray(is_benchmark.argmax(axis=0))
        return _Country(given_peers, levels, factor, loadings, benchmarks, prepared.data.contracts)

    def _country_outputs(self, country: "_Country", key: Array | None) -> Outputs:
        """Return one country's outputs. Its fair spreads are those that its peers and fx imply."""
        levels = country.levels
        was_quoted = _was_quoted(levels)
        known = jnp.where(was_quoted, levels, jnp.nan)
        is_fx = np.equal(self.tree.columns, "fx")
        fair = _given(country.given_peers, jnp.where(is_fx, known, jnp.nan))
        nowcast = _given(fair, jnp.where(is_fx, jnp.nan, known))
        fair_sd, nowcast_sd = map(_deviations, (fair, nowcast))
        scores = (known - fair.mean) / fair_sd
        fair_levels = fair.mean
        if key is not None:  # the country's own move, which all its tenors share
            fair_levels += fair_sd * jax.random.normal(key, (len(levels), 1))
        # A series' first quote is all that is known of it.
        fair_levels = jnp.where(was_quoted, fair_levels, levels)
        expected = jnp.where(was_quoted, nowcast.mean, levels)
        model, is_priced = self._curves(fair_levels, country)
        global_move = country.loading * country.factor
        own_level = expected[:, country.benchmark] - global_move
        own_move = jnp.where(jnp.isnan(own_level), 0, own_level - _at_first_quote(own_level))

        def by_column(array: Array) -> dict[str, Array]:
            return dict(zip(self.credit_columns, array.T, strict=False))

        def if_priced(array: Array) -> Array:
            return jnp.where(is_priced, array, jnp.nan)

        states = {"factor": country.factor, "own_move": own_move, "recovery": model.recovery}
        return Outputs(
            model=jax.tree.map(if_priced, model),
            fitted=by_column(jnp.exp(fair_levels)),
            states=jax.tree.map(if_priced, states | model.hazards),
            residuals={"own moves": scores[:, country.benchmark, None]},
            default_probabilities=if_priced(model.default_probability(YEARS[:, None])).T,
            extras={
                "nowcast": by_column(jnp.exp(expected)),
                "nowcast_log_sd": by_column(nowcast_sd),
                "scores": by_column(scores),
            },
        )

    def _curves(self, log_spreads: Array, country: "_Country") -> tuple[GridCurve, Array]:
        """Return the curves, and which dates have one. A tenor that has ended does not bend it."""
        count = len(self.credit_columns)
        is_index = np.equal(self.credit_columns, INDEX)
        contracts = country.contracts
        is_quoted = ~jnp.isnan(country.levels[:, :count] + contracts.tenors)
        has_cds = lax.cummax(jnp.any(is_quoted & ~is_index, axis=1).astype(int))[:, None] > 0
        is_quoted &= has_cds != is_index
        is_live = is_quoted[_latest(is_quoted.any(axis=1))]
        is_priced = is_live.any(axis=1)
        spreads = jnp.exp(jnp.where(is_live, log_spreads[:, :count], 0)) / 1e4
        stands_in = ~is_priced[:, None] & (np.arange(count) == 0)
        contracts = contracts._replace(
            tenors=known_or(contracts.tenors, 1), years_to_run=known_or(contracts.years_to_run, 1)
        )
        spreads = jnp.where(is_live | stands_in, spreads, jnp.nan)
        return curve_through(spreads, contracts, is_index, self.prior), is_priced


class _Country(NamedTuple):
    given_peers: Gaussian  # its series by date, given its past and its peers' quotes so far
    levels: Array  # dates x columns
    factor: Array
    loading: Array
    benchmark: Array  # the number of its column
    contracts: Contracts


def _steps_of(loadings: Array, responses: Array, elapsed: Array) -> Steps:
    covariance = jnp.einsum("ikc,jkc->ijc", responses, responses)
    by_date = jnp.broadcast_to(loadings, elapsed.shape + loadings.shape)
    return Steps(by_date, jnp.asarray(elapsed), elapsed[..., None, None, None] * covariance)


def _given(series: Gaussian, values: Array) -> Gaussian:
    """Condition each date's distribution on that date's `values`."""
    dates_last = jax.tree.map(lambda field: jnp.moveaxis(field, 0, -1), (series, values))
    return jax.tree.map(lambda field: jnp.moveaxis(field, -1, 0), conditioned(*dates_last))


def _deviations(series: Gaussian) -> Array:
    # A series that is known has none, where the root would have no derivative.
    return jnp.sqrt(jnp.maximum(jnp.diagonal(series.covariance, axis1=1, axis2=2), 1e-30))


def _log(quotes: Array) -> Array:
    return jnp.where(jnp.isnan(quotes), jnp.nan, jnp.log(known_or(quotes, 1)))


def _latest(is_quoted: Array) -> Array:
    """Return the place of the last date so far that is quoted, or 0 if none is."""
    places = jnp.expand_dims(jnp.arange(len(is_quoted)), range(1, is_quoted.ndim))
    return lax.cummax(jnp.where(is_quoted, places, 0))


def _was_quoted(levels: Array) -> Array:
    """Return whether each series has a quote on any earlier date."""
    is_quoted = (~jnp.isnan(levels)).astype(int)
    return jnp.cumsum(is_quoted, axis=0) > is_quoted


def _at_first_quote(levels: Array) -> Array:
    return jnp.take_along_axis(levels, jnp.argmin(jnp.isnan(levels), axis=0)[None], axis=0)


def _with_limited_returns(log_fx: Array, elapsed: Array) -> Array:
    is_quoted = ~jnp.isnan(log_fx)
    known = known_or(log_fx, 0)
    before = jnp.roll(_latest(is_quoted), 1, axis=0)
    years = jnp.cumsum(elapsed)
    has_return = is_quoted & _was_quoted(log_fx)
    limit = _LARGEST_RETURN * jnp.sqrt(jnp.where(has_return, years[:, None] - years[before], 1))
    returns = jnp.where(has_return, known - jnp.take_along_axis(known, before, axis=0), 0)
    return log_fx - jnp.cumsum(returns - jnp.clip(returns, -limit, limit), axis=0)
