"""Carr & Wu's state-space form and quasi-likelihood (equations 22 to 24)."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.fitting.likelihood import Likelihood, Outputs, Quotes, Searches, on_last_date
from sovjax.fitting.parameters import Bounds
from sovjax.market.option_quotes import Layout
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.arrays import vmapped
from sovjax.numerics.iterated import iterated_filter, quadratic_forms
from sovjax.numerics.kalman import Filtered, Transition, cholesky, floored, smooth
from sovjax.numerics.parallel_scan import Gaussian
from sovjax.numerics.unscented import unscented_filter
from sovjax.recipes.cdfx import implied
from sovjax.recipes.cdfx.measurement import (
    Coefficients,
    Design,
    FilterData,
    WeightsByDate,
    build_design,
    coefficients,
    residuals,
    thinned,
)
from sovjax.recipes.cdfx.options import NODES
from sovjax.recipes.cdfx.prior import NormalTerm, log_market_prior, log_parameter_prior
from sovjax.recipes.cdfx.transition import simulate_factors, transition_moments
from sovjax.recipes.cdfx.variants import HALF_LIVES, Variant

# The width of the floor under each factor, as a share of its size in the data.
_FLOOR_SHARES = (0.02, 0.001, 0.001)
_FIRST_SHARE_OF_M = 0.3  # of the first date's spread, at the filter's start
_SWEEPS = 2  # a third sweep changes the monthly smiles' log likelihoods by 0.6 at most
_LONG_HISTORY = 600  # dates, from which a search first runs on a thinned history
_THINNED_DATES = 100
_SAME_OBJECTIVE = 0.05  # within which two searches count as having met
_LEAST_SIMULATED_SPREAD = 0.01  # of the series' mean, since its errors are normal


@dataclass(frozen=True)
class CDFXLikelihood(Likelihood):
    """The likelihood of a country's history, from which a Kalman filter integrates the factors."""

    variant: Variant
    layout: Layout
    as_published: bool = False
    nodes: int = NODES
    unscented: bool = False  # as in the first release's fits. The paper's filter always is
    persistent: bool = False  # whether each series' error is an AR(1), which has `HALF_LIVES`
    first_starts: int | None = None  # if these agree, the others are not tried
    is_unbatched: bool = False  # as in `iterated_filter`
    signed_prefixes = ("rr", "bf")

    @property
    def names(self) -> tuple[str, ...]:
        half_lives = HALF_LIVES if self.persistent else ()
        return (*self.variant.names, *(parameter.name for parameter in half_lives))

    @property
    def method(self) -> str:
        """The kind of Kalman filter."""
        return "unscented" if self.as_published or self.unscented else "iterated"

    def prepare(self, quotes: Quotes, data: FilterData) -> Design:
        return build_design(self.layout, quotes, data, self.nodes, as_published=self.as_published)

    def log_likelihood(self, values: Array, design: Design) -> Array:
        return jnp.where(design.is_date, self.filtered(values, design).log_likelihood, 0)

    def filtered(self, values: Array, design: Design) -> Filtered:
        """Return the filter's predicted and updated states, and its log likelihood, by date."""
        named = self._by_name(values)
        exponents = self._coefficients(values, design)
        initial, factor_scales = _initial_state(
            exponents.hazard @ design.first_spread_weights, design
        )
        shares = jnp.array(_FLOOR_SHARES[: len(self.variant.factors)])
        floor_widths = shares * jnp.append(design.lowest_variance, factor_scales)
        transitions = self._transitions(named, design)
        precisions = _precisions(named, design)
        if self.method == "iterated":
            return iterated_filter(
                transitions,
                partial(residuals, exponents, design.dated, with_jacobian=True),
                initial,
                precisions,
                floor_widths,
                rough=_proxy_forms(named, exponents, design),
                sweeps=_SWEEPS,
                ar_coefficients=self._ar_coefficients(values, design),
                unbatched=self.is_unbatched,
            )

        def at_points(points: Array, row: WeightsByDate) -> Array:
            # Sigma points go negative, where the characteristic function overflows.
            return residuals(exponents, row, floored(points, floor_widths).T)[-1].T

        rows = jax.tree.map(lambda field: jnp.moveaxis(field, -1, 0)[..., None], design.dated)
        passes = 1 if self.as_published else 2
        return unscented_filter(
            transitions, at_points, initial, precisions, floor_widths, data=rows, passes=passes
        )

    def outputs(self, values: Array, design: Design, key: Array | None = None) -> Outputs:
        data = design.data
        filtered = self.filtered(values, design)
        factors = filtered.updated.mean if key is None else _sample_states(filtered.updated, key)
        model = with_extrapolated_tail(self._model(values, factors, data), data.horizon)
        # The fitted and the predicted quotes go through one copy of the pricer.
        priced = jax.vmap(partial(self._quotes, values, design))(
            jnp.stack([factors, filtered.predicted.mean])
        )
        defaults, currency_share, loadings = implied.default_curves_and_loadings(model)
        derived, jacobian = implied.derived_quantities(
            self.variant, self.names, values, on_last_date(model)
        )
        states = self._states(values, filtered, design)
        states |= {name: getattr(model, name) for name in self.variant.factors}
        states |= {
            "recovery": data.recovery,
            "horizon": model.horizon,
            "tail_step": model.tail_step,
            "currency_share": currency_share,
        }
        return Outputs(
            model=model,
            fitted={name: pair[0] for name, pair in priced.quotes.items()},
            predicted={name: pair[1] for name, pair in priced.quotes.items()},
            states=states,
            residuals=self._innovations(values, factors, filtered, design),
            default_probabilities=defaults,
            quadrature_error=self.quadrature_error(values, filtered.updated.mean, design),
            extras={
                "vols": priced.vols,
                "market_vols": priced.market_vols[0],
                "loadings": jnp.stack([loadings.constant, *loadings.loadings])[..., -1],
                "derived": derived,
                "derived_jacobian": jacobian,
            },
        )

    def last_model(self, values: Array, design: Design) -> Any:
        model = self._model(values, self.filtered(values, design).updated.mean, design.data)
        return with_extrapolated_tail(on_last_date(model), design.data.horizon)

    def simulate(self, values: Array, design: Design, key: Array) -> Quotes:
        """Draw the factors from the first date's filtered ones, price them, and add the errors."""
        named = self._by_name(values)
        path_key, option_key, cds_key = jax.random.split(key, 3)
        first = jnp.maximum(self.filtered(values, design).updated.mean[0], 0)
        factors = simulate_factors(self._transitions(named, design), first, path_key)

        def errors(market: str, count: int, key: Array) -> Array:
            half_life = named.get(f"{market}_error_half_life_days")
            return named[f"{market}_error_sd"] * _ar_path(key, count, design.elapsed, half_life)

        vol_errors = errors("option", len(self.layout.places), option_key)
        cds_errors = errors("cds", len(self.layout.cds), cds_key)
        quotes = self._quotes(values, design, factors, vol_errors).quotes
        for name, error in zip(self.layout.cds, cds_errors.T, strict=True):
            # The filter measures a spread's error against the mean of its own series.
            is_quoted = ~jnp.isnan(design.quotes[name])
            mean = jnp.sum(quotes[name], where=is_quoted) / jnp.sum(is_quoted, dtype=float).clip(1)
            quotes[name] = jnp.maximum(quotes[name] + mean * error, _LEAST_SIMULATED_SPREAD * mean)
        return quotes

    def log_prior(self, values: Array, design: Design) -> Array:
        if design.prior is None:
            return jnp.zeros(())
        return self.log_market_prior(values, design) + log_parameter_prior(design.prior, values)

    def log_market_prior(self, values: Array, design: Design, given: Collection[str] = ()) -> Array:
        if (prior := design.prior) is None:
            return jnp.zeros(())
        if "jump_mean" in given:
            flat = NormalTerm(mean=0.0, precision=0.0)
            prior = prior._replace(devaluation=flat, jump_mean=flat)
        return log_market_prior(prior, self.variant, self._by_name(values), NODES)

    def weight(self, design: Design) -> Array:
        return jnp.ones(()) if design.prior is None else design.prior.weight

    def unbatched(self) -> "CDFXLikelihood":
        return replace(self, is_unbatched=True)

    def multistart(self, designs: Design, starts: Array, bounds: Bounds) -> Searches:
        """Search a long history first on some of its dates, which get most of the way.

        Of the starts that reach the same maximum there, only the highest is searched on.
        """
        dates = designs.is_date.shape[1]
        search = partial(self.quasi_newton, first_starts=self.first_starts)
        if dates < _LONG_HISTORY or self.method == "unscented":
            return search(designs, starts, bounds)
        stride = dates // _THINNED_DATES
        on_thinned = search(vmapped(partial(thinned, stride=stride), designs), starts, bounds)
        # A short history that is padded to the length of the others keeps too few dates.
        is_useful = jnp.isfinite(on_thinned.best.objective) & (
            2 * designs.is_date.sum(axis=1) > dates
        )
        continued = jax.vmap(_highest_at_same_maximum)(on_thinned.ends.objectives, is_useful)
        starts = jnp.where(is_useful[:, None, None], on_thinned.ends.points, starts)
        starts = jnp.where((continued == np.arange(continued.shape[1]))[..., None], starts, jnp.nan)
        information = jnp.where(is_useful[:, None, None], stride * on_thinned.best.information, 0)
        count = starts.shape[1]
        first_starts = jnp.where(is_useful, count, self.first_starts or count)
        best, ends = self.quasi_newton(designs, starts, bounds, information, first_starts)
        lanes = np.arange(len(continued))[:, None]
        return Searches(best, jax.tree.map(lambda field: field[lanes, continued], ends))

    @partial(jax.jit, static_argnums=0)
    def scaled_residuals(self, values: Array, factors: Array, design: Design) -> Array:
        """Return dates x observations of model less market, in deviations of the noise."""
        errors = residuals(self._coefficients(values, design), design.dated, factors.T)[-1]
        return (errors * jnp.sqrt(_precisions(self._by_name(values), design))).T

    def quadrature_error(self, values: Array, factors: Array, design: Design) -> Array:
        """Return the RMS change in the prices with twice the nodes, in deviations of the noise."""
        finer = replace(self, nodes=2 * self.nodes)
        fine = finer.scaled_residuals(values, factors, finer.prepare(design.quotes, design.data))
        coarse = self.scaled_residuals(values, factors, design)
        return jnp.sqrt(jnp.mean((coarse - fine) ** 2, where=fine != 0))

    def _by_name(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.names, values, strict=True))

    def _coefficients(self, values: Array, design: Design) -> Coefficients:
        any_state = [0.0] * len(self.variant.factors)
        recovery = design.data.recovery[-1]
        model = self.variant.pricer(self._by_name(values), any_state, recovery, self.nodes)
        return coefficients(model, design)

    def _transitions(self, named: dict[str, Array], design: Design) -> Transition:
        return transition_moments(
            self.variant, named, jnp.asarray(design.elapsed), euler=self.as_published
        )

    def _model(self, values: Array, factors: Array, data: FilterData) -> Any:
        """Return the pricing model by date, with the last date's factors on the padding."""
        dates = jnp.minimum(jnp.arange(len(factors)), data.is_date.sum() - 1)
        state = jnp.maximum(factors, 0)[dates].T
        return self.variant.pricer(self._by_name(values), state, data.recovery)

    def _quotes(
        self, values: Array, design: Design, factors: Array, vol_errors: Array | None = None
    ) -> implied.ModelQuotes:
        return implied.model_quotes(
            self._model(values, factors, design.data),
            self.layout,
            design.quotes,
            design.data,
            quarterly=self.as_published,
            vol_errors=vol_errors,
        )

    def _states(self, values: Array, filtered: Filtered, design: Design) -> dict[str, Array]:
        """Return the filtered and the smoothed factors by name, with their deviations."""
        states = {"log_likelihood": filtered.log_likelihood}
        beta = self._by_name(values)["beta"]
        smoothed = smooth(filtered, design.is_date)
        for suffix, (mean, covariance) in {"": filtered.updated, "_smoothed": smoothed}.items():
            factors = jnp.maximum(mean, 0).T
            for n, name in enumerate(self.variant.factors):
                states[f"{name}{suffix}"] = factors[n]
                states[f"{name}{suffix}_sd"] = jnp.sqrt(covariance[:, n, n])
            states[f"intensity{suffix}"] = beta * factors[0] + factors[1]
        return states

    def _ar_coefficients(self, values: Array, design: Design) -> Array | None:
        """Return observations x dates of each error's correlation with that of the date before.

        An error starts afresh after a gap, and where a wing gains or loses one of its two quotes.
        """
        if not self.persistent:
            return None

        def of_market(precision: Array, half_life: Array) -> Array:
            is_same = (precision > 0) & (precision == jnp.roll(precision, 1, axis=1))
            decay = jnp.exp2(-365 * design.elapsed / half_life)
            return jnp.where(is_same & (design.elapsed > 0), decay, 0)

        cds, options = values[-len(HALF_LIVES) :]
        return jnp.vstack(
            [of_market(design.option_precision, options), of_market(design.cds_precision, cds)]
        )

    def _innovations(
        self, values: Array, factors: Array, filtered: Filtered, design: Design
    ) -> dict[str, Array]:
        """Return the standardised innovations of the pricing errors and of the factors."""
        factors = jnp.maximum(factors, 0)
        errors = self.scaled_residuals(values, factors, design)
        if (decay := self._ar_coefficients(values, design)) is not None:
            errors = (errors - decay.T * jnp.roll(errors, 1, axis=0)) / jnp.sqrt(1 - decay.T**2)
        is_quoted = jnp.vstack([design.option_precision, design.cds_precision]).T > 0
        errors = jnp.where(is_quoted, errors, jnp.nan)
        options, cds = jnp.split(errors, [len(design.option_precision)], axis=1)
        mean, covariance = filtered.predicted
        shocks = (factors - mean) / jnp.sqrt(jnp.diagonal(covariance, axis1=1, axis2=2))
        shocks = jnp.where(design.elapsed[:, None] > 0, shocks, jnp.nan)
        return {"options": options, "cds": cds, "factors": shocks}


