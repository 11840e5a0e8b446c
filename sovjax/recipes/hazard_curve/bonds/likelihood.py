"""The fit of one date's bond prices: a robust likelihood, under a prior that smooths the curve."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import t as student

from sovjax.fitting.likelihood import YEARS, CustomSearch, Estimate, Outputs, Quotes, status_of
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.market.curves import Curve
from sovjax.models.curve_shape import HAZARDS, years_in_spans
from sovjax.models.hazard_curve import HazardCurve
from sovjax.numerics.arrays import known_or
from sovjax.numerics.bfgs import Box, Evaluation, search_from
from sovjax.priors.cds_curve import TENORS
from sovjax.recipes.hazard_curve.bonds.legs import dirty_prices
from sovjax.recipes.hazard_curve.bonds.prior import LOG_NOISE_SD, CurvePrior

PRICE = "clean_price"
CURVE = tuple(Parameter(name, 1e-6, 10.0, 1e-6) for name in HAZARDS)
RECOVERY = Parameter("recovery", 0.005, 0.9, 0.2)
NOISE = Parameter("noise_bp", 0.1, 5000.0, 0.1)
_TAILS = 3.0  # the degrees of freedom of the errors, under which a wild price has almost no pull


class Bonds(NamedTuple):
    """A date's bonds, by slot."""

    legs: Any  # as from `legs_of`
    accrued: Any
    price_per_bp: Any  # how far a basis point of noise moves the price
    quote_sd: Any  # how far the bid and the ask leave the price in doubt


class DateData(NamedTuple):
    bonds: Bonds
    prior: CurvePrior
    estimates_recovery: Any


PricesAndData = tuple[Array, DateData]  # the first has clean prices by slot, per unit of face


@dataclass(frozen=True)
class BondCurveLikelihood(CustomSearch):
    """The fit of one country's bonds on one date, with recovery as a share of face value.

    Its parameters are the forward hazards, the recovery, and the size of the pricing errors.
    """

    lanes_per_job = 128

    @property
    def names(self) -> tuple[str, ...]:
        return (*HAZARDS, RECOVERY.name, NOISE.name)

    def prepare(self, quotes: Quotes, data: DateData) -> PricesAndData:
        return quotes[PRICE] / 100, data

    def last_model(self, values: Array, prepared: PricesAndData) -> HazardCurve:
        return HazardCurve(Curve(TENORS, values[:-2]), values[-2])

    def log_likelihood(self, values: Array, prepared: PricesAndData) -> Array:
        deviations = _deviations(values, prepared[1].bonds)
        terms = student.logpdf(_errors(values, prepared), _TAILS, scale=deviations)
        return jnp.where(jnp.isnan(prepared[0]), 0, terms)

    def log_prior(self, values: Array, prepared: PricesAndData) -> Array:
        count = jnp.sum(~jnp.isnan(prepared[0]), dtype=values.dtype)
        # The curve absorbs a few bonds' errors, which would otherwise make the noise look too low.
        absorbed = 4 * count / (count + 3)
        scores = _prior_scores(values, prepared[1])
        return absorbed * jnp.log(values[-1]) - scores @ scores / 2

    def search(self, prepared: PricesAndData, start: Array, bounds: Bounds) -> Estimate:
        box = Box(*bounds.in_coordinates)

        def objective(point: Array) -> tuple[Array, Array]:
            values = bounds.values(point)
            terms = self.log_likelihood(values, prepared)
            return terms.sum() + self.log_prior(values, prepared), terms

        def evaluate(point: Array) -> Evaluation:
            (value, terms), gradient = jax.value_and_grad(objective, has_aux=True)(point)
            is_finite = jnp.isfinite(value + gradient.sum())
            gradient = jnp.where(is_finite & box.free, gradient, 0)
            return Evaluation(jnp.where(is_finite, value, -jnp.inf), gradient, terms)

        # Each bond tells about 1 of the log of the noise.
        of_noise = jnp.sum(~jnp.isnan(prepared[0]), dtype=start.dtype) + LOG_NOISE_SD**-2
        scales = bounds.jacobian(start)[:-1]
        covariance = _Linearised.at(start, prepared).covariance(prepared[1].estimates_recovery)
        covariance = jax.scipy.linalg.block_diag(
            covariance / scales[:, None] / scales, 1 / of_noise
        )
        end = search_from(jax.jit(evaluate), bounds.coordinates(start), covariance, box)
        value, _, terms = end.here
        status = status_of(end.evaluations_left > 0)
        # The intervals come from `outputs`, so nothing reads the information or the scores.
        return Estimate(bounds.values(end.point), value, terms.sum(), status, terms, None, None)

    def outputs(self, values: Array, prepared: PricesAndData, key: Array | None = None) -> Outputs:
        market, data = prepared
        bonds = data.bonds
        prices = model_prices(values, data)
        local = _Linearised.at(values, prepared)
        # Leaving a bond out of a linear fit divides its error by 1 less its leverage.
        fit_covariance = local.covariance(data.estimates_recovery)
        variances = jnp.sum(local.jacobian @ fit_covariance * local.jacobian, axis=1)
        remaining = 1 - local.weights * variances
        from_others = market - (market - prices) / remaining
        errors = _errors(values, prepared)
        deviations = _deviations(values, bonds)

        spare = jnp.sum(remaining, where=local.weights > 0)
        covariance = local.with_unknown_noise(spare).covariance(data.estimates_recovery)
        spans = years_in_spans(YEARS)
        curve_variances = jnp.sum(spans @ covariance[:-1, :-1] * spans, axis=1)
        extras = {
            "price_from_others": 100 * from_others,
            "score_from_others": errors
            / remaining
            / jnp.sqrt(deviations**2 + variances / remaining),
            "log_hazard_sd": jnp.sqrt(curve_variances) / (spans @ values[:-2]),
            "recovery_sd": jnp.sqrt(covariance[-1, -1]),
        }
        return Outputs(self.last_model(values, prepared), {PRICE: 100 * prices}, extras=extras)

    def simulate(self, values: Array, prepared: PricesAndData, key: Array) -> Quotes:
        data = prepared[1]
        errors = _deviations(values, data.bonds) * jax.random.t(key, _TAILS, prepared[0].shape)
        return {PRICE: 100 * jnp.maximum(model_prices(values, data) + errors, 1e-3)}