def _highest_at_same_maximum(objectives: Array, is_useful: Array) -> Array:
    """Return, for each start, the number of the highest search that ended at its maximum."""
    starts = np.arange(len(objectives))
    is_same = is_useful & (jnp.abs(objectives[:, None] - objectives) < _SAME_OBJECTIVE)
    highest = jnp.argmax(jnp.where(is_same, objectives, -jnp.inf), axis=1)
    return jnp.where(is_same.any(axis=1) & (highest[highest] == highest), highest, starts)


def _precisions(values: dict[str, Array], design: Design) -> Array:
    """Return observations x dates of one over the noise's variance, and 0 where unquoted."""
    options = design.option_precision / values["option_error_sd"] ** 2
    return jnp.vstack([options, design.cds_precision / values["cds_error_sd"] ** 2])


def _proxy_forms(values: dict[str, Array], exponents: Coefficients, design: Design) -> Array:
    """Return the quadratic forms of the linear proxies, which give the filter its first guess."""
    straddles, cds = design.proxies
    linear = jnp.hstack([straddles.at(exponents.options.real), cds.at(exponents.hazard[:, None])])
    precisions = [
        straddles.quoted / values["option_error_sd"] ** 2,
        cds.quoted / values["cds_error_sd"] ** 2,
    ]
    return quadratic_forms(linear, jnp.vstack(precisions))


def _initial_state(spread: Array, design: Design) -> tuple[Gaussian, Array]:
    """Return a wide prior around the first quotes, and the z or m that alone gives that spread."""
    v = jnp.asarray(design.first_variance)
    constant, on_v, on_z, *on_m = spread
    factor_scales = design.first_hazard / jnp.stack([on_z, *on_m])
    unexplained = (1 - _FIRST_SHARE_OF_M * len(on_m)) * design.first_hazard - constant - on_v * v
    z = 0.1 * factor_scales[0] * jax.nn.softplus(unexplained / (0.1 * design.first_hazard))
    mean = jnp.hstack([v, z, _FIRST_SHARE_OF_M * factor_scales[1:]])
    return Gaussian(mean, jnp.diag(jnp.append(v, factor_scales) ** 2 / 4)), factor_scales


def _sample_states(states: Gaussian, key: Array) -> Array:
    """Return dates x factors, drawn from each date's distribution independently."""
    roots = jnp.nan_to_num(jax.vmap(cholesky)(states.covariance))
    return states.mean + jnp.einsum("dij,dj->di", roots, jax.random.normal(key, states.mean.shape))


def _ar_path(key: Array, count: int, elapsed: Array, half_life: Array | None) -> Array:
    """Return dates x `count` standard normals, which persist if they have a half-life in days."""
    shocks = jax.random.normal(key, (len(elapsed), count))
    if half_life is None:
        return shocks

    def step(error: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        decay, shock = row
        error = decay * error + jnp.sqrt(1 - decay**2) * shock
        return error, error

    decays = jnp.where(elapsed > 0, jnp.exp2(-365 * elapsed / half_life), 0)
    return lax.scan(step, shocks[0], (decays, shocks))[1]