def model_prices(values: Array, data: DateData) -> Array:
    """Return each slot's clean price, per unit of face."""
    return dirty_prices(data.bonds.legs, values[:-2], values[-2]) - data.bonds.accrued


class _Linearised(NamedTuple):
    """The fit near some values, as weighted least squares in the hazards and the recovery."""

    jacobian: Array  # of the prices
    weights: Array
    prior_information: Array

    @classmethod
    def at(cls, values: Array, prepared: PricesAndData) -> "_Linearised":
        market, data = prepared

        def price(curve: Array, bond: Bonds) -> Array:
            return dirty_prices(bond.legs, curve[:-1], curve[-1]) - bond.accrued

        prices, jacobian = jax.vmap(jax.value_and_grad(price), (None, 0))(values[:-1], data.bonds)
        errors = known_or(market, 0) - prices
        weights = (_TAILS + 1) / (_TAILS * _deviations(values, data.bonds) ** 2 + errors**2)
        of_prior = jax.jacfwd(_prior_scores)(values, data)[:, :-1]
        return cls(jacobian, jnp.where(jnp.isnan(market), 0, weights), of_prior.T @ of_prior)

    @property
    def information(self) -> Array:
        return self.jacobian.T * self.weights @ self.jacobian + self.prior_information

    def with_unknown_noise(self, spare: Array) -> "_Linearised":
        """Lower the weights to what the prices really tell, given `spare` degrees of freedom.

        Fisher's information in Student's errors is less than their mean weight. And the noise is
        only estimated, so its mean square is above the square of that estimate.
        """
        log_variance = 1 / (2 * spare * _TAILS / (_TAILS + 3) + LOG_NOISE_SD**-2)
        share = (_TAILS + 1) / (_TAILS + 3) * jnp.exp(-2 * log_variance)
        return self._replace(weights=share * self.weights)

    def covariance(self, estimates_recovery: Array) -> Array:
        information = self.information
        is_free = (np.arange(len(information)) < len(HAZARDS)) | estimates_recovery
        scales = jnp.where(is_free, jnp.diag(information) ** -0.5, 0)
        correlations = scales[:, None] * information * scales + jnp.diag(jnp.where(is_free, 0.0, 1))
        return scales[:, None] * _inverse(correlations) * scales


def _errors(values: Array, prepared: PricesAndData) -> Array:
    return known_or(prepared[0], 0) - model_prices(values, prepared[1])


def _deviations(values: Array, bonds: Bonds) -> Array:
    return jnp.sqrt((values[-1] * bonds.price_per_bp) ** 2 + bonds.quote_sd**2)


def _prior_scores(values: Array, data: DateData) -> Array:
    return data.prior.scores(values[:-2], jnp.maximum(values[-2], 1e-9), values[-1])


def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix. LAPACK's inverse, in a batch, can deadlock XLA."""

    def sweep(n: Any, augmented: Array) -> Array:
        row = augmented[n] / augmented[n, n]
        return (augmented - augmented[:, n, None] * row).at[n].set(row)

    size = len(matrix)
    return jax.lax.fori_loop(0, size, sweep, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]
